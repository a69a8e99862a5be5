"""Cells and the ready-made geometries."""

import hashlib
import pickle
import struct

import numpy as np
import pytest
from scipy import ndimage

from fe2fft import InputError
from fe2fft.micro import RVE, Cell, LinearElastic, geometry
from fe2fft.micro._cells.packing import pack_spheres


def test_a_cell_is_its_content():
    phases = np.array([[0, 1, 1], [1, 0, 1]])
    cell = Cell(phases, size=(1, 0.5))
    twins = [Cell(np.asfortranarray(phases).astype(t), (1.0, 0.5)) for t in (bool, float, ">u2")]
    assert {cell, *twins, pickle.loads(pickle.dumps(cell))} == {cell}
    assert len({cell, Cell(phases), Cell(1 - phases, cell.size), Cell(phases.reshape(3, 2), cell.size)}) == 4
    assert cell.labels == (0, 1)
    assert cell.volume_fractions == {0: 2 / 6, 1: 4 / 6}


def test_the_digest_keeps_its_recipe():
    content = struct.pack("<3q2d2i", 2, 1, 2, 1.0, 0.5, -3, 7)
    assert Cell([[-3, 7]], (1, 0.5)).digest == hashlib.sha256(content).hexdigest()


def test_a_cell_cannot_change():
    phases = np.zeros((2, 2), np.int32)
    cell = Cell(phases)
    phases[0, 0] = 1
    assert cell.labels == (0,)
    with pytest.raises(ValueError, match="read-only"):
        cell.phases[0, 0] = 1
    with pytest.raises(AttributeError):
        cell.size = (1, 1)


@pytest.mark.parametrize(
    ("phases", "size", "message"),
    [
        ([[0, np.nan]], None, r"Voxel \(0, 1\) holds nan"),
        ([[0, 0.5]], None, "threshold"),
        ([[0, 2**31]], None, "32 bits"),
        ([0, 1], None, "2D or 3D"),
        (np.zeros((0, 3)), None, "2D or 3D"),
        ([["a"]], None, "whole numbers"),
        ([[0], [0, 1]], None, "rectangular"),
        ([[0]], (1, 1, 1), "2 positive lengths"),
        ([[0]], (1, 0), "2 positive lengths"),
        ([[0]], (1, np.nan), "2 positive lengths"),
    ],
)
def test_bad_cells(phases, size, message):
    with pytest.raises(InputError, match=message):
        Cell(phases, size)


@pytest.mark.parametrize(("shape", "fraction"), [((169, 169), 0.3), ((42, 24), 0.1), ((30, 41), 0.9)])
def test_honeycomb_follows_its_definition(shape, fraction):
    size = np.array([np.sqrt(3), 1])
    points = (np.moveaxis(np.indices(shape), 0, -1) + 0.5) / shape * size
    centres = [
        (np.array([i, j]) + half) * size for i in range(-2, 3) for j in range(-2, 3) for half in (0, 0.5)
    ]
    squares = np.sort([((points - centre) ** 2).sum(-1) for centre in centres], axis=0)
    assert geometry.honeycomb(shape, fraction) == Cell(
        squares[1] - squares[0] < 1 - np.sqrt(1 - fraction), size
    )


def test_the_benchmark_honeycomb():
    assert geometry.honeycomb((169, 169), 0.3).phases.sum() == 8538


@pytest.mark.parametrize("name", sorted(geometry.NAMES.keys() - {"voronoi", "fibres", "short_fibres"}))
def test_geometries_meet_the_volume_fraction(name):
    make = geometry.NAMES[name]
    for shape in [(60, 50, 40)] if name == "gyroid" else [(60, 50, 40), (150, 121)]:
        cell = make(shape=shape, volume_fraction=0.3)
        assert cell.shape == shape
        assert cell.volume_fractions[1] == pytest.approx(0.3, abs=0.015)
    assert make((8, 8, 8), 0, size=(1, 2, 3)) == Cell(np.zeros((8, 8, 8)), (1, 2, 3))


