"""Arc-length control: steps of a given length along the path of equilibria, whichever way the load goes.

Lengths are those of the displacement alone. They adapt to how much the path bends in the load-displacement
diagram, drawn to the scale of the largest load and displacement so far.
"""

from dataclasses import dataclass, replace

import numpy as np

from fe2fft._errors import ConvergenceError
from fe2fft._ranks import dot, greatest, norm
from fe2fft.macro._solver.newton import Newton
from fe2fft.macro._solver.schedule import Observer
from fe2fft.macro._solver.stability import Rejected

_BEND = 0.08  # the angle between tangent and chord that a step aims at
_SHARP = 0.3  # a step that bends more is halved,
_KINK = 0.01  # unless it is shorter than this in the diagram
_CRITICAL = 0.12  # the most that a step may bend in which stability is lost, however short it is
_BRACKET = 4e-3  # a bifurcation is located to this share of the load
_FLAT = 1e-3  # the slope in the diagram of a load that has stopped rising
_STRIDE = 0.1  # no node moves further in a step than this share of the body's size
_CONFINED = 1e-7  # a motion of this share of the cells' free expansion is round-off


@dataclass(frozen=True)
class Heading:
    """All that a tracer remembers. The load levels are `start` + t `rate`.

    Attributes:
        length: Of the next step.
        sign: Of dt along the path.
        reach, height: The largest norm of the displacement, and the largest load in units of t, so far.
        stride: How far a node may move in a step.
    """

    t: float
    length: float
    sign: float
    reach: float
    height: float
    stride: float


@dataclass(frozen=True)
class Arc:
    """A step that was taken.

    Attributes:
        peak: The t at which the load peaked in it.
        bifurcation: The t at which it became unstable, though the load went on.
        flat: Whether it ends on a plateau.
    """

    residuals: list[float]
    cutbacks: int
    stable: bool | None
    peak: float | None
    bifurcation: float | None
    flat: bool


