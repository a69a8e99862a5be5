"""Pole figures against the textbook positions of ideal orientations, and the pictures of polycrystals."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from fe2fft.cli._commands.plot import plot
from fe2fft.cli._display.drawing import cells, poles
from fe2fft.micro import geometry
from fe2fft.micro.internal.files import write_vti

X, Y, Z = np.eye(3)
SPOT = 2 * np.log(2) / np.sin(np.radians(5)) ** 2 - 1  # the height of one pole alone, for a narrow spot


def densities(angles, lattice, *directions):
    units = np.array(directions) / np.linalg.norm(directions, axis=1, keepdims=True)
    return np.array([*poles.densities(angles, lattice, units).values()])


@pytest.mark.parametrize(
    ("angles", "rolling", "transverse", "normal"),
    [
        pytest.param((0, 0, 0), "100", "100", "100", id="cube"),
        pytest.param((0, 45, 0), "100", "110", "110", id="Goss"),
        pytest.param((35.26, 45, 0), "112", "111", "110", id="brass"),
        pytest.param((90, 35.26, 45), "111", "110", "112", id="copper"),
    ],
)
def test_ideal_orientations_of_rolled_sheet(angles, rolling, transverse, normal):
    expected = [
        [SPOT / poles * (family == axis) for axis in (rolling, transverse, normal)]
        for family, poles in (("100", 3), ("110", 6), ("111", 4))
    ]
    np.testing.assert_allclose(densities(angles, "fcc", X, Y, Z), expected, atol=0.4)
    if angles[0]:
        transposed = Rotation.from_euler("ZXZ", angles, degrees=True).inv().as_euler("ZXZ", degrees=True)
        assert not np.allclose(densities(transposed, "fcc", X, Y, Z), expected, atol=20)


def test_hexagonal_axes():
    np.testing.assert_allclose(
        densities((0, 0, 0), "hcp", Z, Y, X), np.diag([SPOT, SPOT / 3, SPOT / 3]), atol=0.4
    )
    angles = (20, 70, 130)
    a1, y, c = Rotation.from_euler("ZXZ", angles, degrees=True).as_matrix().T
    np.testing.assert_allclose(
        densities(angles, "hcp", c, y, a1).diagonal(), SPOT / np.array([1, 3, 3]), 0.01
    )


@pytest.mark.parametrize("lattice", ["bcc", "hcp"])
def test_a_random_texture_has_the_density_one(lattice):
    random = np.random.default_rng(0)
    phi1, cosine, phi2 = random.random((3, 300_000))
    angles = np.column_stack([360 * phi1, np.degrees(np.arccos(2 * cosine - 1)), 360 * phi2])
    found = densities(angles, lattice, X, Y, Z, *random.standard_normal((200, 3)))
    np.testing.assert_allclose(found, 1, atol=0.07)
    np.testing.assert_allclose(found.mean(axis=1), 1, atol=0.005)


def test_the_picture_has_x_to_the_right_y_up_and_equal_areas():
    panels = Figure().subplots(1, 3)
    poles.draw(panels, [120, 60, 0], "hcp")  # c is 60° from z, and 30° from x towards y
    image = panels[0].images[0]
    values, (left, right, bottom, top) = image.get_array(), image.get_extent()
    row, column = (np.array(np.unravel_index(values.argmax(), values.shape)) + 0.5) / values.shape
    assert image.origin == "lower"
    place = left + column * (right - left) + 1j * (bottom + row * (top - bottom))
    assert place == pytest.approx(np.sqrt(2) * np.sin(np.pi / 6) * np.exp(1j * np.pi / 6), abs=0.015)


def test_plot_draws_each_lattice_of_a_polycrystal(tmp_path):
    grains = geometry.voronoi((12, 12), count=9).phases
    fields = {
        "phase": grains,
        "stress": np.ones((12, 12, 3, 3)),
        "orientation": np.where(grains[..., None] % 3, [10.0, 20.0, 30.0], np.nan),
        "lattice": np.array([0, 1, 3])[grains % 3],
        "slip": np.ones((12, 12, 12)),
        "accumulated_slip": grains / 9,
    }
    (tmp_path / "fields").mkdir()
    write_vti(tmp_path / "fields" / "step_0001.vti", (1, 1), fields)
    steps = [{"stress": [[0, 0], [0, 0]], "strain": [[0, 0], [0, 0]]}]
    summary = {"program": "fe2fft", "format": 1, "command": "homogenize", "steps": steps}
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    assert [path.name for path in plot(tmp_path)] == ["fields.png", "profile.png", "poles.png"]

    cell = cells.CellFields.read(tmp_path / "fields" / "step_0001.vti", "step 1")
    assert [(len(angles), lattice) for _, angles, lattice in cell.crystals()] == [
        (np.sum(grains % 3 == 1), "fcc"),
        (np.sum(grains % 3 == 2), "hcp"),
    ]
    assert cells.fields([cell]).axes[3].get_title() == "accumulated slip"
