"""The tables of a case file, for `fe2fft run` and for `fe2fft homogenize`."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeInt,
    PlainValidator,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from fe2fft._errors import InputError
from fe2fft.cli._case.element_tables import ElementTable, OrientationTable, ProbeTable
from fe2fft.cli._case.material_tables import AnyMaterial, RveTable, Tolerance, check_names
from fe2fft.cli._case.mesh_table import MeshTable
from fe2fft.cli._case.step_tables import AXES, StepTable, by_component
from fe2fft.cli._case.table import Table, choose, one_of

Numbers = Annotated[list[float], Field(min_length=1)]


def _vector(value: Any) -> dict[str, float]:
    if isinstance(value, list) and len(value) in (2, 3):
        value = dict(zip(AXES, value, strict=False))
    if not isinstance(value, dict) or not value:
        raise ValueError("must give components, such as { x = 0.0, y = 1.0 }.")
    return by_component(value, list(AXES))


def _group(value: Any) -> str | int:
    if type(value) not in (str, int):
        raise ValueError(f"must be one name or tag, not {value!r}.")
    return value


def _field_steps(value: Any) -> str | list[int]:
    if isinstance(value, bool):
        return "all" if value else "none"
    if not isinstance(value, list):
        return choose(value, ["all", "last", "none"], "choice of steps")
    if not all(type(step) is int and step > 0 for step in value):
        raise ValueError("must list the numbers of steps, from 1.")
    return value


Vector = Annotated[Any, PlainValidator(_vector)]


class ConvectionTable(Table):
    coefficient: PositiveFloat
    temperature: float


class BoundaryTable(Table):
    on: Annotated[Any, PlainValidator(_group)]
    displacement: Vector = None
    traction: Vector = None
    pressure: float | None = None
    follower: bool | None = None
    force: Vector = None
    temperature: float | None = None
    heat_flux: float | None = None
    convection: ConvectionTable | None = None
    factors: Numbers | None = None

    def keywords(self) -> dict[str, Any]:
        """Those of `Boundary`."""
        return self.given() | ({"convection": self.convection.given()} if self.convection else {})


class ArcLengthTable(Table):
    max_steps: Annotated[int, Field(ge=1, le=1_000_000)] = 200


def _switch(value: Any) -> Any:
    return ({} if value else None) if isinstance(value, bool) else value


class LoadingTable(Table):
    factors: Numbers | None = None
    steps: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    times: list[PositiveFloat] | None = None
    body_force: Vector = None
    temperature: float | None = None
    arc_length: Annotated[ArcLengthTable | None, BeforeValidator(_switch)] = None

    @property
    def path(self) -> list[float]:
        """The load factor of every step."""
        steps = self.steps or 1
        return self.factors or [(step + 1) / steps for step in range(steps)]

    @model_validator(mode="after")
    def _is_one_path(self) -> Self:
        if self.factors and self.steps:
            raise ValueError("has both factors and steps; keep one.")
        if self.arc_length and (self.factors or self.times):
            raise ValueError(
                f"has both arc_length and {'factors' if self.factors else 'times'}, but arc-length control "
                "finds its own steps, up to factor 1; keep one."
            )
        if self.times is not None and len(self.times) != len(self.path):
            raise ValueError(
                f"has {len(self.times)} times for {len(self.path)} load steps; give one for each."
            )
        if any(later <= earlier for earlier, later in pairwise(self.times or [])):
            raise ValueError("times must rise from step to step.")
        return self


class SolverTable(Table):
    tolerance: Tolerance | None = None
    max_iterations: PositiveInt | None = None
    max_cutbacks: NonNegativeInt | None = None
    reuse_tolerance: Tolerance | None = None
    skip_elastic: bool | None = None
    linear_solver: Annotated[str, one_of("linear solver", "auto", "direct", "iterative")] | None = None
    petsc_options: dict[str, Any] | None = None


class OutputTable(Table):
    fields: Annotated[Any, PlainValidator(_field_steps)] = None
    points: list[Annotated[list[float], Field(min_length=2, max_length=3)]] | None = None
    checkpoint_interval: NonNegativeInt = 1
    pictures: bool = True

    def field_steps(self, steps: int, default: str) -> set[int]:
        """The steps, counted from 1 to `steps`, whose fields are written."""
        chosen = default if self.fields is None else self.fields
        if isinstance(chosen, list):
            if max(chosen, default=0) > steps:
                raise InputError(
                    f"output.fields lists step {max(chosen)}, but the path ends at step {steps}."
                )
            return set(chosen)
        return {"all": set(range(1, steps + 1)), "last": {steps}, "none": set()}[chosen]


class HomogenizeTable(Table):
    material: str | None = None
    tangent: bool = True
    stability: bool | None = None
    max_cutbacks: NonNegativeInt | None = None
    steps: list[StepTable] = Field(default_factory=list)


def _known_format(value: Any) -> Any:
    if value != 1:
        raise ValueError(f"this release reads case files of format 1, not {value!r}. Upgrade fe2fft.")
    return value


class Case(Table):
    """What both commands read."""

    format: Annotated[Literal[1], BeforeValidator(_known_format)] = 1
    plane: Annotated[str, one_of("plane", "strain", "stress")] = "strain"
    materials: dict[str, AnyMaterial]
    output: OutputTable = Field(default_factory=OutputTable)

    def resolved(self) -> dict[str, Any]:
        """The case as it was understood, as JSON."""
        return self.model_dump(mode="json", exclude_none=True, serialize_as_any=True)


class CellCase(Case):
    homogenize: HomogenizeTable = Field(default_factory=HomogenizeTable)

    @property
    def material(self) -> str:
        """The name of the RVE to homogenize."""
        rves = [name for name, table in self.materials.items() if isinstance(table, RveTable)]
        name = self.homogenize.material
        if not rves:
            raise ValueError('no material has model = "rve", so there is no cell to homogenize.')
        if name in rves or (name is None and len(rves) == 1):
            return name or rves[0]
        fault = "is missing" if name is None else f"is '{name}', which is not an RVE"
        raise ValueError(f"homogenize.material {fault}. Name one of: {', '.join(rves)}.")

    @model_validator(mode="after")
    def _names_exist(self) -> Self:
        check_names(self.materials, {"homogenize.material": self.material})
        return self


class StructureCase(Case):
    mesh: MeshTable
    element: ElementTable = Field(default_factory=ElementTable)
    regions: Annotated[dict[str, str], Field(min_length=1)]
    orientations: dict[str, OrientationTable] | None = None
    boundary: list[BoundaryTable] = Field(default_factory=list)
    probe: list[ProbeTable] | None = None
    loading: LoadingTable = Field(default_factory=LoadingTable)
    solver: SolverTable = Field(default_factory=SolverTable)

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        check_names(self.materials, {f"regions.{region}": name for region, name in self.regions.items()})
        used = [self.materials[name] for name in self.regions.values()]
        if self.output.points and not any(isinstance(material, RveTable) for material in used):
            raise ValueError("output.points picks cells to save, but no region has an RVE. Remove it.")
        names = [probe.name for probe in self.probe or []]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two probes are named '{twice[0]}'. Give each its own name.")
        steps = len(self.loading.path)
        for index, boundary in enumerate(self.boundary):
            if boundary.factors and self.loading.arc_length:
                raise ValueError(
                    f"boundary[{index}] has factors, but arc_length scales all loads by one; keep one."
                )
            if boundary.factors and len(boundary.factors) != steps:
                raise ValueError(
                    f"boundary[{index}] has {len(boundary.factors)} factors, "
                    f"but [loading] has {steps} steps. "
                    "Give one factor for each step."
                )
        return self


TABLES = list(StructureCase.model_fields | CellCase.model_fields)
