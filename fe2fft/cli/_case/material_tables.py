"""The `[materials]` of a case file, as validated tables. The laws check their parameters' ranges.

The table of a law or a geometry is made from its definition, so reading one imports JAX.
"""

from functools import cache
from types import GenericAlias
from typing import Annotated, Any, ClassVar, Literal, Self, get_args, get_origin

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    WrapValidator,
    create_model,
    model_validator,
)

from fe2fft.cli._case.phase_keys import is_label
from fe2fft.cli._case.table import Table, choose, hint, one_of

Tolerance = Annotated[float, Field(gt=0, lt=1)]
Lengths = Annotated[list[PositiveFloat], Field(min_length=2, max_length=3)]
Counts = Annotated[list[PositiveInt], Field(min_length=2, max_length=3)]

# What the geometries have in common, with the ranges that a type does not tell.
_GRID_KEYS = {"shape": Counts, "size": Lengths, "volume_fraction": Annotated[float, Field(ge=0, le=1)]}
_OR_FILE = WrapValidator(lambda value, check: value if type(value) is str else check(value))


class MaterialTable(Table):
    model: str


class LawTable(MaterialTable):
    entry: ClassVar[Any]  # of the catalogue; it gives a subclass its other keys

    @model_validator(mode="after")
    def _has_a_pair(self) -> Self:
        pairs = self.entry.pairs
        named = [key for key in self.given() if any(key in pair for pair in pairs)]
        if pairs and set(named) not in map(set, pairs):
            *others, last = (" and ".join(pair) for pair in pairs)
            raise ValueError(
                f"needs one pair of elastic constants ({', '.join(others)}, or {last}), "
                f"but has {', '.join(named) or 'none'}."
            )
        return self


class PythonTable(MaterialTable):
    """All keys but `model` and `source` are the law's parameters."""

    model_config = ConfigDict(extra="allow")

    source: str

    @model_validator(mode="after")
    def _names_a_file_and_an_object(self) -> Self:
        file, _, name = self.source.rpartition(":")
        if not file or not name.isidentifier():
            raise ValueError(f'source must look like "law.py:name", not {self.source!r}.')
        return self


class CellTable(Table):
    size: Lengths | None = None
    orientations: str | None = None
    seed: NonNegativeInt | None = None

    @property
    def orientations_word(self) -> str | None:
        """Either "random" or "file", where `orientations` is not a path."""
        word = (self.orientations or "").lower()
        return word if word in ("random", "file") else None


class FileCell(CellTable):
    file: str
    dataset: str | None = None
    axes: str | None = None
    threshold: float | None = None
    crop: list[list[int]] | None = None
    coarsen: Any = None  # one whole number, or one for each axis
    unindexed: Annotated[str, one_of("choice for unindexed voxels", "fill", "keep")] | None = None
    euler_axes: str | None = None


class GeometryCell(CellTable):
    entry: ClassVar[Any]

    geometry: str

    @property
    def is_random(self) -> bool:
        return any(key.name == "seed" for key in self.entry.keys)

    @model_validator(mode="after")
    def _uses_its_keys(self) -> Self:
        if self.orientations_word == "file":
            raise ValueError('a geometry has no file, so orientations must be "random" or name a text file.')
        if self.seed is not None and not self.is_random and self.orientations_word != "random":
            raise ValueError(
                f"unknown key 'seed' for the geometry {self.geometry}, in which nothing is random. "
                'Remove it, or add orientations = "random".'
            )
        return self


@cache
def _derived[T: (LawTable, GeometryCell)](base: type[T], entry: Any) -> type[T]:
    """The table with the keys of a law or a geometry. A key that is left out keeps the default there."""
    fields: dict[str, Any] = {name: (float | None, None) for pair in entry.pairs for name in pair}
    for key in entry.keys:
        fields[key.name] = _field(key, _GRID_KEYS.get(key.name) if base is GeometryCell else None)
    table = create_model(entry.make.__name__, __base__=base, **fields)
    table.entry = entry
    return table


def _field(key: Any, kind: Any = None) -> tuple[Any, Any]:
    """The type and the default of a key of the catalogue, as pydantic takes them."""
    kind = kind or key.value_kind or str
    if get_origin(kind) is Literal and all(isinstance(word, str) for word in get_args(kind)):
        kind = Annotated[str, one_of(key.name, *get_args(kind))]
    elif key.table_keys:
        fields: dict[str, Any] = {inner.name: _field(inner) for inner in key.table_keys}
        kind = GenericAlias(list, create_model(key.name, __base__=Table, **fields))
    if key.takes_file:
        kind = Annotated[kind, _OR_FILE]
    return (kind, ...) if key.required else (kind | None, None)


