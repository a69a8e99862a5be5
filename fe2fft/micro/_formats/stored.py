"""What every reader returns: an array as the file's header describes it, not yet loaded."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from numpy.typing import NDArray

from fe2fft._errors import InputError
from fe2fft._text import plain, suggestion

FORMAT = 1  # of the files that fe2fft writes

type Window = tuple[slice, ...]


@dataclass(frozen=True)
class Stored:
    """One array of a file. `shape`, `size` and the window given to `load` all follow the stored order."""

    shape: tuple[int, ...]
    itemsize: int
    order: str  # the axes, slowest first; a 2D array skips "z"
    load: Callable[[Window], NDArray]  # a picture may add a last axis of red, green and blue
    size: tuple[float, ...] | None = None
    dataset: str | None = None
    windowed: bool = False  # `load` reads no more than its window
    y_down: bool = False  # the first row is the top one
    maybe_grey: bool = False  # the values may be brightness rather than labels


def choose(names: Collection[str], dataset: str | None) -> str:
    """The array that `dataset` names, in full or by the end of its path, or else the only one."""
    if not names:
        raise InputError("it holds no 2D or 3D array with one number per voxel.")
    if dataset is not None and dataset in names:
        return dataset
    matches = [name for name in names if dataset is None or f"/{name}".endswith(f"/{dataset.strip('/')}")]
    if len(matches) == 1:
        return matches[0]
    listed = matches or list(names)
    listing = ", ".join(map(plain, listed[:30])) + (", ..." if len(listed) > 30 else "")
    if matches:
        raise InputError(f"it holds several arrays. Choose one with `dataset`: {listing}.")
    raise InputError(
        f"it holds no voxel array '{plain(dataset)}'.{suggestion(dataset, names)} It has: {listing}."
    )


def check_format(version: object) -> None:
    """Refuse a file that a later fe2fft wrote in a way that this one may misread."""
    if str(version) != str(FORMAT):
        raise InputError(f"it has format {plain(version)}, and this fe2fft reads format {FORMAT}. Upgrade.")
