"""From a path to an array indexed [x, y(, z)]: which reader, which axes, which part, and will it fit."""

import math
import os
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fe2fft._errors import InputError, ModelWarning
from fe2fft._memory import require
from fe2fft._text import plain
from fe2fft.micro._cells.formats import registry, segment
from fe2fft.micro._cells.formats.grain_table import Grains, NoOrientations
from fe2fft.micro._cells.formats.grains.options import in_grid_axes, with_gaps_settled
from fe2fft.micro._cells.formats.stored import Doubt, Stored, as_utf8, reading

# Files that people take for voxels, by their first bytes.
_MISTAKES = {
    b"version https://git-lfs": "it is a Git LFS pointer, not the data. Fetch them with `git lfs pull`.",
    b"# Created by Octave": "it is in Octave's text format. Save it with `save -v7`.",
}
_NO_ORIENTATIONS = (
    "it holds no orientations that are read, as DREAM.3D, .tesr, .ang and .ctf files do. Give them in a text "
    "file; or for a grid of DAMASK's, name its material.yaml as `phases`."
)


class UnknownFormat(InputError):
    """No reader knows the file."""


@dataclass(frozen=True)
class Voxels:
    """The values of a file, indexed [x, y(, z)], which may or may not be phase labels."""

    values: NDArray
    size: tuple[float, ...] | None  # the file's own
    dataset: str | None
    format: str
    notes: list[str]  # what was taken from the file
    is_colour: bool = False  # the values are 0xRRGGBB
    palette: NDArray | None = None  # the red, green and blue that each value is shown in
    suggested_threshold: float | None = None  # only where the values are not labels
    grains: Grains | None = None


def read_phases(
    path: str | os.PathLike[str],
    size: Sequence[float] | None,
    dataset: str | None,
    axes: str | None,
    threshold: float | None,
    crop: Sequence[Sequence[int]] | None,
    coarsen: int | Sequence[int] | None,
    **grain_options: Any,
) -> tuple[NDArray, Sequence[float], Grains | None]:
    """The labels, the size and the grains of a cell; `Cell.read` describes the arguments."""
    voxels = read_voxels(path, dataset, axes, threshold, crop, size, **grain_options)
    values, grains = voxels.values, voxels.grains
    if size is None:
        size = voxels.size or values.shape
    with reading(path):
        if voxels.suggested_threshold is not None:
            raise InputError(
                f"it has {len(np.unique(values))} different values, which look like grey levels and not "
                f"like phase labels. Set threshold = {voxels.suggested_threshold:.6g} (the best split) or "
                "another: values above it become phase 1. If they are labels, save them as whole numbers "
                "in a .npy file."
            )
        if coarsen is not None:
            phases = None if grains is None or grains.phases is None else grains.phases[grains.rows(values)]
            values = segment.coarsened(values, _factors(coarsen, values.shape), phases)
    return values, size, grains


def read_voxels(
    path: str | os.PathLike[str],
    dataset: str | None = None,
    axes: str | None = None,
    threshold: float | None = None,
    crop: Sequence[Sequence[int]] | None = None,
    size: Sequence[float] | None = None,
    oriented: bool | None = None,
    unindexed: str | None = None,
    euler_axes: str | None = None,
) -> Voxels:
    """`size` is not applied; it only settles the doubts about the file's own.

    Args:
        oriented: Whether the file's orientations are read. By default only those that fe2fft saved are.
    """
    options = {
        "dataset": dataset,
        "axes": axes,
        "threshold": threshold,
        "size": size,
        "euler_axes": euler_axes,
    }
    given = {key for key, value in options.items() if value is not None}
    with reading(path):
        if threshold is not None and not (isinstance(threshold, Real) and math.isfinite(threshold)):
            raise InputError(f"threshold must be a finite number, not {threshold!r}.")
        kind, stored = _open(Path(path).expanduser(), dataset, oriented)
        grains = _grains(stored, axes, threshold, oriented, unindexed, euler_axes)
        if dataset is not None and stored.dataset is None:
            raise InputError("this format has one array and no names. Leave out `dataset`.")
        doubts = [d for d in stored.doubts if d.unless not in given and d.only_with in (None, *given)]
        for doubt in doubts:
            if doubt.fatal:
                raise InputError(doubt.text)
        values, own_size = _load(stored, axes, crop)
        _check_numbers(values)
        if stored.grains is not None and stored.grains.gaps:
            gaps = stored.grains.gaps, stored.grains.fill
            values, notes, more = with_gaps_settled(values, own_size, *gaps, unindexed)
            stored.notes += notes
            doubts += more
        facts = own_size, stored.dataset, kind, [_axes_note(stored, axes), *stored.notes]
        if threshold is not None:
            voxels = Voxels(_thresholded(values, stored, threshold, doubts), *facts)
        else:
            is_colour = values.ndim > len(stored.shape)
            labels = segment.colour_labels(values) if is_colour else values
            suggested = _threshold_if_grey(labels, values, stored, doubts)
            voxels = Voxels(labels, *facts, is_colour, stored.palette, suggested, grains)
    _warn(path, doubts)
    return voxels


def _grains(
    stored: Stored,
    axes: str | None,
    threshold: float | None,
    oriented: bool | None,
    unindexed: str | None,
    euler_axes: str | None,
) -> Grains | None:
    """The file's table of grains, with orientations if they are wanted and the options keep them true."""
    grains = stored.grains
    if unindexed is not None and not (grains and grains.gaps):
        raise InputError('`unindexed` is for an EBSD map, or for grains with orientations = "file".')
    if euler_axes is not None and not oriented:
        raise InputError('euler_axes is only for orientations = "file". Leave it out.')
    if grains is None or grains.angles is None or oriented is False:
        if oriented:
            raise NoOrientations(_NO_ORIENTATIONS)
        return grains and replace(grains, angles=None)
    if threshold is not None:
        raise InputError("a threshold would merge its grains, which have orientations. Leave it out.")
    if not _is_own_order(stored, axes):
        raise InputError(
            "other `axes` would turn or mirror its grains but not their orientations. Leave it out."
        )
    if (euler_axes or grains.euler_axes) != "x y z":
        stored.notes.append(f"the axes of the Euler angles along {euler_axes or grains.euler_axes}")
    return in_grid_axes(grains, euler_axes)


def _warn(path: str | os.PathLike[str], doubts: Iterable[Doubt]) -> None:
    for text in dict.fromkeys(doubt.text for doubt in doubts):
        warnings.warn(f"{plain(path)}: {text}", ModelWarning, stacklevel=5)


def _open(path: Path, dataset: str | None, oriented: bool | None) -> tuple[str, Stored]:
    """The name of the format, and the array."""
    if path.is_dir() or (not path.exists() and re.search(r"[*?]", str(path))):
        from fe2fft.micro._cells.formats.pictures.slices import open_slices

        return "slices", open_slices(path)
    head = as_utf8(path, 4096)
    for start, message in _MISTAKES.items():
        if head.startswith(start):
            raise InputError(message)
    if row := registry.recognise(head, path.suffix):
        if oriented and not (row.grain_reader or row.saves_grains):
            raise NoOrientations(_NO_ORIENTATIONS)
        return row.name, registry.function((oriented and row.grain_reader) or row.reader)(path, dataset)
    raise UnknownFormat(
        f"it is {'' if head else 'empty, so '}not a microstructure in a format that is read: "
        f"{registry.listing()}, or a folder of pictures."
    )


def _brightness(values: NDArray, stored: Stored) -> NDArray:
    """What a threshold is compared with."""
    if stored.palette is not None:
        return segment.brightness(stored.palette)[values]
    return segment.brightness(values) if values.ndim > len(stored.shape) else values


def _thresholded(values: NDArray, stored: Stored, threshold: float, doubts: list[Doubt]) -> NDArray:
    # In double precision, so that the threshold is not rounded to the type of the values.
    if stored.palette is None:
        above = _brightness(values, stored) > np.float64(threshold)
    else:
        above = (segment.brightness(stored.palette) > threshold)[values]
    if above.all() or not above.any():
        side = "above" if above.any() else "at or below"
        doubts.append(Doubt(f"all its values are {side} threshold = {threshold}, so there is one phase."))
    return above.view(np.uint8)


def _threshold_if_grey(labels: NDArray, values: NDArray, stored: Stored, doubts: list[Doubt]) -> float | None:
    """The best threshold, where the values cannot be phase labels."""
    if segment.is_fractional(labels) or (stored.maybe_grey and segment.looks_grey(labels, stored.lossy)):
        return segment.suggest_threshold(_brightness(values, stored))
    if stored.maybe_grey and (stray := segment.stray_levels(labels, _brightness(values, stored))):
        best = segment.suggest_threshold(_brightness(values, stored))
        doubts.append(
            Doubt(
                f"{stray} of its values are rare and scattered, like smoothed edges or the noise of a former "
                f"JPEG, but each is a phase. If there are two phases, set threshold = {best:.6g}."
            )
        )
    return None


