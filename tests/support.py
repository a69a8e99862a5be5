"""Paths and launchers for the tests."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"


def user_file(name):
    """A real user's file from the collection beside the checkout; the test skips without it."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is not beside the checkout")
    return path


def launch(*command, ranks=1, timeout=600, env=os.environ, **options):
    """Run a command, under mpirun if `ranks` > 1, and return the finished process."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return subprocess.run(
        [*launcher, *map(str, command)],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
        env=env,  # not the C library's, to which Open MPI adds once this process has started it
        **options,
    )


def python_on_ranks(ranks, *arguments, **options):
    """Run Python where it can import the tests' modules, and check that it succeeds."""
    done = launch(sys.executable, "-m", "mpi4py", *arguments, ranks=ranks, cwd=ROOT / "tests", **options)
    assert done.returncode == 0, done.stderr
    return done


def open_mpi():
    """Whether the mpirun on PATH is Open MPI's."""
    return "Open MPI" in launch("mpirun", "--version").stdout
