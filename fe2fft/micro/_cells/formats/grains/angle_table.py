"""A text file with a row of three Bunge angles for each label, as scripts and spreadsheets save it."""

import os
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fe2fft._errors import InputError
from fe2fft._text import plain, read_text
from fe2fft.micro._cells.formats.grains.number_rows import is_number, number_rows, words
from fe2fft.micro._cells.formats.stored import reading

_TITLES = (r"(phi|φ|ϕ|euler(angles?)?)1", r"(phi|φ|ϕ|euler(angles?)?2)", r"((phi|φ|ϕ)2|euler(angles?)?3)")
_LABEL = r"^$|id$|^(label|grain|index|feature|n|no|nr|number)\.?$|^grain_?n"
_OTHER_KINDS = r"(?i)\b((rad|radians?)(?!.*\bdeg)|kocks|roe|rodrigues|quaternions?)\b"


class AngleTable:
    """The rows of a file. They may start with their label or their number."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = path
        text = read_text(Path(path).expanduser(), lenient=True)  # a code page can only touch the titles
        with reading(path):
            if "\0" in text:
                raise InputError('it is not text. For the orientations in a cell\'s own file, write "file".')
            titles, start = _titles(text)
            if failed := re.search(r"#(N/A|VALUE!|DIV/0!|REF!|NUM!|NAME\?)", text):
                raise InputError(f"line {text.count('\n', 0, failed.start()) + 1} has the cell {failed[0]}.")
            rows = _rows(text[start:], text.count("\n", 0, start) + 1, _names(titles))
            self._numbers, self._angles = _columns(rows, titles)

    def fits(self, labels: NDArray) -> bool:
        return self._listed(labels) or len(self._angles) == len(labels)

    def of(self, labels: NDArray) -> NDArray:
        """A row for each of `labels`, which rise."""
        numbers, count = self._numbers, len(self._angles)
        if numbers is not None and self._listed(labels):
            order = np.argsort(numbers)
            return self._angles[order[np.searchsorted(numbers, labels, sorter=order)]]
        with reading(self._path):
            if numbers is not None and not (count == len(labels) and _counts_rows(numbers)):
                raise InputError(f"its first column lacks the label {np.setdiff1d(labels, numbers)[0]}.")
            if count != len(labels):
                raise InputError(
                    f"it has {count:,} rows of angles, but the cell has {len(labels):,} labels, from "
                    f"{labels[0]} to {labels[-1]}. Give a row for each, in rising order, or start each row "
                    "with its label."
                )
        return self._angles

    def _listed(self, labels: NDArray) -> bool:
        return self._numbers is not None and bool(np.isin(labels, self._numbers).all())


def _titles(text: str) -> tuple[str, int]:
    """The last line with words above the numbers, and where these start."""
    titles, start = "", 0
    for line in re.finditer(r".*\n?", text):
        cells = words(line[0].partition("#")[0])
        if 2 * sum(map(is_number, cells)) > len(cells) and len(cells) > 1:
            break
        titles, start = line[0] if words(line[0].replace("#", "")) else titles, line.end()
    if kind := re.search(_OTHER_KINDS, titles.replace("_", " ")):
        raise InputError(f"its header says '{kind[0]}', but orientations are Bunge angles in degrees.")
    return titles, start


def _names(titles: str) -> list[str]:
    bare = re.sub(r"(?i)[(\[].*?[)\]]|[ _/]*(in )?(deg(rees?)?|°)|#", "", titles)
    return words(re.sub(r"(?i)(phi|φ|ϕ|euler|angles?)[ _]+(?=\d|angle)", r"\1", bare).lower())


def _places(names: list[str]) -> list[int]:
    """Of those of φ1, Φ and φ2 that have one title each."""
    found = [[i for i, name in enumerate(names) if re.fullmatch(title, name)] for title in _TITLES]
    return [places[0] for places in found if len(places) == 1]


def _rows(text: str, first_line: int, names: list[str]) -> NDArray:
    """Where titles tell which columns are the angles, the others may hold words."""
    try:
        return number_rows(text, first_line)
    except InputError as error:
        if len(places := _places(names)) == 3:
            rows = number_rows(re.sub(r"[^\s;,|#]*[^\W\deE][^\s;,|]*", "nan", text), first_line)
            if rows.shape[1] == len(names) and np.isfinite(rows[:, places]).all():
                return rows
        raise error from None


def _columns(rows: NDArray, titles: str) -> tuple[NDArray | None, NDArray]:
    """The first column if it numbers the rows, and the angles."""
    names = _names(titles)
    if rows.shape[1] == 3 and len(names) in (3, 4) and _places(names) and re.search(_LABEL, names[0]):
        raise InputError(f"its first column is '{plain(names[0])}', which leaves only two for the angles.")
    names = [""] * (rows.shape[1] == len(names) + 1) + names  # pandas and R leave the first title out
    is_titled = len(names) == rows.shape[1] and len(_places(names)) == 3
    if not is_titled and rows.shape[1] not in (3, 4):
        raise InputError(
            f"its rows have {rows.shape[1]} numbers, not the three Bunge angles. "
            "Among other columns, give those the titles phi1, Phi and phi2."
        )
    places = _places(names) if is_titled else [-3, -2, -1]
    angles, first = rows[:, places], rows[:, 0]
    if not np.isfinite(angles).all():
        raise InputError(
            f"row {np.isfinite(angles).all(axis=1).argmin() + 1} has an angle that is not finite."
        )
    if rows.shape[1] == 3 or 0 in places:
        return None, angles
    are_labels = (first == np.rint(first)).all() and len(np.unique(first)) == len(first)
    if is_titled and not re.search(_LABEL, names[0]):
        return None, angles
    if not are_labels:
        raise InputError(
            f"its rows have {rows.shape[1]} numbers, so the first must be a label, but those are not whole "
            f"numbers that differ{f' (the titles are {plain(titles.strip()[:80])})' * bool(titles)}. "
            "Keep only the three Bunge angles, in degrees."
        )
    return first, angles


def _counts_rows(numbers: NDArray) -> bool:
    return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())
