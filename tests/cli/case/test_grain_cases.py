"""A case file's keys for grains: orientations, phases by name, DAMASK's material.yaml, and `inspect`."""

import json

import numpy as np
import pytest
from support import ROOT

from fe2fft import InputError, ModelWarning
from fe2fft.cli._case.build_materials import build_materials
from fe2fft.cli._case.case_tables import CellCase
from fe2fft.cli._case.read import read_case
from fe2fft.cli._commands.inspect import inspect
from fe2fft.micro import geometry

pytestmark = pytest.mark.filterwarnings("error::fe2fft.ModelWarning")

DAMASK = ROOT / "tests" / "micro" / "damask"
LAWS = """
[materials.a]
model = "cubic_elastic"
C11 = 170.0
C12 = 120.0
C44 = 75.0
[materials.b]
model = "linear_elastic"
E = 1.0
nu = 0.3
"""
MAP = """# Phase 2
# MaterialName Iron (Gamma)
# Phase 1
# MaterialName Ferrite
1 2 3 0 0 9 0.5 1
2 2 3 1 0 9 0.5 1
3 2 3 0 1 9 0.5 2
0 0 0 1 1 9 -1 0
"""
EBSD = 'file = "a.ang", orientations = "file", euler_axes = "x y z", unindexed = "keep"'
VORONOI = 'geometry = "voronoi", shape = [8, 8], count = 3'
LAMINATE = 'geometry = "laminate", shape = [2, 2], volume_fraction = 0.5'


@pytest.fixture
def build(tmp_path):
    """The cell of a case, and the law of each label."""

    def built(cell, phases='{ default = "a" }'):
        (tmp_path / "a.ang").write_text(MAP)
        rve = f'[materials.rve]\nmodel = "rve"\ncell = {{ {cell} }}\nphases = {phases}\n'
        (tmp_path / "case.toml").write_text(LAWS + rve)
        case = read_case(tmp_path / "case.toml", [], CellCase)
        json.dumps(case.resolved())
        return build_materials(case, tmp_path, ["rve"], kind=lambda *given, **_: given)["rve"]

    return built


def test_one_seed_serves_a_geometry_and_its_orientations(build, tmp_path):
    expected = geometry.voronoi((8, 8), count=3, seed=4).with_orientations("random", 4)
    assert build(f'{VORONOI}, orientations = "Random", seed = 4')[0] == expected
    np.savetxt(tmp_path / "a.txt", expected.orientations)
    assert build(f'{VORONOI}, orientations = "a.txt", seed = 4')[0] == expected
    assert (
        build(f'{LAMINATE}, orientations = "random", seed = 4')[0].orientations == expected.orientations[:2]
    ).all()


def test_a_label_goes_before_its_phases_name_and_that_before_the_default(build):
    _, laws = build(EBSD, '{ unindexed = "b", iron_gamma = "b", 2 = "b", default = "a" }')
    assert [hasattr(laws[label], "C44") for label in range(4)] == [False, True, False, False]


@pytest.mark.parametrize(
    ("cell", "phases", "message"),
    [
        (EBSD, '{ default = "a" }', "phase 'unindexed' .* has no material"),
        (EBSD, '{ 0 = "b", 1 = "a", 2 = "a" }', r"phase 'Iron \(Gamma\)' .* has no material"),
        (EBSD, '{ Ferite = "a" }', "Did you mean 'Ferrite'"),
        (VORONOI, '{ Ferrite = "a" }', "keys of phases are whole numbers"),
        (VORONOI, '"a"', 'such as { default = "a" }'),
        (f'{VORONOI}, orientations = "random"', '"material.yaml"', "takes no orientations"),
        (f'{VORONOI}, orientations = "file"', '{ default = "a" }', "a geometry has no file"),
        (f"{LAMINATE}, seed = 1", '{ default = "a" }', "nothing is random"),
        (f"{EBSD}, seed = 1", '{ default = "a" }', "seed is only for"),
    ],
)
def test_refusals(build, cell, phases, message):
    with pytest.raises(InputError, match=message):
        build(cell, phases)


def test_likely_slips_give_a_warning(build):
    with pytest.warns(ModelWarning, match="3 grains of 'a' are one crystal"):
        build(VORONOI)
    with pytest.warns(ModelWarning, match="Numbers here are labels"):
        build(EBSD, '{ 0 = "b", 1 = "b", default = "a" }')


def test_phases_may_be_damasks_material_file(build):
    cell, laws = build(f"file = '{DAMASK / 'grid.vti'}'", f"'{DAMASK / 'material.yaml'}'")
    assert cell.orientations.shape == (6, 3) and [laws[n].lattice for n in range(3)] == ["fcc", "bcc", "hcp"]


def test_inspect_lists_grains_and_phases(tmp_path, capsys):
    (tmp_path / "a.ang").write_text(MAP)
    with pytest.warns(ModelWarning):
        inspect(tmp_path / "a.ang")
    shown = " ".join(capsys.readouterr().out.split())
    assert "grains 3 with orientations" in shown and "in 2 labels Iron (Gamma)" in shown
