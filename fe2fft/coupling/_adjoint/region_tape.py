"""What the points of one material went through, and the way back through it."""

from dataclasses import dataclass

import numpy as np

from fe2fft._ranks import together, total
from fe2fft.coupling._adjoint.cells import CellPullback, kept_size
from fe2fft.coupling._adjoint.keepers import Keepers
from fe2fft.coupling._adjoint.superposition import Superposition
from fe2fft.coupling._points.responder import Responder
from fe2fft.micro.internal.adjoint import Tables


@dataclass(frozen=True)
class _Commit:
    """The strains of the points that this rank keeps, and the states of those at `places` among them.

    The others were virgin and linear.
    """

    strain: np.ndarray
    dt: float
    places: np.ndarray
    rows: np.ndarray


class RegionTape:
    """Collective. Arrays in its arguments and results have a row for each point that this rank owns."""

    def __init__(self, responder: Responder) -> None:
        self.responder, batch = responder, responder.batch
        self._width = kept_size(batch) if batch.is_rve or not batch.linear else 0
        self.keepers = Keepers(responder.keys, responder.comm, dealt=batch.is_rve)
        self.commits: list[_Commit] = []

    def commit_bytes(self) -> np.ndarray:
        """What a commit adds on this rank: at least, and at most."""
        responder = self.responder
        states = np.array(responder.state_bytes()) / 2 * self._width / responder.batch.row_size
        return states + self.keepers.count * (responder.no_strain.nbytes + 8)

    def record(self, strain: np.ndarray, dt: float) -> int:
        """Returns the bytes that it has added."""
        places, rows = np.empty(0, int), np.empty((0, 0))
        if self._width:
            places, rows = self.keepers.from_holders(*self.responder.committed(self._width))
        self.commits.append(_Commit(self.keepers.from_owners(strain), dt, places, rows))
        return strain.nbytes + rows.nbytes


class RegionPullback:
    """Goes back through a `RegionTape`: for each commit from the last, `begin`, any `pull`s, and `end`."""

    def __init__(self, tape: RegionTape, tables: Tables) -> None:
        self._tape, self._tables, self._keepers = tape, tables, tape.keepers
        batch, self._comm = tape.responder.batch, tape.responder.comm
        self._cells, self._dim, self._chunk = CellPullback(batch, tables), batch.dim, batch.chunk
        self._linear = Superposition(tape.responder.no_strain, batch.dim)
        last = tape.commits[-1].places  # a point that has had a state keeps one
        self._history_bar, self._slot = np.zeros((len(last), self._cells.history_size)), self._row_of(last)

    def carries_history(self) -> bool:
        """Whether a later step has left a cotangent on this rank. Not collective."""
        return bool(self._history_bar.any())

    def begin(self, number: int) -> np.ndarray:
        """Returns which points have a state in this commit."""
        self._now, self._before = self._tape.commits[number], self._tape.commits[max(number - 1, 0)]
        self._row_before = self._row_of(self._before.places if number else np.empty(0, int))
        self._solved = self._row_of(self._now.places) >= 0
        self._stress_bar = np.zeros((self._keepers.count, self._dim, self._dim))
        self._pending = True  # the history's cotangent goes with the first pull
        return self._keepers.to_owners(self._solved)

    def pull(self, stress_bar: np.ndarray, share: float) -> np.ndarray:
        """From a part of the stress's cotangent to that of the strain, at the points that have a state."""
        stress_bar = self._keepers.from_owners(stress_bar)
        self._stress_bar += stress_bar
        strain_bar, now, size = np.zeros_like(stress_bar), self._now, self._cells.history_size
        with together(self._comm):
            for start in range(0, len(now.places), self._chunk):
                rows, places = now.rows[start : start + self._chunk], now.places[start : start + self._chunk]
                earlier, before = self._row_before[places], np.zeros((len(places), size))
                before[earlier >= 0] = self._before.rows[earlier[earlier >= 0], :size]
                later = self._history_bar[self._slot[places]]
                strain_bar[places], pulled = self._cells.of_states(
                    rows, before, earlier < 0, stress_bar[places], later * self._pending, now.dt, share
                )
                self._history_bar[self._slot[places]] = pulled if self._pending else later + pulled
        self._pending = False
        return self._keepers.to_owners(strain_bar)

    def end(self) -> None:
        self._linear.add(self._now.strain[~self._solved], self._stress_bar[~self._solved])

    def gradient(self) -> list[np.ndarray]:
        """In the parameters of the tables, from all commits and ranks."""
        with together(self._comm):
            if len(self._linear.strain) and self._tables.moving:
                self._cells.of_linear(self._linear.strain, self._linear.stress_bar)
        return self._tables.pull([total(self._comm, part) for part in self._cells.gradient])

    def _row_of(self, places: np.ndarray) -> np.ndarray:
        """For each kept point, where it is among these, or -1."""
        rows = np.full(self._keepers.count, -1)
        rows[places] = np.arange(len(places))
        return rows
