"""True cells taken along the histories of chosen points, and their way into the reduced cell."""

from functools import cached_property

from mpi4py import MPI
from mpi4py.util import pkl5

import numpy as np

from fe2fft._ranks import together
from fe2fft.coupling._points.cell_points import Answered, CellPoints
from fe2fft.coupling._points.responder import Response
from fe2fft.coupling._points.reuse.accurate_solves import AccurateBatch
from fe2fft.coupling._points.reuse.reduced.budget import Budget
from fe2fft.coupling._points.reuse.reduced.stretch import Polar
from fe2fft.coupling._ranks.callbacks import Watch
from fe2fft.coupling._ranks.hdf5_tables import Table, TableWriter
from fe2fft.coupling._ranks.sharing import Point
from fe2fft.micro.internal.points import Learner, Model


class WitnessPoints(CellPoints):
    """The machinery under `ReducedPoints`, which decides what to solve. Masks are over this rank's points.

    A point that the reduced cell serves may have a true cell beside it. That is a teacher if the reduced
    cell has learned from it, and else a witness. It lags behind until it is asked for. The first rank keeps
    what they have shown, and learns.
    """

    batch: AccurateBatch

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
        self._tolerance, self._whole = batch.tolerance, batch.whole
        self._budget = Budget(self._whole, comm)
        self._own, self._witness, self._teacher, self._solved = np.zeros((4, len(keys)), dtype=bool)
        self._virgin[:] = False  # of the points that have cells of their own
        self._fields: list[tuple[int, np.ndarray]] | None = None  # of the cells just solved here, by key

    def commit(self) -> None:
        for point, _ in self._to_holders((self._witness | self._teacher) & ~self._solved, self._solved):
            point.trial = None  # it is of an earlier sweep
        self._reached[self._own | self._solved] += 1
        self._solved[:] = False
        super().commit()

    def rollback(self) -> None:
        super().rollback()
        self._solved[:] = False

    def save(self, writer: TableWriter, name: str) -> None:
        whole = self._own & (self._reached >= len(self._histories))
        self._save_states(writer, name, [point for point, _ in self._to_holders(whole, whole)])
        if self._histories and self._count(~whole):
            self._histories.save(writer, name, self.keys, self._teacher, self.comm.rank == 0)

    def load(self, table: Table) -> None:
        self._virgin[:] = True
        self._teacher = self._load_states(table)
        self._own, self._virgin = ~self._virgin, np.zeros_like(self._virgin)

    @cached_property
    def _learner(self) -> Learner:
        return Learner(self._whole, self.batch.elastic_fields(), self._modulus)

    @cached_property
    def _modulus(self) -> float:
        return float(np.abs(self.batch.unloaded.tangent).max())

    def _polar(self, strain: np.ndarray) -> Polar:
        return Polar(strain, self._whole.basis, self.batch.finite_strain)

    def _shown(self) -> np.ndarray:
        """The served points whose fields are written. They always have true cells, solved exactly."""
        return np.isin(self.keys, list(self.picked)) & ~self._own

    def _count(self, chosen: np.ndarray) -> int:
        return self.comm.allreduce(int(chosen.sum()))

    def _solve_truly(self, chosen: np.ndarray, strain: np.ndarray, dt: float, true: Response) -> bool:
        """Bring these witnesses or teachers to the present strain, and put their answers in `true`."""
        chosen = chosen & ~self._solved
        if self._catch_up(chosen, true) and self._solve_step(chosen, len(self._histories), strain, dt, true):
            self._solved |= chosen
            return True
        return False

    def _solve_step(
        self, chosen: np.ndarray, step: int, strain: np.ndarray, dt: float, true: Response
    ) -> bool:
        self._require_room(chosen & self._own, "need cells of their own")
        shown = self._shown()
        kinds = (self._own, False, False), (shown, True, False), (~(self._own | shown), True, True)
        for kind, recorded, lesson in kinds:
            if not self._count(part := chosen & kind):
                continue
            self._fields = [] if recorded else None
            self._solve_points(part, strain, true, dt=dt, lesson=lesson)
            fields, self._fields = self._fields, None
            if self.comm.allreduce(true.failure is not None, op=MPI.LOR):
                return False
            if fields is not None:
                polar = self._polar(strain[part])
                stress = polar.conjugate(true.stress[part])
                means = zip(self.keys[part].tolist(), polar.stretch, stress, strict=True)
                self._record(step, list(means), fields)
        return True

    def _solve_chunk(self, chunk: list[Point], answered: list[list[Answered]], options: dict) -> None:
        super()._solve_chunk(chunk, answered, options)
        if self._fields is None:
            return
        for point in chunk:
            assert point.strain is not None and point.trial is not None
            rotation = self._polar(point.strain[None]).rotation[0]
            self._fields.append((point.key, self.batch.field(point.trial, rotation)))
            self._budget.charge(point.cost)

    def _record(self, step: int, means: list[tuple], fields: list[tuple[int, np.ndarray]]) -> None:
        parts = pkl5.Intracomm(self.comm).gather((means, fields))
        with together(self.comm), self.clock():
            field_of = {key: field for _, fields in parts or () for key, field in fields}
            for key, stretch, stress in (mean for means, _ in parts or () for mean in means):
                self._learner.record(key, step, stretch, stress, field_of[key])

    def _learn(self, dts: list[float], scales: list[float], aim: float, budget: float = np.inf) -> Model:
        """A model of all teachers, which have been solved over these steps."""
        keys, model = np.concatenate(self.comm.allgather(self.keys[self._teacher])), None
        with together(self.comm), self.clock():
            if self.comm.rank == 0:
                model = self._learner.learn(keys.tolist(), np.array(dts), np.array(scales), aim, budget)
        return self.comm.bcast(model)

    def _dismiss(self, chosen: np.ndarray) -> None:
        """These points are no longer witnesses or teachers."""
        chosen = chosen & (self._witness | self._teacher)
        keys = self.comm.gather(self.keys[chosen])
        if keys is not None and (gone := np.concatenate(keys).tolist()):
            self._learner.forget(gone)
        for mask in (self._witness, self._teacher, self._solved):
            mask &= ~chosen
        self._drop(chosen)
        self._reached[chosen] = 0
