"""`fe2fft doctor`: does everything that a run needs work here? And the launcher check that `run` makes."""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from fe2fft import InputError, __version__
from fe2fft._memory import available_bytes, format_bytes
from fe2fft._text import plain

if TYPE_CHECKING:
    from mpi4py import MPI

type Finding = tuple[Literal["ok", "note", "PROBLEM"], str, str]

# Where launchers put the number of copies. Slurm is last, since mpirun also starts its helpers through srun.
_LAUNCHERS = {
    "OMPI_COMM_WORLD_SIZE": "Open MPI's mpirun",
    "MV2_COMM_WORLD_SIZE": "MVAPICH's launcher",
    "PMI_SIZE": "A launcher of the MPICH family",
    "SLURM_STEP_NUM_TASKS": "srun",
}
_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_COMM_", "MV2_COMM_", "HYDI_")
_PACKAGES = ("jax", "jaxlib", "numpy", "scipy", "h5py", "mpi4py")
_PATIENCE = 120  # seconds for one probe

_JAX_PROBE = """
import jax
jax.config.update("jax_enable_x64", True)
assert jax.numpy.fft.rfft(jax.numpy.ones(4)).dtype == "complex128", "no double precision"
print(", ".join(f"{device.platform}:{device.id} ({device.device_kind})" for device in jax.devices()))
"""
_DOLFINX_PROBE = """
from mpi4py import MPI
import dolfinx, dolfinx.fem.petsc
from petsc4py import PETSc
assert dolfinx.__version__.startswith("0.11."), f"dolfinx is {dolfinx.__version__}, and 0.11 is needed"
assert PETSc.ScalarType.__name__ == "float64", "PETSc is not built for real numbers in double precision"
assert PETSc.Sys.hasExternalPackage("mumps"), "PETSc is built without MUMPS"
library = " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].replace("Version:", "").split())
print(f"{dolfinx.__version__}, with PETSc {'.'.join(map(str, PETSc.Sys.getVersion()))}, MUMPS and {library}")
"""
_RANKS_PROBE = """
from fe2fft.cli._doctor import InputError, start_mpi
try:
    print(f"<{start_mpi().allreduce(1)} ranks>")
except InputError:
    print("<1 ranks>")
"""


def start_mpi() -> "MPI.Intracomm":
    """Start MPI and return all ranks, or raise InputError if the launcher is another MPI's. Collective."""
    import mpi4py

    # Most libraries take a foreign launcher for none, but under Open MPI's they abort in MPI_Init.
    look_first = "OMPI_COMM_WORLD_SIZE" in os.environ
    if look_first:
        mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    if look_first and not MPI.Is_initialized():
        vendor, _ = MPI.get_vendor()
        if vendor != "Open MPI" and "--with-pmix" not in MPI.Get_library_version():
            raise InputError(
                f"The launcher is Open MPI's, but the MPI library is {vendor}. {_launcher_remedy()}"
            )
        MPI.Init_thread()
    check_launcher(MPI.COMM_WORLD)
    return MPI.COMM_WORLD


def check_launcher(comm: "MPI.Intracomm") -> None:
    """Raise InputError where a launcher has started several copies, but each is alone in its `comm`."""
    launcher, copies = _launched()
    if copies > 1 and comm.size == 1:
        raise InputError(
            f"{launcher} started {copies} copies, but each is rank 0 of 1 and would do the whole job: "
            f"the launcher does not belong to the MPI library of mpi4py. {_launcher_remedy()}"
        )


def doctor() -> int:
    """Print one line per check, and return the exit status: 1 if something is broken."""
    from importlib.util import find_spec

    under_launcher = _launched()[1] > 1
    if under_launcher and find_spec("mpi4py") and start_mpi().rank > 0:
        return 0

    def findings() -> Iterator[Finding]:
        yield from _installation()
        yield _probe("devices", _JAX_PROBE, "Reinstall jax and jaxlib.")
        if find_spec("dolfinx") is None:
            yield (
                "note",
                "dolfinx",
                "not installed: `homogenize` works, `run` does not. Install fe2fft with its extra [fenicsx] "
                "(Linux x86-64), or take dolfinx 0.11 from conda or Spack.",
            )
            return
        yield _probe(
            "dolfinx", _DOLFINX_PROBE, "Install fe2fft with its extra [fenicsx] in a new environment."
        )
        yield _compiler()
        yield (
            ("ok", "launcher", f"started {_launched()[1]} ranks of one job")
            if under_launcher
            else _launcher()
        )

    broken = False
    for verdict, subject, text in findings():
        print(f"{verdict:8} {subject:9} {plain(text)}", flush=True)
        broken |= verdict == "PROBLEM"
    return int(broken)


