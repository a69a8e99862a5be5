"""Save a cell in the format that its suffix names."""

import os
from pathlib import Path

from numpy.typing import NDArray

from fe2fft._atomic import replacing
from fe2fft._errors import InputError
from fe2fft._text import plain
from fe2fft.micro._cells.formats.registry import FORMATS, function, listing


def write_phases(
    path: str | os.PathLike[str], phases: NDArray, size: tuple[float, ...], grains: dict[str, NDArray]
) -> None:
    chosen = {suffix: row for row in FORMATS for suffix in row.suffixes}.get(Path(path).suffix.lower())
    if chosen is None or chosen.writer is None:
        written = listing(row for row in FORMATS if row.writer)
        raise InputError(f"Cannot save a cell as {plain(path)}: use {written}.")
    if "orientations" in grains and not chosen.saves_grains:
        able = listing(row for row in FORMATS if row.saves_grains)
        raise InputError(
            f"{plain(path)} cannot keep the cell's orientations: use {able}. "
            "For the labels alone, save cell.with_orientations(None)."
        )
    with replacing(path) as temporary:
        function(chosen.writer)(temporary, phases, size, **grains if chosen.saves_grains else {})
