"""Points with an RVE that has no history, served from the cells that have been solved already."""

from mpi4py import MPI

import numpy as np

from fe2fft._ranks import greatest
from fe2fft.coupling._points.responder import Response
from fe2fft.coupling._points.reuse.accurate_solves import AccurateBatch
from fe2fft.coupling._points.reuse.picking import pick
from fe2fft.coupling._points.reuse.surrogate.learning import ROUND_OFF, TeachingPoints
from fe2fft.coupling._ranks.callbacks import Watch

_MARGIN = 0.5  # the share of the tolerance that learning aims at, and that a check may find
_FEW = 4  # the least number of points in a round of learning, and that of each kind in a check
_SAME = 1e-3  # the relative distance within which a strain counts as one that was fitted


class ReusedPoints(TeachingPoints):
    """Each point is served by the surrogate if that is trusted there, and else by its own cell.

    In a sweep, doubted points are solved a few at a time and taught to the surrogate, until no more would
    help. Those that are still doubted fall back on their own cells, and only they keep a state.
    """

    _scale: float  # the largest stress in this sweep, from below
    _caution: float  # a factor on all doubts, raised when a check in this step finds them too small
    _fallen: np.ndarray  # points that the last sweep of this step gave up on
    _suspect: np.ndarray  # points that failed in this step to converge as well as a lesson needs

    def __init__(
        self, batch: AccurateBatch, keys: np.ndarray, dim: int, comm: MPI.Intracomm, watch: Watch
    ) -> None:
        super().__init__(batch, keys, dim, comm, watch)
        self._random = np.random.default_rng(comm.rank)
        self._home = np.zeros(len(keys), dtype=int)
        self._begin_step()

    def respond(self, strain: np.ndarray, dt: float, accuracy: float) -> Response:
        self._begin_sweep(strain, dt)
        self._refine(accuracy, margin=1.0)
        samples = self._surrogate.samples
        response = Response(
            self._stress,
            self._objective.tangent(strain, self._guess.stress, self._guess.moduli),
            min_det_F=samples.min_det_F[self._home],
            plastic_strain=np.zeros(len(strain)),
            negative_curvature=samples.negative_curvature[self._home],
            exact=not accuracy,
            failure=self._true.failure,
        )
        response.put(self._own, Response.of(self._true, self._own))
        return response

    def verify(self) -> bool:
        """Solve the cells of some served points. While they differ, learn from them and check others."""
        passed = True
        while self._solve_truly(checked := self._pick_checks(), lesson=True):
            errors = np.linalg.norm(self._stress[checked] - self._true.stress[checked], axis=(1, 2))
            self.max_error = greatest(self.comm, errors) / self._scale
            self._teach(checked)
            if self.max_error <= _MARGIN * self._tolerance:
                self._release(checked)
                self.fallback_points = self.comm.allreduce(int(self._own.sum()))
                return passed
            passed, self._caution = False, 2 * self._caution
            self._learn(_MARGIN * self._tolerance * self._scale)
            if not self._refine(0.0, _MARGIN):
                break
        self._suspect |= checked  # the next response solves them, and so can name the one that fails
        return False

    def commit(self) -> None:
        super().commit()
        self._begin_step()

    def rollback(self) -> None:
        super().rollback()
        self._begin_step()

    def _begin_step(self) -> None:
        self._caution = 1.0
        self._fallen, self._suspect = np.zeros((2, len(self.keys)), dtype=bool)

    def _refine(self, accuracy: float, margin: float) -> bool:
        """Learn what is worth it, and solve the points that stay doubted. False if a cell fails.

        It takes less doubt to stop learning, or to give up a cell, than to start. Else the surrogate would
        change in every sweep, and Newton's method would chase it.
        """
        held, taught = self._own.copy(), self._solved.copy()
        while True:
            doubt = self._predict()
            allowed = margin * max(self._tolerance, accuracy) * self._scale
            doubted = doubt > np.where(held, _MARGIN * self._tolerance * self._scale, allowed)
            self._release(~doubted)

            useful = (doubt > allowed) & np.isfinite(doubt) & ~(taught | self._fallen)
            useful[useful] = self._surrogate.worth_teaching(self._home[useful], allowed)
            count = max(_FEW, self.comm.size, len(self._surrogate) // 4)
            chosen = pick(
                np.where(useful, doubt, 0), self._e, self._guess.distance, count, self.comm, allowed
            )
            if not self.comm.allreduce(chosen.any(), op=MPI.LOR):
                self._fallen = doubt > allowed
                return self._solve_truly(doubted & ~self._solved, accuracy=accuracy)
            taught, margin = taught | chosen, _MARGIN
            if self._solve_truly(chosen, lesson=True):
                self._teach(chosen)
                self._learn(_MARGIN * max(self._tolerance, accuracy) * self._scale)
            else:  # a cell on the verge of buckling may still reach the accuracy of an ordinary solve
                self._suspect |= chosen
                if not self._solve_truly(chosen, accuracy=accuracy):
                    return False

    def _predict(self) -> np.ndarray:
        """Ask the surrogate at every point, and return how far off its stress may be."""
        surrogate = self._surrogate
        with self.clock():
            self._guess = surrogate.predict(self._e, self._home)
            self._home = self._guess.home
            self._stress = self._objective.stress(self._strain, self._guess.stress)
            doubt = self._caution * self._guess.doubt * self._objective.stretch(self._e)
            doubt[self._suspect | np.isnan(doubt) | (not self._learnable)] = np.inf
            surely = np.fmax(np.abs(self._stress).max((1, 2)) - doubt, 0)
            surely[self._solved] = np.abs(self._true.stress[self._solved]).max((1, 2))
        self._scale = max(greatest(self.comm, surely), ROUND_OFF * surrogate.stiffness / self._tolerance)
        return doubt

    def _pick_checks(self) -> np.ndarray:
        """Of the served points at strains not fitted: the least trusted, the outermost, and random ones."""
        guess, checked = self._guess, np.zeros(len(self.keys), dtype=bool)
        free = ~self._own & (guess.distance > _SAME * np.linalg.norm(self._e, axis=1))
        if not self.comm.allreduce(free.any(), op=MPI.LOR):  # as under a uniform strain
            free = ~self._own
        for need, reach in (
            (guess.doubt, guess.distance),
            (self._surrogate.overhang(self._e, self._home), guess.distance),
            (self._random.random(len(free)), 0 * guess.distance),
        ):
            count = max(_FEW, self.comm.size // 3)
            checked |= pick(np.where(free & ~checked, need, 0), self._e, reach, count, self.comm)
        return checked
