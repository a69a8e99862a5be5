"""The `[materials]` of a case file, as validated tables. The laws check their parameters' ranges."""

import re
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, ConfigDict, Field, PositiveFloat, PositiveInt, model_validator

from fe2fft.cli._table import Table, choose, hint, one_of

GEOMETRIES = (
    "honeycomb",
    "reentrant",
    "inclusion",
    "corner_inclusion",
    "laminate",
    "random_inclusions",
    "gyroid",
)
Tolerance = Annotated[float, Field(gt=0, lt=1)]
Lengths = Annotated[list[PositiveFloat], Field(min_length=2, max_length=3)]
Counts = Annotated[list[PositiveInt], Field(min_length=2, max_length=3)]


class MaterialTable(Table):
    model: str


class VoidTable(MaterialTable):
    pass


class ElasticTable(MaterialTable):
    PAIRS: ClassVar = ({"E", "nu"}, {"lam", "mu"}, {"K", "mu"})

    E: float | None = None
    nu: float | None = None
    lam: float | None = None
    K: float | None = None
    mu: float | None = None

    @model_validator(mode="after")
    def _has_a_pair(self) -> Self:
        named = [key for key in self.given() if any(key in pair for pair in self.PAIRS)]
        if set(named) not in self.PAIRS:
            raise ValueError(
                "needs one pair of elastic constants (E and nu, lam and mu, or K and mu), "
                f"but has {', '.join(named) or 'none'}."
            )
        return self


class PlasticTable(ElasticTable):
    yield_stress: float
    hardening: float | None = None


class AnisotropicTable(MaterialTable):
    C: list[list[float]]
    rotation: list[list[float]] | None = None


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


class FileCell(CellTable):
    file: str
    dataset: str | None = None
    axes: str | None = None
    threshold: float | None = None
    crop: list[list[int]] | None = None
    coarsen: Any = None  # one whole number, or one for each axis


class GeometryCell(CellTable):
    """Further keys are the geometry's own, and are checked against its signature."""

    model_config = ConfigDict(extra="allow")

    geometry: Annotated[str, one_of("geometry", *GEOMETRIES)]
    shape: Counts
    volume_fraction: Annotated[float, Field(ge=0, le=1)]


def _cell(table: Any) -> CellTable:
    if not isinstance(table, dict):
        raise ValueError('must be a table: { file = "…" } or { geometry, shape, volume_fraction }.')
    if "file" in table and "geometry" in table:
        raise ValueError("has both a file and a geometry; keep one.")
    kind = FileCell if "file" in table else GeometryCell
    missing = [key for key, field in kind.model_fields.items() if field.is_required() and key not in table]
    known = [*FileCell.model_fields, *GeometryCell.model_fields]
    if missing and (strange := [key for key in table if key not in known]):
        raise ValueError(
            f"has no '{missing[0]}', and an unknown key '{strange[0]}'. {hint(strange[0], known)}"
        )
    return kind.model_validate(table)


class RveTable(MaterialTable):
    cell: Annotated[CellTable, BeforeValidator(_cell)]
    phases: dict[str, str]
    scheme: Annotated[str, one_of("scheme", "rotated", "fourier", "fem")] = "rotated"
    tolerance: Tolerance | None = None
    max_iterations: PositiveInt | None = None
    local_tangent: Annotated[str, one_of("local tangent", "stored", "jvp", "linearize")] | None = None

    @model_validator(mode="after")
    def _labels_are_numbers(self) -> Self:
        if not self.phases:
            raise ValueError('phases is empty; give each value in the cell a material: { 0 = "matrix", … }.')
        for label in self.phases:
            if label != "default" and not re.fullmatch(r"0|-?[1-9][0-9]{0,18}", label):
                raise ValueError(
                    "the keys of phases are whole numbers (the values in the cell) or 'default', "
                    f"not '{label}'."
                )
        return self


# The word in a case file -> its table, its class in `fe2fft.micro`, whether it is finite strain.
MODELS: dict[str, tuple[type[MaterialTable], str, bool | None]] = {
    "linear_elastic": (ElasticTable, "LinearElastic", False),
    "anisotropic_elastic": (AnisotropicTable, "AnisotropicElastic", False),
    "j2": (PlasticTable, "J2", False),
    "saint_venant_kirchhoff": (ElasticTable, "SaintVenantKirchhoff", True),
    "neo_hooke": (ElasticTable, "NeoHooke", True),
    "finite_j2": (PlasticTable, "FiniteJ2", True),
    "void": (VoidTable, "Void", None),
    "python": (PythonTable, "Material", None),
    "rve": (RveTable, "RVE", None),
}


def _material(table: Any) -> MaterialTable:
    if not isinstance(table, dict):
        raise ValueError("must be a table with a model and its parameters.")
    if "model" not in table:
        raise ValueError(
            f"has no key 'model' (only {', '.join(table) or 'nothing'}). Models: {', '.join(MODELS)}."
        )
    model = choose(table["model"], MODELS, "model")
    return MODELS[model][0].model_validate(table | {"model": model})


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
        for label, phase in material.phases.items() if isinstance(material, RveTable) else ():
            where = f"materials.{name}.phases.{label}"
            laws[phase] = find(where, phase)
            if isinstance(laws[phase], RveTable):
                fault = "contains itself" if phase == name else f"contains the RVE '{phase}'"
                raise ValueError(
                    f"{where}: the RVE '{name}' {fault}. A phase must be a law; RVEs do not nest."
                )
    kinds = {MODELS[law.model][2]: f"'{name}' ({law.model})" for name, law in laws.items()}
    if True in kinds and False in kinds:
        raise ValueError(
            f"small and finite strain are mixed: {kinds[False]} is small strain and {kinds[True]} is finite "
            "strain. Take all laws from one kind."
        )
