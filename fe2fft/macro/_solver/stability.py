"""What the course of Newton's method tells of the structure, and the warnings that follow from it."""

import warnings
from itertools import pairwise

import numpy as np

from fe2fft._errors import ConvergenceError, ModelWarning
from fe2fft._ranks import dot, norm
from fe2fft.macro._solver.newton import Newton
from fe2fft.macro._solver.petsc import LinearFailure, Singular

_SOFTER = 1.5  # a step that is this much softer than the tangents at both its ends may hide a snap
_SLIGHT = 1e-3  # a change of less than this share of the displacement is no snap
_GIVEN_WAY = 10  # how much softer than its secant a structure is that can carry little more


class Rejected(ConvergenceError):
    """An equilibrium was found, but the structure may not get there from the last one."""


def has_leapt(newton: Newton) -> bool:
    """Whether the equilibrium just found is further from the last than the tangents at both account for."""
    course, material, comm = newton.course, newton.material, newton.comm
    # Halving a step changes an answer with history, so there it takes more of a sign.
    if not (
        course.indefinite or (material.finite_strain and (_diverged(newton) or not material.has_history))
    ):
        return False
    moved = norm(comm, newton.u - course.start)
    expected = min(course.corrections[0], _by_secant(newton))  # close to a peak the tangent foretells a leap
    if moved <= max((1 if course.indefinite else _SOFTER) * expected, _slight(newton)):
        return False
    push, before, after = course.push, course.load.temperature, newton.load.temperature
    if course.thermal_push is not None and before is not None and after is not None:
        push = push - course.thermal_push + newton.thermal_force(after - before)  # as it acts at this end
    try:
        return moved > _SOFTER * norm(comm, newton.linear.solve(push, course.gap))
    except LinearFailure:
        return False


def has_strayed(newton: Newton) -> bool:
    """Whether Newton's method went through unstable states and came out far from where it was heading.

    A column may then have buckled to the wrong side.
    """
    course, comm = newton.course, newton.comm
    if not (course.indefinite and newton.material.finite_strain):
        return False
    chord = newton.u - course.start
    moved = norm(comm, chord)
    astray = moved > _GIVEN_WAY * course.corrections[0] or dot(comm, chord, course.predictor) < 0
    return astray and moved > _slight(newton)


def gave_way(newton: Newton, error: ConvergenceError) -> bool:
    """Whether an attempt failed because the structure had lost its stiffness, not through a solver."""
    course = newton.course
    if isinstance(error, Singular | Rejected) or course.indefinite or newton.linear.method.indefinite:
        return True
    return _diverged(newton) or any(du > _GIVEN_WAY * _by_secant(newton) for du in course.corrections[:1])


def warn_of_unstable_branch(where: str) -> None:
    warnings.warn(
        f"The structure is unstable from {where} on, and the run stays on that branch, which a real one "
        "would leave by buckling. To follow it there, give it a small imperfection, such as a side load of "
        "a thousandth of the load.",
        ModelWarning,
        stacklevel=3,
    )


def warn_of_snap(where: str) -> None:
    warnings.warn(
        f"The structure snaps through at {where}, where its load peaks; the run goes on from the next "
        "equilibrium under that load, without inertia. To trace the path between, set "
        "arc_length = { max_steps = 200 } in [loading].",
        ModelWarning,
        stacklevel=3,
    )


def _slight(newton: Newton) -> float:
    swelling = map(newton.swelling, (newton.course.load, newton.load))
    return _SLIGHT * max(norm(newton.comm, newton.u), *swelling)


def _diverged(newton: Newton) -> bool:
    return any(later > earlier > 0 for earlier, later in pairwise(newton.course.corrections))


def _by_secant(newton: Newton) -> float:
    """How far the attempt's forces would move a structure as stiff as it has been on average."""
    course, comm, loads = newton.course, newton.comm, newton.loads
    carried = norm(comm, np.where(loads.fixed, 0, loads.force(course.load, course.start)))
    if not carried or norm(comm, course.gap) or course.thermal_push is not None:
        return np.inf
    return norm(comm, course.start) * norm(comm, course.push) / carried
