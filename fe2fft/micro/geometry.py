"""Ready-made periodic cells, with phase 1 in the walls or inclusions and phase 0 around them, and grains.

They share their first arguments, so that one word swaps them:
    shape: Voxels along x, y (and z). A 3D shape extrudes the planar lattices along z.
    volume_fraction: The share of phase 1. `cell.volume_fractions` gives what the grid made of it.
    size: The cell's lengths. Lattices and the gyroid stretch with it; inclusions stay round.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise
from numbers import Integral, Real
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from fe2fft._errors import InputError, ModelWarning
from fe2fft._memory import require
from fe2fft.micro._cells.cell import Cell, checked_size
from fe2fft.micro._cells.packing import pack_spheres
from fe2fft.micro._cells.short_fibres.contacts import NARROWEST_BOX
from fe2fft.micro._cells.short_fibres.directions import Directions, checked_tensor
from fe2fft.micro._cells.short_fibres.packing import pack_fibres
from fe2fft.micro._cells.short_fibres.voxels import cylinders
from fe2fft.micro._cells.thin_fibres import check_matrix, check_thickness

__all__ = [
    "NAMES",
    "corner_inclusion",
    "fibres",
    "gyroid",
    "honeycomb",
    "inclusion",
    "laminate",
    "random_inclusions",
    "reentrant",
    "short_fibres",
    "voronoi",
]

type _Lengths = Sequence[float] | None

_ROOT3 = math.sqrt(3)


def honeycomb(shape: Sequence[int], volume_fraction: float, size: _Lengths = None) -> Cell:
    """Regular hexagons in a cell of √3 × 1, centred at (0, 0) and (√3/2, 1/2); some walls run along x.

    A voxel is wall where d₂² − d₁² < 1 − √(1 − volume_fraction), d₁ and d₂ being the distances from its
    centre to the two nearest hexagon centres.
    """
    x, y = _lattice_quarter(shape, volume_fraction)
    centres = [(0, 0), (0, 1), (_ROOT3 / 2, 0.5), (_ROOT3 / 2, -0.5)]  # no others are near this quarter
    squares = np.sort([(x - a) ** 2 + (y - b) ** 2 for a, b in centres], axis=0)
    wall = (squares[1] - squares[0] < 1 - math.sqrt(1 - volume_fraction)) | (volume_fraction == 1)
    return _cell(wall, shape, volume_fraction, _lattice_size(shape, size))


def reentrant(shape: Sequence[int], volume_fraction: float, size: _Lengths = None) -> Cell:
    """The bow-tie honeycomb in a cell of √3 × 1, whose Poisson's ratio tends to −1 as the walls thin.

    Its ribs run along x and are twice as long as the struts, which turn back from their ends at 60°.
    """
    x, y = _lattice_quarter(shape, volume_fraction)
    corners = [0.5j, 1 / _ROOT3 + 0.5j, 0.5 / _ROOT3, _ROOT3 / 2]  # rib, strut, rib, in the complex plane
    distance = np.array(np.inf)
    for start, end in pairwise(corners):
        along = (x + 1j * y - start) / (end - start)
        distance = np.minimum(distance, abs(along - along.real.clip(0, 1)) * abs(end - start))
    return _cell(_lowest(distance, volume_fraction), shape, volume_fraction, _lattice_size(shape, size))


def inclusion(shape: Sequence[int], volume_fraction: float, size: _Lengths = None) -> Cell:
    """A centred disc or sphere. One too large for the cell merges with its periodic neighbours."""
    centres = _voxel_centres(shape, volume_fraction)
    size = _box_size(shape, size)
    square = reduce(
        np.add, [((x - 0.5) * side / max(size)) ** 2 for x, side in zip(centres, size, strict=True)]
    )
    return _cell(_lowest(square, volume_fraction), shape, volume_fraction, size)


def corner_inclusion(shape: Sequence[int], volume_fraction: float, size: _Lengths = None) -> Cell:
    """A square or cube in the corner at the origin."""
    centres = _voxel_centres(shape, volume_fraction)
    size = _box_size(shape, size)
    reach = reduce(np.maximum, [x * side / max(size) for x, side in zip(centres, size, strict=True)])
    return _cell(_lowest(reach, volume_fraction), shape, volume_fraction, size)


def laminate(shape: Sequence[int], volume_fraction: float, size: _Lengths = None) -> Cell:
    """Two layers normal to x, phase 1 first."""
    x = _voxel_centres(shape, volume_fraction)[0]
    return _cell(x < volume_fraction, shape, volume_fraction, _box_size(shape, size))


def random_inclusions(
    shape: Sequence[int],
    volume_fraction: float,
    size: _Lengths = None,
    *,
    count: int = 10,
    seed: int = 0,
    gap: float = 0.05,
) -> Cell:
    """`count` equal discs or spheres at random places, periodic, at least `gap` diameters apart.

    The same `seed` gives the same places on every grid of the same size.
    """
    centres = _voxel_centres(shape, volume_fraction)
    size = _box_size(shape, size)
    box = np.array(size) / max(size)
    _check_random(shape, count, seed, gap)
    distance, _ = _nearest(pack_spheres(box, count, volume_fraction, gap, seed), centres, box)
    return _cell(_lowest(distance, volume_fraction), shape, volume_fraction, size)


def fibres(
    shape: Sequence[int],
    volume_fraction: float,
    size: _Lengths = None,
    *,
    count: int,
    seed: int = 0,
    gap: float = 0.05,
) -> Cell:
    """`count` equal continuous fibres along z at random places, periodic, at least `gap` diameters apart.

    One voxel along z is enough for all six strains, and a 2D shape is the cross-section.
    """
    centres = _voxel_centres(shape, volume_fraction)[:2]
    size = _box_size(shape, size)
    box = np.array(size[:2]) / max(size[:2])
    _check_random(shape[:2], count, seed, gap)
    places = pack_spheres(box, count, volume_fraction, gap, seed, "fibre")
    if volume_fraction > 0:
        diameter = math.sqrt(4 / math.pi * volume_fraction * box.prod() / count)
        check_thickness(diameter, shape[:2], box)
        check_matrix(math.sqrt(2 / _ROOT3 * box.prod() / count) - diameter, shape[:2], box)
    distance, _ = _nearest(places, centres, box)
    return _cell(_lowest(distance, volume_fraction), shape, volume_fraction, size)


def short_fibres(
    shape: Sequence[int],
    volume_fraction: float,
    size: _Lengths = None,
    *,
    aspect_ratio: float,
    count: int,
    orientation_tensor: Annotated[Any, list[list[float]] | list[float]] = None,
    seed: int = 0,
    gap: float = 0.1,
) -> Cell:
    """`count` equal cylinders with a given orientation tensor, periodic, at least `gap` diameters apart.

    The same `seed` gives the same fibres on every grid of the same size. Where single fibres would jam, they
    are laid in small parallel bundles.

    Args:
        aspect_ratio: A fibre's length over its diameter.
        orientation_tensor: The mean of p ⊗ p over the fibres' directions p, as a 3 × 3 matrix or its
            diagonal. It is met to 0.0005 in each component. The default is isotropic.
    """
    if len(_voxel_centres(shape, volume_fraction)) != 3:
        raise InputError(f"Short fibres are 3D: their shape needs three numbers, not {list(shape)}.")
    size = _box_size(shape, size)
    box = np.array(size) / max(size)
    _check_random(shape, count, seed, gap)
    if not (isinstance(aspect_ratio, Real) and 1 <= aspect_ratio < math.inf):
        raise InputError(f"aspect_ratio must be a length over a diameter, from 1 up, not {aspect_ratio!r}.")
    directions = Directions(checked_tensor(orientation_tensor))
    if volume_fraction == 0:
        return Cell(np.zeros(shape, bool), size)
    volume = volume_fraction * box.prod() / count
    diameter = float(np.float32(math.cbrt(4 / math.pi * volume / aspect_ratio)))  # alike on every machine
    length, spacing = aspect_ratio * diameter, (1 + gap) * diameter
    for excess, fault in (
        (length, f"a fibre is {length:.3g} times as long as the cell"),
        (NARROWEST_BOX * spacing / box.min(), f"the cell is under {NARROWEST_BOX} fibres and gaps across"),
    ):
        if excess > 1:
            least = math.ceil(1.000001 * count * max(length, NARROWEST_BOX * spacing / box.min()) ** 3)
            raise InputError(f"With count = {count}, {fault}. Raise count to {least} or more.")
    check_thickness(diameter, shape, box)
    packed = pack_fibres(box / spacing, count, length / spacing, directions, seed)
    if packed is None:
        raise InputError(
            f"Found no way to place {count} fibres of aspect_ratio {aspect_ratio:g} at volume_fraction "
            f"{volume_fraction:g} with gap {gap:g} and this orientation_tensor. "
            "Lower volume_fraction, aspect_ratio or gap, or raise count."
        )
    centres, p = packed
    if (spans := length * abs(p).max(axis=1) / box).max() > 1:
        warnings.warn(
            f"Some fibres reach {spans.max():.3g} times as far along {'xyz'[spans.argmax()]} as the cell, "
            "so they pass through it more than once. Make the cell thicker there, or raise count.",
            ModelWarning,
            stacklevel=2,
        )
    return _cell(cylinders(shape, centres * spacing, p, length, diameter, box), shape, volume_fraction, size)


def voronoi(shape: Sequence[int], size: _Lengths = None, *, count: int, seed: int = 0) -> Cell:
    """`count` periodic grains, labelled from 0: each holds the voxels nearest to one random point.

    The same `seed` gives the same grains on every grid of the same size.
    """
    centres = _voxel_centres(shape)
    size = _box_size(shape, size)
    box = np.array(size) / max(size)
    _check_random(shape, count, seed)
    _, grains = _nearest(np.random.default_rng(seed).random((count, len(box))) * box, centres, box)
    if missing := count - np.count_nonzero(np.bincount(grains.ravel())):
        raise InputError(
            f"A grid of shape {list(shape)} is too coarse for {count} grains: {missing} of them would have "
            "no voxel. Use a larger shape, a lower count or another seed."
        )
    return Cell(grains, size)


def gyroid(shape: Sequence[int], volume_fraction: float, size: _Lengths = None) -> Cell:
    """A wall around the surface sin x cos y + sin y cos z + sin z cos x = 0, one period in a unit cube."""
    centres = _voxel_centres(shape, volume_fraction)
    if len(centres) != 3:
        raise InputError(f"The gyroid is 3D: its shape needs three numbers, not {list(shape)}.")
    x, y, z = (2 * np.pi * x for x in centres)
    level = abs(np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x))
    return _cell(_lowest(level, volume_fraction), shape, volume_fraction, (1, 1, 1) if size is None else size)


NAMES: dict[str, Callable[..., Cell]] = {name: make for name, make in globals().items() if name in __all__}


def _is_whole(value: object, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def _check_random(shape: Sequence[int], count: int, seed: int, gap: float = 0.0) -> None:
    if not _is_whole(count, 1) or count > math.prod(shape):
        raise InputError(f"count must be a whole number from 1 to the number of voxels, not {count!r}.")
    if not _is_whole(seed, 0):
        raise InputError(f"seed must be a whole number that is not negative, not {seed!r}.")
    if not (isinstance(gap, Real) and 0 <= gap < math.inf):
        raise InputError(f"gap must be a share of the diameter that is not negative, not {gap!r}.")


def _nearest(places: NDArray, centres: Sequence[NDArray], box: NDArray) -> tuple[NDArray, NDArray]:
    """Each voxel's distance to the nearest of `places` in the periodic `box`, and which one that is."""
    from scipy.spatial import KDTree

    return KDTree(places, boxsize=box).query(np.stack(np.broadcast_arrays(*centres), -1) * box)


def _voxel_centres(shape: Sequence[int], volume_fraction: float = 0.0) -> tuple[NDArray, ...]:
    """Check the arguments, and give the voxel centres in the unit cell as arrays that broadcast."""
    if not (np.iterable(shape) and len(shape) in (2, 3) and all(_is_whole(n, 1) for n in shape)):
        raise InputError(f"shape must be two or three positive whole numbers of voxels, not {shape!r}.")
    if not (isinstance(volume_fraction, Real) and 0 <= volume_fraction <= 1):
        raise InputError(f"volume_fraction must be a number from 0 to 1, not {volume_fraction!r}.")
    require(100 * math.prod(map(int, shape)), f"A cell of shape {list(shape)}", "Use a smaller shape.")
    return np.ix_(*((np.arange(n) + 0.5) / n for n in shape))


def _lattice_quarter(shape: Sequence[int], volume_fraction: float) -> tuple[NDArray, NDArray]:
    """The voxel centres of a √3 × 1 cell, mirrored into the quarter at the origin."""
    x, y = (np.minimum(x, np.flip(x)) for x in _voxel_centres(shape, volume_fraction)[:2])
    return _ROOT3 * x, y


def _lattice_size(shape: Sequence[int], size: _Lengths) -> Sequence[float]:
    return (_ROOT3, 1.0, *(n / shape[1] for n in shape[2:])) if size is None else size


def _box_size(shape: Sequence[int], size: _Lengths) -> tuple[float, ...]:
    """By default the voxels are cubic and the longest side is 1."""
    return checked_size([n / max(shape) for n in shape] if size is None else size, len(shape))


def _lowest(level: NDArray, fraction: float) -> NDArray[np.bool_]:
    """The voxels up to the level that best meets `fraction`. Equal levels stay together, for symmetry."""
    ordered = np.sort(level, axis=None)
    cuts = np.concatenate([[0], np.flatnonzero(np.diff(ordered) > 1e-12) + 1, [level.size]])
    count = cuts[np.argmin(abs(cuts - fraction * level.size))]
    return level <= (ordered[count - 1] if count else -np.inf)


def _cell(inside: NDArray, shape: Sequence[int], volume_fraction: float, size: Sequence[float]) -> Cell:
    if 0 < volume_fraction < 1 and (inside.all() or not inside.any()):
        raise InputError(
            f"At volume_fraction {volume_fraction:g}, a grid of shape {list(shape)} is too coarse to hold "
            "both phases. Use a larger shape."
        )
    return Cell(np.broadcast_to(inside, tuple(shape)), size)
