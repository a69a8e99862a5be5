"""The demos in which AD stands beside a tangent derived on paper."""

import numpy as np
import pytest
from demos.scripts import load, run

from fe2fft.micro import RVE, SaintVenantKirchhoff, geometry


def test_hyperelastic(tmp_path):
    found = run("hyperelastic", tmp_path, size=15)
    assert found["difference"] < 1e-9
    np.testing.assert_array_equal(found["counts"], found["counts_by_hand"])
    assert found["counts"][-1, 0] <= 5  # a wrong tangent would lose Newton's quadratic convergence
    # Simple shear of Saint Venant-Kirchhoff: Pyx = μ γ, with μ between the Hashin-Shtrikman bounds.
    mu, fractions = np.array([0.57, 5.7]) / 2.772, np.array([8, 1]) / 9
    constraint = mu / (3 - 4 * 0.386)
    lower, upper = (1 / np.sum(fractions / (mu + c)) - c for c in constraint)
    assert 0.98 * lower < found["stress"][1, 0] / 0.1 < upper


@pytest.mark.full
def test_hyperelastic_at_full_size_is_the_built_in_law_on_finite_elements(tmp_path):
    found = run("hyperelastic", tmp_path)
    np.testing.assert_array_equal(found["counts"], found["counts_by_hand"])
    laws = [SaintVenantKirchhoff(E=E, nu=0.386) for E in (0.57, 5.7)]
    rve = RVE(geometry.corner_inclusion((299, 299), 1 / 9), laws, "fem")
    np.testing.assert_allclose(found["stress"], rve.solve([[1, 0.1], [0, 1]]).stress, rtol=2e-3)


def test_plasticity(tmp_path):
    found = run("plasticity", tmp_path, size=31)
    assert found["difference"] < 1e-7
    assert found["counts"] == found["counts_by_hand"]
    # The strain is nearly uniform, so the stress is nearly the mean of the two phases' radial returns.
    K, mu, n = 0.833, 0.386, np.array([1, 2])
    mises = 0.003 * n + 0.01 * n * (2 * mu * 0.01 - 0.003 * n) / (3 * mu + 0.01 * n)
    mean = np.interp(found["volume_fraction"], [0, 1], mises)
    assert np.trace(found["stress"]) / 2 - K * 0.02 == pytest.approx(mean / 3, rel=0.02)


def assert_alike(runs):
    for other in runs[1:]:
        assert other["counts"] == runs[0]["counts"]
        np.testing.assert_allclose(other["stress"], runs[0]["stress"], atol=1e-9)


def test_tangent_modes_of_the_hyperelastic_law():
    demo = load("tangent_modes")
    runs = [demo["measure"](demo["hyperelastic"], 31, mode) for mode in ("jvp", "linearize", "by hand")]
    assert_alike(runs)


@pytest.mark.full
def test_tangent_modes(tmp_path):
    found = run("tangent_modes", tmp_path, size=63)
    for law in "hyperelastic", "plastic":
        assert_alike([found[law, mode][0] for mode in ("stored", "linearize", "jvp", "by hand")])
