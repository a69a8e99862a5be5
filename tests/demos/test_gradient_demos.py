"""The demos that rest on derivatives through the solver."""

import numpy as np
import pytest
from cli.command import fe2fft, reactions, summary
from demos.scripts import load, run

from fe2fft.micro import RVE, SaintVenantKirchhoff, geometry

CASE = """
materials.solid = { model = "linear_elastic", E = 1.0, nu = 0.3 }
materials.hole = { model = "void" }
mesh = { size = [1.0, 1.0], cells = [1, 1] }
regions = { all = "design" }
plane = "stress"
loading = { factors = [1.0] }
boundary = [
    { on = "xmin", displacement = { x = 0.0, y = 0.0 } },
    { on = "xmax", displacement = { x = 0.0, y = 0.01 } },
]

[materials.design]
model = "rve"
scheme = "fem"
cell = { file = "topology.npz" }
phases = { 0 = "hole", 1 = "solid" }
"""


@pytest.mark.full
def test_uncertainty(tmp_path):
    found = run("uncertainty", tmp_path, size=9)
    moments, samples = found["taylor"], found["monte_carlo"]
    assert len(samples.values) == 600
    assert abs(moments.mean - samples.mean) < 2.5 * samples.mean_error
    assert abs(moments.std - samples.std) < 2.5 * samples.std_error


@pytest.mark.full
def test_the_gap_to_the_true_moments_is_the_expansions_own(tmp_path):
    """Against Gauss-Hermite quadrature of plain solves, halving the scatter divides the gaps by 16 and 8."""
    demo, cell = load("uncertainty"), geometry.corner_inclusion((9, 9), 1 / 9)
    moments = run("uncertainty", tmp_path, size=9, count=16)["taylor"]
    nodes, weights = np.polynomial.hermite_e.hermegauss(3)
    points = np.array(list(np.ndindex(3, 3, 3, 3)))
    weights = weights[points].prod(1) / weights.sum() ** 4

    def energy(x):
        laws = [SaintVenantKirchhoff(E=E, nu=nu) for E, nu in x.reshape(2, 2)]
        return RVE(cell, laws, "fourier", tolerance=1e-10).solve(demo["F"], tangent=False).energy

    gaps = []
    for scale in 0.5, 0.25:
        values = np.array(
            [energy(demo["MEAN"] + scale * z @ demo["COVARIANCE"] ** 0.5) for z in nodes[points]]
        )
        mean, std = weights @ values, (weights @ values**2 - (weights @ values) ** 2) ** 0.5
        gaps.append(
            [mean - moments.value - scale**2 * (moments.mean - moments.value), std - scale * moments.std]
        )
    assert np.divide(*gaps) == pytest.approx([16, 8], rel=0.2)


@pytest.mark.full
def test_topology(tmp_path):
    found = run("topology", tmp_path, size=24)
    assert 0.07 < found["shear_modulus"] < 0.0838
    assert found["thresholded"] == pytest.approx(found["shear_modulus"], rel=0.07)
    assert found["volume_fraction"] == pytest.approx(0.3, abs=0.01)


@pytest.mark.full
def test_topology_at_full_size_and_its_design_in_a_structure(tmp_path):
    found = run("topology", tmp_path)
    assert 0.075 <= found["shear_modulus"] < 0.0838 and 0.075 <= found["thresholded"] < 0.0838
    (tmp_path / "case.toml").write_text(CASE)
    fe2fft("run", tmp_path / "case.toml", "-o", tmp_path / "run")
    assert summary(tmp_path / "run")["converged"]
    assert reactions(tmp_path / "run") == pytest.approx([0.01 * found["thresholded"]], rel=1e-5)


def test_fitting(tmp_path):
    found = run("fitting", tmp_path, size=8)
    assert (abs(found["fitted"] - found["true"]) < 3 * found["errors"]).all()
    assert (found["errors"] < 0.02 * found["true"]).all()
