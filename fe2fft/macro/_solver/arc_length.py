"""A run under arc-length control: the load factor is an unknown, and each step finds its own."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from fe2fft._errors import ConvergenceError, InputError, ModelWarning
from fe2fft._text import plain, suggestion
from fe2fft.macro._settings import check_count, number_list
from fe2fft.macro._solver.newton import Newton
from fe2fft.macro._solver.schedule import Observer, Schedule
from fe2fft.macro._solver.stepping import LoadSteps, Outcome
from fe2fft.macro._solver.tracer import Heading, Tracer, is_confined

MAX_STEPS = 200
_RISE = 0.1  # the most that the factor changes in a step
_SAME_LIMIT = 1e-3  # peaks this close, relatively, are ripples on one plateau


class ArcSteps(LoadSteps):
    """Steps along the path of equilibria until the factor is 1. The schedule grows with them. Collective."""

    def __init__(
        self,
        newton: Newton,
        settings: Mapping[str, int],
        factors: Sequence[float],
        times: Sequence[float] | None,
    ) -> None:
        self._rate = np.ones(1 + len(newton.loads.boundaries))
        super().__init__(newton, Schedule(0 * self._rate[None], np.zeros(1)))
        self.most_steps = _max_steps(settings)
        given = number_list(factors, "The load factors")
        if not np.allclose(given, np.arange(1, len(given) + 1) / len(given)):
            raise _refusal(
                "finds the load factors itself, up to 1", "Remove them; `steps` sets their spacing."
            )
        if times is not None:
            raise _refusal("does not know its steps beforehand, so they have no times", "Remove the times.")
        for boundary in self._loads.boundaries:
            if boundary.factors is not None:
                raise _refusal(f"scales all loads by one factor, but {boundary} has its own", "Remove them.")
        if not newton.linear.method.direct:
            raise _refusal(
                "has to factorize stiffnesses that are not definite", 'Set linear_solver = "direct".'
            )
        if not self._loads.acts(self._loads.levels([1.0])[0]):
            raise _refusal(
                "has no load to scale",
                "Give a force, a displacement other than 0, or a temperature that expands.",
            )
        self._rise = min(_RISE, float(given[0]))
        self._tracer: Tracer | None = None
        self._heading: Heading | None = None
        self._at_plateau = False  # which is a limit only if the run ends on it

    def is_over(self, steps: int) -> bool:
        return steps >= self.most_steps or self._factor == 1

    def state(self) -> dict[str, Any]:
        return super().state() | {
            "arc_length": self._heading and asdict(self._heading),
            "plateau": self._at_plateau,
        }

    def retrace(self, factors: Sequence[float], times: Sequence[float]) -> None:
        if factors[-1] > 1:
            raise _refusal(f"ends on factor 1, but the checkpoint is at {factors[-1]:g}", "Start a new run.")
        self.schedule = Schedule(np.outer([0, *factors], self._rate), np.array([0, *times]))

    def resume(self, steps: int, state: dict[str, Any]) -> None:
        self.limits[:] = state.get("limit_factors", [])
        self._at_plateau = state.get("plateau", False)
        self._newton.load = self._loads.at(self.schedule.levels[steps])
        if heading := state.get("arc_length"):
            self._heading = Heading(**heading)
        self._warn_if_unfinished()

    def take(self, step: int, observer: Observer, before_dividing: Callable[[], None]) -> Outcome:
        try:
            if self._tracer is None:
                if is_confined(self._newton, self._rate):
                    raise _refusal(
                        "measures displacements, but the temperature does not move the body",
                        "Remove arc_length, or give the body an imperfection.",
                    )
                self._tracer = Tracer(
                    self._newton, 0 * self._rate, self._rate, self._factor, self._rise, self._rise
                )
                self._tracer.heading = self._heading or self._tracer.heading
            # Looking takes a sweep, so it is done ever more rarely.
            if step and not step & (step - 1) and self._newton.relaxes(1.0):
                raise _refusal(
                    "chooses its own steps, which leaves a material that depends on time without a rate",
                    "Prescribe a displacement with `times`, or remove the viscosity.",
                )
            arc = self._tracer.advance(1.0, observer)
        except ConvergenceError as error:
            if self._at_plateau:
                self._add_limit(self._factor)
            raise ConvergenceError(
                f"Step {step + 1} did not converge, by arc length, beyond factor {self._factor:g}: "
                f"{str(error).rstrip('.')}. Check the supports and the materials, or raise max_cutbacks."
            ) from None
        if self._at_plateau and self.limits[-1:] == [self._factor]:  # a run that ended there goes on
            self.limits.pop()
        self._heading, schedule = self._tracer.heading, self.schedule
        levels = self._heading.t * self._rate
        self.schedule = Schedule(
            np.vstack([schedule.levels, levels]), np.append(schedule.times, schedule.times[-1] + 1)
        )
        if arc.bifurcation is not None:
            self._warn_of_branch(self._loads.describe(arc.bifurcation * self._rate))
        if arc.peak is not None:
            self._add_limit(arc.peak)
        self._at_plateau = arc.flat and self._factor >= (1 - _SAME_LIMIT) * self._heading.height
        if self._at_plateau and self._factor < 1 and self.is_over(step + 1):
            self._add_limit(self._factor)
        self._warn_if_unfinished()
        return Outcome(arc.residuals, arc.cutbacks, arc.stable)

    @property
    def _factor(self) -> float:
        return float(self.schedule.levels[-1, 0])

    def _add_limit(self, factor: float) -> None:
        if self.limits and abs(factor - self.limits[-1]) <= _SAME_LIMIT * abs(factor):
            factor = max(factor, self.limits.pop())
        self.limits.append(factor)

    def _warn_if_unfinished(self) -> None:
        if len(self.schedule) >= self.most_steps and self._factor != 1:
            warnings.warn(
                f"The arc-length run ends after max_steps = {self.most_steps} at factor {self._factor:.4g}, "
                "short of 1. If the structure can carry more, raise max_steps and restart.",
                ModelWarning,
                stacklevel=3,
            )


def _max_steps(settings: Mapping[str, int]) -> int:
    if not isinstance(settings, Mapping):
        raise InputError(f"arc_length is given as {{'max_steps': {MAX_STEPS}}}, not as {plain(settings)}.")
    for key in settings.keys() - {"max_steps"}:
        raise InputError(f"arc_length has no key '{plain(key)}'.{suggestion(key, ['max_steps'])}")
    check_count(steps := settings.get("max_steps", MAX_STEPS), "arc_length's max_steps", least=1)
    return steps


def _refusal(reason: str, remedy: str) -> InputError:
    return InputError(f"Arc-length control {reason}. {remedy}")
