"""From a path to an array indexed [x, y(, z)]: which reader, which axes, which part, and will it fit."""

import glob
import math
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fe2fft._errors import InputError, ModelWarning
from fe2fft._memory import require
from fe2fft._text import plain
from fe2fft.micro._formats import segment
from fe2fft.micro._formats.stored import Stored

_PICTURE_SUFFIXES = (".png", ".bmp", ".jpg", ".jpeg", ".tif", ".tiff")
_PICTURE_MARKS = (b"\x89PNG", b"BM", b"\xff\xd8\xff", b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


@dataclass(frozen=True)
class Voxels:
    """The values of a file, indexed [x, y(, z)], which may or may not be phase labels."""

    values: NDArray
    size: tuple[float, ...] | None  # the file's own
    dataset: str | None
    is_colour: bool  # the values are 0xRRGGBB
    suggested_threshold: float | None  # only where the values are not labels


def read_phases(
    path: str | os.PathLike[str],
    dataset: str | None,
    axes: str | None,
    threshold: float | None,
    crop: Sequence[Sequence[int]] | None,
    coarsen: int | Sequence[int] | None,
) -> tuple[NDArray, tuple[float, ...]]:
    """The labels and the size of a cell; `Cell.read` describes the arguments."""
    voxels = read_voxels(path, dataset, axes, threshold, crop)
    values, size = voxels.values, voxels.size or voxels.values.shape
    with reading(path):
        if voxels.suggested_threshold is not None:
            raise InputError(
                f"it has {len(np.unique(values))} different values, which look like grey levels and not "
                f"like phase labels. Set threshold = {voxels.suggested_threshold:.6g} (the best split) or "
                "another: values above it become phase 1. If they are labels, save them as whole numbers "
                "in a .npy file."
            )
        return values if coarsen is None else segment.coarsened(values, _factors(coarsen, values.shape)), size


def read_voxels(
    path: str | os.PathLike[str],
    dataset: str | None = None,
    axes: str | None = None,
    threshold: float | None = None,
    crop: Sequence[Sequence[int]] | None = None,
) -> Voxels:
    with reading(path):
        if threshold is not None and not (isinstance(threshold, Real) and math.isfinite(threshold)):
            raise InputError(f"threshold must be a finite number, not {threshold!r}.")
        stored = _open(Path(path).expanduser(), dataset)
        if dataset is not None and stored.dataset is None:
            raise InputError("this format has one array and no names. Leave out `dataset`.")
        values, size = _load(stored, axes, crop)
        _check_numbers(values)
        is_colour = values.ndim > len(stored.shape)
        if threshold is not None:
            # In double precision, so that the threshold is not rounded to the type of the values.
            above = (segment.brightness(values) if is_colour else values) > np.float64(threshold)
            if above.all() or not above.any():
                side = "above" if above.any() else "at or below"
                message = (
                    f"All values of {plain(path)} are {side} threshold = {threshold}, so there is one phase."
                )
                warnings.warn(message, ModelWarning, stacklevel=2)
            return Voxels(above.view(np.uint8), size, stored.dataset, False, None)
        labels = segment.colour_labels(values) if is_colour else values
        suggested = None
        if segment.is_fractional(labels) or (stored.maybe_grey and segment.looks_grey(labels)):
            suggested = segment.suggest_threshold(segment.brightness(values) if is_colour else values)
        return Voxels(labels, size, stored.dataset, is_colour, suggested)


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[None]:
    """Name the file in every error. Decoders raise all kinds of things at a broken one."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{plain(path)}: {error}") from None
    except (FileNotFoundError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot read {plain(error.filename or path)}: {error.strerror}.") from None
    except MemoryError:
        raise InputError(f"{plain(path)} does not fit in memory. Save a smaller part.") from None
    except Exception as error:
        raise InputError(
            f"{plain(path)} is truncated or damaged ({plain(error)[:200]}). Copy or export it again."
        ) from error


def _open(path: Path, dataset: str | None) -> Stored:
    """Pick the reader by the file's first bytes, since suffixes vary."""
    if path.is_dir() or (not path.exists() and re.search(r"[*?]", str(path))):
        return _open_pictures(_slices(path))
    with path.open("rb") as file:
        head = file.read(4096)
    if head.startswith((b"\x93NUMPY", b"PK")):
        from fe2fft.micro._formats.npy import open_npy, open_npz

        return open_npz(path, dataset) if head.startswith(b"PK") else open_npy(path)
    if any(head.startswith(b"\x89HDF", start) for start in (0, 512, 1024, 2048)):
        from fe2fft.micro._formats.hdf5 import open_hdf5

        return open_hdf5(path, dataset)
    if head.startswith(_PICTURE_MARKS):
        return _open_pictures([path])
    if b"<VTKFile" in head:
        from fe2fft.micro._formats.vti import open_vti

        return open_vti(path, dataset)
    if b"# vtk datafile" in head[:32].lower():
        from fe2fft.micro._formats.vtk_legacy import open_vtk

        return open_vtk(path, dataset)
    if head.startswith(b"version https://git-lfs"):
        raise InputError("it is a Git LFS pointer, not the data. Fetch them with `git lfs pull`.")
    raise InputError(
        f"it is {'truncated, or ' if head else 'empty, so '}not a microstructure in a known format: "
        "NumPy (.npy, .npz), HDF5 (.h5, .dream3d), VTK (.vti, .vtk), PNG, BMP, JPEG or TIFF."
    )


def _open_pictures(paths: list[Path]) -> Stored:
    from fe2fft.micro._formats.pictures import open_pictures

    return open_pictures(paths)


def _slices(path: Path) -> list[Path]:
    """The pictures in a folder or that match a pattern, with slice2 before slice10."""
    pattern = f"{glob.escape(str(path))}/*" if path.is_dir() else str(path).replace("[", "[[]")
    names = [name for name in glob.glob(pattern) if name.lower().endswith(_PICTURE_SUFFIXES)]
    if not names:
        raise InputError(f"there are no slices there ({', '.join(_PICTURE_SUFFIXES)}).")
    names.sort(key=lambda name: re.sub(r"\d+", lambda number: number[0].zfill(20), name))
    paths = [Path(name) for name in names]
    numbers = [int(re.findall(r"\d+", f"0_{path.stem}")[-1]) for path in paths]
    steps = np.diff(numbers)
    if len(steps) and 0 < steps.min() < steps.max():
        before, after = (plain(path.name) for path in paths[steps.argmax() :][:2])
        raise InputError(f"a slice seems to be missing, since {before} is followed by {after}.")
    return paths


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
    flip = stored.y_down and order == _order(stored.order, dim)
    if flip:
        bounds[1] = [shape[1] - bound for bound in reversed(bounds[1])]
    values = stored.load(tuple(slice(*bounds["xyz".index(axis)]) for axis in order))
    values = values.transpose(*source, *range(dim, values.ndim))
    size = stored.size and tuple(
        stored.size[i] * (m / n) for i, m, n in zip(source, kept, shape, strict=True)
    )
    if size and not all(0 < side < math.inf for side in size):
        size = None  # writers that do not know the spacing leave it at zero
    return values[:, ::-1] if flip else values, size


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