class Tracer:
    """Follows the path from the committed equilibrium at `t` towards t = 1. Collective.

    Args:
        first: The change of t in the first step.
        rise: The largest change of the load in any, as a share of that at t = 1 or of the largest so far.
    """

    def __init__(
        self, newton: Newton, start: np.ndarray, rate: np.ndarray, t: float, first: float, rise: float
    ) -> None:
        self._newton, self._comm = newton, newton.comm
        self._start, self._rate, self._rise = start, rate, rise
        self._unloaded = -float(start @ rate / (rate @ rate))  # the t at which there is least load
        self._stable = newton.linear.is_stable()
        self._slope = newton.slope(rate)
        size = newton.loads.size
        if not newton.material.finite_strain and not t:  # there a displacement may be of any size
            size = max(size, self.largest(self._slope))
        length, reach = first * norm(self._comm, self._slope), norm(self._comm, newton.u)
        self.heading = Heading(t, length, 1.0, reach, abs(t - self._unloaded), _STRIDE * size)

    def advance(self, dt: float, observer: Observer) -> Arc:
        """Take and commit one step, which ends on t = 1 rather than beyond; or raise ConvergenceError."""
        now, most = self.heading, self._newton.options.max_cutbacks
        change = min(
            now.length / norm(self._comm, self._slope),
            now.stride / self.largest(self._slope),
            self._rise * max(1 - self._unloaded, now.height),
        )
        failures = cutbacks = 0
        while True:
            if now.sign > 0 and now.t + (1.01 if cutbacks else 1.2) * change >= 1:
                change = 1 - now.t
            observer.attempt(float(self._levels(now.t + now.sign * change)[0]), cutbacks)
            try:
                with self._newton.attempt():
                    arc, heading, slope = self._try(change, dt, cutbacks, observer)
            except ConvergenceError as error:
                failures += not isinstance(error, Rejected)
                if failures > most or cutbacks > 40:
                    raise
                observer.cutback(str(error).rstrip("."))
                change, cutbacks = change / 2, cutbacks + 1
            else:
                self.heading, self._slope, self._stable = heading, slope, arc.stable
                return arc

    def largest(self, vector: np.ndarray) -> float:
        """The largest entry of any rank."""
        return greatest(self._comm, np.abs(vector))

    def _try(
        self, change: float, dt: float, cutbacks: int, observer: Observer
    ) -> tuple[Arc, Heading, np.ndarray]:
        newton, comm, now = self._newton, self._comm, self.heading
        if now.sign > 0 and change == 1 - now.t:
            residuals, t = newton.solve(newton.loads.at(self._levels(1)), dt, False, observer.iteration), 1.0
        else:
            t, du = now.t + now.sign * change, now.sign * change * self._slope
            residuals, shift = newton.solve_across(du, self._levels(t), self._rate, dt, observer.iteration)
            t += shift
        stable, slope = newton.linear.is_stable(), newton.slope(self._rate)
        chord = newton.u - newton.course.start
        sign, length = float(np.copysign(1, dot(comm, slope, chord))), norm(comm, chord)
        reach, height = max(now.reach, norm(comm, newton.u)), max(now.height, abs(t - self._unloaded))
        extent = float(np.hypot(length / reach, (t - now.t) / height))

        def angle(slope: np.ndarray, sign: float) -> float:
            along = dot(comm, slope, chord) / reach**2 + (t - now.t) / height**2
            cosine = sign * along / extent / np.hypot(norm(comm, slope) / reach, 1 / height)
            return float(np.arccos(np.clip(cosine, -1, 1)))

        bend = max(angle(self._slope, now.sign), angle(slope, sign))
        critical = stable is False and self._stable is not False
        branched = critical and sign == now.sign
        if (
            stable and self._stable and sign != now.sign
        ):  # the load can turn only where the stiffness is singular
            sign, bend, critical = now.sign, np.pi, True
        peak = None
        if now.sign > 0 > sign:
            peak = _summit(now.t, t, length / norm(comm, self._slope), -length / norm(comm, slope))
        if t > 1 or (peak is not None and peak >= 1):
            raise Rejected("the step passes the end of the loading")
        if cutbacks < 2 * newton.options.max_cutbacks:
            if critical and bend > _CRITICAL and extent > _KINK * 2.0**-10:
                raise Rejected("the step may have leapt to another branch")
            if branched and abs(t - now.t) > _BRACKET * height:
                raise Rejected("the structure becomes unstable within the step")
            if bend > _SHARP and extent > _KINK:
                raise Rejected("the path bends sharply")

        growth = np.clip(_BEND / max(bend, 1e-9), 0.5 if extent > _KINK else 1, 1 if cutbacks else 2)
        flat = reach / norm(comm, slope) < _FLAT * height and abs(t - now.t) < _FLAT * extent * height
        arc = Arc(residuals, cutbacks, stable, peak, (now.t + t) / 2 if branched else None, bool(flat))
        return (
            arc,
            replace(now, t=t, length=float(growth * length), sign=sign, reach=reach, height=height),
            slope,
        )

    def _levels(self, t: float) -> np.ndarray:
        return self._start + t * self._rate


def is_confined(newton: Newton, rate: np.ndarray) -> bool:
    """Whether the supports hold all of an expansion back, so that the path has no length to follow."""
    if (load := newton.loads.at(rate)).temperature is None:
        return False
    try:
        return norm(newton.comm, newton.slope(rate)) <= _CONFINED * newton.swelling(load)
    except ConvergenceError:
        return False


def _summit(first: float, last: float, first_slope: float, last_slope: float) -> float:
    """The top of the cubic on [0, 1] that has these values and slopes at its ends."""
    s, rise = np.linspace(0, 1, 1001), last - first
    return float(
        np.max(first + s * rise + s * (1 - s) * ((first_slope - rise) * (1 - s) - (last_slope - rise) * s))
    )
