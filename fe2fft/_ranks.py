"""What all ranks must agree on: errors, sums and norms."""

import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np

from fe2fft._abort import abort_on_uncaught_errors

if "mpi4py.run" in sys.modules and MPI.Is_initialized() and MPI.COMM_WORLD.size > 1:
    abort_on_uncaught_errors()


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


def total(comm: MPI.Comm, values: np.ndarray | float) -> np.ndarray:
    """The sum of `values` over the ranks, entry by entry. Collective."""
    result = np.array(values, dtype=float, order="C")
    comm.Allreduce(MPI.IN_PLACE, result)
    return result


def greatest(comm: MPI.Comm, values: np.ndarray) -> float:
    """The largest of all ranks' `values`, and at least 0. Collective."""
    return comm.allreduce(float(values.max(initial=0)), op=MPI.MAX)


def dot(comm: MPI.Comm, a: np.ndarray, b: np.ndarray) -> float:
    """The inner product of two vectors, of which each rank passes the entries it owns. Collective."""
    return float(total(comm, np.sum(a * b)))


def norm(comm: MPI.Comm, a: np.ndarray) -> float:
    """The Euclidean norm of a vector, of which each rank passes the entries it owns. Collective."""
    return dot(comm, a, a) ** 0.5
