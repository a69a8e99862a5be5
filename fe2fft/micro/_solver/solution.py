"""What a solve is asked for, and what it finds."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from fe2fft.micro._discretization.grid_fields import Grid, Unknowns
from fe2fft.micro._solver.directions import directions
from fe2fft.micro._solver.krylov import dot
from fe2fft.micro._solver.law_properties import stays_symmetric
from fe2fft.micro._solver.problem import Evaluation, Problem, stack
from fe2fft.micro._solver.sensitivity import Tangent
from fe2fft.micro._solver.status import Outcome, Status


class Accuracy(NamedTuple):
    stress: Any  # relative
    tangent: Any
    max_iterations: Any
    imperfection: Any = 0.0
    stability: Any = False  # whether to probe the solution

    def only_if(self, worthwhile: Any) -> Self:
        return self._replace(max_iterations=self.max_iterations * worthwhile)


class CellState(NamedTuple):
    history: tuple[Any, ...]  # for each group (slot, Gauss point, voxel)
    strain: Any  # the mean, by components
    solution: Unknowns
    sensitivities: Unknowns  # stacked, or an empty stack; see `directions`


class Solution(NamedTuple):
    """As `Result`, which shows it to users."""

    strain: Any
    stress: Any
    tangent: Any
    energy: Any
    state: CellState
    min_det_F: Any
    status: Status

    @property
    def converged(self) -> Any:
        return self.status.outcome == int(Outcome.CONVERGED)


def virgin_state(grid: Grid, *, sensitivities: bool) -> CellState:
    history = []
    for group in grid.groups:
        values = group.kernel.virgin([table[..., None, :] for table in group.tables])
        rows = stack(values, (grid.scheme.points, group.rows))
        history.append(
            rows[..., group.layout.collect(group.row) if rows.shape[-1] > 1 else 0 * group.layout.owner]
        )
    u, components = grid.zeros(), grid.components
    X = jax.tree.map(lambda u: jnp.zeros((components.stretches * sensitivities, *u.shape)), u)
    return CellState(tuple(history), jnp.asarray(components.of_strain(components.unloaded)), u, X)


def report(
    problem: Problem, u: Unknowns, X: Unknowns, evaluation: Evaluation, status: Status, C: Tangent | None
) -> Solution:
    """The solution of a solve that ended so, with the tangent's verdict and its gift to the stress."""
    status = status._replace(outcome=jnp.where(problem.admissible, status.outcome, Outcome.INVERTED))
    if C is None:
        return solution_of(problem, u, X, evaluation, None, status)
    if problem.method.symmetric:
        evaluation = evaluation._replace(stress=evaluation.stress + _correction(problem, C, evaluation))
    converged = status.outcome == Outcome.CONVERGED
    status = status.failing(Outcome.NOT_SYMMETRIC, ~stays_symmetric(problem, u))
    status = status.failing(Outcome.NOT_FINITE, ~jnp.isfinite(C.error))
    status = status.failing(Outcome.TANGENT_FAILED, C.error > 1)._replace(
        error=jnp.where(converged, C.error, status.error),
        cg_iterations=status.cg_iterations + C.iterations,
        negative_curvature=status.negative_curvature | C.negative_curvature,
    )
    X = jax.tree.map(lambda X: X[: problem.grid.components.stretches], C.sensitivities)
    return solution_of(problem, u, X, evaluation, C.matrix, status)


def solution_of(
    problem: Problem, u: Unknowns, X: Unknowns, evaluation: Evaluation, matrix: Any, status: Status
) -> Solution:
    grid, components = problem.grid, problem.grid.components
    valid = jnp.where(status.outcome == Outcome.CONVERGED, 1.0, jnp.nan)  # so derivatives are NaN too
    history = tuple(valid * g.layout.collect(h) for g, h in zip(grid.groups, evaluation.history, strict=True))
    strain, u, X = lax.stop_gradient((problem.strain, u, X))
    return Solution(
        strain=components.strain(problem.strain),
        stress=valid * components.stress(evaluation.stress),
        tangent=None if matrix is None else valid * components.tangent(matrix),
        energy=valid * evaluation.energy,
        state=CellState(history, valid * strain, u, X),
        min_det_F=evaluation.min_det if components.finite_strain else None,
        status=status,
    )


def _correction(problem: Problem, C: Tangent, evaluation: Evaluation) -> Array:
    """What the mean stress would gain, to first order, if the residual were removed. K must be symmetric."""
    T, residual = directions(problem.grid.components, problem.strain)[1], evaluation.residual
    work = jax.vmap(dot, (0, None))(C.sensitivities, residual._replace(mean=None))
    return T.T @ work / problem.grid.scheme.voxels
