"""Hardening curves: rows of plastic strain and yield stress, given as numbers or as a spreadsheet's CSV."""

import csv
import os
import re
import warnings
from collections.abc import Callable

import numpy as np

from fe2fft._errors import InputError, ModelWarning
from fe2fft._text import plain, read_text

_MOST_PEAKS = 5
_SEPARATORS = "\t;,| "
_NUMERAL = re.compile(r"[-+]?[.,]?[0-9][0-9.,'’\s]*([eE][-+]?[0-9]+)?\s*%?")
_REMARK = re.compile(r"#(\s.*)?$")  # but #N/A is a cell
_WANTED = "two columns, the plastic strain and the yield stress"

type Place = Callable[[int], str]  # names a row, for a message


def check_curve(curve: np.ndarray, E: float, mu: float, place: Place) -> None:
    """Refuse a curve (…, row, 2) that is not what it should be, for a material with these moduli."""
    strain, stress = curve[..., 0], curve[..., 1]
    first = np.arange(strain.shape[-1]) == 0
    advance, rise = (np.diff(column, prepend=column[..., :1]) for column in (strain, stress))
    tripled = np.cumsum(stress > 3 * stress[..., :1], -1)
    elastic = (np.diff(tripled, prepend=0) * tripled == 1) & (strain < 0.02)
    elastic &= abs(stress - stress[..., :1] - E * strain) < 0.15 * E * strain
    to_plastic = "Start at the yield point, and subtract stress / E from each total strain."
    faults = {
        "the columns are swapped. The plastic strain comes first, and then the yield stress.": (
            first & (100 * abs(stress) < strain)
        ),
        f"the curve starts without stress, so it includes the elastic range. {to_plastic}": (
            first & (stress == 0)
        ),
        f"the curve starts at an elastic strain, and must start at a plastic strain of 0. {to_plastic}": (
            first & (abs(E * strain - stress) < 0.5 * stress)
        ),
        f"the first plastic strain must be 0. {to_plastic}": first & (strain != 0),
        "the plastic strain does not rise. Sort the rows, and drop those that repeat a strain or unload.": (
            ~first & (advance <= 0)
        ),
        "the yield stress must be positive.": stress <= 0,
        f"the curve has risen with the slope E, so it includes the elastic range. {to_plastic}": elastic,
        "the stress falls with a slope beyond 3 mu, so that one strain would have several stresses. "
        "Smooth the curve, or cut it off before the fracture.": ~first & (rise <= -3 * mu * advance),
    }
    for cause, where in faults.items():
        if where.any():
            at = tuple(np.argwhere(where)[0])
            raise InputError(f"{place(at[-1])} ({strain[at]:g}, {stress[at]:g}): {cause}")
    peaks = np.diff(1 * (rise < 0), prepend=0) > 0
    if (count := peaks.sum(-1).max()) > _MOST_PEAKS:
        warnings.warn(
            f"{place(np.argwhere(peaks)[0, -1])}: the stress falls here and in {count - 1:,} more places, as "
            "noise does. Each is taken as softening, which slows the solvers, spoils the tangent and may be "
            "reported as an instability. Smooth the curve, for instance by averaging its rows in groups.",
            ModelWarning,
            stacklevel=1,
        )


def read_curve(path: str | os.PathLike[str]) -> tuple[np.ndarray, Place]:
    """The rows of a file. Any lines above the first row of numbers are its header."""
    name, lines = plain(path), read_text(path, lenient=True).split("\n")
    tables = [_cells(lines, separator) for separator in _SEPARATORS]
    table = max(tables, key=_likelihood)
    numeric = [line for line, row in table.items() if any(map(_NUMERAL.fullmatch, row))]
    if not numeric:
        raise InputError(f"{name} has no rows of numbers. A curve is a CSV file with {_WANTED}.")
    start = next((line for line in numeric if _is_data(table[line])), numeric[0])
    if start - 1 in numeric and re.search("[1-9]", table[start][0]):
        start -= 1  # no line of the header, but a first row with a fault
    rows = {line: row for line, row in table.items() if line >= start}
    for line, row in rows.items():
        if len(row) != 2 or not _is_data(row):
            raise InputError(
                f"{name}, line {line}: a curve has {_WANTED}, not '{plain(lines[line - 1][:60])}'."
            )
    for line in [line for line in table if line < start][-2:]:  # the columns' names, and their units
        in_percent = re.search(r"(^|[\s(\[/_])(%|percent|pct)[)\]]?$", table[line][0], re.IGNORECASE)
        if in_percent and not rows[start][0].endswith("%"):
            raise InputError(f"{name}, line {line}: the strain is in percent. Divide it by 100.")

    numbers = list(rows)

    def place(row: int) -> str:
        return f"{name}, line {numbers[row]}"

    strains, stresses = zip(*rows.values(), strict=True)
    telling = [*strains, *(text for text in stresses if not re.fullmatch(r"[0-9]{1,3}[.,][0-9]{3}", text))]
    marks = [text[at] for text in telling if (at := max(text.rfind("."), text.rfind(","))) >= 0] or ["."]
    return np.column_stack([_column(texts, marks[0], place) for texts in (strains, stresses)]), place


def _cells(lines: list[str], separator: str) -> dict[int, list[str]]:
    """The cells that are not blank, by the number of their line."""
    table = {}
    for number, line in enumerate(lines, 1):
        try:
            cells = next(csv.reader([_REMARK.sub("", line)], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
        if filled := [text for cell in cells if (text := cell.strip(" \t\xa0\ufeff\x1a"))]:
            table[number] = filled
    return table


def _likelihood(table: dict[int, list[str]]) -> tuple[int, int]:
    """How well a separator has split the lines: into pairs of numbers, or failing that into any numbers."""
    pairs = sum(len(row) == 2 and _is_data(row) for row in table.values())
    return pairs, 0 if pairs else sum(
        bool(_NUMERAL.fullmatch(cell)) for row in table.values() for cell in row
    )


def _is_data(row: list[str]) -> bool:
    return len(row) > 1 and all(map(_NUMERAL.fullmatch, row))


def _column(texts: tuple[str, ...], decimal: str, place: Place) -> list[float]:
    """Thousands may be set off by spaces or apostrophes, and by the other mark if that is beyond doubt."""
    other = ",."[decimal == ","]
    certain = any(other in text and (decimal in text or text.count(other) > 1) for text in texts)
    between = rf"[\s'’{other * certain}]"
    grouped = re.compile(rf"[-+]?[1-9][0-9]{{0,2}}({between}[0-9]{{3}})+([{decimal}][0-9]*)?")
    values = []
    for row, text in enumerate(texts):
        digits = re.sub(between, "", text) if grouped.fullmatch(text) else text.removesuffix("%")
        try:
            value = float(digits.replace(other, "?").replace(decimal, "."))
        except ValueError:
            value = np.nan
        if not np.isfinite(value):
            raise InputError(
                f"{place(row)}: cannot tell what number '{plain(text)}' is. Write all with the decimal mark "
                f"'{decimal}', and without marks for thousands."
            )
        values.append(value / 100 if text.endswith("%") else value)
    return values
