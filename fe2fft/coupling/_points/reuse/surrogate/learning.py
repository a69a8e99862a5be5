"""True solves at chosen points, and their way into the surrogate and the checkpoint."""

import warnings
from functools import cached_property

from mpi4py import MPI

import numpy as np

from fe2fft._errors import ModelWarning
from fe2fft._ranks import together
from fe2fft.coupling._points.cell_points import Answered, CellPoints
from fe2fft.coupling._points.responder import Response
from fe2fft.coupling._points.reuse.accurate_solves import AccurateBatch
from fe2fft.coupling._points.reuse.objective import Objective
from fe2fft.coupling._points.reuse.surrogate.patches import Samples, Surrogate
from fe2fft.coupling._points.reuse.surrogate.starts import Starts
from fe2fft.coupling._ranks.callbacks import Watch
from fe2fft.coupling._ranks.hdf5_tables import Table, TableWriter
from fe2fft.coupling._ranks.sharing import Point

ROUND_OFF = 1e-13  # a strain whose stress is lost in round-off
_NOT_OBJECTIVE = 1e-2  # a relative error in a tangent that is none of the solver's making


class TeachingPoints(CellPoints):
    """The machinery under `ReusedPoints`, which decides what to solve. Masks are over this rank's points."""

    def __init__(
        self, batch: AccurateBatch, keys: np.ndarray, dim: int, comm: MPI.Intracomm, watch: Watch
    ) -> None:
        super().__init__(batch, keys, dim, comm, watch, skip_elastic=False)
        self._objective, self._starts = Objective(batch.basis, batch.finite_strain), Starts(batch.row_size)
        self._tolerance, self._learnable = batch.tolerance, True
        self._peak = 0.0  # the largest stress in any lesson
        self._lessons: list[Samples] = []  # solved, but not yet in the surrogate
        self._own = np.zeros(len(keys), dtype=bool)  # the points that hold a state

    def commit(self) -> None:
        super().commit()
        self._starts.commit()

    def rollback(self) -> None:
        super().rollback()
        self._starts.rollback()

    def first_guess(self, strain: np.ndarray) -> np.ndarray:
        return self._starts.nearest(self._objective.strain(strain[None])[0], self.batch.unloaded.state[0])

    def save(self, writer: TableWriter, name: str) -> None:
        super().save(writer, name)
        samples = Samples.joined([self._surrogate.samples, *self._lessons])
        rows = np.arange(1, len(samples.strain) if self.comm.rank == 0 else 0)  # all but the unloaded cell
        columns = {key: values[rows] for key, values in samples._asdict().items()}
        writer.write(f"{name}/samples", rows, [columns])

    def load(self, table: Table) -> None:
        super().load(table)
        self._own = ~self._virgin
        with together(self.comm):
            if stored := table.inner("samples"):
                self._lessons = [Samples(**columns) for _, columns in stored.read(np.arange(stored.length))]
        self._learn(np.inf)

    def state_bytes(self) -> tuple[int, int]:
        return self._starts.bytes, self._starts.bytes

    def use_spare(self, spare_bytes: float) -> None:
        self.room = int(spare_bytes * self.comm.size / (2 * 8 * self.batch.row_size))

    @cached_property
    def _surrogate(self) -> Surrogate:
        return Surrogate(
            self._samples(self.no_strain[None], Response.of(self.unloaded, np.arange(1))), self.comm
        )

    def _begin_sweep(self, strain: np.ndarray, dt: float) -> None:
        self._strain, self._e, self._dt = strain, self._objective.strain(strain), dt
        self._true = self.virgin()
        self._solved = np.zeros(len(strain), dtype=bool)  # where `_true` holds

    def _solve_truly(self, chosen: np.ndarray, **options: float) -> bool:
        """Solve these points' cells, which then hold a state. False if one fails."""
        self._own |= chosen
        self._solved |= chosen
        self._true.failure = None
        self._require_room(self._own, "need cells of their own")
        if self.comm.allreduce(chosen.any(), op=MPI.LOR):
            self._solve_points(chosen, self._strain, self._true, dt=self._dt, **options)
        return self.comm.allreduce(self._true.failure is None, op=MPI.LAND)

    def _solve_chunk(self, chunk: list[Point], answered: list[list[Answered]], options: dict) -> None:
        super()._solve_chunk(chunk, answered, options)
        for point in chunk:
            assert point.strain is not None and point.trial is not None
            self._starts.add(self._objective.strain(point.strain[None])[0], point.trial)

    def _release(self, chosen: np.ndarray) -> None:
        """Drop whatever state these points hold."""
        self._drop(chosen & self._own)
        self._own &= ~chosen
        self._solved &= ~chosen

    def _teach(self, chosen: np.ndarray) -> None:
        """Make lessons, on all ranks, of these solved points."""
        parts = self.comm.allgather((self._strain[chosen], Response.of(self._true, chosen)))
        self._lessons += [self._samples(*part) for part in parts if len(part[0])]

    def _learn(self, allowed: float) -> None:
        if self._lessons and self._learnable:
            surrogate = self._surrogate
            with self.clock():
                surrogate.learn(Samples.joined(self._lessons), allowed)
        self._lessons = []

    def _samples(self, strain: np.ndarray, true: Response) -> Samples:
        s, c = self._objective.invariants(strain, true.stress, true.tangent)
        self._peak = max(self._peak, np.abs(true.stress).max(), ROUND_OFF * np.abs(c).max() / self._tolerance)
        skew = np.abs(self._objective.stress(strain, s) - true.stress).max() / self._peak
        unexplained = (
            np.abs(self._objective.tangent(strain, s, c) - true.tangent).max() / np.abs(true.tangent).max()
        )
        if self._learnable and (skew > self._tolerance or unexplained > _NOT_OBJECTIVE):
            self._learnable = False
            warnings.warn(
                "reuse_tolerance has no effect on an RVE whose stress is not the derivative of an objective "
                "energy, so all its cells are solved. Check that its laws depend on F only through FᵀF.",
                ModelWarning,
                stacklevel=2,
            )
        return Samples(self._objective.strain(strain), s, c, true.min_det_F, true.negative_curvature)
