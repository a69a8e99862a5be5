"""Load steps: halved where they fail or leave the stable branch, and grown again where they succeed.

At a peak of the load, a sharp knee or a bifurcation, arc-length steps find the way on.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fe2fft._errors import ConvergenceError
from fe2fft.macro._solver.newton import Newton
from fe2fft.macro._solver.petsc import LinearFailure, Singular
from fe2fft.macro._solver.schedule import Observer, Schedule
from fe2fft.macro._solver.stability import (
    Rejected,
    gave_way,
    has_leapt,
    has_strayed,
    warn_of_snap,
    warn_of_unstable_branch,
)
from fe2fft.macro._solver.tracer import Tracer, is_confined

_DETOUR = 120  # arc-length steps in search of an equilibrium beyond a peak
_FAR = 0.2  # in small strain a plateau is followed until a node has moved by this share of the body's size
_RIPPLE = 1e-6  # the share of the load by which a plateau may fall
_RESOLVED = 0.05  # a limit load is reported if it is known to this share


@dataclass(frozen=True)
class Outcome:
    """The residuals of a step's last part, its cut-backs, and whether it ends in a stable equilibrium."""

    residuals: list[float]
    cutbacks: int
    stable: bool | None


@dataclass
class _Step:
    """A step under way: the share of it that is `done`, and the `share` to try next.

    Attributes:
        forced: Take the next equilibrium, however doubtful, with a warning.
        jumping: Attempts grow longer, to get across a snap that cannot be traced.
        tracer_serves: False once a detour has failed before it met anything that halving cannot pass.
    """

    step: int
    observer: Observer
    done: float = 0.0
    share: float = 1.0
    cutbacks: int = 0
    successes: int = 0
    forced: bool = False
    jumping: bool = False
    tracer_serves: bool = True
    residuals: list[float] = field(default_factory=list)

    @property
    def goal(self) -> float:
        return 1.0 if self.share >= 1 - self.done else self.done + self.share


