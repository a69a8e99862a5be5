"""Neper's raster tessellations (.tesr), formats 2.0 to 2.2. x runs fastest, and cell 0 is void."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fe2fft._errors import InputError
from fe2fft._memory import require
from fe2fft._text import plain
from fe2fft.micro._cells.formats.grain_table import NoOrientations
from fe2fft.micro._cells.formats.grains.neper_descriptors import Descriptor
from fe2fft.micro._cells.formats.grains.points import in_memory, label_points, table
from fe2fft.micro._cells.formats.layout import set_spacing
from fe2fft.micro._cells.formats.stored import Doubt, Stored, as_utf8, choose
from fe2fft.micro._cells.formats.tags import unknown

_INTEGERS = {
    "binary8": "u1",
    "binary16": "<u2",
    "binary16_big": ">u2",
    "binary32": "<i4",
    "binary32_big": ">i4",
}
_NOT_NEEDED = {"**cell", "*origin", "*hasvoid", "*seed", "*coo", "*vol", "*convexity", "*orispread"}
_WORD = re.compile(rb"\s*(\S*)")


def open_cells(path: Path, dataset: str | None) -> Stored:
    file = _Tesr(path)
    if "**data" not in file.fields:
        raise InputError('its voxels have orientations but are in no cells. Set orientations = "file".')
    choose(["data"], dataset)
    stored = file.cells(None)
    stored.grains = stored.grains and replace(stored.grains, gaps="")
    return stored


def open_grains(path: Path, dataset: str | None) -> Stored:
    file = _Tesr(path)
    has = {"oridata": "**oridata" in file.fields, "data": {"**data", "*ori"} <= file.fields.keys()}
    if not (names := [name for name in has if has[name]]):
        raise NoOrientations("it holds no orientations, neither under *ori nor under **oridata.")
    if choose(names, dataset or names[0]) == "oridata":
        stored = file.voxels()
    else:
        stored = file.cells(file.angles("*ori"))
        stored.notes.append(f"an orientation for each cell, as {file.descriptors['*ori'].text}")
        if file.has_spread:
            stored.doubts.append(Doubt("its *orispread is not applied: each cell has one orientation."))
    if file.version != "2.2" and file.symmetry in ("hexagonal", "6/m", "6/mmm"):
        text = (
            "before format 2.2 Neper drew hexagonal crystals with x along [10-10]. Here, as in its later "
            "releases, x is along a1. If the file has the former, subtract 30° from each φ2."
        )
        stored.doubts.append(Doubt(text))
    return stored


class _Tesr:
    """A parsed file. `fields` has its arrays, by the words that head them."""

    def __init__(self, path: Path) -> None:
        require(12 * path.stat().st_size, "Reading it", "Crop it in Neper.")
        self._folder, self._content, self._at = path.parent, as_utf8(path), 0
        self.fields: dict[str, NDArray] = {}
        self.descriptors: dict[str, Descriptor] = {}
        self._strange: list[str] = []
        self.symmetry, self.has_spread, self._cells = "", False, 0
        self._head()
        while (word := self._word()) != "***end":
            if not word.startswith("*"):
                found = f"has '{plain(word[:20])}' where a field should start" if word else "lacks ***end"
                raise InputError(f"it {found}, so it is truncated or damaged. Copy or export it again.")
            self._field(word)
        if not self.fields.keys() & {"**data", "**oridata"}:
            raise InputError("it has neither **data nor **oridata, so no voxels.")

    def cells(self, angles: NDArray | None) -> Stored:
        """A label for each cell."""
        rows, ids, groups = self._cell_table()
        if angles is not None:
            self._check_listed(rows.max(), len(angles))
        return self._stored(np.append(0, ids)[rows], ids, angles, groups, "void", "data")

    def voxels(self) -> Stored:
        """A label for each distinct orientation. A voxel without one takes its cell's, if there is one."""
        given = self.fields["**oridata"]
        indexed = self.fields.get("**oridef", np.ones(len(given))) != 0
        angles, phases = np.zeros((len(given), 3)), np.ones(len(given), int)
        if "**data" in self.fields:
            rows, _, groups = self._cell_table()
            phases, indexed = np.append(0, groups)[rows], indexed & (rows > 0)
        angles[indexed] = self.descriptors["**oridata"].angles(given[indexed])
        notes = [f"a label for each distinct orientation of a voxel, as {self.descriptors['**oridata'].text}"]
        if {"**data", "*ori"} <= self.fields.keys() and (lacking := ~indexed & (rows > 0)).any():
            angles[lacking], indexed = self.angles("*ori")[rows[lacking] - 1], rows > 0
            notes.append(f"its cell's orientation for each of {lacking.sum():,} voxels that have none")
        labels, first = label_points(angles, phases, indexed)
        stored = self._stored(
            labels, labels[first], angles[first], phases[first], "void or unindexed", "oridata"
        )
        stored.notes += notes
        if self.descriptors["**oridata"].is_inverse:
            text = (
                f"its **oridata, as {self.descriptors['**oridata'].text} in format {self.version}, are the "
                "inverses of the usual rotations, and are read so. Neper's own reader overlooks that. "
                "If they are the usual ones, delete the colon and the word after it."
            )
            stored.doubts.append(Doubt(text))
        return stored

    def angles(self, field: str) -> NDArray:
        return self.descriptors[field].angles(self.fields[field])

    def _cell_table(self) -> tuple[NDArray, NDArray, NDArray]:
        """Each voxel's row, from 1, in the lists of the cells; and the cells' identifiers and groups."""
        rows = self.fields["**data"].astype(np.int64)
        if rows.min() < 0:
            raise InputError("its **data has a negative cell.")
        if not self.fields.keys() & {"*id", "*ori", "*group"}:
            ids = np.unique(rows[rows > 0])
            return np.searchsorted(np.append(0, ids), rows), ids, np.ones(len(ids), int)
        self._check_listed(rows.max(), self._cells)
        ids = self.fields.get("*id", np.arange(1, self._cells + 1))
        if len(np.unique(ids)) < len(ids) or ids.min(initial=1) < 1:
            raise InputError("its *id must give each cell a positive number of its own.")
        return rows, ids, self.fields.get("*group", np.ones(len(ids), int))

    def _check_listed(self, largest: np.integer, count: int) -> None:
        if largest > count:
            raise InputError(f"its **data has a cell {largest}, but **cell lists only {count}.")

    def _stored(
        self, labels: NDArray, ids: NDArray, angles: NDArray | None, groups: NDArray, gaps: str, name: str
    ) -> Stored:
        names = {number: f"group {number}" for number in np.unique(groups).tolist()}
        stored = in_memory(labels.reshape(self._shape), table(ids, angles, groups, names, gaps), name)
        set_spacing(stored, self._steps, "voxel size")
        stored.doubts += unknown(self._strange)
        return stored

    def _head(self) -> None:
        _, format_, self.version = self._word(), self._word(), self._word()
        if format_ != "**format" or self.version not in ("2.0", "2.1", "2.2"):
            found = f"has format {plain(self.version[:9])}" if format_ == "**format" else "has no **format"
            raise InputError(f"it {found}; Neper's formats 2.0 to 2.2 are read.")
        self._encoding = self._word() if self.version == "2.0" else "ascii"
        if self._word() != "**general" or (dim := self._word()) not in ("2", "3"):
            raise InputError("its **general must start with the dimension, 2 or 3.")
        self._shape = [int(self._word()) for _ in range(int(dim))][::-1]
        self._steps = [float(self._word()) for _ in self._shape][::-1]
        require(40 * math.prod(self._shape), "Its grid", "Crop it in Neper.")

    def _field(self, word: str) -> None:
        voxels = math.prod(self._shape)
        if word in ("*ori", "**oridata"):
            descriptor = self.descriptors[word] = Descriptor(self._word(), self.version)
            count = descriptor.width * (self._cells if word == "*ori" else voxels)
            values = _ascii(word, self._text(), count, float) if word == "*ori" else self._data(word, count)
            self.fields[word] = values.reshape(-1, descriptor.width)
        elif word in ("**data", "**oridef"):
            self.fields[word] = self._data(word, voxels)
        elif word in ("*id", "*group"):
            self.fields[word] = _ascii(word, self._text(), self._cells, int)
        else:
            text = self._text().strip()
            if word == "**cell":
                self._cells = int(text or 0)
            elif word == "*crysym":
                self.symmetry = text.decode()
            elif word == "*orispread":
                self.has_spread = set(text.split()) != {b"none"}
            elif word not in _NOT_NEEDED:
                self._strange.append(word)

    def _data(self, field: str, count: int) -> NDArray:
        """A value, or an orientation, for each voxel: as text or binary, here or in another file."""
        if self.version != "2.0" and self._next().startswith(("ascii", "binary")):
            self._encoding = self._word()
        is_text, source = self._encoding == "ascii", None
        if self._next() == "*file":
            source = self._folder / (self._word() and self._word())
        if is_text:
            text = as_utf8(source) if source else self._text()
            return _ascii(field, text, count, float if field == "**oridata" else int)
        code = {"**oridata": "<f8", "**oridef": "u1"}.get(field) or _INTEGERS.get(self._encoding)
        if code is None:
            raise InputError(f"its **data is '{plain(self._encoding)}', not ascii or {', '.join(_INTEGERS)}.")
        length = count * np.dtype(code).itemsize
        if source:
            data = source.read_bytes()
        else:
            start = self._content.index(b"\n", self._at) + 1  # the data may start with a byte like a space
            data, self._at = self._content[start : start + length], start + length
        if len(data) != length and data[length:] != b"\n":
            raise InputError(f"its {field} has {len(data):,} bytes, where its grid needs {length:,}.")
        return np.frombuffer(data, code, count)

    def _next(self) -> str:
        return _WORD.match(self._content, self._at)[1][:200].decode(errors="replace")  # type: ignore[index]

    def _word(self) -> str:
        word, self._at = self._next(), _WORD.match(self._content, self._at).end()  # type: ignore[union-attr]
        return word

    def _text(self) -> bytes:
        """All up to the next field."""
        start, stop = self._at, self._content.find(b"*", self._at)
        self._at = stop if stop >= 0 else len(self._content)
        return self._content[start : self._at]


def _ascii(field: str, text: bytes, count: int, kind: type) -> NDArray:
    try:
        values: NDArray = (
            np.loadtxt([text.translate(bytes.maketrans(b"\r\n", b"  "))], kind, ndmin=1)
            if text.strip()
            else np.empty(0, kind)
        )
    except ValueError as error:
        raise InputError(f"its {field} is not all numbers: {plain(error).partition(' at row')[0]}.") from None
    if len(values) != count:
        raise InputError(f"its {field} has {len(values):,} numbers, where {count:,} are needed.")
    return values
