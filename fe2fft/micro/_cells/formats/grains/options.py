"""What all files of grains share: voxels that are in no grain, and the axes that the angles refer to."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fe2fft._errors import InputError
from fe2fft.micro._cells.formats.grain_table import Grains
from fe2fft.micro._cells.formats.stored import Doubt
from fe2fft.micro._cells.orientations import bunge_angles, rotations


def with_gaps_settled(
    labels: NDArray, size: tuple[float, ...] | None, gaps: str, fill: bool, unindexed: str | None
) -> tuple[NDArray, list[str], list[Doubt]]:
    """The labels with 0 kept, or replaced by the nearest other label; and what to say of that."""
    if unindexed not in (None, "fill", "keep"):
        raise InputError(f'unindexed must be "fill" or "keep", not {unindexed!r}.')
    empty = labels == 0
    if not (count := np.count_nonzero(empty)):
        return labels, [], []
    if count == labels.size:
        raise InputError(f"all its voxels are {gaps}, so there is no grain.")
    said = f"{count:,} of its {labels.size:,} voxels ({100 * count / labels.size:.3g} %) are {gaps}"
    if unindexed == "fill" or (unindexed is None and fill):
        from scipy.ndimage import distance_transform_edt

        sides = size and np.divide(size, labels.shape)
        nearest = distance_transform_edt(empty, sides, return_distances=False, return_indices=True)
        labels, said = labels[tuple(nearest)], f"{said}, and join the nearest grain"
        remedy = 'Confirm it with unindexed = "fill", or give them the label 0, as for pores, with "keep".'
    else:
        said = f"{said}, and have the label 0"
        remedy = 'Confirm it with unindexed = "keep", or let them join the nearest grain with "fill".'
    return labels, [said], [Doubt(f"{said}. {remedy}")] if unindexed is None else []


def in_grid_axes(grains: Grains, euler_axes: str | None) -> Grains:
    turn = _directions(grains.euler_axes if euler_axes is None else euler_axes)
    if grains.angles is None or (turn == np.eye(3)).all():
        return grains
    angles = bunge_angles(turn @ rotations(grains.angles))
    angles[(grains.labels == 0) & bool(grains.gaps)] = 0
    return replace(grains, angles=angles, euler_axes="x y z")


def _directions(euler_axes: str) -> NDArray:
    """A column for each of the three axes."""
    text = re.sub(r"[\s,]", "", str(euler_axes).lower().replace("−", "-"))
    words = re.findall(r"([-+]?)([xyz])", text)
    if not re.fullmatch(r"([-+]?[xyz]){3}", text) or len({axis for _, axis in words}) != 3:
        raise InputError(
            "euler_axes must say where the three axes of the Euler angles point on the grid, "
            f'such as "x y z" or "-y -x -z", not {euler_axes!r}.'
        )
    turn = np.stack([float(f"{sign}1") * np.eye(3)["xyz".index(axis)] for sign, axis in words], 1)
    if np.linalg.det(turn) < 0:
        raise InputError(f"euler_axes = {euler_axes!r} is left-handed. Change the sign of the third axis.")
    return turn
