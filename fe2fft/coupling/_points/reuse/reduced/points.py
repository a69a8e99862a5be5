"""Points with an RVE that has history, served by a reduced cell that true cells check and teach."""

from mpi4py import MPI

import numpy as np

from fe2fft._ranks import greatest, norm
from fe2fft.coupling._points.responder import Response
from fe2fft.coupling._points.reuse.accurate_solves import AccurateBatch
from fe2fft.coupling._points.reuse.picking import Picker, largest, nearest, pick
from fe2fft.coupling._points.reuse.reduced.serving import ServingPoints
from fe2fft.coupling._ranks.callbacks import Watch

# Shares of the tolerance: what learning aims at, and what a check may find in a rehearsal and in earnest.
_AIM, _REHEARSAL, _MARGIN = 0.3, 0.42, 0.55
_MOVED = 0.3  # the share of the step's strain that counts as a move
_STRANGER = 1.4  # a point with this many times the doubt of any witness becomes one
_MOST_FALLEN = 0.25  # the share of the points that may fall back while the others are served
_WIDE = 4.0  # a distance between features that is hardly ever exceeded
_LESSONS, _RETREATS = 8, 3  # in one check: rounds of learning, then of falling back in part


class ReducedPoints(ServingPoints):
    """Each point is served by the reduced cell until it falls back on a cell of its own, for good.

    Witnesses are compared with the reduced cell before a step is accepted. Those that differ become
    teachers, and new ones are called. If learning does not help, they and the points like them fall back.
    The check is rehearsed early in a step, where a change of the model costs Newton's method nothing.
    """

    def __init__(
        self,
        batch: AccurateBatch,
        keys: np.ndarray,
        dim: int,
        comm: MPI.Intracomm,
        watch: Watch,
        skip_elastic: bool,
    ) -> None:
        super().__init__(batch, keys, dim, comm, watch, skip_elastic)
        self._picker = Picker(comm)
        self._credit = 0.0  # solves that may be spent on new witnesses
        self._errors = np.zeros(len(keys))  # of the witnesses and teachers, as last seen
        self._surveyed: np.ndarray | None = None  # the strain of this step for which witnesses were called
        self._exhausted = False  # whether no model has met its own teachers in this step
        self._refused: tuple[int, str] | None = None  # a point whose true cell failed in the last check

    def respond(self, strain: np.ndarray, dt: float, accuracy: float) -> Response:
        previous = self._strain
        self._begin_sweep(strain, dt, accuracy)
        self._true.failure, self._refused = self._refused, None
        if self._failed() or not self._start(_AIM) or not self._answer():
            return self._true
        if self._served is not None and (self._is_time_to_rehearse(previous) or self._count(self._lost)):
            self._check(final=False)
        return self._true if self._failed() else self._response

    def verify(self) -> bool:
        self.max_error = 0.0
        passed = self._served is None or self._check(final=True)
        self._refused, self.fallback_points = self._true.failure, self._count(self._asked)
        return passed

    def commit(self) -> None:
        super().commit()
        self._surveyed, self._exhausted = None, False

    def rollback(self) -> None:
        super().rollback()
        self._surveyed, self._exhausted, self._refused = None, False, None

    def _has_moved(self, since: np.ndarray | None) -> bool:
        step = norm(self.comm, self._strain - self._committed())
        return step > 0 if since is None else norm(self.comm, self._strain - since) > _MOVED * step

    def _is_time_to_rehearse(self, previous: np.ndarray) -> bool:
        """In a step's first sweep, and again when the strains have settled far from there.

        Not for a mere probe of the stiffness, nor under a bridge, which checks every response.
        """
        step, last = (norm(self.comm, self._committed() - x) for x in (self._strain, self._committed(1)))
        ripe = self._has_moved(self._surveyed) and (self._surveyed is None or not self._has_moved(previous))
        return ripe and step > 1e-2 * last and not self.batch.exact_for_caller

    def _check(self, final: bool) -> bool:
        """Whether the witnesses agree. If not, mend that, unless a cell fails: `_true` then names it."""
        allowed, fresh = (_MARGIN if final else _REHEARSAL) * self._tolerance, 0
        if self._has_moved(self._surveyed):
            own = self._count(self._own)
            self._surveyed, self._credit = self._strain, self._credit + 2 * self._panel + own
            fresh = min(int(self._credit / (len(self._histories) + 1)), self._panel + own // 4)
            self._credit -= fresh * (len(self._histories) + 1)
        lessons, retreats, passed = _LESSONS, _RETREATS, True
        while self._served is not None:
            doubts = (self._trial.served if self._trial else self._served).doubts()
            if not self._compare(checked := self._call(fresh, doubts, final)):
                return False
            self.max_error, lost = greatest(self.comm, self._errors[checked]), self._count(self._lost)
            agreed = self.max_error <= allowed and not lost
            if agreed and not self._trial:
                self._thin_out(doubts)
                return passed
            passed, fresh = False, 2 + self._panel // 2
            if not agreed and lessons and not self._exhausted and self._work_left() > 0:
                if not self._teach(checked & (self._errors > 0.6 * allowed)):
                    return False
                lessons -= 1
            elif self._trial:
                self._serve(self._served)
                fresh = 2
            elif final or lost:
                fresh += self._retreat(0.8 * _MARGIN * self._tolerance, wholly=not retreats) // 2
                if not self._answer():
                    return False
                retreats -= 1
            else:  # falling back is for good, and the strains are not yet those of the step
                return False
        self.max_error = 0.0
        return False

    def _call(self, count: int, doubts: np.ndarray, final: bool) -> np.ndarray:
        """The points to check: the witnesses, with so many new ones, and some teachers.

        More are called if there are few, or if a point is far stranger than any of them. Where points have
        fallen back, the model is known to fail: half of the new ones are then like those.
        """
        shown, fallen = self._shown(), self._count(self._own) > 0
        self._witness |= shown & ~self._teacher
        witnesses, features = self._witness & ~shown, self._features()
        count = max(count, self._panel // 2 - self._count(witnesses))
        for doubt in doubts:
            if greatest(self.comm, doubt[self._free()]) > _STRANGER * greatest(self.comm, doubt[witnesses]):
                self._witness |= self._top(self._free(), doubt, 1)
                count -= 1
        if fallen and count > 0:
            self._witness |= self._picker.beside(-(-count // 2), features, self._own, self._free())
            count //= 2
        if count > 0:
            known = self._witness | self._teacher
            self._witness |= self._picker.pick(count, doubts, features, known, self._free())
        self._witness |= self._top(self._lost & self._free(), doubts[0], 4)
        # Teachers are the points that were worst, and what they do now has not been learned.
        suspects = self._teacher & (self._lost | (final and (fallen or self._exhausted)))
        for values, number in ((doubts[0], 2), (doubts[1], 1), (self._errors, 1)):
            suspects |= self._top(self._teacher, values, number)
        return (self._witness & (self._lost | ~shown)) | suspects | (shown & final)

    def _free(self) -> np.ndarray:
        """The points that the latest model has answered, and that have no true cell."""
        return ~(self._witness | self._teacher) & (self._trial.served.chosen if self._trial else ~self._own)

    def _thin_out(self, doubts: np.ndarray) -> None:
        witnesses = self._witness & ~self._shown()
        kept = self._top(witnesses, self._errors, self._panel - 3 + self._count(self._own) // 4)
        kept |= self._top(witnesses, doubts[0], 2) | self._top(witnesses, doubts[1], 1)
        self._dismiss(witnesses & ~kept)

    def _top(self, chosen: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
        return largest(chosen, values, self.keys, count, self.comm)

    def _features(self) -> np.ndarray:
        """What makes points alike: their stress, its step, and their stretch."""
        polar = self._polar(self._strain)
        stress = polar.conjugate(np.where(self._lost[:, None, None], 0, self._response.stress)) / self._scale
        before = self._polar(self._committed()).conjugate(self._stress_before) / self._scale
        return np.hstack(
            [stress, stress - before, polar.stretch / (greatest(self.comm, np.abs(polar.stretch)) or 1)]
        )

    def _compare(self, chosen: np.ndarray) -> bool:
        """Solve these points' true cells, and note the errors of all that are solved. False if one fails."""
        if not self._solve_truly(chosen, self._strain, self._dt, self._true):
            return False
        gap = np.linalg.norm(self._response.stress - self._true.stress, axis=(1, 2)) / self._scale
        self._errors[self._solved] = np.where(self._lost, np.inf, gap)[self._solved]
        return True

    def _teach(self, chosen: np.ndarray) -> bool:
        """Make teachers of some of these points, and put a new model on trial. False if a cell fails."""
        features, wide = self._features(), np.full(len(chosen), _WIDE)
        need = np.where(chosen & ~self._teacher, np.minimum(self._errors, 1), 0)
        new = pick(need, features, wide / 10, 4 * len(self._whole.basis), self.comm) | (
            self._witness & self._lost
        )
        self._teacher |= new
        self._witness &= ~new
        if self._count(self._teacher) > self._most_teachers:  # those go that are most like the others
            need = self._teacher * np.where(chosen, 1e3, 1.0)
            kept = pick(need, features, wide, self._most_teachers, self.comm)
            self._dismiss(self._teacher & ~(kept | self._shown()))
        if not self._compare(self._teacher):
            return False
        self._exhausted = self._relearn(_AIM) > _REHEARSAL * self._tolerance
        return self._compare(self._solved)

    def _retreat(self, bound: float, wholly: bool) -> int:
        """Have the points fall back that are most like those with an error above `bound`. Returns how many.

        Once they are many, all do: little is left to save, and no sample vouches for the rest.
        """
        doubted = self._lost | (nearest(self._features(), self._solved, self._errors, self.comm) > bound)
        wholly |= self._count(doubted | self._own) > _MOST_FALLEN * self.count
        self._fall_back(chosen := (doubted | wholly) & ~self._own)
        return self._count(chosen)
