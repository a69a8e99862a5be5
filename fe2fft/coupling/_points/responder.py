"""The seam between the quadrature functions and whatever answers for the points of one material."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from mpi4py import MPI

import numpy as np

from fe2fft._errors import InputError
from fe2fft._ranks import together
from fe2fft.coupling._points.batch import Answers, Batch
from fe2fft.coupling._ranks.callbacks import Watch
from fe2fft.coupling._ranks.hdf5_tables import Table, TableWriter

_PER_POINT = ("stress", "tangent", "min_det_F", "plastic_strain", "negative_curvature")


@dataclass
class Response:
    """A material's answer at n points.

    Attributes:
        stress: (n, d, d), and `tangent` (n, d, d, d, d).
        min_det_F: (n,), as are `plastic_strain` and `negative_curvature`.
        exact: False if the stress is only as accurate as was asked for.
        failure: A point that has no answer, and why. The arrays are then meaningless.
    """

    stress: np.ndarray
    tangent: np.ndarray
    min_det_F: np.ndarray
    plastic_strain: np.ndarray
    negative_curvature: np.ndarray
    exact: bool = True
    failure: tuple[int, str] | None = None

    @classmethod
    def of(cls, answers: "Answers | Response", rows: np.ndarray) -> Self:
        """A copy of these rows of `answers`."""
        return cls(*(np.asarray(getattr(answers, name))[rows] for name in _PER_POINT))

    def put(self, rows: np.ndarray | slice, answers: "Answers | Response") -> None:
        """Overwrite these rows."""
        for name in _PER_POINT:
            getattr(self, name)[rows] = getattr(answers, name)


class PointFailed(Exception):
    """Point `index` of a call to `Responder.solve` has no answer."""

    def __init__(self, index: int, reason: str) -> None:
        super().__init__(index, reason)
        self.index, self.reason = index, reason


class Responder(ABC):
    """Answers for the points of one material, and keeps their history. Methods are collective.

    Each rank speaks of the n points that it owns, in the order of `keys`; n may be 0. Where the work is
    done and the state is kept is the responder's own affair.

    Attributes:
        picked: The keys of the points whose fields are written.
        room: How many points of all ranks may hold a state before the memory is full.
        solves: Cells solved on this rank, and `seconds` spent in the material.
        max_error: The largest relative error that `verify` found in a response that was not solved for.
        fallback_points: How many points of all ranks were then solved for, though reuse was tried.
    """

    def __init__(self, batch: Batch, keys: np.ndarray, dim: int, comm: MPI.Intracomm, watch: Watch) -> None:
        self.batch, self.keys, self.comm, self.watch = batch, keys, comm, watch
        self.count: int = comm.allreduce(len(keys))
        self.no_strain = np.eye(dim) if batch.finite_strain else np.zeros((dim, dim))
        self.picked: set[int] = set()
        self.room = self.count
        self.solves = 0
        self.seconds = self.max_error = 0.0
        self.fallback_points = 0

    @abstractmethod
    def respond(self, strain: np.ndarray, dt: float, accuracy: float) -> Response:
        """The answer to F or ε, (n, d, d), from the committed state, to this relative error (0: exact).

        A point that fails is reported in the response of the rank that owns it, not raised.
        """

    def verify(self) -> bool:
        """Whether a step may be accepted on the last response. If not, the next one is better."""
        return True

    def buckled(self, strain: np.ndarray, dt: float) -> np.ndarray:
        """Points whose cells a test finds unstable at the last response, which was to this strain."""
        return np.zeros(len(self.keys), dtype=bool)

    @abstractmethod
    def commit(self) -> None:
        """Make the state of the last response the history."""

    @abstractmethod
    def rollback(self) -> None:
        """Forget every response since the last commit."""

    @abstractmethod
    def save(self, writer: TableWriter, name: str) -> None:
        """Write the committed state as the table `name`."""

    @abstractmethod
    def load(self, table: Table) -> None:
        """Take the committed state from a table that `save` wrote, on any number of ranks."""

    @abstractmethod
    def state_bytes(self) -> tuple[int, int]:
        """The state that this rank will hold: at least, and at most. Not collective."""

    def use_spare(self, spare_bytes: float) -> None:  # noqa: B027
        """Hear how much memory each rank has beyond `state_bytes`. Not collective."""

    def first_guess(self, strain: np.ndarray) -> np.ndarray:
        """The state from which to solve a virgin point at this strain, (d, d). Not collective."""
        return self.batch.unloaded.state[0]

    def last_states(self, key: int) -> tuple[np.ndarray, np.ndarray] | None:
        """A `picked` point's states after and before the last commit, if they are here. Not collective."""
        return None

    def committed(self, width: int) -> tuple[np.ndarray, np.ndarray]:
        """The keys of the points whose states are here, and so many columns of those. Not collective."""
        raise NotImplementedError

    @cached_property
    def unloaded(self) -> Answers:
        """The answer for one virgin point at zero strain."""
        with together(self.comm), self.clock():
            answers = self.batch.unloaded
        self.solves += self.batch.is_rve and self.comm.rank == 0
        return answers

    def virgin(self) -> Response:
        """The unloaded answer at every point."""
        return Response.of(self.unloaded, np.zeros(len(self.keys), dtype=int))

    def solve(
        self, strain: np.ndarray, state: np.ndarray, guess: np.ndarray | None, **options: Any
    ) -> Answers:
        """`Batch.solve`, raising PointFailed if a point fails, is not finite or raises. Not collective."""
        try:
            with self.clock():
                answers = self.batch.solve(strain, state, guess, **options)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            half = len(strain) // 2
            for part in (slice(0, half), slice(half, None)) if half else ():  # find the point by bisection
                try:
                    self.solve(strain[part], state[part], None if guess is None else guess[part], **options)
                except PointFailed as failed:
                    raise PointFailed(part.start + failed.index, failed.reason) from error
            last_line = str(error).strip().rpartition("\n")[2]
            raise PointFailed(0, f"the law raised {type(error).__name__}: {last_line}") from error

        sums = answers.stress.sum((1, 2)) + answers.tangent.sum((1, 2, 3, 4))
        for i in np.flatnonzero(~(answers.converged & np.isfinite(sums)))[:1]:
            raise PointFailed(
                i, "the stress or tangent is NaN" if answers.converged[i] else answers.reason(i)
            )
        return answers

    @contextmanager
    def clock(self) -> Iterator[None]:
        """Count the block's time as the material's."""
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds += time.perf_counter() - start
