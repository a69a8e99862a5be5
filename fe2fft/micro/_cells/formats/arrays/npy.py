"""NumPy's .npy and .npz, indexed [x, y, z]. Pickled data are never loaded."""

import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from fe2fft._errors import InputError
from fe2fft.micro._cells.formats.grain_table import SAVED, from_arrays
from fe2fft.micro._cells.formats.stored import (
    FORMAT,
    GRAINS_FORMAT,
    Stored,
    Window,
    check_format,
    choose,
    passed_over,
)
from fe2fft.micro._cells.formats.tags import colour_channels, is_tag, unread


def open_npy(path: Path, dataset: str | None) -> Stored:
    with path.open("rb") as file:
        shape, dtype = _header(file)
    if dtype.hasobject:
        raise InputError("it holds pickled Python objects, which could run code. Save an array of numbers.")

    def load(window: Window) -> NDArray:
        return np.array(np.load(path, mmap_mode="r", allow_pickle=False)[window])

    stored = Stored(shape, dtype.itemsize, "xyz", load, windowed=True)
    stored.doubts += colour_channels(stored, dtype)
    return stored


def open_npz(path: Path, dataset: str | None) -> Stored:
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        headers = {name.removesuffix(".npy"): _header(archive.open(name)) for name in members}

    def member(key: str) -> NDArray:
        with np.load(path, allow_pickle=False) as arrays:
            return arrays[key]

    version = member("fe2fft_format") if headers.get("fe2fft_format") == ((), np.int64) else None
    saved = {key: member(key) for key in SAVED if version == GRAINS_FORMAT and headers.pop(key, None)}
    name = choose(
        [k for k, (shape, t) in headers.items() if len(shape) in (2, 3) and t.kind in "biuf"], dataset
    )
    shape, dtype = headers[name]

    stored = Stored(shape, dtype.itemsize, "xyz", lambda window: member(name)[window], dataset=name)
    if version is not None:
        check_format(version, GRAINS_FORMAT)
        stored.grains = from_arrays(saved) if saved else None
        if headers.get("size") == ((len(shape),), np.float64):
            stored.size = tuple(member("size").tolist())
            del headers["size"]
    tags = {key: member(key) for key, header in headers.items() if key != name and is_tag(key, *header)}
    stored.doubts += unread(tags, shape)
    stored.doubts += passed_over({key: shape for key, (shape, _) in headers.items()}, name)
    stored.doubts += colour_channels(stored, dtype)
    return stored


def write_npy(path: Path, phases: NDArray, size: tuple[float, ...]) -> None:
    with path.open("wb") as file:
        np.save(file, phases)


def write_npz(path: Path, phases: NDArray, size: tuple[float, ...], **grains: Any) -> None:
    version = np.int64(GRAINS_FORMAT if grains else FORMAT)
    with path.open("wb") as file:
        np.savez_compressed(file, phases=phases, size=size, fe2fft_format=version, **grains)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    major, _ = npy_format.read_magic(file)
    read = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype
