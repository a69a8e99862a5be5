"""Ending all ranks when one fails alone. Importing this does not start MPI."""

import sys
import time
from typing import Any, NoReturn


def abort(status: int) -> NoReturn:
    """End all ranks, whatever they are waiting for."""
    from mpi4py import MPI

    time.sleep(0.2)  # for the launcher to pass on the message
    MPI.COMM_WORLD.Abort(status)


def abort_on_uncaught_errors() -> None:
    """End all ranks as soon as one has printed a traceback, as `python -m mpi4py` sets out to do.

    Its own abort comes after petsc4py's exit handler, which waits for the other ranks for ever.
    """
    report = sys.excepthook

    def report_and_abort(*error: Any) -> None:
        report(*error)
        sys.stdout.flush()
        sys.stderr.flush()
        abort(1)

    sys.excepthook = report_and_abort
