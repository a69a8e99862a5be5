"""The vector-Jacobian product of a step that a cell has already solved: one linear solve, and no iteration.

A bar marks a cotangent. With r(x, …) = 0 at the solution x, the multiplier λ is such that nothing is pulled
back to x, and the rest follows from the same pullback.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from fe2fft.micro._discretization.grid_fields import Grid, Unknowns
from fe2fft.micro._solver.implicit import inverse_jacobian
from fe2fft.micro._solver.krylov import add
from fe2fft.micro._solver.problem import Load, Method, Problem, pose
from fe2fft.micro._solver.solution import Accuracy, virgin_state


class SolvedStep(NamedTuple):
    """What the product needs of one cell."""

    strain: Any  # the mean, by components
    solution: Unknowns
    history: tuple[Any, ...]  # committed before the step
    is_first: Any  # then that history is the virgin one, which may depend on the parameters
    stress_bar: Any
    history_bar: tuple[Any, ...]  # of the history after the step
    multiplier: Unknowns  # a guess, or zero


def pull_step(
    method: Method, grid: Grid, moving: Sequence[int], step: SolvedStep, dt: Any, accuracy: Accuracy
) -> tuple[Any, tuple[Any, ...], list[Any]]:
    """The cotangents of the mean strain, of the earlier history and of the grid's `moving` leaves.

    They are NaN if the linear solve fails.
    """
    method, components = replace(method, single_precision=False), grid.components
    leaves, structure = jax.tree.flatten(grid)

    def posed(strain: Any, history: tuple[Any, ...], tables: list[Any]) -> Problem:
        given = dict(zip(moving, tables, strict=True))
        grid = jax.tree.unflatten(structure, [given.get(n, leaf) for n, leaf in enumerate(leaves)])
        pairs = zip(virgin_state(grid, sensitivities=False).history, history, strict=True)
        return pose(method, grid, Load(strain, tuple(jnp.where(step.is_first, *pair) for pair in pairs), dt))

    def respond(x: Unknowns, *inputs: Any) -> Any:
        found = posed(*inputs).evaluate(x)
        history = tuple(g.layout.collect(h) for g, h in zip(grid.groups, found.history, strict=True))
        return found.residual, components.stress(found.stress), history

    inputs = components.strain(step.strain), step.history, [leaves[n] for n in moving]
    pull = jax.vjp(respond, step.solution, *inputs)[1]
    force = pull((step.multiplier, step.stress_bar, step.history_bar))[0]
    inverse = inverse_jacobian(posed(*inputs), step.solution, accuracy)
    change = inverse(force) if method.symmetric else jax.linear_transpose(inverse, force)(force)[0]
    return pull((add(step.multiplier, -1.0, change), step.stress_bar, step.history_bar))[1:]
