"""The grains of a DREAM.3D file, version 7 or 8: Bunge angles in radians, hexagonal x along a1."""

import re
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray

from fe2fft._errors import InputError
from fe2fft._memory import require
from fe2fft._text import plain
from fe2fft.micro._cells.formats.arrays.hdf5 import datasets, describe, open_hdf5
from fe2fft.micro._cells.formats.grain_table import NoOrientations
from fe2fft.micro._cells.formats.grains.points import label_points, table
from fe2fft.micro._cells.formats.stored import Stored, choose

_IDS = r"(feature|grain)ids"
_ANGLES = r"(avg|average)?euler(angle)?s"
_GAPS = "in no grain, masked or unindexed"


def open_grains(path: Path, dataset: str | None) -> Stored:
    with h5py.File(path, "r", locking=False) as file:
        if "FileVersion" not in file.attrs:
            return open_hdf5(path, dataset)
        array = _chosen(file, dataset)
        shape, cells, name = array.shape[:3], array.parent, array.name
        require(150 * int(np.prod(shape)), "Reading its orientations", "Crop it in DREAM.3D.")
        ids = array if _is(array, _IDS) else _beside(cells, _IDS) if dataset is None else None
        own = _beside(cells, _ANGLES) if _is(array, _IDS) else array
        grains = None if ids is None else np.ravel(ids).clip(0)
        if own is not None:
            labels, numbers, angles, phases = _of_voxels(own, grains)
        if grains is not None and (own is None or labels is not grains) and array is ids:
            labels, (numbers, angles, phases, source) = grains, _of_features(cells, grains)
            note = f"an orientation for each grain, from {source}"
        elif labels is grains:
            name = ids.name  # type: ignore[union-attr]
            note = "an orientation for each grain, from its voxels"
        else:
            note = "a label for each distinct orientation of a voxel"
        grid = labels.reshape(*shape, 1)
        stored = describe(Stored(grid.shape, 4, "zyx", grid.__getitem__, dataset=name), array)
        names = _phase_names(cells.parent)
    if not np.isfinite(angles).all() or (abs(angles) > 4.01 * np.pi).any():
        raise InputError("its Euler angles are not all finite and in radians. Convert them in DREAM.3D.")
    stored.notes.append(note)
    stored.grains = table(numbers, np.degrees(angles, dtype=float), phases, names, _GAPS)
    return stored


def _chosen(file: h5py.File, dataset: str | None) -> h5py.Dataset:
    """An array of the voxels' angles, or else one of their grains."""
    grids = {name: item for name, item in datasets(file, dataset).items() if item.ndim == 4}
    angles = [name for name, item in grids.items() if item.shape[3] == 3 and item.dtype.kind == "f"]
    ids = [name for name, item in grids.items() if item.shape[3] == 1 and _is(item, _IDS)]
    angles = [name for name in angles if "euler" in name.rpartition("/")[2].lower()]
    if not angles and not ids:
        raise NoOrientations("it has neither EulerAngles nor FeatureIds for its voxels, so no orientations.")
    if dataset is not None and not any(name.endswith(f"/{dataset.strip('/')}") for name in angles + ids):
        raise NoOrientations(
            f"'{plain(dataset)}' has no orientations. Leave out `dataset`, or choose one of: "
            f"{', '.join(map(plain, ids + angles))}."
        )
    return grids[choose((angles or ids) if dataset is None else angles + ids, dataset)]


def _of_voxels(array: h5py.Dataset, grains: NDArray | None) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """The voxels' labels, which are `grains` if each has one orientation; and labels, angles and phases."""
    angles = array[()].reshape(-1, 3)
    given, mask = _beside(array.parent, "phases"), _beside(array.parent, "mask|goodvoxels")
    phases = np.ones(len(angles), int) if given is None else np.ravel(given)
    indexed = (phases > 0) & ~np.isclose(angles, 4 * np.pi, 0, 0.01).all(axis=1)  # EDAX's mark
    if grains is not None:
        numbers, first, inverse = np.unique(grains, return_index=True, return_inverse=True)
        same = (angles == angles[first[inverse]]).all(axis=1) & (phases == phases[first[inverse]])
        if ((same & indexed) | (grains == 0)).all():
            first = first[numbers > 0]
            return grains, grains[first], angles[first], phases[first]
        indexed &= grains > 0
    elif mask is not None:
        indexed &= np.ravel(mask) != 0
    labels, first = label_points(angles, phases, indexed)
    return labels, labels[first], angles[first], phases[first]


def _of_features(cells: h5py.Group, grains: NDArray) -> tuple[NDArray, NDArray, NDArray, str]:
    """The labels, angles and phases in the table of grains, which has a row for each number from 0."""
    groups = [item for item in cells.parent.values() if isinstance(item, h5py.Group)]
    found = [item for group in groups for item in group.values() if _is(item, _ANGLES)]
    found = [item for item in found if item.shape[1:] == (3,) and len(item) > grains.max()]
    found = [item for item in found if len(item) == grains.max() + 1] or found
    if len(found) != 1:
        has = f"several tables, {', '.join(plain(item.name) for item in found)}" if found else "no table"
        raise InputError(
            f"for the orientations of its grains it has {has}. Keep one, such as the AvgEulerAngles that "
            "DREAM.3D computes, or take those of the voxels with dataset = 'EulerAngles'."
        )
    numbers, first = np.unique(grains, return_index=True)
    numbers, first = numbers[numbers > 0], first[numbers > 0]
    if (given := _beside(found[0].parent, "phases")) is not None:
        phases = np.ravel(given)[numbers]
    else:
        given = _beside(cells, "phases")
        phases = np.ones(len(numbers), int) if given is None else np.ravel(given)[first]
    return numbers, found[0][()][numbers], phases, found[0].name


def _phase_names(container: h5py.Group) -> dict[int, str]:
    for group in container.values():
        names = _beside(group, "(phase|material)names?") if isinstance(group, h5py.Group) else None
        if names is not None and names.dtype.kind in "OS":
            return {number: name.decode(errors="replace") for number, name in enumerate(np.ravel(names))}
    return {}


def _beside(group: h5py.Group, pattern: str) -> h5py.Dataset | None:
    return next((item for item in group.values() if _is(item, pattern)), None)


def _is(item: object, pattern: str) -> bool:
    if not isinstance(item, h5py.Dataset):
        return False
    return bool(re.fullmatch(pattern, re.sub("[ _]", "", item.name.rpartition("/")[2].lower())))