def _cell(table: Any) -> CellTable:
    from fe2fft.micro.internal.catalogue import geometries

    if not isinstance(table, dict):
        raise ValueError('must be a table: { file = "…" } or { geometry, shape, … }.')
    if "file" in table and "geometry" in table:
        raise ValueError("has both a file and a geometry; keep one.")
    if "file" in table:
        return FileCell.model_validate(table)
    entries = geometries()
    if "geometry" not in table:
        keys = (key.name for entry in entries.values() for key in entry.keys)
        known = dict.fromkeys([*FileCell.model_fields, "geometry", *keys])
        if strange := [key for key in table if key not in known]:
            raise ValueError(
                f"has no 'geometry', and an unknown key '{strange[0]}'. {hint(strange[0], known)}"
            )
        raise ValueError(f"has neither a file nor a geometry. Geometries: {', '.join(entries)}.")
    name = choose(table["geometry"], entries, "geometry")
    kind = _derived(GeometryCell, entries[name])
    if strange := [key for key in table if key not in kind.model_fields]:
        raise ValueError(
            f"unknown key '{strange[0]}' for the geometry {name}. {hint(strange[0], kind.model_fields)}"
        )
    return kind.model_validate(table | {"geometry": name})


class RveTable(MaterialTable):
    cell: Annotated[CellTable, BeforeValidator(_cell)]
    phases: Annotated[dict[str, str], _OR_FILE]  # or the path of DAMASK's material.yaml
    scheme: Annotated[str, one_of("scheme", "rotated", "fourier", "fem")] = "rotated"
    tolerance: Tolerance | None = None
    max_iterations: PositiveInt | None = None
    local_tangent: Annotated[str, one_of("local tangent", "stored", "jvp", "linearize")] | None = None
    imperfection: float | None = None

    @model_validator(mode="after")
    def _phases_fit_the_cell(self) -> Self:
        if isinstance(self.phases, str):
            if not self.phases.lower().endswith((".yaml", ".yml")):
                raise ValueError(
                    f'phases must be a table, such as {{ default = "{self.phases}" }}, '
                    "or name a .yaml file of DAMASK's."
                )
            given = self.cell.given()
            if clash := [key for key in ("orientations", "axes", "threshold") if key in given]:
                raise ValueError(
                    f"{self.phases} gives each label its orientation, so the cell takes no {clash[0]}."
                )
            return self
        if not self.phases:
            raise ValueError('phases is empty; give each value in the cell a material: { 0 = "matrix", … }.')
        for label in self.phases:
            is_name = isinstance(self.cell, FileCell) and any(map(str.isalpha, label))
            if label != "default" and not is_label(label) and not is_name:
                raise ValueError(
                    "the keys of phases are whole numbers (the values in the cell) or 'default', "
                    f"not '{label}'."
                )
        return self


def _material(table: Any) -> MaterialTable:
    from fe2fft.micro.internal.catalogue import laws

    if not isinstance(table, dict):
        raise ValueError("must be a table with a model and its parameters.")
    entries = laws()
    others: dict[str, type[MaterialTable]] = {"python": PythonTable, "rve": RveTable}
    models = [*entries, *others]
    if "model" not in table:
        raise ValueError(
            f"has no key 'model' (only {', '.join(table) or 'nothing'}). Models: {', '.join(models)}."
        )
    model = choose(table["model"], models, "model")
    kind = others.get(model) or _derived(LawTable, entries[model])
    return kind.model_validate(table | {"model": model})


AnyMaterial = Annotated[MaterialTable, BeforeValidator(_material)]


def check_names(materials: dict[str, MaterialTable], used: dict[str, str]) -> None:
    """Check the materials that a command needs, given as key -> name, and the phases of its RVEs."""

    def find(key: str, name: str) -> MaterialTable:
        if name not in materials:
            raise ValueError(f"{key}: there is no material '{name}'. {hint(name, materials)}")
        return materials[name]

    laws = {}
    for key, name in used.items():
        material = laws[name] = find(key, name)
        phases = material.phases if isinstance(material, RveTable) else {}
        for label, phase in phases.items() if isinstance(phases, dict) else ():
            where = f"materials.{name}.phases.{label}"
            laws[phase] = find(where, phase)
            if isinstance(laws[phase], RveTable):
                fault = "contains itself" if phase == name else f"contains the RVE '{phase}'"
                raise ValueError(
                    f"{where}: the RVE '{name}' {fault}. A phase must be a law; RVEs do not nest."
                )
    kinds = {
        law.entry.finite_strain: f"'{name}' ({law.model})"
        for name, law in laws.items()
        if isinstance(law, LawTable)
    }
    if True in kinds and False in kinds:
        raise ValueError(
            f"small and finite strain are mixed: {kinds[False]} is small strain and {kinds[True]} is finite "
            "strain. Take all laws from one kind."
        )
