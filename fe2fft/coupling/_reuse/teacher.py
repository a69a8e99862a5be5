"""Cell solves that are accurate enough to be learned from."""

from functools import cached_property

import numpy as np

from fe2fft.coupling._batch import Answers, Batch

_SINGLE_PRECISION = 1e-6  # the least tolerance that a tangent formed in float32 serves
_FINEST = 1e-10  # a solve may never get below this


class Teacher(Batch):
    """A batch whose lessons are well within `tolerance` in stress and tangent, whatever the RVE's own is."""

    def __init__(self, batch: Batch, plane: str, tolerance: float) -> None:
        super().__init__(batch.material, batch.dim, plane, batch._exact or tolerance < _SINGLE_PRECISION)
        self.tolerance, own, wanted = tolerance, self._rve._accuracy, max(tolerance, _FINEST)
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
        rest = np.eye(self.dim)[None] * self.finite_strain
        rough = super().unloaded
        fine = self.solve(rest, rough.state, lesson=True)
        return fine if fine.converged[0] else rough
