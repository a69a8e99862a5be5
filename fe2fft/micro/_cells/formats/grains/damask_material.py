"""DAMASK's material.yaml: each material's orientation and phase, and each phase's description."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from fe2fft._errors import InputError
from fe2fft._text import plain, read_text, suggestion
from fe2fft.micro._cells.formats.stored import reading
from fe2fft.micro._cells.orientations import bunge_angles

# The base loader builds no objects, and leaves 1e6 to `float`; YAML 1.1 would not take it for a number.
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_EMPTY: tuple[Any, ...] = ("", "null", "~", [], {})
_HARMLESS = {"output", "references"}


class Section:
    """A mapping in the file, with its place there. What fe2fft lacks is gathered in a list that all share."""

    def __init__(self, content: Any, place: str, lacking: list[str]) -> None:
        if not isinstance(content, dict):
            raise InputError(f"{place or 'it'} must be a mapping of keys to values, as DAMASK reads it.")
        self.values = {key: value for key, value in content.items() if value not in _EMPTY}
        self.place, self.lacking = place, lacking

    def __getitem__(self, key: str) -> Any:
        if key not in self.values:
            raise InputError(f"{self.place or 'it'} has no {plain(key)}.{suggestion(key, self.values)}")
        return self.values[key]

    def section(self, key: str) -> "Section":
        return Section(self[key], f"{self.place}.{plain(key)}".lstrip("."), self.lacking)

    def numbers(self, key: str, value: Any = None, shape: tuple[int, ...] | None = None) -> NDArray:
        """The value of `key`, or the given part of it."""
        value = self[key] if value is None else value
        try:
            numbers = np.array(value, float)
        except (TypeError, ValueError):
            numbers = np.array(np.nan)
        if not np.isfinite(numbers).all() or shape not in (None, numbers.shape):
            wanted = (
                "numbers"
                if shape is None
                else f"{' × '.join(map(str, shape))} numbers"
                if shape
                else "a number"
            )
            raise InputError(f"{self.place}.{key} must be {wanted}, not {plain(value)[:80]}.")
        return numbers

    def number(self, key: str) -> float:
        return float(self.numbers(key, shape=()))

    def lacks(self, what: str) -> None:
        self.lacking.append(f"{self.place}: {what}".removeprefix(": "))

    def only(self, *known: str) -> None:
        """Any other key may change the answer, if only by being a misspelt one."""
        for key in self.values:
            if key not in known and key not in _HARMLESS:
                value = self.values[key]
                parts = value if isinstance(value, list) else [value]
                kinds = [plain(part["type"]) for part in parts if isinstance(part, dict) and "type" in part]
                self.lacks(f"{plain(key)}{f' ({", ".join(kinds)})' * bool(kinds)}{suggestion(key, known)}")


class Materials(NamedTuple):
    angles: NDArray  # of each label
    phase_names: list[str]  # likewise
    phases: dict[str, Section]  # those that some label has
    lacking: list[str]


def read_materials(path: str | os.PathLike[str], labels: tuple[int, ...]) -> Materials:
    """What the file says of the materials that `labels` number, from 0."""
    text = read_text(Path(path).expanduser(), lenient=True)
    with reading(path):
        try:
            top = Section(yaml.load(text, _LOADER), "", [])
        except yaml.YAMLError as error:
            cause = " ".join(str(error).replace('"<unicode string>", ', "").split())
            raise InputError(f"it is not valid YAML: {plain(cause)}.") from None
        listed, phases, homogenizations = top["material"], top.section("phase"), top.section("homogenization")
        if not isinstance(listed, list) or labels[0] < 0 or labels[-1] >= len(listed):
            raise InputError(
                f"it lists {len(listed) * isinstance(listed, list):,} materials, which count from 0, but the "
                f"grid has the numbers {labels[0]} to {labels[-1]}. Do the two files belong together?"
            )
        schemes, constituents, mixed, stretched = {}, [], [], []
        for label in labels:
            material = Section(listed[label], f"material[{label}]", top.lacking)
            material.only("homogenization", "constituents")
            schemes[str(material["homogenization"])] = True
            if not isinstance(parts := material["constituents"], list):
                raise InputError(f"material[{label}].constituents must be a list.")
            constituents.append(part := Section(parts[0], f"material[{label}].constituents[0]", top.lacking))
            part.only("phase", "O", "v", "V_e")
            if len(parts) > 1 or abs(part.number("v") - 1) > 1e-9:
                mixed.append(label)
            if "V_e" in part.values and (part.numbers("V_e", shape=(3, 3)) != np.eye(3)).any():
                stretched.append(label)
        for which, what in ((mixed, "several constituents, or v ≠ 1"), (stretched, "an initial stretch V_e")):
            if which:
                top.lacks(f"material[{which[0]}]{f' and {len(which) - 1:,} more' * (len(which) > 1)}: {what}")
        for name in schemes:
            _check_homogenization(homogenizations.section(name))
        names = [str(part["phase"]) for part in constituents]
        used = {name: phases.section(name) for name in dict.fromkeys(names)}
        return Materials(_angles(constituents), names, used, top.lacking)


def _check_homogenization(scheme: Section) -> None:
    scheme.only("N_constituents", "mechanical")
    if (count := scheme.number("N_constituents")) != 1:
        scheme.lacks(f"N_constituents = {count:g}")
    if (kind := scheme.section("mechanical")["type"]) not in ("pass", "isostrain"):  # the same, for one
        scheme.lacks(f"the homogenization {plain(kind)}")


def _angles(constituents: list[Section]) -> NDArray:
    quaternions = np.array([part.numbers("O", shape=(4,)) for part in constituents])
    if (error := abs(np.linalg.norm(quaternions, axis=1) - 1)).max() > 1e-4:
        raise InputError(f"{constituents[error.argmax()].place}.O is not a unit quaternion.")
    # By DAMASK's sign convention these four numbers are g; by the usual one, its transpose.
    return bunge_angles(Rotation.from_quat(quaternions, scalar_first=True).as_matrix())