@pytest.mark.parametrize("make", [geometry.honeycomb, geometry.reentrant])
def test_lattices_are_connected_symmetric_and_extruded(make):
    phases = make((42, 41), 0.25).phases
    pieces, _ = ndimage.label(np.tile(phases, (3, 3)))
    assert len(np.unique(pieces[42:84, 41:82])) == 2  # the pores, and one wall
    assert (phases == phases[::-1, ::-1]).all()
    assert (make((42, 41, 3), 0.25).phases == phases[..., None]).all()


def test_only_the_reentrant_lattice_is_auxetic():
    def poisson(make):
        laws = [LinearElastic(E=1e-5, nu=0.3), LinearElastic(E=1.0, nu=0.3)]
        C = RVE(make((70, 40), 0.25), laws).solve(np.zeros((2, 2))).tangent
        return C[0, 0, 1, 1] / C[0, 0, 0, 0]

    assert poisson(geometry.reentrant) < -0.5
    assert poisson(geometry.honeycomb) > 0.5


def test_an_inclusion_stays_round_on_oblong_voxels():
    phases = geometry.inclusion((200, 100), 0.1, size=(1, 2)).phases
    diameter = np.sqrt(4 * 0.1 * 2 / np.pi)
    assert phases.any(axis=1).sum() / 200 == pytest.approx(diameter, abs=0.01)
    assert phases.any(axis=0).sum() / 50 == pytest.approx(diameter, abs=0.04)


def test_corner_inclusion_and_laminate():
    corner, layers = np.zeros((9, 9)), np.zeros((10, 4))
    corner[:3, :3], layers[:3] = 1, 1
    assert (geometry.corner_inclusion((9, 9), 1 / 9).phases == corner).all()
    assert (geometry.laminate((10, 4), 0.3).phases == layers).all()


@pytest.mark.parametrize(("box", "fraction"), [((1, 0.6), 0.65), ((1, 1, 0.8), 0.48)])
def test_dense_packings_do_not_overlap_across_the_boundary(box, fraction):
    box = np.array(box, float)
    centres = pack_spheres(box, 40, fraction, 0.05, seed=1)
    apart = abs(centres[:, None] - centres)
    distance = np.linalg.norm(np.minimum(apart, box - apart), axis=-1)[np.triu_indices(40, 1)]
    volume = fraction * box.prod() / 40
    diameter = 2 * (np.sqrt(volume / np.pi) if len(box) == 2 else np.cbrt(3 * volume / (4 * np.pi)))
    assert distance.min() >= 1.05 * diameter


def test_random_inclusions_follow_the_seed():
    first, again, other = (geometry.random_inclusions((40, 40), 0.4, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("honeycomb", {"shape": (8,)}, "shape must be"),
        ("honeycomb", {"shape": 8}, "shape must be"),
        ("honeycomb", {"shape": (8.5, 8)}, "shape must be"),
        ("honeycomb", {"shape": (10**6,) * 3}, "memory"),
        ("laminate", {"volume_fraction": 30}, "from 0 to 1"),
        ("laminate", {"volume_fraction": np.nan}, "from 0 to 1"),
        ("laminate", {"volume_fraction": 0.01}, "too coarse"),
        ("inclusion", {"size": (1,)}, "2 positive lengths"),
        ("gyroid", {}, "3D"),
        ("random_inclusions", {"volume_fraction": 0.88}, "no room"),
        ("random_inclusions", {"volume_fraction": 0.8, "count": 1}, "wider than the cell"),
        ("random_inclusions", {"count": 0}, "count"),
        ("random_inclusions", {"seed": -1}, "seed"),
        ("random_inclusions", {"gap": -1}, "gap"),
    ],
)
def test_bad_geometries(name, arguments, message):
    with pytest.raises(InputError, match=message):
        geometry.NAMES[name](**{"shape": (8, 8), "volume_fraction": 0.3} | arguments)
