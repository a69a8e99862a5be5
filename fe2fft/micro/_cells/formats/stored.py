"""What every reader returns: an array as the file's header describes it, and what is in doubt about it."""

import math
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from numpy.typing import NDArray

from fe2fft._errors import InputError
from fe2fft._text import plain, read_text, suggestion
from fe2fft.micro._cells.formats.grain_table import Grains

FORMAT = 1  # of the files that fe2fft writes
GRAINS_FORMAT = 2  # of those with orientations or names of phases, which an earlier release would overlook

type Window = tuple[slice, ...]


class Doubt(NamedTuple):
    """Something in a file that could change the model, and that its reader does not honour."""

    text: str  # to follow the name of the file
    unless: str | None = None  # the option by which a user settles it
    only_with: str | None = None  # the option without which it does not matter
    fatal: bool = False  # an error rather than a warning


@dataclass
class Stored:
    """One array of a file. `shape`, `size` and the window given to `load` all follow the stored order."""

    shape: tuple[int, ...]
    itemsize: int
    order: str  # the axes, slowest first; a 2D array skips "z"
    load: Callable[[Window], NDArray]  # a picture may add a last axis of red, green and blue
    size: tuple[float, ...] | None = None
    dataset: str | None = None
    windowed: bool = False  # `load` reads no more than its window
    falling: str = ""  # the axes whose first voxel lies at the largest coordinate
    maybe_grey: bool = False  # the values may be brightness rather than labels
    lossy: bool = False  # compression may have changed the values
    palette: NDArray | None = None  # the red, green and blue of each value, by which a threshold goes
    grains: Grains | None = None
    notes: list[str] = field(default_factory=list)  # what was taken from the file, for `fe2fft inspect`
    doubts: list[Doubt] = field(default_factory=list)


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[None]:
    """Name the file in every error. Decoders raise all kinds of things at a broken one."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{plain(path)}: {error}") from None
    except (FileNotFoundError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot read {plain(error.filename or path)}: {error.strerror}.") from None
    except MemoryError:
        raise InputError(f"{plain(path)} does not fit in memory. Save a smaller part.") from None
    except Exception as error:
        raise InputError(
            f"{plain(path)} is truncated or damaged ({plain(error)[:200]}). Copy or export it again."
        ) from error


def as_utf8(path: Path, limit: int = -1) -> bytes:
    """The first bytes of a file, or all. Text comes as UTF-8 with line feeds, however it was saved."""
    with path.open("rb") as file:
        content = file.read(limit)
    if re.match(rb"(\xff\xfe)?([\t-~]\0){8}|(\xfe\xff)?(\0[\t-~]){8}", content):
        return (
            read_text(path).encode() if limit < 0 else content[2 * (content[0] > 127) :].replace(b"\0", b"")
        )
    is_text = b"\n" not in content and not re.search(rb"[\0-\x08]", content)
    return content.replace(b"\r", b"\n") if is_text else content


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


def passed_over(shapes: Mapping[str, tuple[int, ...]], chosen: str) -> Iterator[Doubt]:
    """The only array that can be a cell may be a small table beside the real data, which have more axes."""
    own = shapes[chosen][:3]
    for name, shape in shapes.items():
        if len(shape) > 3 and math.prod(shape) > math.prod(own) and own not in (shape[:3], shape[-3:]):
            yield Doubt(
                f"its array '{plain(chosen)}' is read, since the larger '{plain(name)}' of shape {shape} has "
                "too many axes for a cell. Confirm it with `dataset`.",
                unless="dataset",
            )


def check_format(version: object, latest: int = FORMAT) -> None:
    """Refuse a file that a later fe2fft wrote in a way that this one may misread."""
    if str(version) not in map(str, range(1, latest + 1)):
        raise InputError(f"it has format {plain(version)}, and this fe2fft reads up to {latest}. Upgrade.")
