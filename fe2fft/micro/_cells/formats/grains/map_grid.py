"""The pixels of an EBSD map, from the coordinates of its points: headers are often absent or out of date."""

import numpy as np
from numpy.typing import NDArray

from fe2fft._errors import InputError

_NO_GRID = "its points do not lie on an even square or hexagonal grid, as a cell's voxels must."


def on_grid(places: NDArray, labels: NDArray) -> tuple[NDArray, tuple[float, float], list[str]]:
    """The labels indexed [y, x], with 0 where there is no point; the steps in y and x; and notes."""
    if not np.isfinite(places).all():
        raise InputError("some of its coordinates are NaN or infinite.")
    (column, dx), (row, dy) = _indices(places[:, 0]), _indices(places[:, 1])
    is_staggered = dx > 0 and dy > 0 and np.ptp((column + row) % 2) == 0
    if is_staggered:
        column, dx = column // 2, 2 * dx
    shape = int(row.max()) + 1, int(column.max()) + 1
    if shape[0] * shape[1] > 20 * len(labels):
        raise InputError(_NO_GRID)
    grid = np.full(shape, -1, np.int32)
    grid[row, column] = labels
    if np.count_nonzero(grid >= 0) < len(labels):
        raise InputError("several of its points have the same x and y. Export one map to a file.")
    notes = []
    if is_staggered and shape[1] > 1:
        grid[:, -1] = np.where(grid[:, -1] < 0, grid[:, -2], grid[:, -1])
        notes.append("a voxel for each point of a hexagonal grid; the shorter rows repeat their last")
    return grid.clip(0), (dy or dx, dx or dy), notes


def _indices(coordinates: NDArray) -> tuple[NDArray, float]:
    """Counted from gap to gap, since files keep as few as five digits, too few to divide by a step."""
    levels, inverse = np.unique(coordinates, return_inverse=True)
    gaps = np.diff(levels)
    if not gaps.size:
        return inverse, 0.0
    distinct = np.sort(gaps[gaps > 1e-5 * abs(levels).max()] if len(gaps) > 1 else gaps)
    usual = distinct[(len(distinct) - 1) // 2] if distinct.size else gaps.min()
    counts = np.append(0, np.cumsum(np.rint(gaps / usual))).astype(np.int64)
    step = (levels[-1] - levels[0]) / counts[-1]
    if abs(levels - levels[0] - step * counts).max() > 0.1 * step + 1e-4 * abs(levels).max():
        raise InputError(_NO_GRID)
    return counts[inverse], float(f"{step:.10g}")
