"""The cell solver of Pundir and Kammer, from top to bottom.

Given the mean deformation F̄, it finds the periodic displacement u for which the stress P(F̄ + ∇u) is in
equilibrium, and returns the mean stress P̄ and the tangent ∂P̄/∂F̄. In small strain, read ε and σ for F and P.

    K = ∂P/∂F   the local tangent, by automatic differentiation of each law
    G           the Green operator of a reference medium, applied by FFT

The paper iterates on δF, with G : K : δF = -G : P. With δF = ∇δu that is ∇ᵀK∇ δu = -∇ᵀP preconditioned
by G, which has d unknowns in a voxel and not d².
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from fe2fft.micro._discretization.grid_fields import Grid, Unknowns
from fe2fft.micro._kernels.arrays import for_any_member
from fe2fft.micro._solver import stability, steering
from fe2fft.micro._solver.directions import directions, predict, with_rotations
from fe2fft.micro._solver.krylov import Iterate, scaled, solver, standing_still
from fe2fft.micro._solver.line_search import Search, Trial
from fe2fft.micro._solver.operator import Operator
from fe2fft.micro._solver.problem import Load, Method, Problem, pose
from fe2fft.micro._solver.reference import Green
from fe2fft.micro._solver.sensitivity import Sensitivities, Tangent, products
from fe2fft.micro._solver.solution import Accuracy, CellState, Solution, report
from fe2fft.micro._solver.status import Outcome, Status


def solve_cell(
    grid: Grid, load: Load, guess: CellState, accuracy: Accuracy, *, method: Method, tangent: bool
) -> Solution:
    """P̄, and if asked ∂P̄/∂F̄. This is not itself differentiable: `implicit` gives it its derivatives."""
    problem = pose(method, grid, load)
    G = Green(problem)
    accuracy = accuracy.only_if(problem.admissible)

    # A linear cell's tangent needs no solution, and its sensitivities X = ∂u/∂F̄ nearly give one.
    X, C = guess.sensitivities, None
    if tangent and grid.linear:
        C = homogenized_tangent(problem, guess.solution, X, G, accuracy)
        X = C.sensitivities

    u, X = predict(problem, guess.strain, guess.solution, X)
    at, status = equilibrate(problem, u, G, accuracy)
    problem, u = problem.guided(at.evaluation).strain_controlled(at.u)

    if tangent and not grid.linear:
        C = homogenized_tangent(problem, u, X, G, accuracy.only_if(status.outcome == Outcome.CONVERGED))
    return report(problem, u, X, at.evaluation, status, C)


class Iteration(NamedTuple):
    at: Trial  # u, with its residual r = ∇ᵀP(F̄ + ∇u)
    du: Unknowns
    caution: Array  # see `steering`
    status: Status


def equilibrate(problem: Problem, guess: Unknowns, G: Green, accuracy: Accuracy) -> tuple[Trial, Status]:
    """Newton's method for ∇ᵀP(F̄ + ∇u) = 0. A linear solve at the solution tells whether it is stable."""
    search = Search(problem, guess, G)
    cg, centred = solver(problem.method.symmetric), problem.method.centred

    def iterate(last: Iteration) -> Iteration:
        at, length = search.along(last.at, last.du)  # u ← u + α δu
        wanted = search.wanted(last.at, at, accuracy.stress)
        status = steering.judge(last.status, at, length, wanted, accuracy)
        caution = steering.adapt(last.caution, last.status, length)
        running = status.outcome == Outcome.RUNNING
        probing = stability.is_due(problem, last.status, status, accuracy)

        def solve() -> Iterate:  # ∇ᵀK∇ δu = -r
            damping = steering.damping(problem, at, caution, probing, G)
            here = problem.guided(at.evaluation)
            K = Operator(here, at.u, G.medium.stiffest, damping, centred=centred, probing=probing)
            system = steering.newton_system(problem, last.at, at, wanted, G)
            system = stability.probe_instead(probing, system, problem, K, G)
            budget = (accuracy.max_iterations - status.cg_iterations) * running
            limit = jnp.where(probing, accuracy.max_iterations, budget)
            return cg(K, G, system.b, system.Gb, lambda _: system.goal, limit, system.radius, system.noise)

        found = lax.cond(for_any_member(running | probing), solve, lambda: standing_still(at.b))
        du = scaled(at.unit / G.medium.stiffest, found.x)
        status = steering.count(status, last.at, at, found)
        du, status = stability.conclude(probing, problem, found, du, status, accuracy)
        return Iteration(at, du, caution, status)

    # The guess is the first δu, from u = 0: if it makes a law fail, the line search backs away.
    start = Iteration(search.origin(), guess, steering.first_caution(problem), Status.at_start())
    end = lax.while_loop(lambda last: last.status.outcome == Outcome.RUNNING, iterate, start)
    return end.at, end.status


def homogenized_tangent(problem: Problem, u: Unknowns, X: Unknowns, G: Green, accuracy: Accuracy) -> Tangent:
    """∂P̄/∂F̄ at the solution u, by implicit differentiation; X are guesses.

    For each direction B of F̄, the sensitivity X solves ∇ᵀK (B + ∇X) = 0, and the tangent is ⟨K (B + ∇X)⟩.
    Where K is symmetric, that equals ⟨(B + ∇X)ᵀ K (B + ∇X)⟩, whose error is quadratic in that of X.
    """
    components, voxels = problem.grid.components, problem.grid.scheme.voxels
    B, T = directions(components, problem.strain)
    K = Operator(problem, u, G.medium.stiffest)
    columns = Sensitivities(problem, u, K, G, accuracy).solve(B, with_rotations(problem, u, X))

    C = B @ columns.stress.T
    if problem.method.symmetric:
        C += products(columns.X, columns.residual) / voxels
        C = (C + C.T) / 2
    return Tangent.of(G.medium.stiffest * T.T @ C @ T, columns, u)
