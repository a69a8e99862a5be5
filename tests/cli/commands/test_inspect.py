"""`fe2fft inspect`."""

import json
import sys

import numpy as np
import pytest
from PIL import Image
from support import ROOT, launch, user_file

from fe2fft import InputError
from fe2fft.cli._commands.inspect import inspect
from fe2fft.micro import Cell

TRIANGLE = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
1
2 7 "plate\x1b[2J"
$EndPhysicalNames
$Nodes
3
1 0 0 0
2 2 0 0
3 0 3 0
$EndNodes
$Elements
1
1 2 2 7 1 1 2 3
$EndElements
"""


@pytest.fixture
def files(tmp_path):
    Cell(np.arange(24).reshape(2, 3, 4) < 6, size=(1, 2, 3)).save(tmp_path / "cell.vti")
    Image.fromarray(np.random.default_rng(0).integers(0, 256, (40, 30), np.uint8)).save(tmp_path / "grey.png")
    Image.fromarray(np.uint8([[[255, 0, 0], [0, 0, 255]]])).save(tmp_path / "colour.png")
    np.save(tmp_path / "density.npy", [[0.25, 0.75]])
    (tmp_path / "mesh.msh").write_text(TRIANGLE)
    return tmp_path


def facts(capsys, path, **options):
    inspect(path, json=True, **options)
    return json.loads(capsys.readouterr().out)


def test_json(files, capsys):
    cell = facts(capsys, files / "cell.vti")
    assert (cell["shape"], cell["size"], cell["values"]) == ([2, 3, 4], [1, 2, 3], {"0": 18, "1": 6})
    assert facts(capsys, files / "density.npy", threshold=0.5)["values"] == {"0": 1, "1": 1}
    grey = facts(capsys, files / "grey.png")
    assert (grey["shape"], grey["size"], sum(grey["values"].values())) == ([30, 40], None, 1200)
    mesh = facts(capsys, files / "mesh.msh")
    assert (mesh["cells"], mesh["measure"]) == ({"triangle": 1}, pytest.approx(3))


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("cell.vti", "25.00%"),
        ("grey.png", "Try --threshold 12"),
        ("colour.png", "#ff0000"),
        ("density.npy", "Try --threshold 0.5"),
        ("mesh.msh", r"plate\x1b[2J"),
    ],
)
def test_text_and_picture(name, said, files, capsys):
    inspect(files / name, picture=files / "view.png")
    assert said in capsys.readouterr().out
    assert np.asarray(Image.open(files / "view.png").convert("L")).std() > 10


def test_it_shows_what_was_taken_from_the_file(files, capsys):
    inspect(ROOT / "tests/micro/cells/formats/volumes" / "mirrored.nrrd")
    text = capsys.readouterr().out
    assert "NRRD" in text and "from the largest x, from the largest y" in text and "0.5 × 0.25 × 2" in text
    Image.open(files / "colour.png").convert("P", palette=Image.Palette.ADAPTIVE).save(files / "indexed.png")
    assert sorted(facts(capsys, files / "indexed.png")["palette"].values()) == ["#0000ff", "#ff0000"]


def test_help_and_an_unknown_file_list_the_formats(tmp_path):
    (tmp_path / "grains.tess").write_text("***tess")
    with pytest.raises(InputError) as error:
        inspect(tmp_path / "grains.tess")
    for text in (str(error.value), " ".join(launch("fe2fft", "inspect", "--help").stdout.split())):
        assert "NRRD (.nrrd, .nhdr)" in text and "gmsh (.msh)" in text and "truncated" not in text


def test_the_picture_never_replaces_the_input(files):
    with pytest.raises(InputError, match="would change the input"):
        inspect(files / "grey.png", picture=files / "." / "grey.png")


def test_it_loads_neither_jax_nor_mpi(files):
    code = (
        "import sys, pathlib; from fe2fft.cli._commands.inspect import inspect\n"
        "for name in ('cell.vti', 'mesh.msh'): inspect(pathlib.Path(name))\n"
        "print(sorted({'jax', 'mpi4py', 'dolfinx', 'matplotlib'} & set(sys.modules)))"
    )
    assert launch(sys.executable, "-c", code, cwd=files).stdout.endswith("\n[]\n")


def test_a_truncated_file_gets_status_2(files):
    (files / "grey.png").write_bytes((files / "grey.png").read_bytes()[:300])
    done = launch("fe2fft", "inspect", files / "grey.png")
    assert done.returncode == 2
    assert "truncated" in done.stderr and len(done.stderr.splitlines()) == 1


def test_real_files(capsys):
    expectations = json.loads(user_file("expected.json").read_text())
    for name, expected in expectations["microstructures"].items():
        found = facts(
            capsys, user_file(name), dataset=expected["dataset"], threshold=expected.get("threshold")
        )
        assert (found["shape"], found["values"]) == (expected["shape"], expected["values"]), name
        assert found["size"] == (expected["size"] and pytest.approx(expected["size"])), name
    for name, expected in expectations["meshes"].items():
        assert facts(capsys, user_file(name))["cells"] == expected["cells"], name
