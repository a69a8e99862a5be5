"""Which material an RVE's `phases` gives each label: by its value, by its phase's name, or by default."""

import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from fe2fft._errors import InputError, ModelWarning
from fe2fft._text import plain, some
from fe2fft.cli._case.table import choose


def is_label(key: str) -> bool:
    return bool(re.fullmatch(r"0|-?[1-9][0-9]{0,18}", key))


def materials_by_label(phases: Mapping[str, str] | str, cell: Any) -> dict[int, str]:
    """The material's name for each label that has one. With a DAMASK file, it is the name of the phase."""
    from fe2fft.micro.internal.files import UNINDEXED

    names = cell.phase_names
    if isinstance(phases, str):
        return dict(names)
    by_label = {int(key): material for key, material in phases.items() if is_label(key)}
    by_name = {UNINDEXED: None} | _by_name(phases, cell)  # pores must not become a crystal by default
    default = phases.get("default")
    found = {label: by_label.get(label, by_name.get(names.get(label), default)) for label in cell.labels}
    return {label: material for label, material in found.items() if material is not None}


def checked_materials(where: str, phases: Mapping[str, str], cell: Any) -> dict[int, str]:
    """The material's name for every label in the cell."""
    try:
        found = materials_by_label(phases, cell)
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None
    names, labels = cell.phase_names, cell.labels
    if bare := [label for label in labels if label not in found]:
        if names:
            missing = some(f"'{plain(name)}'" for name in {names[label]: 0 for label in bare})
            raise InputError(
                f"{where}: the phase {missing} of the cell's file has no material. Add it by name."
            )
        remedy = "For grey values, give the cell a threshold." if len(bare) > 12 else "Add it, or a default."
        if cell.orientations is not None:
            remedy = 'For one law in all grains, write { default = "…" }.'
        raise InputError(
            f"{where}: the value {_first(bare)} in the cell has no material "
            f"(the cell holds {_first(labels)}). {remedy}"
        )
    if absent := [key for key in phases if is_label(key) and int(key) not in found]:
        _warn(f"{where}: no voxel has the value {_first(absent)}; the cell holds {_first(labels)}.")
    named = _by_name(phases, cell)
    rest = {name: 0 for label, name in names.items() if name not in named and str(label) not in phases}
    if len(rest) > 1 and not named and cell.orientations is not None:
        _warn(
            f"{where}: the default gives one material to the phases {some(map(plain, rest))} of the cell's "
            "file. Numbers here are labels of grains; to tell the phases apart, use their names as keys."
        )
    return found


def check_grains_differ(where: str, crystals: Sequence[str], cell: Any) -> None:
    """`crystals` has the material of each label whose law has a lattice."""
    if cell.orientations is None and crystals:
        name, count = Counter(crystals).most_common(1)[0]
        if count > 1:
            _warn(
                f"{where} has no orientations, so its {count:,} grains of '{plain(name)}' are one crystal. "
                'Give it orientations = "file", "random" or a text file.'
            )


def _by_name(phases: Mapping[str, str], cell: Any) -> dict[Any, Any]:
    keys = [key for key in phases if key != "default" and not is_label(key)]
    known = dict.fromkeys(cell.phase_names.values()) if keys else {}
    if keys and not known:
        raise ValueError(
            f"the keys of phases are whole numbers (the values in the cell) or 'default', not '{keys[0]}': "
            'no phase of this cell has a name. Those of a DREAM.3D file need orientations = "file".'
        )
    names = [key if key in known else choose(key, known, "phase") for key in keys]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"the phase '{plain(twice[0])}' is there twice.")
    return {name: phases[key] for name, key in zip(names, keys, strict=True)}


def _first(labels: Sequence[object]) -> str:
    return ", ".join(map(str, labels[:12])) + (", …" if len(labels) > 12 else "")


def _warn(text: str) -> None:
    warnings.warn(text, ModelWarning, stacklevel=1)
