"""The cell solver for several points of a structure at once."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp

from fe2fft.micro._discretization.grid_fields import Grid
from fe2fft.micro._kernels.compile_cache import compiled
from fe2fft.micro._solver.adjoint import SolvedStep, pull_step
from fe2fft.micro._solver.algorithm import solve_cell
from fe2fft.micro._solver.directions import predict
from fe2fft.micro._solver.law_properties import stays_elastic
from fe2fft.micro._solver.problem import Load, Method, pose
from fe2fft.micro._solver.solution import Accuracy, CellState


@compiled
def solve_chunk(
    grid: Grid,
    strain: Any,
    history: Any,
    guess: CellState,
    dt: Any,
    accuracy: Accuracy,
    *,
    method: Method,
    exact: bool,
) -> Any:
    method = replace(method, refined_tangent=exact)

    def solve(strain: Any, history: Any, guess: CellState) -> Any:
        r = solve_cell(grid, Load(strain, history, dt), guess, accuracy, method=method, tangent=True)
        return r.stress, r.tangent, r.energy, r.state, r.min_det_F, r.status

    return _each(solve, strain, history, guess)


@compiled
def elastic_in_chunk(grid: Grid, strain: Any, unloaded: CellState, *, method: Method) -> Any:
    """Whether no voxel yields when the unloaded cell's sensitivities are superposed to give each strain."""

    def elastic(strain: Any) -> Any:
        problem = pose(method, grid, Load(strain, unloaded.history, 1.0))
        u, _ = predict(problem, unloaded.strain, unloaded.solution, unloaded.sensitivities)
        return stays_elastic(problem, u)

    return _each(elastic, strain)


@compiled
def pull_chunk(
    grid: Grid, steps: SolvedStep, dt: Any, accuracy: Accuracy, *, method: Method, moving: tuple[int, ...]
) -> Any:
    """`pull_step` for several cells, with the cotangents of the tables summed over them."""

    def pull(*step: Any) -> Any:
        return pull_step(method, grid, moving, SolvedStep(*step), dt, accuracy)

    strain, history, tables = _each(pull, *steps)
    return strain, history, [table.sum(0) for table in tables]


def _each(function: Callable[..., Any], *args: Any) -> Any:
    """vmap, but for a single member: its loops then need no masks."""
    if len(args[0]) > 1:
        return jax.vmap(function)(*args)
    return jax.tree.map(lambda x: jnp.asarray(x)[None], function(*jax.tree.map(lambda x: x[0], args)))
