"""`fe2fft plot`: pictures of a result, from its files alone. It needs neither JAX nor dolfinx."""

from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from fe2fft._errors import InputError
from fe2fft.cli._display.drawing import curves, style
from fe2fft.cli._process import life
from fe2fft.cli._results import output_folder

FORMAT = 1  # of summary.json and structure.npz


def plot(folder: Path) -> list[Path]:
    """Draw every picture that the files in `folder` allow, and return their paths."""
    summary = output_folder.read_summary(folder)
    if summary is None:
        raise InputError(
            f"{folder} has no readable {output_folder.SUMMARY} of fe2fft. "
            "Name the output folder of `fe2fft run` or `fe2fft homogenize`."
        )
    _check_format(folder / output_folder.SUMMARY, summary.get("format"))
    if not summary["steps"]:
        raise InputError(f"{folder} has no converged step to draw.")
    output_folder.check_writable(folder)
    life.imports_done()
    pictures = _structure(folder, summary) if summary["command"] == "run" else _cell(folder, summary)
    pictures += curves.save(folder, summary)
    if not pictures:
        raise InputError(f"{folder} holds neither fields nor a loaded step, so there is nothing to draw.")
    return pictures


def _structure(folder: Path, summary: dict[str, Any]) -> list[Path]:
    from fe2fft.cli._display.drawing import cells, structure

    path = folder / "structure.npz"
    if not path.exists():
        return []
    try:
        with np.load(path) as file:
            state = dict(file)
    except (BadZipFile, EOFError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    _check_format(path, state.get("format"))
    picked = [
        cells.CellFields.read(folder / name, f"point {number}")
        for number, name in enumerate(state["point_files"], 1)
    ]
    symbol = "P" if "min_det_F" in summary["steps"][0] else "σ"
    with style.applied():
        pictures = [style.save(structure.overview(state, picked, symbol), folder / "structure.png")]
        if picked:
            pictures.append(style.save(cells.fields(picked), folder / "cells.png"))
            pictures.append(style.save(cells.profiles(picked), folder / "profile.png"))
        return pictures + _poles(folder, picked)


def _cell(folder: Path, summary: dict[str, Any]) -> list[Path]:
    from fe2fft.cli._display.drawing import cells

    for step in range(len(summary["steps"]), 0, -1):
        if (path := folder / "fields" / f"step_{step:04}.vti").exists():
            cell = [cells.CellFields.read(path, f"step {step}")]
            with style.applied():
                return [
                    style.save(cells.fields(cell), folder / "fields.png"),
                    style.save(cells.profiles(cell), folder / "profile.png"),
                    *_poles(folder, cell),
                ]
    return []


def _poles(folder: Path, cells: list[Any]) -> list[Path]:
    from fe2fft.cli._display.drawing import poles

    rows = [row for cell in cells for row in cell.crystals()]
    return [style.save(poles.figure(rows), folder / "poles.png")] if rows else []


def _check_format(path: Path, version: Any) -> None:
    if version != FORMAT:
        raise InputError(f"{path} has format {version}, and this release reads {FORMAT}. Upgrade fe2fft.")
