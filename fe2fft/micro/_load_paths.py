"""Load paths of one cell, under any mix of strain and stress control."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from fe2fft._errors import ConvergenceError, InputError, ModelWarning
from fe2fft.micro._result import Result
from fe2fft.micro._rve import RVE, solver_of
from fe2fft.micro._solver.solution import CellState, Solution
from fe2fft.micro._solver.trend import Trend


@dataclass(frozen=True)
class Step:
    """The end of one straight leg of a load path, in totals.

    Attributes:
        strain: F or ε, (d, d).
        stress: (d, d), with NaN where the strain is prescribed. Elsewhere it takes the strain's place.
        increments: How many equal increments lead there.
        time: The time at the end. The default is one more than at the start.
        temperature: At the end, measured from the stress-free state.
    """

    strain: ArrayLike
    stress: ArrayLike | None = None
    increments: int = 1
    time: float | None = None
    temperature: float = 0.0


class Increment(NamedTuple):
    result: Result
    time: float
    cutbacks: int


class _Target(NamedTuple):
    strain: Any
    stress: Any  # NaN where the strain is prescribed
    time: Any


def follow_path(
    rve: RVE, steps: Sequence[Step], *, tangent: bool = True, max_cutbacks: int = 8, stability: bool = True
) -> Iterator[Increment]:
    """Take a virgin cell through the steps, and yield each increment as it converges.

    An increment that fails is halved, down to 2^-max_cutbacks of its size; then ConvergenceError is raised.
    With `stability`, each finite-strain result has its `stable`, and the first that is not gives a warning.
    """
    targets: list[_Target] = []
    for number, step in enumerate(steps, 1):
        try:
            targets.append(_target(rve, step, targets[-1].time if targets else 0.0))
        except InputError as error:
            raise InputError(f"Step {number}: {error}") from None
    return _walk(
        rve, targets, [step.increments for step in steps], max_cutbacks, tangent=tangent, stability=stability
    )


def _target(rve: RVE, step: Step, now: float) -> _Target:
    shape, time = (rve.dim, rve.dim), now + 1 if step.time is None else step.time
    stress = np.full(shape, np.nan) if step.stress is None else np.asarray(step.stress, float)
    if stress.shape != shape or np.isinf(stress).any():
        raise InputError(f"the stress must be {rve.dim}×{rve.dim} and finite where it is prescribed.")
    if not rve.finite_strain and not np.array_equal(stress, stress.T, equal_nan=True):
        raise InputError("in small strain the prescribed stress must be symmetric.")
    if not (isinstance(step.increments, int | np.integer) and step.increments > 0):
        raise InputError(f"increments must be a positive whole number, not {step.increments!r}.")
    if not now <= time < np.inf:
        raise InputError(f"time must not run backwards, but goes from {now:g} to {time:g}.")
    strain = np.asarray(step.strain, float)
    if strain.shape == shape:
        strain = np.where(np.isnan(stress), strain, np.eye(rve.dim) * rve.finite_strain)
    strain = solver_of(rve).checked_strain(strain, step.temperature)
    return _Target(strain, np.pad(stress, (0, len(strain) - rve.dim), constant_values=np.nan), time)


def _walk(
    rve: RVE, targets: list[_Target], counts: list[int], max_cutbacks: int, **options: Any
) -> Iterator[Increment]:
    solver = solver_of(rve)
    rest = solver.setup.components.unloaded
    now, state, said = _Target(rest, 0 * rest, 0.0), solver.virgin_state(options["tangent"]), set[str]()
    trend, leg = Trend(solver.setup.components, state), _leg(now, now)
    for number, (end, count) in enumerate(zip(targets, counts, strict=True), 1):
        start, by_strain = now, np.isnan(end.stress)
        trend.start_leg(leg, leg := _leg(start, end))
        for increment in range(count):
            where = f"increment {increment + 1} of step {number}"
            done, size, cutbacks, spent = 0.0, 1.0, 0, np.zeros(2, int)
            while done < 1:
                size = min(size, 1 - done)
                t = (increment + done + size) / count
                aim = _Target(*((1 - t) * a + t * b for a, b in zip(start, end, strict=True)))
                guess = trend.at(t)
                free = solver.setup.components.strain(np.asarray(guess.strain))
                strain = _invertible(rve, np.where(by_strain, aim.strain, free), number)
                stress = None if by_strain.all() else aim.stress
                history, dt = state.history, np.float64(max(aim.time - now.time, 0.0))
                result = _on_host(solver.attempt(strain, state, guess, dt=dt, stress=stress, **options))
                spent += result.status.newton_iterations, result.status.cg_iterations
                if result.converged:
                    now, state = _Target(result.strain, result.stress, aim.time), result.state
                    done, size = done + size, 2 * size
                    trend.add(t, state)
                    _warn_once(solver.doubts(result), where, said)
                elif size > 2.0**-max_cutbacks and not rve.linear:
                    size, cutbacks = size / 2, cutbacks + 1
                else:
                    raise ConvergenceError(
                        f"The cell did not converge in {where}, after {cutbacks} cut-backs: "
                        f"{solver.explain(result.status)}"
                    )
            status = result.status._replace(newton_iterations=spent[0], cg_iterations=spent[1])
            result = result._replace(status=status, state=_whole(state, solver.setup.components.stretches))
            yield Increment(solver.result(result, history, dt), float(now.time), cutbacks)


def _whole(state: CellState, stretches: int) -> CellState:
    """A state without sensitivities gets zeros that take no memory, so that all states have one shape."""
    if len(state.sensitivities.u):
        return state
    zeros = jax.tree.map(lambda u: np.broadcast_to(0.0, (stretches, *u.shape)), state.solution)
    return state._replace(sensitivities=zeros)


def _leg(start: _Target, end: _Target) -> np.ndarray:
    """The change of the prescribed strains; zero if a prescribed stress changes too, as units then mix."""
    by_strain = np.isnan(end.stress)
    held = np.allclose(end.stress[~by_strain], start.stress[~by_strain], atol=1e-3 * abs(start.stress).max())
    return (held * by_strain * (end.strain - start.strain)).ravel()


def _warn_once(doubts: list[tuple[str, str]], where: str, said: set[str]) -> None:
    for doubt, remedy in doubts:
        if doubt not in said:
            said.add(doubt)
            warnings.warn(f"The cell {doubt}, first in {where}. {remedy}", ModelWarning, stacklevel=3)


def _invertible(rve: RVE, strain: np.ndarray, number: int) -> np.ndarray:
    if rve.finite_strain and np.linalg.det(strain) <= 0:
        raise ConvergenceError(
            f"The straight path to step {number} passes through det F ≤ 0. Add steps on the way."
        )
    return strain


def _on_host(solution: Solution) -> Solution:
    """The averages as NumPy values; the fields stay where they are."""
    return jax.device_get(solution._replace(state=None))._replace(state=solution.state)  # type: ignore[arg-type]
