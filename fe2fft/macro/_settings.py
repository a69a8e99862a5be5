"""What a user says about supports, loads and the solver. Plain data, checked when it is made."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from fe2fft._errors import InputError
from fe2fft._text import plain, suggestion

AXES = ("x", "y", "z")
_LINEAR_SOLVERS = ("auto", "direct", "iterative")
_CONVECTION = ("coefficient", "temperature")

Field = float | Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Boundary:
    """A support, a load or a thermal condition on a part of the mesh.

    Args:
        on: "xmin" … "zmax" of the bounding box, or a group's name or tag.
        displacement: By component, as in `{"x": 0.0}`; the others stay free. A value may be a
            function of the nodes' coordinates, shape (3, n), as in dolfinx.
        traction: Force per undeformed area, by component.
        pressure: Force per undeformed area, against the undeformed outward normal.
        factors: This boundary's own load factors, one per step, in place of the common ones.
        force: A total force, by component: shared equally by points, spread evenly over edges or faces.
        follower: The pressure acts on the deformed face, per deformed area. It needs finite strain.
        temperature: Above that of the stress-free state; a number, or a function as for a displacement.
        heat_flux: Heat that enters the body, per time and undeformed area.
        convection: As in `{"coefficient": 750.0, "temperature": 20.0}`: the film coefficient, which no
            load factor scales, and the temperature of the surroundings.
    """

    on: str | int
    displacement: Mapping[str, float | Callable[[np.ndarray], np.ndarray]] | None = None
    traction: Mapping[str, float] | None = None
    pressure: float | None = None
    factors: Sequence[float] | None = None
    force: Mapping[str, float] | None = None
    follower: bool = False
    temperature: Field | None = None
    heat_flux: float | None = None
    convection: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if not (is_mechanical(self) or is_thermal(self)):
            raise InputError(
                f"{self} does nothing. Give it a displacement, a force, a traction or a pressure; or a "
                "temperature, a heat_flux or convection."
            )
        _check_heat(self)
        if not isinstance(self.follower, bool | np.bool_):
            raise InputError(f"{self}: follower is true or false, not {plain(self.follower)}.")
        if self.follower and (self.pressure is None or self.traction or self.force):
            raise InputError(
                f"{self}: only a pressure can be a follower; a traction or a force keeps its direction. "
                "Give this boundary a pressure, and any other load a boundary of its own."
            )
        if self.force is not None:
            check_components(self.force, f"{self}: force")
        if self.displacement is not None:
            check_components(self.displacement, f"{self}: displacement", functions=True)
        if self.traction is not None:
            check_components(self.traction, f"{self}: traction")
        if self.pressure is not None:
            _check_number(self.pressure, f"{self}: pressure")
        if self.factors is not None:
            number_list(self.factors, f"{self}: factors")

    def __str__(self) -> str:
        return f"Boundary '{plain(self.on)}'"


@dataclass(frozen=True)
class SolverOptions:
    """How the structure is solved.

    Args:
        tolerance: On the out-of-balance forces, relative to the loads and reactions.
        max_iterations: Newton iterations in one step, before it is halved.
        max_cutbacks: A step may shrink to 2**-max_cutbacks of the one asked for.
        skip_elastic: Serve cells that have not yielded from the unloaded cell's tangent. This is exact.
        linear_solver: "direct" (MUMPS), "iterative" (GAMG), or "auto" to choose by the mesh's size.
        petsc_options: PETSc options of the linear solver, without a prefix or a leading dash.
        reuse_tolerance: Serve the points of an RVE from what a few solved cells have shown, to this
            error relative to the largest stress. None solves every point's own cell.
    """

    tolerance: float = 1e-8
    max_iterations: int = 25
    max_cutbacks: int = 8
    skip_elastic: bool = True
    linear_solver: str = "auto"
    petsc_options: Mapping[str, Any] = field(default_factory=dict)
    reuse_tolerance: float | None = None

    def __post_init__(self) -> None:
        _check_tolerance(self.tolerance, "The solver's tolerance")
        if self.reuse_tolerance is not None:
            _check_tolerance(self.reuse_tolerance, "reuse_tolerance")
        check_count(self.max_iterations, "The solver's max_iterations", least=1)
        check_count(self.max_cutbacks, "The solver's max_cutbacks", least=0)
        if self.linear_solver not in _LINEAR_SOLVERS:
            raise InputError(
                f"linear_solver is one of {', '.join(_LINEAR_SOLVERS)}, not '{plain(self.linear_solver)}'."
                + suggestion(self.linear_solver, _LINEAR_SOLVERS)
            )


def is_mechanical(boundary: Boundary) -> bool:
    return bool(boundary.displacement or boundary.traction or boundary.force) or boundary.pressure is not None


def is_thermal(boundary: Boundary) -> bool:
    return any(value is not None for value in (boundary.temperature, boundary.heat_flux, boundary.convection))


def check_field(value: Any, what: str) -> None:
    """Raise InputError unless `value` is a finite number, or may be a function of x."""
    if hasattr(value, "ufl_shape") or isinstance(value, bool):
        raise InputError(
            f"{what} is a number or a plain function of the coordinates, not {type(value).__name__}."
        )
    if not callable(value):
        _check_number(value, what)


def check_components(values: Any, what: str, dim: int = 3, functions: bool = False) -> None:
    """Raise InputError unless `values` maps axes of a `dim`-dimensional mesh to finite numbers."""
    if not isinstance(values, Mapping):
        raise InputError(f"{what} is given by component, as in {{'x': 0.0, 'y': 1.0}}.")
    for axis, value in values.items():
        if axis not in AXES:
            raise InputError(f"{what} has a component '{plain(axis)}'. The components are x, y and z.")
        if axis not in AXES[:dim]:
            raise InputError(f"{what} has a z component, but the mesh is 2D. Remove it, or use a 3D mesh.")
        if not (functions and callable(value)):
            _check_number(value, f"{what} {axis}")


def check_count(value: Any, what: str, least: int) -> None:
    """Raise InputError unless `value` is a whole number, `least` or more."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number, {least} or more, not {plain(value)}.")


