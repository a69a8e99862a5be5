"""EBSD maps as text: EDAX's .ang and Oxford's .ctf. Each point has a place, a phase and Bunge angles."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fe2fft._errors import InputError
from fe2fft._memory import require
from fe2fft._text import read_text
from fe2fft.micro._cells.formats.grains.map_grid import on_grid
from fe2fft.micro._cells.formats.grains.number_rows import number_rows
from fe2fft.micro._cells.formats.grains.points import in_memory, label_points, table
from fe2fft.micro._cells.formats.layout import set_spacing
from fe2fft.micro._cells.formats.stored import Doubt, Stored
from fe2fft.micro._cells.orientations import look_like_radians


@dataclass
class _Map:
    places: NDArray
    angles: NDArray  # in degrees, with x along a1 in a hexagonal crystal
    phases: NDArray
    indexed: NDArray
    names: dict[int, str]
    announced: int  # the number of points by the header, or 0
    euler_axes: str  # the vendor's usual ones
    doubts: list[Doubt]  # about the angles


def open_phases(path: Path, dataset: str | None) -> Stored:
    points = _read(path)
    shift = int((points.phases[points.indexed] == 0).any())  # label 0 is for the points without a phase
    labels = np.where(points.indexed, points.phases + shift, 0).astype(np.int32)
    numbers = np.unique(points.phases[points.indexed])
    stored = _stored(points, labels, numbers + shift, None, numbers)
    stored.notes.append("a label for each phase")
    return stored


def open_grains(path: Path, dataset: str | None) -> Stored:
    points = _read(path)
    labels, first = label_points(points.angles, points.phases, points.indexed)
    stored = _stored(points, labels, labels[first], points.angles[first], points.phases[first])
    stored.notes.append("a label for each distinct orientation of a point")
    stored.doubts += points.doubts
    return stored


def _stored(
    points: _Map, labels: NDArray, numbers: NDArray, angles: NDArray | None, phases: NDArray
) -> Stored:
    grid, steps, notes = on_grid(points.places, labels)
    grains = table(numbers, angles, phases, points.names, "unindexed or missing")
    stored = in_memory(grid, replace(grains, fill=True, euler_axes=points.euler_axes))
    set_spacing(stored, steps, "coordinates")
    stored.notes += notes
    if points.announced not in (0, len(labels)):
        text = f"its header announces {points.announced:,} points, but it has {len(labels):,}. Is it whole?"
        stored.doubts.append(Doubt(text))
    return stored


def _read(path: Path) -> _Map:
    require(12 * path.stat().st_size, "Reading it", "Export a smaller part.")
    text = read_text(path, lenient=True)  # a legacy code page can only touch names and comments
    is_oxford = re.search(r"(?i)channel text file", text[:200]) or path.suffix.lower() == ".ctf"
    return _ctf(text) if is_oxford else _ang(text)


def _ang(text: str) -> _Map:
    head = re.match(r"(?:[ \t]*(?:#.*)?\n)*", text)[0]  # type: ignore[index]
    rows = number_rows(text[len(head) :], head.count("\n") + 1)
    if rows.shape[1] < 5:
        raise InputError(f"its rows have {rows.shape[1]} numbers; they must start with φ1, Φ, φ2, x and y.")
    names: dict[int, str] = {}
    number = None
    for key, value in re.findall(r"(?im)^\s*#\s*(Phase(?=[ \t]+\d+\s*$)|MaterialName)[ \t:]*(.*)", head):
        if key.lower() == "phase":
            names[number := int(value)] = ""
        else:
            names[len(names) + 1 if number is None else number], number = value, None
    phases = _whole(rows[:, 7]) if rows.shape[1] > 7 else np.zeros(len(rows), int)
    if len(names) < 2:  # a single phase is 0 in the rows, unless some have its own number
        only = next(iter(names), 1)
        phases = phases if phases.max() > 0 else np.where(phases == 0, only, phases)
    radians = rows[:, :3]
    indexed = (phases > 0) | ((phases == 0) & (0 in names))
    indexed &= np.isfinite(radians).all(axis=1) & ~np.isclose(radians, 4 * np.pi, 0, 0.01).all(axis=1)
    if rows.shape[1] > 6:
        indexed &= ~(rows[:, 6] < 0)  # the confidence index is −1
    if (abs(radians[indexed]) > 4 * np.pi).any():
        raise InputError(
            f"it has an angle of {abs(radians[indexed]).max():g}, but those of .ang are radians."
        )
    _check_phases(phases[indexed], names)
    odd, even, lines = (int(_value(head, rf"#\s*{key}")) for key in ("NCOLS_ODD", "NCOLS_EVEN", "NROWS"))
    announced = odd * ((lines + 1) // 2) + (even or odd) * (lines // 2)
    doubt = _axes_doubt("-y -x -z", "EDAX's usual setting 2")
    return _Map(rows[:, 3:5], np.degrees(radians), phases, indexed, names, announced, "-y -x -z", [doubt])


def _ctf(text: str) -> _Map:
    titles = re.search(r"(?im)^[ \t]*Phase[ \t]+X[ \t]+Y\b.*\n", text)
    if titles is None:
        raise InputError("it has no line of column titles that starts with Phase, X and Y, as a .ctf has.")
    head, columns = text[: titles.start()], titles[0].lower().split()
    rows = number_rows(text[titles.end() :], head.count("\n") + 2)
    wanted = ["euler1", "euler2", "euler3"]
    if not set(wanted) <= set(columns) or not columns.index("euler3") < rows.shape[1] <= len(columns):
        raise InputError(
            "its rows must have a number for each column title, with Euler1 to Euler3 among them."
        )
    if "z" in columns and np.ptp(rows[:, columns.index("z")]):
        raise InputError("it has several layers in z. Make a volume of them in DREAM.3D, and read that.")
    phases, angles = _whole(rows[:, 0]), rows[:, [columns.index(title) for title in wanted]]
    indexed = (phases > 0) & np.isfinite(angles).all(axis=1)
    doubts = [_axes_doubt("x -y -z", "a common setting of Oxford's")]
    if any(tilts := [_value(head, f"AcqE{n}") for n in (1, 2, 3)]):
        text = f"its map is turned against the sample by AcqE1 to AcqE3 = {tilts}. Give `euler_axes`."
        doubts = [Doubt(text, "euler_axes", fatal=True)]
    if indexed.sum() > 20 and look_like_radians(angles[indexed]):
        doubts.append(Doubt("its angles look like radians, but those of .ctf are degrees.", fatal=True))
    names = {}
    lattices = re.findall(r"(?m)^[ \t]*[^;\s]+;[^;\s]+;\S+\s+[^;\s]+;[^;\s]+;([\d.,]+)[ \t]*([^\t\n]*)", head)
    for number, (gamma, name) in enumerate(lattices, 1):
        names[number] = name
        if abs(float(gamma.replace(",", ".")) - 120) < 0.01:
            angles[phases == number, 2] -= 30  # Oxford's x is along a*, which lies 30° after a1
    _check_phases(phases[indexed], names or {0: ""})
    announced = int(_value(head, "XCells") * _value(head, "YCells"))
    return _Map(rows[:, 1:3], angles, phases, indexed, names, announced, "x -y -z", doubts)


def _axes_doubt(axes: str, setting: str) -> Doubt:
    return Doubt(
        f"it does not say how the axes of its Euler angles lie on the map, so {setting} is taken. "
        f'Confirm it with euler_axes = "{axes}", or give the true ones; "x y z" if they are the map\'s own.',
        "euler_axes",
    )


def _value(head: str, key: str) -> float:
    found = re.search(rf"(?im)^\s*{key}[ \t:]+(-?\d+(?:[.,]\d*)?)", head)
    return float(found[1].replace(",", ".")) if found else 0.0


def _whole(phases: NDArray) -> NDArray:
    if not (abs(phases) < 1e6).all() or (phases != np.rint(phases)).any():
        raise InputError(
            "its column of phases has numbers that are not whole. Are the columns in their order?"
        )
    return phases.astype(int)


def _check_phases(phases: NDArray, names: dict[int, str]) -> None:
    if names and (strange := np.setdiff1d(phases, list(names))).size:
        raise InputError(f"it has points of phase {strange[0]}, which its header does not list.")
