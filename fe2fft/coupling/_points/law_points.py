"""Points with a closed-form law: too cheap to share out, so each rank keeps and solves its own."""

from functools import cached_property

import numpy as np

from fe2fft._ranks import together
from fe2fft.coupling._points.responder import PointFailed, Responder, Response
from fe2fft.coupling._ranks.hdf5_tables import Table, TableWriter, blocks


class LawPoints(Responder):
    """The state of all points is one array, and no point costs a line of Python."""

    _trial: np.ndarray | None = None

    @cached_property
    def _state(self) -> np.ndarray:
        return np.repeat(self.unloaded.state, len(self.keys), axis=0)

    def respond(self, strain: np.ndarray, dt: float, accuracy: float) -> Response:
        response, trial = self.virgin(), np.empty_like(self._state)
        self._trial = None
        with together(self.comm):
            for start in range(0, len(strain), self.batch.chunk):
                part = slice(start, start + self.batch.chunk)
                try:
                    answers = self.solve(strain[part], self._state[part], None, dt=dt)
                except PointFailed as failed:
                    response.failure = (start + failed.index, failed.reason)
                    return response
                response.put(part, answers)
                trial[part] = answers.state
        self._trial = trial
        return response

    def commit(self) -> None:
        if self._trial is not None:
            self._state, self._trial = self._trial, None

    def rollback(self) -> None:
        self._trial = None

    def committed(self, width: int) -> tuple[np.ndarray, np.ndarray]:
        return self.keys, self._state[:, :width]

    def save(self, writer: TableWriter, name: str) -> None:
        state = self._state
        parts = blocks(len(state), 8 * self.batch.row_size)
        writer.write(name, self.keys, (self.batch.export(state[part]) for part in parts))

    def load(self, table: Table) -> None:
        state = self._state
        with together(self.comm):
            if self.batch.row_size:
                for rows, columns in table.read(table.positions(self.keys)):
                    state[rows] = self.batch.restore(columns)

    def state_bytes(self) -> tuple[int, int]:
        size = 2 * 8 * self.batch.row_size * len(self.keys)
        return size, size
