"""Derivatives of a cell solve, of any order and in either mode.

They come from the equation r(x, θ) = 0 that the converged state satisfies, never from the iterations,
so they are right where Newton takes no step, and their memory does not grow with the iteration count.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from fe2fft.micro._discretization.grid_fields import Grid, Unknowns
from fe2fft.micro._kernels.compile_cache import compiled
from fe2fft.micro._laws.material import defines
from fe2fft.micro._solver.algorithm import solve_cell
from fe2fft.micro._solver.krylov import LinearMap, dot, scaled, solver
from fe2fft.micro._solver.law_properties import stays_symmetric
from fe2fft.micro._solver.operator import Operator
from fe2fft.micro._solver.problem import Load, Method, Problem, pose
from fe2fft.micro._solver.reference import Green, moduli
from fe2fft.micro._solver.solution import Accuracy, CellState, Solution, solution_of
from fe2fft.micro._solver.status import Outcome


@compiled
def solve(
    grid: Grid, load: Load, guess: CellState, accuracy: Accuracy, *, method: Method, tangent: bool
) -> Solution:
    return _solve(method, tangent, grid, load, guess, accuracy)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _solve(
    method: Method, tangent: bool, grid: Grid, load: Load, guess: CellState, accuracy: Accuracy
) -> Solution:
    """`solve_cell`, failing for a negative modulus too: nothing has checked a parameter that is traced."""
    rest = jnp.concatenate([part for group in grid.groups for part in moduli(grid, group, 1.0)])
    stable = ~(rest.min() < -1e-12 * rest.max())
    load = load._replace(strain=jnp.where(stable, load.strain, jnp.nan))
    result = solve_cell(grid, load, guess, accuracy, method=method, tangent=tangent)
    outcome = jnp.where(stable, result.status.outcome, Outcome.NEGATIVE_MODULUS)
    return result._replace(status=result.status._replace(outcome=outcome))


@partial(_solve.defjvp, symbolic_zeros=True)
def _solve_jvp(method: Method, tangent: bool, primals: Any, tangents: Any) -> tuple[Solution, Solution]:
    grid, load, guess, accuracy = lax.stop_gradient(primals)
    accuracy = accuracy._replace(stress=accuracy.stress / 30)  # derivatives inherit the error of the state
    solved = _solve.fun(method, False, grid, load, guess, accuracy)
    method, state = replace(method, single_precision=False), solved.state
    symmetric = stays_symmetric(pose(method, grid, load), state.solution)
    status = solved.status.failing(Outcome.NOT_SYMMETRIC, ~symmetric)
    accuracy = accuracy.only_if(solved.converged)

    def differentiable(grid: Grid, load: Load) -> Solution:
        problem = pose(method, grid, load)
        x = _root(problem, state.solution, accuracy)
        evaluation, matrix, outcome = problem.evaluate(x), None, status
        if not any(defines(g.kernel.law, name) for g in grid.groups for name in ("update", "stored_energy")):
            evaluation = evaluation._replace(
                energy=_stationary(lambda x, p: p.evaluate(x).energy)(x, problem)
            )
        if tangent:
            matrix = _tangent(problem, x, accuracy)
            outcome = status.failing(Outcome.TANGENT_FAILED, ~jnp.isfinite(matrix).all())
        return solution_of(problem, x, state.sensitivities, evaluation, matrix, outcome)

    return _jvp(differentiable, primals[:2], tangents[:2])


@jax.custom_jvp
def _root(problem: Problem, x: Unknowns, accuracy: Accuracy) -> Unknowns:
    """The known solution x, as a function of the problem."""
    return x


@partial(_root.defjvp, symbolic_zeros=True)
def _root_jvp(primals: Any, tangents: Any) -> tuple[Unknowns, Unknowns]:
    problem, _, accuracy = primals
    x = _root(*primals)
    change = _jvp(lambda problem: problem.evaluate(x).residual, (problem,), tangents[:1])[1]
    return x, inverse_jacobian(problem, x, accuracy)(scaled(-1, change))


def inverse_jacobian(problem: Problem, x: Unknowns, accuracy: Accuracy) -> LinearMap:
    """b ↦ (∂r/∂x)⁻¹ b, differentiable and transposable. It is NaN where the solve fails."""
    method = problem.method
    fixed, at = lax.stop_gradient((problem, x))
    M = Green(fixed)
    medium = M.medium
    A = Operator(fixed, at, medium.stiffest)

    def iterate(A: LinearMap, b: Unknowns) -> Unknowns:
        b = scaled(1 / medium.stiffest, b)
        Mb = M(b)
        goal = (
            abs(dot(b, Mb)) * jnp.maximum(accuracy.stress * jnp.minimum(1, 1e3 * medium.softest), 1e-14) ** 2
        )
        # Voids make A singular, and a b that is only round-off need not lie in its range.
        shift = 1e-13 * method.has_voids
        found = solver(method.symmetric)(A, M, b, Mb, lambda _: goal, accuracy.max_iterations, shift=shift)
        return scaled(jnp.where(found.rho <= goal, 1.0, jnp.nan), found.x)

    def residual(x: Unknowns) -> Unknowns:
        return problem.evaluate(x).residual

    # Only a map that is rid of its laws' own loops can be transposed. A symmetric one need not be.
    linear = (
        (lambda v: jax.jvp(residual, (x,), (v,))[1]) if method.symmetric else jax.linearize(residual, x)[1]
    )
    return lambda b: lax.custom_linear_solve(
        linear,
        b,
        solve=lambda _, b: iterate(A, b),
        transpose_solve=lambda A_T, b: iterate(
            A if method.symmetric else lambda v: scaled(1 / medium.stiffest, A_T(v)), b
        ),
        symmetric=method.symmetric,
    )


def _tangent(problem: Problem, x: Unknowns, accuracy: Accuracy) -> Array:
    """The tangent of `homogenized_tangent`, but built from differentiable parts."""
    units = np.eye(len(problem.strain))

    def response(problem: Problem, x: Unknowns, unit: Any, X: Unknowns) -> tuple[Unknowns, Array]:
        return jax.jvp(
            lambda x, e: replace(problem, strain=e).evaluate(x)[:2], (x, problem.strain), (X, unit)
        )[1]

    def matrix(X: Unknowns, problem: Problem, x: Unknowns) -> Array:
        residuals, stresses = jax.vmap(partial(response, problem, x))(units, X)
        products = jax.vmap(jax.vmap(dot, (None, 0)), (0, None))(X, residuals)
        return stresses.T + (products / problem.grid.scheme.voxels if problem.method.symmetric else 0)

    forces = jax.vmap(lambda unit: response(problem, x, unit, problem.grid.zeros())[0])(units)
    X = jax.vmap(inverse_jacobian(problem, x, accuracy))(scaled(-1, forces))
    return (_stationary(matrix) if problem.method.symmetric else matrix)(X, problem, x)


def _stationary(function: Callable[..., Array]) -> Callable[..., Array]:
    """Mark a function as stationary in its first argument, so that a derivative needs one solve less."""
    marked = jax.custom_jvp(function)

    @partial(marked.defjvp, symbolic_zeros=True)
    def _(primals: Any, tangents: Any) -> tuple[Array, Array]:
        return marked(*primals), _jvp(partial(function, primals[0]), primals[1:], tangents[1:])[1]

    return marked


def _jvp(function: Callable[..., Any], primals: Any, tangents: Any) -> tuple[Any, Any]:
    """`jax.jvp` in only the arguments that move. A law need not be differentiable in the others."""
    (leaves, structure), rates = jax.tree.flatten(tuple(primals)), jax.tree.leaves(tangents)
    moving = {n: rate for n, rate in enumerate(rates) if not isinstance(rate, SymbolicZero)}

    def of_moving(values: dict[int, Array]) -> Any:
        return function(*jax.tree.unflatten(structure, [values.get(n, x) for n, x in enumerate(leaves)]))

    return jax.jvp(of_moving, [{n: leaves[n] for n in moving}], [moving])
