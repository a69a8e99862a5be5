"""`homogenize` reports expansion and conductivity."""

import numpy as np
import pytest
from cli.command import fe2fft, options, summary, write_case

from fe2fft.micro.internal.files import read_vti_fields

LAYERS = """
materials.metal = { model = "linear_elastic", E = 70e3, nu = 0.3, expansion = 2e-5, conductivity = 200.0 }
materials.glass = { model = "linear_elastic", E = 70e3, nu = 0.3, expansion = 4e-6, conductivity = 1.0 }
[materials.layers]
model = "rve"
cell = { geometry = "laminate", shape = [8, 9], volume_fraction = 0.25 }
phases = { 0 = "metal", 1 = "glass" }
"""
HEATED = "[[homogenize.steps]]\ntemperature = 100.0\nincrements = 2\n"
CONDUCTORS = LAYERS.replace('"linear_elastic", E = 70e3, nu = 0.3', '"conductor"')
CONDUCTORS = CONDUCTORS.replace("expansion = 2e-5, ", "").replace("expansion = 4e-6, ", "")
MEANS = [1 / (0.75 / 200 + 0.25), 150.25]


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.full)])
def test_conductors_need_no_steps(tmp_path, ranks):
    done = fe2fft("homogenize", write_case(tmp_path, CONDUCTORS), "-o", tmp_path / "out", ranks=ranks)
    result = summary(tmp_path / "out")
    assert result["converged"] and not result["steps"] and not result["warnings"]
    assert "Conductivity" in done.stdout
    np.testing.assert_allclose(result["conductivity"], np.diag(MEANS), rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose([k[0][0] for k in result["conductivity_bounds"].values()], MEANS)
    _, fields = read_vti_fields(tmp_path / "out" / "fields" / "conduction.vti")
    np.testing.assert_allclose(fields["heat_flux_x"][..., 0], -MEANS[0], rtol=1e-3)


@pytest.mark.full
@pytest.mark.parametrize("ranks", [1, 2])
def test_clamped_layers_of_equal_stiffness_are_stressed_by_their_mean_expansion(tmp_path, ranks):
    fe2fft("homogenize", write_case(tmp_path, LAYERS + HEATED), "-o", tmp_path / "out", ranks=ranks)
    result, alpha = summary(tmp_path / "out"), 0.75 * 2e-5 + 0.25 * 4e-6
    assert [step["temperature"] for step in result["steps"]] == [50, 100]
    np.testing.assert_allclose(np.diag(result["steps"][1]["stress"]), -70e3 / 0.4 * alpha * 100, rtol=1e-6)
    np.testing.assert_allclose(np.diag(result["expansion"]), 1.3 * alpha, rtol=1e-5)
    np.testing.assert_allclose(np.diag(result["conductivity"]), MEANS, rtol=1e-5)


@pytest.mark.full
@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (CONDUCTORS + HEATED, [], "conductor has no stiffness"),
        (LAYERS.replace(", conductivity = 1.0", ""), [], "Phase 1 (LinearElastic) has no conductivity"),
        (LAYERS, ["materials.metal.expansion=[1.0, 2.0]"], "three numbers"),
    ],
)
def test_bad_input_is_named(tmp_path, text, settings, message):
    done = fe2fft(
        "homogenize", write_case(tmp_path, text), "-o", tmp_path / "out", *options(*settings), status=2
    )
    assert message in done.stderr
