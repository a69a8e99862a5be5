"""The periodic cell of a microstructure: a label in every voxel, and a size."""

import hashlib
import os
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any, NoReturn, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fe2fft._errors import InputError, ModelWarning
from fe2fft._memory import require
from fe2fft._text import plain
from fe2fft.micro._cells.orientations import checked_angles, look_like_radians, random_angles, rotations

type Orientations = ArrayLike | str | os.PathLike[str]

_UNUSED_SEED = 'seed is only for orientations = "random". Leave it out.'


class Cell:
    """A periodic grid of phase labels. It is immutable, and equal to any cell with the same content.

    Args:
        phases: Labels indexed [x, y] or [x, y, z]: integers, booleans or whole floats. They are copied.
        size: The lengths of the whole cell along x, y (and z). The default is voxels of side 1.
        orientations: A row of Bunge angles (φ1, Φ, φ2) in degrees for each label, in rising order of the
            labels. Each turns the law of its label.
    """

    phases: NDArray[np.int32]
    size: tuple[float, ...]
    orientations: NDArray[np.float64] | None
    _phase_names: dict[int, str]

    def __init__(
        self, phases: ArrayLike, size: Sequence[float] | None = None, orientations: ArrayLike | None = None
    ) -> None:
        labels = _as_labels(phases)
        vars(self).update(
            phases=labels, size=checked_size(labels.shape if size is None else size, labels.ndim)
        )
        vars(self).update(orientations=None, _phase_names={})
        if orientations is not None:
            vars(self).update(orientations=_oriented(self, orientations, None).orientations)

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        size: Sequence[float] | None = None,
        dataset: str | None = None,
        axes: str | None = None,
        threshold: float | None = None,
        crop: Sequence[Sequence[int]] | None = None,
        coarsen: int | Sequence[int] | None = None,
        orientations: Orientations | None = None,
        seed: int | None = None,
        unindexed: str | None = None,
        euler_axes: str | None = None,
    ) -> "Cell":
        """Read a file of voxels or a picture, or a folder or glob pattern of slices.

        `fe2fft inspect --help` lists the formats. What a file says about its geometry is honoured, refused
        or named in a `ModelWarning`.

        Args:
            size: Lengths of the cell that is returned, after cropping. The default is the file's own.
            dataset: Which array, where the file holds several.
            axes: The order of the stored array's axes, slowest first, such as "zyx" or "xyz".
            threshold: Values above it become phase 1 and the rest phase 0.
            crop: [start, stop) in voxels along x, y (and z).
            coarsen: Merge blocks of this many voxels a side, each taking its most frequent label.
            orientations: "file" for those that the file holds, or whatever `with_orientations` takes.
            seed: Of "random" orientations.
            unindexed: For voxels that are in no grain: "fill" joins them to the nearest, and "keep" gives
                them the label 0.
            euler_axes: Where the three axes of the file's Euler angles point on its grid, such as "x -y -z".
        """
        from fe2fft.micro._cells.formats.grains.angle_table import AngleTable
        from fe2fft.micro._cells.formats.read import read_phases

        if seed is not None and not _is_word(orientations, "random"):
            raise InputError(_UNUSED_SEED)
        oriented = None if orientations is None else _is_word(orientations, "file")
        read = partial(
            read_phases, path, size, dataset, axes, threshold, oriented=oriented, unindexed=unindexed
        )
        phases, size, grains = read(crop, coarsen, euler_axes=euler_axes)
        cell = cls(phases, size)
        if grains is not None:
            grains = grains.of(np.array(cell.labels))
            cell = with_grains(cell, grains.angles, grains.phase_names())
        if orientations is None or oriented:
            return cell
        if not _is_path(orientations) or (crop is None and coarsen is None):
            return cell.with_orientations(orientations, seed or 0)
        table, labels = AngleTable(orientations), np.array(cell.labels)
        if table.fits(labels):
            return _oriented(cell, table.of(labels), orientations)
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            whole = np.unique(read(None, None)[0])  # the rows are for these labels, of which some are gone
        return _oriented(cell, table.of(whole)[np.searchsorted(whole, labels)], orientations)

    def with_orientations(self, orientations: Orientations | None, seed: int = 0) -> "Cell":
        """The same voxels with other orientations, or with none.

        Args:
            orientations: A row of Bunge angles in degrees for each label, in rising order of the labels; the
                path of a text file of such rows; or "random", for rotations that are uniform over all.
            seed: Of "random" orientations, which are the same for it in every release.
        """
        from fe2fft.micro._cells.formats.grains.angle_table import AngleTable

        if _is_word(orientations, "random"):
            return with_grains(self, random_angles(len(self.labels), seed), self._phase_names)
        if seed != 0:
            raise InputError(_UNUSED_SEED)
        if _is_word(orientations, "file"):
            raise InputError('orientations = "file" is only for a cell that is being read from a file.')
        if _is_path(orientations):
            return _oriented(self, AngleTable(orientations).of(np.array(self.labels)), orientations)
        return _oriented(self, orientations, None)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write .npz, .vti or .h5, which keep the size, or .npy, .png or .tif, which keep only the labels.

        Only .npz and .h5 keep orientations and the names of phases; the others refuse orientations.
        """
        from fe2fft.micro._cells.formats.grain_table import as_arrays
        from fe2fft.micro._cells.formats.write import write_phases

        grains = as_arrays(np.array(self.labels), self.orientations, self._phase_names)
        write_phases(path, self.phases, self.size, grains)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.phases.shape

    @property
    def dim(self) -> int:
        return self.phases.ndim

    @cached_property
    def labels(self) -> tuple[int, ...]:
        """The labels that occur, in rising order."""
        return tuple(self._counts)

    @property
    def volume_fractions(self) -> dict[int, float]:
        return {label: count / self.phases.size for label, count in self._counts.items()}

    @property
    def phase_names(self) -> Mapping[int, str]:
        """The name of each label's phase, where the cell's file has them. They do not count for equality."""
        return MappingProxyType(self._phase_names)

    @property
    def rotations(self) -> NDArray[np.float64] | None:
        """For each label the 3×3 rotation from its crystal's axes to the cell's, which is Bunge's gᵀ."""
        return None if self.orientations is None else rotations(self.orientations)

    @cached_property
    def digest(self) -> str:
        """SHA-256 of all its content. Checkpoints store it, so its recipe must never change."""
        content = hashlib.sha256(np.array([self.dim, *self.shape], "<i8").tobytes())
        content.update(np.array(self.size, "<f8").tobytes())
        content.update(self.phases.astype("<i4", copy=False).data)
        if self.orientations is not None:
            content.update(self.orientations.astype("<f8", copy=False).data)
        return content.hexdigest()

    @cached_property
    def _counts(self) -> dict[int, int]:
        labels, counts = np.unique(self.phases, return_counts=True)
        return dict(zip(labels.tolist(), counts.tolist(), strict=True))

    def __eq__(self, other: object) -> bool:
        return self.digest == other.digest if isinstance(other, Cell) else NotImplemented

    def __hash__(self) -> int:
        return int(self.digest[:15], 16)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A Cell cannot be changed. Make a new one with Cell(phases, size).")

    def __reduce__(self) -> tuple[Any, ...]:
        if self.orientations is None and not self._phase_names:
            return type(self), (self.phases, self.size)
        return with_grains, (with_grains(self, None, {}), self.orientations, self._phase_names)

    def __repr__(self) -> str:
        labels = self.labels if len(self.labels) <= 8 else f"<{len(self.labels)} labels>"
        turned = "" if self.orientations is None else ", with orientations"
        return f"Cell(shape={self.shape}, size={self.size}, labels={labels}{turned})"