class LoadSteps:
    """Takes a structure through the steps of a schedule. Collective.

    Attributes:
        limits: The factors at which the load has peaked, or could rise no further.
    """

    def __init__(self, newton: Newton, schedule: Schedule) -> None:
        self._newton, self._loads, self.schedule = newton, newton.loads, schedule
        self.most_steps = len(schedule)
        self.limits: list[float] = []
        self._stable: bool | None = None
        self._warned = False

    def is_over(self, steps: int) -> bool:
        """Whether no step follows so many."""
        return steps >= self.most_steps

    def state(self) -> dict[str, Any]:
        """What a checkpoint has to keep, as JSON."""
        return {"limit_factors": self.limits}

    def retrace(self, factors: Sequence[float], times: Sequence[float]) -> None:
        """Hear which steps a checkpoint holds, before they are compared with the schedule."""

    def resume(self, steps: int, state: dict[str, Any]) -> None:
        """Go on from a checkpoint whose displacement, stress and tangent are back."""
        self.limits[:] = state.get("limit_factors", [])
        self._newton.load = self._loads.at(self.schedule.levels[steps])
        self._stable = self._newton.linear.is_stable()
        if self._stable is False:
            self._warn_of_branch(f"{self._loads.describe(self.schedule.levels[steps])} or before")

    def take(self, step: int, observer: Observer, before_dividing: Callable[[], None]) -> Outcome:
        """Go from the end of the step before to the end of `step`, counted from 0.

        `before_dividing` is called at the first failure, while the state is still that of the step before.
        """
        self._start, self._end = self.schedule.levels[step : step + 2]
        self._duration = self.schedule.times[step + 1] - self.schedule.times[step]
        self._now = now = _Step(step, observer)
        while now.done < 1:
            now.share = min(now.share, 1 - now.done)
            observer.attempt(float(self._levels(now.goal)[0]), now.cutbacks)
            try:
                self._try()
            except ConvergenceError as error:
                if not now.cutbacks:
                    before_dividing()
                self._recover(error)
            else:
                now.done, now.successes = now.goal, now.successes + 1
                now.forced = now.jumping = False
                if now.successes >= 2:
                    now.share *= 2
        return Outcome(now.residuals, now.cutbacks, self._stable)

    def _try(self) -> None:
        """Commit a part of the step, or raise ConvergenceError."""
        newton, now = self._newton, self._now
        load, reverses = (
            self._loads.at(self._levels(now.goal)),
            not now.done and self.schedule.reverses(now.step),
        )
        with newton.attempt():
            now.residuals = newton.solve(load, now.share * self._duration, reverses, now.observer.iteration)
            stable = newton.linear.is_stable()
            destabilized = stable is False and self._stable is not False
            leapt = not destabilized and (now.jumping or has_leapt(newton))
            if destabilized and not now.forced:
                raise Rejected("the step ends on an unstable branch")
            if not now.forced and (leapt or has_strayed(newton)):
                raise Rejected("the step may have leapt to another branch")
        self._stable = stable
        if destabilized or leapt:
            before, after = self._levels(now.done), self._levels(now.goal)
            where = f"a factor between {before[0]:.4g} and {after[0]:.4g}"
            if resolved := now.jumping or self._is_resolved():
                where = self._loads.describe(before)
            if destabilized:
                self._warn_of_branch(where)
            else:
                warn_of_snap(where)
                self.limits += [float(before[0])] * resolved

    def _recover(self, error: ConvergenceError) -> None:
        """Prepare the next attempt after one that failed, or raise."""
        newton, now = self._newton, self._now
        dt, rejected, crept = now.share * self._duration, isinstance(error, Rejected), newton.creeps
        if rejected and not crept and newton.relaxes(dt):
            return  # the attempt was judged as if nothing moved under a steady load
        if now.jumping:
            if now.goal == 1:
                raise self._failure(error, now.done)
            now.share *= 2
            return
        # The matrix of a predictor is the same however short the step.
        hopeless = isinstance(error, LinearFailure) and not newton.course.corrections and not crept
        is_last = hopeless or now.share / 2 < 0.5 ** min(newton.options.max_cutbacks, 40)
        yielded = gave_way(newton, error) and (newton.peak_force > 0 or not hopeless)
        wanted = yielded if is_last else rejected and now.cutbacks and now.tracer_serves
        if wanted and self._can_trace() and not newton.relaxes(dt):
            self._detour(error, is_last)
        elif not is_last:
            now.observer.cutback(str(error).rstrip("."))
            now.share, now.cutbacks, now.successes = now.share / 2, now.cutbacks + 1, 0
        elif rejected:
            now.forced = True
        elif yielded and newton.creeps and newton.course.indefinite and self._is_resolved():
            now.forced = now.jumping = True
        else:
            raise self._failure(error, now.done if yielded and (hopeless or self._is_resolved()) else None)

    def _can_trace(self) -> bool:
        newton = self._newton
        return bool(
            newton.options.max_cutbacks
            and newton.linear.method.direct
            and self._loads.acts(self._end - self._start)
            and not is_confined(newton, self._end - self._start)
        )

    def _detour(self, error: ConvergenceError, is_last: bool) -> None:
        """Follow the path by arc length to the load that the attempt aimed at, or to one above any peak."""
        newton, now, loads = self._newton, self._now, self._loads
        rate, goal, dt = self._end - self._start, now.goal, now.share * self._duration
        origin = top = newton.u.copy()
        highest, fell, flat = now.done, False, False
        try:
            tracer = Tracer(newton, self._start, rate, now.done, first=now.share / 2, rise=0.1)
            for _ in range(_DETOUR):
                arc, t = tracer.advance(dt, now.observer), tracer.heading.t
                now.residuals, self._stable, flat = arc.residuals, arc.stable, arc.flat
                now.cutbacks += arc.cutbacks
                if arc.peak is not None:
                    highest = max(highest, arc.peak)
                fell |= t < highest - _RIPPLE * tracer.heading.height
                if arc.bifurcation is not None and not fell:
                    self._warn_of_branch(loads.describe(self._levels(arc.bifurcation)))
                if t >= (highest if fell else goal):
                    if fell:
                        self.limits.append(float(self._levels(highest)[0]))
                        warn_of_snap(loads.describe(self._levels(highest)))
                    now.done, now.successes = t, 1
                    return
                if not fell:
                    now.done, highest, top = t, max(highest, t), newton.u.copy()
                far = tracer.largest(newton.u - origin) > _FAR * loads.size
                if flat and far and not newton.material.finite_strain:
                    break
        except ConvergenceError as failure:
            error = failure
        if fell or flat or is_last:
            newton.displace(top)
            raise self._failure(error, highest if fell or flat or self._is_resolved() else None, fell or flat)
        now.tracer_serves = False

    def _failure(
        self, error: ConvergenceError, limit: float | None, traced: bool = False
    ) -> ConvergenceError:
        now, reason = self._now, str(error).rstrip(".")
        advice = "Check the loads and the materials, take smaller steps, or raise max_cutbacks."
        if traced:
            reason = "no equilibrium was found further along its path"
            advice = "To see where that leads, set arc_length = { max_steps = 200 } in [loading]."
        if limit is not None and self._loads.has_forces(
            self._end if now.jumping else self._end - self._start
        ):
            self.limits.append(float(self._levels(limit)[0]))
            advice = (
                f"The structure has reached its limit load at {self._loads.describe(self._levels(limit))}. "
                "To go on, prescribe a displacement, or set arc_length = { max_steps = 200 } in [loading]."
            )
        elif isinstance(error, Singular) and not traced:
            advice = (
                "The structure has a mechanism, or is too slender for double precision: check its joints."
            )
        elif isinstance(error, LinearFailure) and not now.cutbacks:
            advice = "A shorter step would not help."
        return ConvergenceError(
            f"Step {now.step + 1} (factor {self._end[0]:g}) did not converge, with {now.cutbacks} cut-backs, "
            f"beyond factor {self._levels(now.done if limit is None else limit)[0]:g}: {reason}. {advice}"
        )

    def _warn_of_branch(self, where: str) -> None:
        if not self._warned:
            self._warned = True
            warn_of_unstable_branch(where)

    def _levels(self, t: float) -> np.ndarray:
        return (1 - t) * self._start + t * self._end

    def _is_resolved(self) -> bool:
        """Whether the attempt changes the load only slightly."""
        change = self._now.share * np.abs(self._end - self._start).max()
        return bool(change <= _RESOLVED * np.abs(self._levels(self._now.done)).max())
