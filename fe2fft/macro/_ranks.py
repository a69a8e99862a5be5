"""What all ranks must agree on: errors, sums and norms."""

import pickle
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

import numpy as np


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on all ranks what the block raises on any. Collective; the block must not communicate."""
    try:
        yield
    except Exception as error:
        raise_together(comm, error)
    else:
        raise_together(comm, None)


def raise_together(comm: MPI.Comm, error: Exception | None) -> None:
    """Raise on all ranks the error of the lowest rank that has one. Collective."""
    first = comm.allreduce(comm.size if error is None else comm.rank, op=MPI.MIN)
    if first == comm.size:
        return
    if error is not None and comm.rank == first:
        comm.bcast(_portable(error), root=first)
        raise error
    raise comm.bcast(None, root=first)


def _portable(error: Exception) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def _abort_on_uncaught_errors() -> None:
    """End all ranks as soon as one has printed a traceback, as `python -m mpi4py` sets out to do.

    Its own abort comes after petsc4py's exit handler, which waits for the other ranks for ever.
    """
    report = sys.excepthook

    def report_and_abort(*error: Any) -> None:
        report(*error)
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(0.2)  # for the launcher to pass on the traceback
        MPI.COMM_WORLD.Abort(1)

    sys.excepthook = report_and_abort


if "mpi4py.run" in sys.modules and MPI.Is_initialized() and MPI.COMM_WORLD.size > 1:
    _abort_on_uncaught_errors()


def total(comm: MPI.Comm, values: np.ndarray | float) -> np.ndarray:
    """The sum of `values` over the ranks, entry by entry. Collective."""
    result = np.array(values, dtype=float, order="C")
    comm.Allreduce(MPI.IN_PLACE, result)
    return result


def dot(comm: MPI.Comm, a: np.ndarray, b: np.ndarray) -> float:
    """The inner product of two vectors, of which each rank passes the entries it owns. Collective."""
    return float(total(comm, np.sum(a * b)))


def norm(comm: MPI.Comm, a: np.ndarray) -> float:
    """The Euclidean norm of a vector, of which each rank passes the entries it owns. Collective."""
    return dot(comm, a, a) ** 0.5
