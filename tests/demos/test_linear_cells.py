"""The Eshelby and lattice demos, against closed forms."""

import numpy as np
import pytest
from demos.scripts import run
from micro.mechanics import hooke

from fe2fft.micro import RVE, LinearElastic, Void, geometry


@pytest.mark.parametrize("size", [99, pytest.param(199, marks=pytest.mark.full)])
def test_eshelby(size, tmp_path):
    found = run("eshelby", tmp_path, size=size)
    assert found["stiffness"] == pytest.approx(found["closed_form"], abs=1e-3)
    # To first order in the fraction, with Eshelby's strain ratios 1/4 (area) and 2/7 (shear).
    k, mu = 3 + 12 / 4 * found["volume_fraction"], 1 + 4 * 2 / 7 * found["volume_fraction"]
    assert found["stiffness"]["xxxx"] == pytest.approx(k + mu, abs=1e-3)
    assert found["stiffness"]["xyxy"] == pytest.approx(mu, abs=1e-3)


@pytest.mark.parametrize("size", [24, pytest.param(169, marks=pytest.mark.full)])
def test_lattice(size, tmp_path):
    found = run("lattice", tmp_path, size=size)
    for boundary in "periodic", "kubc":
        np.testing.assert_allclose(found[boundary][0], hooke(0.3 / 1.3 / 0.4, 1 / 2.6), atol=1e-9)
    for contrast, periodic, kubc in zip(found["contrasts"], found["periodic"], found["kubc"], strict=True):
        assert abs(periodic - found["void"]).max() < 2 * contrast + 1e-6
        gaps = np.linalg.eigvalsh((kubc - periodic).reshape(4, 4))
        assert gaps[0] > -1e-9 and (contrast == 1 or gaps[1] > 1e-4)  # one of the four is a rotation's zero


@pytest.mark.full
def test_thin_walls_approach_the_beam_theory_of_gibson_and_ashby():
    ratios, E = [], 1 / (1 - 0.3**2)
    for fraction in 0.2, 0.1, 0.05:
        cell = geometry.honeycomb((520, 300), fraction)
        C = RVE(cell, [Void(), LinearElastic(E=1.0, nu=0.3)], "fem").solve(np.zeros((2, 2))).tangent
        slenderness = np.sqrt(3) * (1 - np.sqrt(1 - cell.volume_fractions[1]))  # thickness over length
        bulk, shear = np.einsum("iijj", C) / 4, C[0, 1, 0, 1]
        ratios.append([bulk / (E * slenderness / np.sqrt(12)), shear / (E * slenderness**3 / np.sqrt(3))])
    assert ratios[-1] == pytest.approx([1, 1], abs=0.06)