def number_list(values: Any, what: str) -> np.ndarray:
    """`values` as a vector of one or more finite numbers, or InputError."""
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim != 1 or not numbers.size or not np.isfinite(numbers).all():
        raise InputError(f"{what} must be a list of one or more finite numbers.")
    return numbers


def _check_heat(boundary: Boundary) -> None:
    if boundary.temperature is not None:
        check_field(boundary.temperature, f"{boundary}: temperature")
        if boundary.heat_flux is not None or boundary.convection is not None:
            raise InputError(
                f"{boundary} has a fixed temperature, so its heat_flux or convection would do nothing. "
                "Keep one of the two."
            )
    if boundary.heat_flux is not None:
        _check_number(boundary.heat_flux, f"{boundary}: heat_flux")
    if (film := boundary.convection) is not None:
        if not isinstance(film, Mapping) or set(film) != set(_CONVECTION):
            raise InputError(
                f"{boundary}: convection takes a coefficient and the temperature of the surroundings, as in "
                f"{{'coefficient': 750.0, 'temperature': 20.0}}, not {plain(film)}."
            )
        for key in _CONVECTION:
            _check_number(film[key], f"{boundary}: the {key} of convection")
        if film["coefficient"] <= 0:
            raise InputError(
                f"{boundary}: the coefficient of convection must be above 0, not {film['coefficient']}. "
                "A surface with no thermal condition is insulated."
            )


def _check_tolerance(value: Any, what: str) -> None:
    _check_number(value, what)
    if not 0 < value < 1:
        raise InputError(f"{what} must lie between 0 and 1, not {value}.")


def _check_number(value: Any, what: str) -> None:
    if not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(f"{what} must be a finite number, not {plain(value)}.")