def _axes_note(stored: Stored, axes: str | None) -> str:
    order = _order(stored.order if axes is None else axes, len(stored.shape))
    falling = sorted(stored.falling) if _is_own_order(stored, axes) else []
    return f"stored as [{', '.join(order)}]" + "".join(f", from the largest {axis}" for axis in falling)


def _load(stored: Stored, axes: str | None, crop: Any) -> tuple[NDArray, tuple[float, ...] | None]:
    """The cropped values in x, y, z order, and their share of the file's size."""
    dim = len(stored.shape)
    if dim not in (2, 3) or min(stored.shape) < 1:
        raise InputError(f"its array has shape {stored.shape}, but a cell is 2D or 3D and has voxels.")
    order = _order(stored.order if axes is None else axes, dim)
    source = [order.index(axis) for axis in "xyz"[:dim]]
    shape = [stored.shape[i] for i in source]
    bounds = _bounds(crop, shape)
    kept = [stop - start for start, stop in bounds]
    loaded = kept if stored.windowed else shape
    require(
        math.prod(loaded) * (2 * stored.itemsize + 10),
        f"its grid of {' × '.join(map(str, loaded))} voxels",
        "Read a part with `crop`." if stored.windowed else "Save a smaller part.",
    )
    flipped = ["xyz".index(axis) for axis in stored.falling] if _is_own_order(stored, axes) else []
    for i in flipped:
        bounds[i] = [shape[i] - bound for bound in reversed(bounds[i])]
    values = stored.load(tuple(slice(*bounds["xyz".index(axis)]) for axis in order))
    values = values.transpose(*source, *range(dim, values.ndim))
    size = stored.size and tuple(
        stored.size[i] * (m / n) for i, m, n in zip(source, kept, shape, strict=True)
    )
    return np.flip(values, tuple(flipped)), size


def _is_own_order(stored: Stored, axes: str | None) -> bool:
    """With any other order the file is a plain array, whose axes all rise."""
    dim = len(stored.shape)
    return axes is None or _order(axes, dim) == _order(stored.order, dim)


def _order(axes: str, dim: int) -> str:
    order = str(axes).lower()
    order = order.replace("z", "", 1) if dim == 2 else order
    if sorted(order) != list("xyz"[:dim]):
        raise InputError(f"the axes of a {dim}D array must be an order such as 'xyz' or 'zyx', not {axes!r}.")
    return order


def _bounds(crop: Any, shape: list[int]) -> list[list[int]]:
    whole = [[0, n] for n in shape]
    bounds = _whole_numbers(whole if crop is None else crop, (len(shape), 2))
    if bounds is None or not all(0 <= a < b <= n for (a, b), n in zip(bounds, shape, strict=True)):
        raise InputError(f"crop must be [start, stop] in voxels for each axis, within {whole}, not {crop!r}.")
    return bounds


def _factors(coarsen: Any, shape: tuple[int, ...]) -> list[int]:
    factors = _whole_numbers(coarsen if np.iterable(coarsen) else [coarsen] * len(shape), (len(shape),))
    if factors is None or not all(0 < k <= n for k, n in zip(factors, shape, strict=True)):
        raise InputError(
            f"coarsen must be a whole number, or one for each axis, from 1 to {list(shape)}, not {coarsen!r}."
        )
    if any(n % k for k, n in zip(factors, shape, strict=True)):
        fitting = [n - n % k for k, n in zip(factors, shape, strict=True)]
        raise InputError(
            f"coarsen = {coarsen} does not divide the shape {list(shape)}. Crop it to {fitting}."
        )
    return factors


def _whole_numbers(numbers: Any, shape: tuple[int, ...]) -> list | None:
    array = np.array(numbers, object)
    whole = all(isinstance(n, int | np.integer) and not isinstance(n, bool) for n in array.flat)
    return array.tolist() if whole and array.shape == shape else None


def _check_numbers(values: NDArray) -> None:
    if values.dtype.kind not in "biuf":
        raise InputError(f"its values are of type {plain(values.dtype)}, not real numbers.")
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        voxel = tuple(int(i) for i in np.unravel_index(np.isfinite(values).argmin(), values.shape))
        raise InputError(f"voxel {voxel} is NaN or infinite. Give every voxel a value.")
