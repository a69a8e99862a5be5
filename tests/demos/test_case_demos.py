"""The demos that are case files, each against something that it does not compute itself."""

import json

import numpy as np
import pytest
from cli.command import fe2fft, options, reactions, summary
from support import CASES, ROOT

from fe2fft.cli._case.case_tables import StructureCase
from fe2fft.cli._case.read import read_case

DEMOS = ROOT / "demos"


def test_beam_is_the_reference_beam():
    demo = read_case(DEMOS / "beam" / "case.toml", ["output={}"], StructureCase)
    settings = ["mesh.cell_type=quadrilateral", "element.mesh_tolerance=1.0"]
    assert demo == read_case(CASES / "beam" / "case.toml", settings, StructureCase)


@pytest.mark.full
def test_beam_gives_the_reference_reaction_and_its_pictures(tmp_path):
    done = fe2fft("run", DEMOS / "beam" / "case.toml", "-o", tmp_path, ranks=2)
    assert done.stdout.count("a coarse mesh") == 1
    assert summary(tmp_path)["warnings"] == []
    expected = json.loads((CASES / "beam" / "expected.json").read_text())["steps"][0]["reaction"]
    assert reactions(tmp_path) == pytest.approx([expected], rel=1e-6)
    assert len(fe2fft("plot", tmp_path).stdout.splitlines()) == 4


def test_viscoelastic_resin_relaxes_and_recovers_as_its_closed_form(tmp_path):
    resin_alone = ["materials.composite.phases.1=resin", "materials.composite.cell.shape=[16, 16]"]
    fe2fft("homogenize", DEMOS / "viscoelastic" / "case.toml", "-o", tmp_path, *options(*resin_alone))
    steps = summary(tmp_path)["steps"]
    stress, strain = (np.array([step[key][0][1] for step in steps]) for key in ("stress", "strain"))
    mu, arm, tau, shear = 300, 900, 10, 0.005
    # Backward Euler turns exp(-t/τ) into (1 + Δt/τ)^-n.
    stretch = shear / 2 * tau * (1 - (1 + 0.5 / tau) ** -4)
    relaxing = 2 * mu * shear + 2 * arm * stretch * (1 + 2 / tau) ** -np.arange(21.0)
    np.testing.assert_allclose(stress[3:24], relaxing, rtol=1e-6)
    retardation = tau * (mu + arm) / mu
    np.testing.assert_allclose(strain[27:], strain[27] * (1 + 4 / retardation) ** -np.arange(11.0), rtol=1e-6)
    assert strain[27] > 0.5 * shear


@pytest.mark.full
def test_plastic_cycle_unloads_elastically_to_a_residual_force(tmp_path):
    fe2fft("run", DEMOS / "plastic_cycle" / "case.toml", "-o", tmp_path, ranks=2)
    factors = [step["factor"] for step in summary(tmp_path)["steps"]]
    slopes = np.diff([0, *reactions(tmp_path)]) / np.diff([0, *factors])
    assert slopes[4] < 0.6 * slopes[0]
    assert slopes[5] == pytest.approx(slopes[0], rel=0.03)
    assert reactions(tmp_path)[-1] < 0
    assert summary(tmp_path)["warnings"] == []


@pytest.mark.full
def test_clamp_with_small_cells_carries_its_load_and_stays_open(tmp_path):
    smaller = options("materials.composite.cell.shape=[12, 12, 12]", "materials.composite.cell.count=2")
    fe2fft("run", DEMOS / "clamp" / "case.toml", "-o", tmp_path, *smaller, ranks=2)
    result = summary(tmp_path)
    assert result["gauss_points"] > 20_000 > 10 * result["rve_solves"]
    assert result["steps"][3]["reactions"]["held"] == pytest.approx([8000, 0, -600], abs=1e-3)
    opening = [-step["displacements"]["jaw"][0] for step in result["steps"]]
    assert opening[3] - opening[4] == pytest.approx(
        opening[0] * 0.5 / 0.4, rel=0.03
    )  # it unloads elastically
    assert opening[5] > opening[0]
    assert result["warnings"] == []


@pytest.mark.full
def test_gyroid_part_carries_its_load(tmp_path):
    fe2fft("run", DEMOS / "gyroid" / "case.toml", "-o", tmp_path, ranks=2)
    last = summary(tmp_path)["steps"][-1]
    assert last["reactions"]["xmin"] == pytest.approx([0, 0, 0.015 * 20 * 16], abs=1e-5)
    assert summary(tmp_path)["warnings"] == []
    assert len(fe2fft("plot", tmp_path).stdout.splitlines()) == 4


@pytest.mark.full
def test_polycrystal_flows_between_sachss_and_taylors_stresses_and_hardens(tmp_path):
    fe2fft("homogenize", DEMOS / "polycrystal" / "case.toml", "-o", tmp_path)
    result = summary(tmp_path)
    stress = np.array([step["stress"][0][0] for step in result["steps"]])
    assert 2.24 * 40 < stress[5] < 3.07 * 40
    assert (np.diff(abs(stress[9::20])) > 0).all()
    assert result["warnings"] == []
    assert "poles.png" in fe2fft("plot", tmp_path).stdout


@pytest.mark.full
def test_notched_bar_gives_the_reaction_of_true_polycrystals_also_after_a_restart(tmp_path):
    case = DEMOS / "notch" / "case.toml"
    fe2fft(
        "run",
        case,
        "-o",
        tmp_path,
        *options("loading={ factors = [0.16666666666666666, 0.3333333333333333] }"),
    )
    fe2fft("run", case, "-o", tmp_path, "--restart", ranks=2)
    result = summary(tmp_path)
    assert result["steps"][-1]["reactions"]["xmax"][0] == pytest.approx(329.43, rel=2e-3)  # without reuse
    assert result["rve_solves"] < 2000
    assert result["warnings"] == []
