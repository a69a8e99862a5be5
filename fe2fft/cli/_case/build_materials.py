"""From the `[materials]` tables to laws and RVEs."""

import inspect
import sys
from collections.abc import Callable
from copy import copy
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from fe2fft import micro
from fe2fft._errors import InputError
from fe2fft._text import read_text
from fe2fft.cli._case.case_tables import Case
from fe2fft.cli._case.material_tables import (
    FileCell,
    GeometryCell,
    LawTable,
    PythonTable,
    RveTable,
)
from fe2fft.cli._case.phase_keys import check_grains_differ, checked_materials
from fe2fft.cli._case.read import located
from fe2fft.cli._case.table import Table, case_path, hint
from fe2fft.cli._process import life
from fe2fft.micro.internal.files import read_damask


def build_materials(
    case: Case, folder: Path, names: list[str], cell: micro.Cell | None = None, kind: Any = None
) -> dict[str, Any]:
    """The law or RVE for each of `names`. Paths in the case are relative to `folder`.

    For a single RVE, its `cell` may be given, and a `kind` to take the place of the class `RVE`.
    """

    @cache
    def build(name: str) -> Any:
        table = case.materials[name]
        if isinstance(table, RveTable):
            voxels = cell or build_cell(name, table, folder)
            if isinstance(table.phases, str):
                with located(f"materials.{name}.phases"):
                    voxels, laws = read_damask(voxels, case_path(folder, table.phases))
            else:
                chosen = checked_materials(f"materials.{name}.phases", table.phases, voxels)
                laws = {label: build(law) for label, law in chosen.items()}
                crystals = {law for law in set(chosen.values()) if "C44" in case.materials[law].given()}
                check_grains_differ(
                    f"materials.{name}.cell", [law for law in chosen.values() if law in crystals], voxels
                )
            options = table.given("model", "cell", "phases")
            with located(f"materials.{name}"):
                return (kind or micro.RVE)(voxels, laws, plane=case.plane, **options)
        with located(f"materials.{name}"):
            if isinstance(table, PythonTable):
                return _python_law(table, folder)
            assert isinstance(table, LawTable)
            return table.entry.make(**_arguments(table, table.entry.keys, folder))

    try:
        return {name: build(name) for name in names}
    except (Exception, SystemExit) as error:
        if not isinstance(error, InputError) and (fault := life.users_fault(error)):
            raise InputError(fault) from error
        raise


def build_cell(name: str, rve: RveTable, folder: Path) -> micro.Cell:
    table = rve.cell
    with located(f"materials.{name}.cell"):
        orientations: str | Path | None = table.orientations_word
        if orientations is None and table.orientations is not None:
            orientations = case_path(folder, table.orientations)
        if isinstance(table, FileCell):
            options = table.given("file", "orientations")
            return micro.Cell.read(case_path(folder, table.file), orientations=orientations, **options)
        assert isinstance(table, GeometryCell)
        keys = table.entry.keys
        given = _arguments(table, keys, folder)
        cell = table.entry.make(**{key.name: given[key.name] for key in keys if key.name in given})
        if orientations is None:
            return cell
        return cell.with_orientations(orientations, (table.seed or 0) if orientations == "random" else 0)


def _arguments(table: Table, keys: Any, folder: Path) -> dict[str, Any]:
    """The table as keywords for a law or a geometry, with paths for its files and dicts for its tables."""
    given = table.given("model")
    for key in keys:
        value = given.get(key.name)
        if key.takes_file and isinstance(value, str):
            given[key.name] = case_path(folder, value)
        elif key.table_keys and value is not None:
            given[key.name] = [_arguments(inner, key.table_keys, folder) for inner in value]
    return given


def _python_law(table: PythonTable, folder: Path) -> Any:
    file, _, name = table.source.rpartition(":")
    module = _run_file(case_path(folder, file).absolute())
    law = getattr(module, name, None)
    if law is None:
        defined = [key for key, value in vars(module).items() if inspect.getmodule(value) is module]
        raise InputError(f"{file} defines no '{name}'. {hint(name, defined)}")
    from fe2fft.micro.internal.heat import THERMAL, set_thermal

    parameters = {key: _numeric(value) for key, value in table.given("model", "source").items()}
    heat = {key: parameters.pop(key) for key in THERMAL if key in parameters and not _takes(law, key)}
    law = _made(law, name, table, parameters)
    if heat:
        set_thermal(law := copy(law), heat)
    return law


def _takes(law: Any, key: str) -> bool:
    """Whether a user's class or function may have a parameter of its own by this name."""
    if isinstance(law, micro.Material) or not callable(law):
        return False
    return any(p.name == key or p.kind is p.VAR_KEYWORD for p in inspect.signature(law).parameters.values())


def _made(law: Any, name: str, table: PythonTable, parameters: dict[str, Any]) -> Any:
    if isinstance(law, micro.Material):
        _check_keywords(f"the material object {name}", lambda: None, parameters)
        return law
    if isinstance(law, type) and issubclass(law, micro.Material):
        _check_keywords(name, law, parameters)
        return law(**parameters)
    if isinstance(law, type) or not callable(law):
        raise InputError(f"{table.source} must be an energy function or a subclass of fe2fft.micro.Material.")
    finite_strain = parameters.pop("finite_strain", True)
    if not isinstance(finite_strain, bool):
        raise InputError(f"finite_strain must be true or false, not {finite_strain!r}.")
    _check_keywords(name, law, parameters, skipped=1)
    return micro.Hyperelastic(law, finite_strain=finite_strain, **parameters)


def _numeric(value: Any) -> Any:
    """A list of numbers as an array, which is what a law can compute with."""
    try:
        return np.array(value, float) if isinstance(value, list) else value
    except (TypeError, ValueError):
        return value


@cache
def _run_file(path: Path) -> ModuleType:
    """Run a user's file as a module, under a name that shadows nothing."""
    try:
        code = compile(read_text(path), path, "exec")
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}") from None
    module = ModuleType(f"fe2fft_case_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    _import_from(path.parent)
    life.user_files.add(str(path))
    exec(code, vars(module))
    return module


def _import_from(folder: Path) -> None:
    """Let a law import the modules beside it, also where another law's folder has some of the same names."""
    others = {Path(file).parent for file in life.user_files} - {folder}
    for name, module in list(sys.modules.items()) if others else ():
        top, file = name.partition(".")[0], Path(getattr(module, "__dict__", {}).get("__file__") or "")
        theirs = any(file == other / f"{top}.py" or other / top in file.parents for other in others)
        if theirs and ((folder / f"{top}.py").is_file() or (folder / top).is_dir()):
            del sys.modules[name]
    first = next((n for n, entry in enumerate(sys.path) if Path(entry) in others), len(sys.path))
    sys.path.insert(first, str(folder))


def _check_keywords(name: str, function: Callable, given: dict[str, Any], skipped: int = 0) -> None:
    """Refuse keys that `function` does not take after its first `skipped` arguments, and missing ones."""
    parameters = list(inspect.signature(function).parameters.values())[skipped:]
    named = {p.name: p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    if not any(p.kind is p.VAR_KEYWORD for p in parameters):
        for key in given:
            if key not in named:
                raise InputError(f"unknown key '{key}' for {name}. {hint(key, named)}")
    if missing := [key for key, p in named.items() if p.default is p.empty and key not in given]:
        raise InputError(f"{name} needs a value for {', '.join(missing)}.")
