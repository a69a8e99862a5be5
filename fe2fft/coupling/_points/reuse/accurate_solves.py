"""Cell solves that are accurate enough to be learned from."""

from functools import cached_property

import numpy as np

from fe2fft.coupling._points.batch import Answers, Batch
from fe2fft.micro.internal.points import WholeCell

_SINGLE_PRECISION = 1e-6  # the least tolerance that a tangent formed in float32 serves
_FINEST = 1e-10  # a solve may never get below this
_GUESS = 3e-2


class AccurateBatch(Batch):
    """A batch whose lessons are well within `tolerance` in stress and tangent, whatever the RVE's own is."""

    def __init__(self, batch: Batch, plane: str, tolerance: float) -> None:
        super().__init__(
            batch.material, batch.dim, plane, batch.exact_tangent or tolerance < _SINGLE_PRECISION
        )
        self.tolerance, own, wanted = tolerance, self._solver.accuracy, max(tolerance, _FINEST)
        self.exact_for_caller = batch.exact_tangent
        if self.has_history:  # a reduced cell learns from no tangent, which then only serves the next guess
            # With a symmetric tangent the stress is corrected, and far more accurate than the residual.
            self._lesson = own._replace(stress=wanted / (3 if self.symmetric else 20), tangent=_GUESS)
        else:
            self._lesson = own._replace(stress=min(own.stress, wanted / 10), tangent=min(own.tangent, wanted))

    def solve(
        self,
        strain: np.ndarray,
        state: np.ndarray,
        guess: np.ndarray | None = None,
        dt: float = 1.0,
        accuracy: float = 0.0,
        lesson: bool = False,
    ) -> Answers:
        if lesson:
            return self._solve(strain, state, state if guess is None else guess, dt, self._lesson)
        return super().solve(strain, state, guess, dt, accuracy)

    @cached_property
    def unloaded(self) -> Answers:
        rest = np.eye(self.size)[None] * self.finite_strain
        rough = super().unloaded
        if self.has_history:
            return rough
        fine = self.solve(rest, rough.state, lesson=True)
        return fine if fine.converged[0] else rough

    @cached_property
    def whole(self) -> WholeCell:
        return WholeCell(self._rve, self.dim)

    def field(self, state: np.ndarray, rotation: np.ndarray) -> np.ndarray:
        """The fluctuation in a row, as a reduced cell learns from it."""
        return self.whole.field(self._rows.unpack(state), rotation)

    def elastic_fields(self) -> np.ndarray:
        return self.whole.elastic_fields(self._rows.unpack(self.unloaded.state[0]))

    def reduced_accuracy(self, accuracy: float) -> float:
        """The forces that may be left in a reduced cell whose stress is to be this accurate."""
        exact = min(
            self._solver.accuracy.stress, 1e-6 if self.symmetric and not self.exact_for_caller else 1e-9
        )
        return max(accuracy, exact, 1e-12)