def _launched() -> tuple[str, int]:
    for variable, launcher in _LAUNCHERS.items():
        if os.environ.get(variable, "").isdecimal():
            return launcher, int(os.environ[variable])
    return "", 1


def _own_launcher() -> Path | None:
    beside = Path(sys.executable).with_name("mpirun")
    return beside if beside.exists() else None


def _launcher_remedy() -> str:
    if own := _own_launcher():
        return f"Start it with {own}, or under Slurm with srun --mpi=pmi2."
    return "Use that library's own mpirun, or under Slurm the --mpi option of srun that fits it."


def _installation() -> Iterator[Finding]:
    from importlib.metadata import distributions

    installed = {
        (package.name or "").lower().replace("_", "-"): package.version for package in distributions()
    }
    yield "ok", "fe2fft", f"{__version__}, on Python {sys.version.split()[0]} ({sys.executable})"
    yield "ok", "packages", ", ".join(f"{name} {installed[name]}" for name in _PACKAGES if name in installed)
    if "basix" in installed:
        yield "PROBLEM", "packages", "`basix` is not FEniCS's, which is `fenics-basix`. Uninstall it."
    if {"petsc4py", "dolfinx-solver-real"} <= installed.keys():
        yield "PROBLEM", "packages", "a second petsc4py lies over the one in dolfinx-solver-real. Reinstall."
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    yield "ok", "machine", f"{cores} cores, {format_bytes(available_bytes())} of memory available"


def _probe(subject: str, code: str, remedy: str) -> Finding:
    """Run `code` in a process of its own, since a broken library may crash rather than raise."""
    worked, output = _call([sys.executable, "-P", "-c", code])
    return ("ok", subject, _last(output)) if worked else ("PROBLEM", subject, f"{_last(output)}. {remedy}")


def _compiler() -> Finding:
    """FFCx compiles each form into a Python extension, with the compiler that Python names."""
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    command = [*compiler, "-I", sysconfig.get_path("include"), "-x", "c", "-fsyntax-only", "-"]
    worked, output = _call(command, "#include <Python.h>\n#include <math.h>\n")
    if worked:
        return "ok", "compiler", f"{shutil.which(compiler[0])}, with Python's headers"
    cause = next((line for line in output.splitlines() if "error" in line), _last(output))
    return "PROBLEM", "compiler", f"{cause}. Install one with headers: apt install gcc libc6-dev python3-dev."


def _launcher() -> Finding:
    launcher = shutil.which("mpirun") or shutil.which("mpiexec")
    if launcher is None:
        return "note", "launcher", f"no mpirun on PATH. {_launcher_remedy()}"
    worked, output = _call([launcher, "-n", "2", sys.executable, "-P", "-c", _RANKS_PROBE])
    if worked and output.count("<2 ranks>") == 2:
        return "ok", "launcher", f"{launcher} starts 2 ranks of one job"
    foreign = "belongs to another MPI than the library of mpi4py"
    cause = foreign if "<1 ranks>" in output else f"cannot start 2 ranks ({_last(output)})"
    return "PROBLEM", "launcher", f"{launcher} {cause}. {_launcher_remedy()}"


def _call(command: list[str], text: str = "") -> tuple[bool, str]:
    """Whether the command worked, and its output or else its complaint. It is no part of our MPI job."""
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(_LAUNCHER_PREFIXES)
    }
    try:
        done = subprocess.run(
            command, input=text, capture_output=True, errors="replace", env=environment, timeout=_PATIENCE
        )
    except OSError as error:
        return False, f"{command[0]}: {error.strerror}"
    except subprocess.TimeoutExpired:
        return False, f"no answer in {_PATIENCE} s"
    if done.returncode == 0:
        return True, done.stdout
    return False, done.stderr.strip() or f"it ended with status {done.returncode}"


def _last(output: str) -> str:
    """The last line that says something."""
    lines = [line.strip() for line in output.splitlines() if any(map(str.isalnum, line))]
    return lines[-1].removeprefix("AssertionError: ").rstrip(".") if lines else ""
