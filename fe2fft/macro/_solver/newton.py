"""Newton's method for the equilibrium of the structure, for a material that is dear to ask.

Each evaluation of the stress is a sweep over all the cells, so the method takes as few as it can. A step
starts from the last converged tangent; early sweeps are only as accurate as the residual deserves
(Dembo, Eisenstat and Steihaug, "Inexact Newton methods", 1982); and a step is accepted only on an exact one.
"""

from collections.abc import Callable

import numpy as np

from fe2fft._errors import ConvergenceError
from fe2fft._ranks import dot, norm
from fe2fft.macro._model.loads import Load
from fe2fft.macro._solver.body import Body

_LOOSEST = 1e-3  # relative error in the stress that will do far from equilibrium
_FORCING = 1e-5  # after the first sweep, this times the residual squared: looser costs another sweep
_TIGHTEST = 1e-7  # a sweep that has to be better than this is made exact
_PROBE = 1e-3  # the share of a reversed step that is taken to find the stiffness in unloading
_SEARCHES = 4  # shorter steps tried along one direction
_FAILURES = 2  # corrections shortened because the material failed, before the step is given up
_REFUSALS = 8  # equilibria that the material may refuse, and start the count of iterations anew


class Newton(Body):
    """Takes the displacement from one equilibrium to the next, within an `attempt`. Collective."""

    hint: np.ndarray | None = None  # a change of displacement that stands in for the next predictor
    on_arc = False  # whether the load of the last solve was an unknown

    def solve(self, load: Load, dt: float, reverses: bool, report: Callable[[float], None]) -> list[float]:
        """Reach equilibrium under `load`, or raise ConvergenceError.

        `reverses` says that the loading turns back here. Returns the relative residual after each
        iteration, and passes each to `report` when it is known.
        """
        self._aim, self._dt, self._failures, self.on_arc = load, dt, 0, False
        # Under large rotations a full step raises the residual, and the next one more than makes up for it.
        self._rises_allowed = 2 if self.material.finite_strain and not self.material.has_history else 0
        if self.creeps:
            self._evaluate(self.u, _LOOSEST)
        self._balance()
        if heats := self._heats():
            unheated = self._residual
            self._heat()
            self._balance()
            self.course.thermal_push = unheated - self._residual
        self.course.push, self.course.gap = -self._residual, self._gap()
        if reverses and self.material.has_history:  # the last tangent is that of further yielding
            probe = _PROBE * self.linear.solve(-self._residual, self._gap())
            self._heat(_PROBE)
            self._evaluate(self.u + probe, _LOOSEST)
            if heats:
                self._heat()
                self._balance()

        def advance(accuracy: float) -> None:
            predicting, du = not self.course.corrections, self.linear.solve(-self._residual, self._gap())
            du, self.hint = du if self.hint is None else self.hint, None
            self._note(du)
            if predicting and (heats or dot(self.comm, self._gap(), self._gap())):
                # The supports move or the temperature changes, so the residual before is nothing to go by.
                self._evaluate(np.where(self._fixed, load.displacement, self.u + du), accuracy)
            else:
                self._search(du, accuracy, predicting)

        return self._iterate(advance, report)

    def solve_across(
        self, du: np.ndarray, levels: np.ndarray, rate: np.ndarray, dt: float, report: Callable[[float], None]
    ) -> tuple[list[float], float]:
        """Reach equilibrium in the plane through u + du that is normal to du (Riks, 1979).

        The load is that at `levels` + t `rate`. Returns the residuals and t.
        """
        self._dt, t, self.on_arc = dt, 0.0, True

        def advance(accuracy: float) -> None:
            nonlocal t
            step = du
            if self.course.corrections:
                slope, step = self.slope(rate), self.linear.solve_again(-self._residual)
                if not (across := dot(self.comm, du, slope)):
                    raise ConvergenceError("the path turns at a right angle")
                change = -dot(self.comm, du, step) / across
                t, step = t + change, step + change * slope
            self._note(step)
            self._aim = self.loads.at(levels + t * rate)
            self._heat()
            self._evaluate(np.where(self._fixed, self._aim.displacement, self.u + step), accuracy)

        return self._iterate(advance, report), t

    def _iterate(self, advance: Callable[[float], None], report: Callable[[float], None]) -> list[float]:
        tolerance, accuracy = self.options.tolerance, _LOOSEST
        residuals: list[float] = []
        limit, refusals, before = self.options.max_iterations, 0, np.inf
        while len(residuals) < limit:
            if not self.material.has_history:  # yielding needs the line search, and so the true forces
                self._origin = self._element.origin()
            advance(accuracy)
            residual, balanced = self._judge(before)
            residuals.append(residual)
            report(residual)
            if balanced:
                if self.material.verify():
                    return residuals
                self._evaluate(self.u, 0.0)
                refusals += 1
                if refusals <= _REFUSALS:  # the equations have changed, through no fault of the iteration
                    limit = len(residuals) + self.options.max_iterations
            before, accuracy = self._size, min(accuracy, _FORCING * residuals[-1] ** 2)
            if accuracy < max(_TIGHTEST, tolerance):
                accuracy = 0.0
        raise ConvergenceError(
            f"Newton's method stopped after {len(residuals)} iterations at {self._shortfall()}"
        )

    def _note(self, du: np.ndarray) -> None:
        if not self.course.corrections:
            self.course.predictor = du
        self.course.corrections.append(norm(self.comm, du))
        self.course.indefinite |= self.linear.method.indefinite

    def _search(self, du: np.ndarray, accuracy: float, predicting: bool) -> None:
        """Move along du: all the way, unless that overshoots the equilibrium on this line and is worse."""
        origin, size = self.u.copy(), self._size
        first = dot(self.comm, du, self._residual)  # the slope of the energy, where there is one
        short, short_slope, long, long_slope, step = 0.0, first, 1.0, 0.0, 1.0
        searches = 0
        while True:
            try:
                self._evaluate(origin + step * du, accuracy)
            except ConvergenceError:
                self._failures += 1
                if predicting or self._failures > _FAILURES:
                    raise
                step = (short + step) / 2
                continue
            slope = dot(self.comm, du, self._residual)
            close = abs(slope) < 0.5 * abs(first) or self._size < 0.7 * size
            if close or first >= 0 or searches == _SEARCHES or (slope < 0 and not searches):
                return
            if self._predicted:  # the forces hold a pressure that the next step removes
                return
            if self._rises_allowed:
                self._rises_allowed -= 1
                return
            if slope < 0:
                short, short_slope = step, slope
            else:
                long, long_slope = step, slope
            share = short_slope / (short_slope - long_slope)  # false position, kept off the ends
            step = short + min(max(share, 0.1), 0.9) * (long - short)
            searches += 1