def with_grains(cell: Cell, angles: ArrayLike | None, phase_names: Mapping[int, str]) -> Cell:
    """A cell that shares the voxels of `cell`, which may be large and mapped by many ranks."""
    checked = None if angles is None else checked_angles(angles, len(cell.labels))
    other = object.__new__(type(cell))
    vars(other).update(vars(cell), orientations=checked, _phase_names=dict(phase_names))
    vars(other).pop("digest", None)
    return other


def _oriented(cell: Cell, angles: Any, path: object) -> Cell:
    cell = with_grains(cell, angles, cell.phase_names)
    if cell.orientations is not None and look_like_radians(cell.orientations):
        source = "" if path is None else f" in {plain(path)}"
        warnings.warn(
            f"The orientations{source} look like radians, as none is above 2π, but are taken as degrees.",
            ModelWarning,
            stacklevel=3,
        )
    return cell


def _is_path(value: object) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(value, str | os.PathLike) and not _is_word(value, "random")


def _is_word(value: object, word: str) -> bool:
    return isinstance(value, str) and value.lower() == word


def checked_size(size: Any, dim: int) -> tuple[float, ...]:
    """`size` as `dim` positive lengths."""
    try:
        lengths = np.asarray(size, float)
    except (TypeError, ValueError):
        lengths = np.empty(0)
    if lengths.shape != (dim,) or not np.all(np.isfinite(lengths) & (lengths > 0)):
        raise InputError(f"The size of a {dim}D cell must be {dim} positive lengths, not {size!r}.")
    return tuple(lengths.tolist())


def _as_labels(phases: ArrayLike) -> NDArray[np.int32]:
    try:
        values = np.asarray(phases)
    except ValueError:
        raise InputError("The phases of a cell must form a rectangular array.") from None
    if values.ndim not in (2, 3) or values.size == 0:
        raise InputError(
            f"The phases of a cell must be a 2D or 3D array with voxels in it, not of shape {values.shape}."
        )
    if values.dtype.kind not in "biuf":
        raise InputError(f"The phases of a cell must be whole numbers, not of type {values.dtype}.")
    require(10 * values.size, f"A cell of shape {values.shape}", "Crop or coarsen it.")
    with np.errstate(invalid="ignore"):
        labels = values.astype(np.int32, order="C")
    changed = labels != values
    if changed.any():
        voxel = tuple(int(i) for i in np.unravel_index(changed.argmax(), values.shape))
        raise InputError(
            f"Voxel {voxel} holds {values[voxel]}, but a phase label must be a whole number of at most "
            "32 bits. Replace missing values, and turn grey values into phases with a threshold."
        )
    labels.flags.writeable = False
    return labels
