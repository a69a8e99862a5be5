"""Each point's past stays on one rank, its keeper, wherever its cell was solved in each step."""

from mpi4py import MPI
from mpi4py.util import pkl5

import numpy as np


class Keepers:
    """Moves rows between the points' owners and their keepers. Collective.

    With `dealt`, the points are dealt out like cards, so that a zone that yields falls to all ranks alike.
    Otherwise each owner keeps its own.

    Attributes:
        count: How many points this rank keeps.
    """

    def __init__(self, keys: np.ndarray, comm: MPI.Intracomm, dealt: bool) -> None:
        self._comm, self._dealt = pkl5.Intracomm(comm), dealt and comm.size > 1
        self._parts = self._deal(keys)
        arrivals = self._send([keys[part] for part in self._parts])
        self._ends = np.cumsum([len(part) for part in arrivals])
        self._keys = np.concatenate(arrivals)
        self._order, self.count = np.argsort(self._keys), len(self._keys)

    def from_owners(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate(self._send([values[part] for part in self._parts]))

    def to_owners(self, values: np.ndarray) -> np.ndarray:
        arrivals = np.concatenate(self._send(np.split(values, self._ends[:-1])))
        result = np.empty_like(arrivals)
        result[np.concatenate(self._parts)] = arrivals
        return result

    def from_holders(self, keys: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The places among the kept points, and the rows, of those that any rank passes."""
        arrivals = self._send([(keys[part], rows[part]) for part in self._deal(keys)])
        keys, rows = (np.concatenate(column) for column in zip(*arrivals, strict=True))
        return self._order[np.searchsorted(self._keys, keys, sorter=self._order)], rows

    def _deal(self, keys: np.ndarray) -> list[np.ndarray]:
        size = self._comm.size if self._dealt else 1
        return [np.flatnonzero(keys % size == rank) for rank in range(size)]

    def _send(self, letters: list) -> list:
        return self._comm.alltoall(letters) if self._dealt else letters
