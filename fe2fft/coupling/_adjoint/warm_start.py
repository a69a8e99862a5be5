"""What one run can tell the next, whose parameters differ a little, without changing its answer."""

from dataclasses import dataclass, field

from mpi4py import MPI

import numpy as np

from fe2fft.coupling._records import StepRecord
from fe2fft.coupling._simulation import Simulation, parts_of

_FEW = 2  # iterations, which no guess would save
_SOFTENING = 1e-3  # a negative eigenvalue below this share of a tangent's largest is the tangent's error


@dataclass(frozen=True)
class Guesses:
    """Each step's change of displacement, where it is worth having, and the unloaded linear cells."""

    changes: list[np.ndarray | None] = field(default_factory=list)
    unloaded: dict[int, np.ndarray] = field(default_factory=dict)


class WarmStart:
    """Gives a run the guesses of the last, and gathers its own. Collective.

    Newton's method gets each step's change of displacement only where no other equilibrium is to be found,
    and none by other increments: in small strain, with no softening, and with no cut-back.

    Attributes:
        is_safe: Whether that has held of the steps so far.
        is_used: Whether this run gets any such change.
    """

    def __init__(self, simulation: Simulation, last: Guesses) -> None:
        self._regions, self._newton, _ = parts_of(simulation)
        self._last, self._u = last, self._newton.u.copy()
        self._changes: list[np.ndarray | None] = []
        self.is_safe = self._regions.has_history and not self._regions.finite_strain
        self.is_used = self.is_safe and any(change is not None for change in self._last.changes)
        for number, batch in enumerate(region.responder.batch for region in self._regions.regions):
            state = self._last.unloaded.get(number)
            if state is not None and batch.has_elastic_domain and state.size == batch.row_size:
                batch.unloaded_guess = state
        self._offer()

    def note_step(self, record: StepRecord) -> None:
        self.is_safe = self.is_safe and not record.cutbacks and record.stable is not False and self._hardens()
        was_guessed = self.is_used and self._last.changes[len(self._changes)] is not None
        self._changes.append(
            self._newton.u - self._u if was_guessed or len(record.residuals) > _FEW else None
        )
        self._u = self._newton.u.copy()
        self._offer()

    def guesses(self) -> Guesses:
        """For the next run, once this one is over."""
        batches = [region.responder.batch for region in self._regions.regions]
        return Guesses(
            self._changes if self.is_safe else [],
            {n: b.unloaded.state for n, b in enumerate(batches) if b.is_rve and b.linear},
        )

    def _offer(self) -> None:
        if self.is_used and len(self._changes) < len(self._last.changes):
            self._newton.hint = self._last.changes[len(self._changes)]

    def _hardens(self) -> bool:
        q = self._regions.element.quadrature
        C = q.tangent_values.reshape(-1, q.dim**2, q.dim**2)
        values = np.linalg.eigvalsh(C + C.mT)
        return q.comm.allreduce(bool((values[:, 0] >= -_SOFTENING * values[:, -1]).all()), op=MPI.LAND)
