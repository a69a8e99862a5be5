"""The response of points that a reduced cell serves, or that have fallen back on their own cells."""

import warnings
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from fe2fft._errors import ModelWarning
from fe2fft._ranks import greatest, together
from fe2fft.coupling._points.reuse.accurate_solves import AccurateBatch
from fe2fft.coupling._points.reuse.reduced.served import Served
from fe2fft.coupling._points.reuse.reduced.witnesses import WitnessPoints
from fe2fft.coupling._points.reuse.surrogate.learning import ROUND_OFF
from fe2fft.coupling._ranks.callbacks import Watch
from fe2fft.micro.internal.points import Model, learning_bytes

_FINEST = 2e-4  # no reduced cell that is worth its cost meets a lower tolerance
_FEWEST_POINTS = 48  # fewer would mostly be witnesses and teachers
_INHERITED = 0.07  # the share of the tolerance that a history from an older model may add to the error
_POOL = 24  # a model is tried at one in so many points, for each kind of doubt


class _Trial(NamedTuple):
    model: Model  # its transfer is from the one in use
    depth: int  # see `Served.adopt`
    served: Served


class ServingPoints(WitnessPoints):
    """The model in use and its answers, under `ReducedPoints`, which decides when they are good enough.

    Taking all points over to a new model is dear, and one lesson often calls for the next. So a new model
    is first on trial, at the most doubted points only, until the next `_serve`.
    """

    _scale: float  # the largest stress so far, this sweep's included
    _lost: np.ndarray  # served points that found no equilibrium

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
        self._served: Served | None = None  # until the first response, and once all points have fallen back
        self._trial: _Trial | None = None
        self._hopeless = self._tolerance < _FINEST or self.count < _FEWEST_POINTS
        # How many witnesses are kept: more where true cells are cheap, and enough to keep all ranks busy.
        self._panel = max(8, int(min(768 * self._whole.volume**0.5, 24, self.count / 16)), min(comm.size, 64))
        self._most_teachers = min(self.count // 4, (8 + self._panel // 2) * len(self._whole.basis))
        self._strain, self._stress_before = self._committed(), np.zeros((len(keys), dim, dim))

    def commit(self) -> None:
        super().commit()
        if self._served is not None:
            self._histories.append(self._strain, self._dt, self._scale)
            self._stress_before = self._response.stress
            with together(self.comm), self.clock():
                self._served.commit()

    def rollback(self) -> None:
        super().rollback()
        if self._served is not None:
            self._served.rollback()

    def state_bytes(self) -> tuple[int, int]:
        if self._hopeless:
            return super().state_bytes()
        cells = 2 * 8 * self.batch.row_size * min(self._most_teachers + 3 * self._panel, self.count)
        size = cells // self.comm.size + len(self.keys) * Served.bytes_per_point(self._whole)
        size += learning_bytes(self._whole) * (self.comm.rank == 0)
        return size, size

    def use_spare(self, spare_bytes: float) -> None:
        if not self._hopeless:
            self.room = int(spare_bytes * self.comm.size / (2 * 8 * self.batch.row_size))

    def _committed(self, earlier: int = 0) -> np.ndarray:
        """The strain at the last commit, or so many before it."""
        if len(self._histories) > earlier:
            return self._histories.strains[-1 - earlier]
        return np.broadcast_to(self.no_strain, (len(self.keys), *self.no_strain.shape))

    def _failed(self) -> bool:
        return self.comm.allreduce(self._true.failure is not None, op=MPI.LOR)

    def _begin_sweep(self, strain: np.ndarray, dt: float, accuracy: float) -> None:
        self._strain, self._dt, self._accuracy = strain.copy(), dt, accuracy
        self._solved[:], self._true = False, self.virgin()

    def _start(self, aim: float) -> bool:
        """Make the first model: of the linear cell or, after a restart, of the teachers. False on failure."""
        if self._served is not None or not self._count(~self._own):
            return True
        if self._hopeless:
            self._fall_back(~self._own)
            return True
        if not self._catch_up(self._teacher, self._true):
            return False
        model = self._learn(self._histories.dts, self._histories.peaks, aim * self._tolerance)
        with together(self.comm), self.clock():
            self._served = Served(self._whole, model, ~self._own, self._histories, self._polar)
        return True

    def _answer(self) -> bool:
        """Make the response to the present strain. False if a point's own cell fails."""
        if not self._catch_up(self._own, self._true):
            return False
        self._response = super().respond(self._strain, self._dt, self._accuracy)
        self._true.failure = self._response.failure
        if self._failed():
            return False
        if self._served is not None:
            self._serve(self._served)
        return True

    def _serve(self, served: Served) -> None:
        """Answer all its points, by the model on trial if there is one."""
        if trial := self._trial:
            self._trial = None
            with together(self.comm), self.clock():
                served.adopt(trial.model, ~self._own, trial.depth)
        self._ask(served)
        self._response.exact = not self._accuracy
        self._scale = max(
            self._least_scale(), greatest(self.comm, np.abs(self._response.stress[~self._lost]))
        )

    def _ask(self, served: Served) -> None:
        step = greatest(self.comm, np.abs(self._strain - self._committed()))
        expected = max(self._least_scale(), 1e-2 * self._modulus * step)
        accuracy, exact = self.batch.reduced_accuracy(self._accuracy), self.batch.exact_for_caller
        with together(self.comm), self.clock():
            self._lost = served.answer(self._strain, self._dt, expected, accuracy, exact, self._response)

    def _least_scale(self) -> float:
        return max([*self._histories.peaks[-1:], ROUND_OFF * self._modulus / self._tolerance])

    def _relearn(self, aim: float) -> float:
        """Put on trial a new model of the teachers, all solved at this strain. Returns its error on them."""
        assert self._served is not None
        # The present model may overrate the largest stress, and the teachers may not have it.
        true = max(
            [*self._histories.peaks[-1:], greatest(self.comm, np.abs(self._true.stress[self._solved]))]
        )
        peaks = [*self._histories.peaks, min(true, self._scale) or self._scale]
        model = self._learn([*self._histories.dts, self._dt], peaks, aim * self._tolerance, self._work_left())
        if self._trial:
            model = model._replace(transfer=self._trial.model.transfer @ model.transfer)
        depth = self._depth(self._served, model, model.error + _INHERITED * self._tolerance)
        pool = self._witness | self._teacher | self._lost
        with together(self.comm), self.clock():
            for doubt in self._served.doubts():
                pool[np.argsort(-doubt)[: len(doubt) // _POOL + 4 * self._panel // self.comm.size]] = True
            self._trial = _Trial(model, depth, self._served.tried(model, pool & ~self._own, depth))
        self._ask(self._trial.served)
        return model.error

    def _depth(self, served: Served, model: Model, allowed: float) -> int:
        """How many steps a new model must solve again to have no more than this error at the teachers."""
        steps, depth, response = len(self._histories), 0, self.virgin()
        while depth < steps:
            with together(self.comm), self.clock():
                tried = served.tried(model, self._teacher, depth)
                tried.answer(self._strain, self._dt, self._scale, 1e-3, False, response)
            errors = np.linalg.norm(response.stress - self._true.stress, axis=(1, 2))[self._teacher]
            if greatest(self.comm, np.nan_to_num(errors)) < allowed * self._scale:
                break
            depth = min(max(1, 2 * depth), steps)
        return depth

    def _work_left(self) -> float:
        """See `Budget`. Points that have not yielded would cost nothing without reuse."""
        served = ~self._own
        yielded = self._count(served & (self._response.plastic_strain > 0)) if self._skips else 0
        return self._budget.left(yielded or self._count(served), len(self._histories) + 1)

    def _fall_back(self, chosen: np.ndarray) -> None:
        """Give these points cells of their own. The next answer takes those along their histories."""
        first = not self._count(self._own)
        self._dismiss(chosen)
        self._own |= chosen
        self._virgin |= chosen
        if self._served is not None and self._count(~self._own):
            with together(self.comm), self.clock():
                self._served.adopt(None, ~self._own)
        else:
            self._served = self._trial = None
        if self.count >= _FEWEST_POINTS and (first or self._served is None):
            which = "any point, so all" if self._served is None else "some points, which"
            warnings.warn(
                f"No reduced cell that is worth its cost meets reuse_tolerance = {self._tolerance:g} at "
                f"{which} fall back on their own cells. The results are right, but take longer.",
                ModelWarning,
                stacklevel=2,
            )
