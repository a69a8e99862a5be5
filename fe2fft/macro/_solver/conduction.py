"""Steady heat conduction in the undeformed body. It is linear, so each load level takes one solve."""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix, create_matrix

from fe2fft._errors import ConvergenceError, InputError
from fe2fft._ranks import dot, greatest, total
from fe2fft.macro._model import form_cache
from fe2fft.macro._model.quadrature import Quadrature
from fe2fft.macro._model.structure import Structure
from fe2fft.macro._model.temperature import Temperature, UnitField
from fe2fft.macro._model.thermal_loads import ThermalLoads
from fe2fft.macro._settings import SolverOptions
from fe2fft.macro._solver.linear import LinearSolver
from fe2fft.macro._solver.petsc import LinearFailure, Singular

_ADRIFT = 1e12  # a condition number at which round-off, and not the boundaries, sets the temperature


class Thermal(Protocol):
    """What the materials say of heat."""

    @property
    def expands(self) -> bool: ...

    def conductivity(self) -> np.ndarray:
        """At the points, (n, d, d). Collective."""


def find_temperature(structure: Structure, material: Thermal, options: SolverOptions) -> Temperature | None:
    """That which the structure's thermal loads give, if it has any. Collective."""
    loads, q, conductivity = structure.thermal_loads, structure.quadrature, None
    if loads is None:
        return None
    if material.expands:
        structure.check_supports()
    if loads.conducts:
        conductivity = material.conductivity()
        fields = _conduct(loads, q, conductivity, structure.loads.nodes, options)
    elif material.expands:
        fields = {0: UnitField(loads.temperature(0))}
    else:
        raise InputError(
            "The loading has a temperature, but no material has an expansion, so it would do nothing. "
            "Give the materials their expansion, or remove the temperature."
        )
    return Temperature(loads, q, fields, structure.formulation, material.expands, conductivity)


def _conduct(
    loads: ThermalLoads, q: Quadrature, conductivity: np.ndarray, nodes: np.ndarray, options: SolverOptions
) -> dict[int, UnitField]:
    T, v = ufl.TrialFunction(loads.space), ufl.TestFunction(loads.space)
    inside = form_cache.form(ufl.inner(q.stress * ufl.grad(T), ufl.grad(v)) * q.dx, q.comm)
    films = [
        form_cache.form(fem.Constant(q.mesh, surface.coefficient) * T * v * surface.ds, q.comm)
        for surface in loads.surfaces
        if surface.coefficient
    ]

    def add_conductance(A: Any) -> None:
        with q.holding(stress=conductivity):
            for form in (inside, *films):
                assemble_matrix(A, form)  # type: ignore[arg-type]

    options = replace(options, petsc_options={})  # those are meant for the stiffness
    solver = LinearSolver(create_matrix(inside), add_conductance, nodes, loads.fixed[:, None], True, options)
    try:
        solved = {
            i: solver.solve(loads.inflow(i)[:, None], loads.temperature(i)[:, None]) for i in loads.levels
        }
        drift = solver.solve_again(solver.diagonal)
        if not greatest(q.comm, np.abs(drift)) < _ADRIFT:
            raise Singular
    except Singular:
        raise InputError(
            "Nothing fixes the temperature of a part of the body: next to no heat can flow from it to a "
            "boundary with a temperature or convection. Check the conductivities, which may be 0 in some "
            "direction, and the coefficients of convection."
        ) from None
    except LinearFailure as error:
        raise ConvergenceError(f"Heat conduction was not solved: {error}.") from None
    return {
        level: _unit_field(loads, level, field[:, 0], solver.times(field)[:, 0])
        for level, field in solved.items()
    }


def _unit_field(loads: ThermalLoads, level: int, T: np.ndarray, outflow: np.ndarray) -> UnitField:
    """The heat at a node that two boundaries fix counts for the later one, so that the flows balance."""
    comm, supplied = loads.space.mesh.comm, outflow - loads.inflow(level)
    parts = [(boundary, float(total(comm, supplied[nodes].sum()))) for boundary, nodes in loads.held]
    film_energy = 0.0
    for surface in loads.surfaces:
        flux = surface.flux * (surface.level == level) - surface.coefficient * T
        parts.append((surface.boundary, dot(comm, surface.areas, flux)))
        if surface.coefficient:
            film_energy += dot(comm, surface.areas, flux**2) / surface.coefficient
    flows: dict[str, float] = {}
    for boundary, flow in parts:
        flows[str(boundary.on)] = flows.get(str(boundary.on), 0.0) + flow
    return UnitField(T, flows, film_energy)
