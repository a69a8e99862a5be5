"""Load steps: halved where they fail, and grown again where they succeed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fe2fft._errors import ConvergenceError, InputError
from fe2fft.macro._loads import Loads
from fe2fft.macro._newton import Newton
from fe2fft.macro._settings import number_list


class Observer(Protocol):
    """Hears how a step is going. Called on all ranks alike."""

    def attempt(self, factor: float, cutbacks: int) -> None: ...
    def iteration(self, residual: float) -> None: ...
    def cutback(self, reason: str) -> None: ...


@dataclass(frozen=True)
class Schedule:
    """The load levels and the time at the start, then at the end of each step."""

    levels: np.ndarray
    times: np.ndarray

    @classmethod
    def of(cls, loads: Loads, factors: Sequence[float], times: Sequence[float] | None) -> "Schedule":
        """Without `times`, each step takes one unit of time. Collective."""
        levels = loads.levels(factors)
        ends = np.arange(1.0, len(levels) + 1) if times is None else number_list(times, "The times")
        if len(ends) != len(levels):
            raise InputError(f"There are {len(ends)} times for {len(levels)} steps. Give one for each step.")
        if np.any(np.diff(ends, prepend=0) <= 0):
            raise InputError("The times must be above 0 and rise from each step to the next.")
        return cls(np.pad(levels, ((1, 0), (0, 0))), np.pad(ends, (1, 0)))

    def __len__(self) -> int:
        return len(self.times) - 1

    def reverses(self, step: int) -> bool:
        """Whether a load turns back in `step`, counted from 0."""
        for changes in np.diff(self.levels[: step + 2], axis=0).T:
            earlier = changes[:-1][changes[:-1] != 0]
            if earlier.size and earlier[-1] * changes[-1] < 0:
                return True
        return False


def take_step(
    newton: Newton,
    loads: Loads,
    schedule: Schedule,
    step: int,
    max_cutbacks: int,
    observer: Observer,
    before_dividing: Callable[[], None],
) -> tuple[list[float], int]:
    """Go from the end of the step before to the end of `step`. Collective.

    `before_dividing` is called at the first failure, while the state is still that of the step before.
    Returns the residuals of the last part of the step, and the number of cut-backs.
    """
    start, end = schedule.levels[step : step + 2]
    duration = schedule.times[step + 1] - schedule.times[step]
    done, share, cutbacks, successes = 0.0, 1.0, 0, 0
    while done < 1:
        share = min(share, 1 - done)
        levels = (1 - done - share) * start + (done + share) * end
        observer.attempt(float(levels[0]), cutbacks)
        try:
            reverses = done == 0 and schedule.reverses(step)
            residuals = newton.solve(loads.at(levels), share * duration, reverses, observer.iteration)
        except ConvergenceError as error:
            if not cutbacks:
                before_dividing()
            reason = str(error).rstrip(".")
            if share / 2 < 0.5 ** min(max_cutbacks, 40):
                raise ConvergenceError(
                    f"Step {step + 1} (factor {end[0]:g}) did not converge, with {cutbacks} cut-backs, "
                    f"beyond factor {(1 - done) * start[0] + done * end[0]:g}: {reason}. "
                    "Check the loads and the materials, take smaller steps, or raise max_cutbacks."
                ) from None
            observer.cutback(reason)
            share, cutbacks, successes = share / 2, cutbacks + 1, 0
        else:
            done, successes = done + share, successes + 1
            if successes >= 2:
                share *= 2
    return residuals, cutbacks
