"""The output folder: which of its files are a result, and what becomes of an earlier one."""

import errno
import fcntl
import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from fe2fft._errors import InputError

SUMMARY = "summary.json"
CHECKPOINT = "checkpoint.h5"
_SUBFOLDERS = ("structure", "cells", "fields")
_RESULT = re.compile(
    r"summary\.json|checkpoint\.h5|(path|load_displacement)\.csv|structure\.(pvd|npz)|mesh_error\.vtu"
    r"|(stress_strain|load_displacement|structure|cells|profile|fields|poles)\.png"
    r"|structure/step_[0-9_]+\.p?vtu|cells/point_\d+(\.pvd|_step_\d+\.vti)|fields/(step_\d+|conduction)\.vti"
)
_UNFINISHED = re.compile(r"\.(\w+)\.\d+(\.\w+)$")  # what a killed process was writing


class InUse(InputError):
    """Another process holds the folder."""


def read_summary(folder: Path) -> dict[str, Any] | None:
    """The summary in `folder`, or None if there is none that fe2fft wrote."""
    with suppress(OSError, ValueError):
        summary = json.loads((folder / SUMMARY).read_bytes())
        if isinstance(summary, dict) and summary.get("program") == "fe2fft":
            return summary
    return None


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be written, without touching it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not os.path.isdir(existing):
        raise _unwritable(folder, f"{existing} is not a folder")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise _unwritable(folder, f"{existing} is read-only")


def claim(folder: Path, *, overwrite: bool = False, resume: bool = False) -> Path | None:
    """Make `folder` ready for a result, and return where an earlier one went, if it was moved.

    Only files that fe2fft wrote are ever moved or removed; with `resume` they stay.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _lock(folder)
        probe = folder / f".summary.{os.getpid()}.json"
        probe.touch()
        probe.unlink()
        return _clear(folder, overwrite, resume)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise _unwritable(folder, error.strerror) from None


def _unwritable(folder: Path, reason: str | None) -> InputError:
    return InputError(f"cannot write to the output folder {folder}: {reason}. Choose another with -o.")


def _lock(folder: Path) -> None:
    """Hold the folder until the process ends, where the file system has locks."""
    try:
        fcntl.flock(os.open(folder, os.O_RDONLY), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InUse(f"another fe2fft is writing to {folder}. Wait, or choose another with -o.") from None
    except OSError:
        pass


def _clear(folder: Path, overwrite: bool, resume: bool) -> Path | None:
    earlier = []
    for path in [*folder.iterdir(), *(file for name in _SUBFOLDERS for file in (folder / name).glob("*"))]:
        name = path.relative_to(folder).as_posix()
        if _RESULT.fullmatch(name):
            earlier.append(name)
        elif _RESULT.fullmatch(_UNFINISHED.sub(r"\1\2", name)):
            path.unlink()
    if earlier and read_summary(folder) is None and (SUMMARY in earlier or not _has_checkpoint(folder)):
        raise InputError(
            f"{folder} holds {', '.join(sorted(earlier)[:3])}, "
            "which is not part of an fe2fft result and would "
            "be written over. Move it, or choose another folder with -o."
        )
    if resume:
        earlier = [name for name in earlier if name.endswith(".png")]  # they would show the old last step
    aside = _numbered(folder) if earlier and not (overwrite or resume) else None
    for name in sorted(earlier, key=SUMMARY.__eq__):  # the summary goes last: it vouches for the rest
        if aside:
            (aside / name).parent.mkdir(exist_ok=True)
            (folder / name).rename(aside / name)
        else:
            (folder / name).unlink()
    for name in {name.partition("/")[0] for name in earlier if "/" in name}:
        with suppress(OSError):  # somebody else's files are in it
            (folder / name).rmdir()
    return aside


def _has_checkpoint(folder: Path) -> bool:
    """A run from Python leaves a checkpoint and fields, but no summary."""
    import h5py

    with suppress(OSError), h5py.File(folder / CHECKPOINT) as file:
        return "format" in file.attrs
    return False


def _numbered(folder: Path) -> Path:
    """A new folder `NAME.N` beside `folder`; inside it, where it is the working folder or a mount point."""
    folder = folder.resolve()
    inside = (
        os.path.ismount(folder) or Path.cwd().is_relative_to(folder) or not os.access(folder.parent, os.W_OK)
    )
    with suppress(OSError):  # a bind mount has its parent's device
        inside = inside or f" {folder} " in Path("/proc/self/mounts").read_text(errors="replace")
    stem = folder / "results" if inside else folder
    taken = [int(path.suffix[1:]) for path in stem.parent.iterdir() if _is_numbered(path, stem)]
    aside = Path(f"{stem}.{max(taken, default=0) + 1}")
    aside.mkdir()
    return aside


def _is_numbered(path: Path, stem: Path) -> bool:
    return path.stem == stem.name and path.suffix[1:].isdecimal()
