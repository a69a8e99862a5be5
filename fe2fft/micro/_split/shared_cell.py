"""One copy of a cell's labels for all the ranks of a machine: a temporary file that each of them maps."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np

from fe2fft.micro._cells.cell import Cell


class Offer(NamedTuple):
    path: str
    shape: tuple[int, ...]
    rest: dict[str, Any]  # the cell's other attributes


@contextmanager
def offered(cell: Cell) -> Iterator[Offer | None]:
    """What `mapped` needs, for as long as the block lasts; None if there is no room for the file."""
    _ = cell.digest, cell.labels  # worked out once, since they take a pass over all voxels
    rest = {name: value for name, value in vars(cell).items() if name != "phases"}
    with ExitStack() as removal:
        try:
            file = removal.enter_context(tempfile.NamedTemporaryFile(prefix="fe2fft-cell-"))
            cell.phases.tofile(file.name)
            offer = Offer(file.name, cell.shape, rest)
        except OSError:
            offer = None
        yield offer


def mapped(offer: Offer | None) -> Cell | None:
    """The cell, which outlasts the offer; None if this process cannot see its file."""
    if offer is None:
        return None
    try:
        phases = np.asarray(np.memmap(offer.path, np.int32, "r", shape=offer.shape))
    except (OSError, ValueError):
        return None
    cell = Cell.__new__(Cell)
    vars(cell).update(offer.rest, phases=phases)
    if cell.orientations is not None:
        cell.orientations.flags.writeable = False  # the offer was pickled, which forgets it
    return cell
