"""Users' own scripts under mpirun."""

import sys

from support import launch

FAILS_ON_ONE_RANK = """
from mpi4py import MPI
from fe2fft.macro import Domain
from petsc4py import PETSc
if MPI.COMM_WORLD.rank == 1:
    raise ValueError("a slip on one rank")
MPI.COMM_WORLD.Barrier()
"""


def test_an_uncaught_error_on_one_rank_ends_all_of_them():
    done = launch(sys.executable, "-m", "mpi4py", "-c", FAILS_ON_ONE_RANK, ranks=2, timeout=120)
    assert done.returncode == 1
    assert "ValueError: a slip on one rank" in done.stderr
