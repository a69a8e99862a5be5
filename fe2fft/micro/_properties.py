"""A cell's effective expansion and conductivity. Each is a tangent that the one solver finds."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fe2fft.micro._cell_solver import CellSolver
from fe2fft.micro._kernels.components import stretch_basis
from fe2fft.micro._laws.heat import conduction_laws
from fe2fft.micro._laws.material import is_traced
from fe2fft.micro._result import Result, heat_of
from fe2fft.micro._rve_preparation import laws_by_label, set_up
from fe2fft.micro._solver.solution import Solution


def expansion_of(result: Result) -> Any:
    """The strain for each degree that leaves the stress as it is, from a result with a tangent."""
    heating = heat_of(result)[1]
    xp: Any = jnp if is_traced((result.tangent, heating)) else np
    basis = stretch_basis(len(heating), False).reshape(-1, heating.size)
    C = basis @ xp.asarray(result.tangent).reshape(heating.size, -1) @ basis.T
    return (-xp.linalg.pinv(C, rtol=1e-12) @ basis @ xp.ravel(heating) @ basis).reshape(heating.shape)


def conduction_solver(cell: Any, materials: Any, *options: Any) -> CellSolver:
    """That of the cell's conduction. The `options` are those of `set_up`."""
    laws = conduction_laws(laws_by_label(cell, materials), cell.shape)
    setup, grid = set_up(cell, laws, *options)
    return CellSolver(setup, laws, grid)


def conduct(solver: CellSolver) -> Solution:
    """Its tangent [0, :, 0] is the conductivity, and its sensitivities the temperatures of unit gradients."""
    state, rest = solver.virgin_state(), solver.setup.components.unloaded
    return solver.checked(solver.attempt(rest, state, state, dt=np.float64(1), tangent=True))


def flux_fields(solver: CellSolver, solution: Solution, gradient: Any) -> dict[str, np.ndarray]:
    """The heat flux and the temperature's periodic part, under this mean gradient."""
    state = solution.state
    x = jax.tree.map(lambda X: np.tensordot(gradient, X, 1), state.sensitivities)
    found = solver.fields(state._replace(strain=gradient, solution=x), state.history, np.float64(1))
    return {"heat_flux": -found["stress"][..., 0, :], "temperature": found["displacement"][..., 0]}
