"""Whether the record of a run fits in the memory of each node, decided before it starts."""

import warnings

from mpi4py import MPI

import numpy as np

from fe2fft._errors import ModelWarning
from fe2fft._memory import available_bytes, format_bytes, require
from fe2fft._ranks import together

_IN_FLIGHT = 3  # commits' worth of copies, on their way to their keepers or as cotangents
_REMEDY = "Spread the ranks over more nodes, or use fewer steps, fewer Gauss points or cells of fewer voxels."


class Budget:
    """Raises InputError unless the record fits, and warns if it does only while few points yield. Collective.

    Args:
        each: The bytes that a commit adds on this rank: at least, and at most.
        run_bytes: What the run itself needs on a rank, at most.

    Attributes:
        nbytes: The most that the run and its record take on any rank.
    """

    def __init__(self, comm: MPI.Intracomm, each: np.ndarray, steps: int, run_bytes: int) -> None:
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        ranks, (least, most) = node.size, node.allreduce(each)
        node.Free()
        self._comm, self._ranks, commits = comm, ranks, steps + _IN_FLIGHT
        self._node = f"a node of {ranks} rank{'s' * (ranks > 1)}"
        self.nbytes = run_bytes + comm.allreduce(commits * each[1], op=MPI.MAX)
        with together(comm):
            require(commits * least, f"To keep {steps} steps for the gradient, {self._node}", _REMEDY)
        needed = commits * most + ranks * run_bytes
        lack, needed = max(comm.allgather((needed - available_bytes(), needed)))
        if lack > 0:
            warnings.warn(
                f"If every point yields, the gradient needs about {format_bytes(needed)} of memory on a "
                f"node, but {format_bytes(needed - lack)} are available. {_REMEDY}",
                ModelWarning,
                stacklevel=2,
            )

    def require_more(self, last: int, commits: int) -> None:
        """Cut-backs and yielding add to the least, so stop before the memory is full. `last` is in bytes."""
        with together(self._comm):
            what = f"To keep more than {commits} increments for the gradient, {self._node}"
            require(_IN_FLIGHT * last * self._ranks, what, _REMEDY)
