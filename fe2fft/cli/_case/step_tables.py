"""`[[homogenize.steps]]`: a load path given by matrices or by components, under mixed control."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, PositiveFloat, model_validator

from fe2fft._errors import InputError
from fe2fft.cli._case.table import Table, choose

AXES = "xyz"
COMPONENTS = [i + j for i in AXES for j in AXES]
Matrix = list[list[float]]


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"must hold numbers, not {value!r}.")
    return float(value)


def by_component(table: dict[str, Any], known: list[str]) -> dict[str, float]:
    named = {choose(key, known, "component"): _number(entry) for key, entry in table.items()}
    if len(named) < len(table):
        raise ValueError(f"names a component twice: {', '.join(table)}.")
    return named


def _tensor(value: Any) -> Matrix | dict[str, float]:
    if isinstance(value, dict):
        return by_component(value, COMPONENTS)
    if isinstance(value, list) and all(isinstance(row, list) and len(row) == len(value) for row in value):
        return [[_number(entry) for entry in row] for row in value]
    raise ValueError("must be a square matrix, row by row, or components such as { xx = 0.1 }.")


Tensor = Annotated[Any, PlainValidator(_tensor)]


class StepTable(Table):
    F: Tensor = None
    strain: Tensor = None
    stress: Tensor = None
    increments: Annotated[int, Field(ge=1, le=1_000_000)] = 1
    time: PositiveFloat | None = None
    temperature: float | None = None

    @model_validator(mode="after")
    def _has_one_strain(self) -> Self:
        if self.F is not None and self.strain is not None:
            raise ValueError("has both F and strain. Finite-strain laws take F, small-strain laws strain.")
        return self

    def targets(self, dim: int, finite_strain: bool) -> tuple[Matrix, Matrix | None]:
        """The total strain (F or ε), and the stress with NaN where it is not prescribed; both d×d."""
        key, other = ("F", "strain") if finite_strain else ("strain", "F")
        if getattr(self, other) is not None:
            kind = "finite" if finite_strain else "small"
            raise InputError(f"the materials are {kind} strain, so a step takes {key}, not {other}.")
        strain = _components(key, getattr(self, key), dim, symmetric=not finite_strain)
        stress = _components("stress", self.stress, dim, symmetric=not finite_strain)
        # A matrix has to hold something in every place; a named component is meant.
        by_name = isinstance(getattr(self, key), dict) or isinstance(self.stress, list)
        if by_name and (both := sorted(strain.keys() & stress.keys())):
            raise InputError(f"{both[0]} is prescribed in both {key} and stress; keep one.")
        axes = AXES[:dim]
        return (
            [[strain.get(i + j, float(finite_strain and i == j)) for j in axes] for i in axes],
            [[stress.get(i + j, math.nan) for j in axes] for i in axes] if stress else None,
        )


def _components(key: str, tensor: Any, dim: int, symmetric: bool) -> dict[str, float]:
    if isinstance(tensor, list):
        if len(tensor) != dim:
            raise InputError(
                f"{key} is {len(tensor)}×{len(tensor)}, but the cell is {dim}D: give {dim}×{dim}."
            )
        tensor = {AXES[i] + AXES[j]: tensor[i][j] for i in range(dim) for j in range(dim)}
    named = dict(tensor or {})
    for name, value in list(named.items()):
        if dim == 2 and "z" in name:
            raise InputError(
                f'{key}.{name} is a z component, but the cell is 2D. For σzz = 0, set plane = "stress".'
            )
        if symmetric and not math.isclose(named.setdefault(name[::-1], value), value, rel_tol=1e-9):
            raise InputError(
                f"{key} must be symmetric in small strain, but {name} = {value:g} and "
                f"{name[::-1]} = {named[name[::-1]]:g}. Give tensor components (εxy = γxy / 2)."
            )
    return named
