"""Cylinders on a periodic grid."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray


def cylinders(
    shape: Sequence[int], centres: NDArray, p: NDArray, length: float, diameter: float, box: NDArray
) -> NDArray[np.bool_]:
    """The voxels whose centres lie in a cylinder. Each is searched in small blocks along its axis."""
    inside = np.zeros(shape, bool)
    spacing = box / shape
    pieces = int(np.ceil(length / diameter))
    along = ((np.arange(pieces) + 0.5) / pieces - 0.5) * length
    reach = np.ceil(diameter / np.sqrt(2) / spacing).astype(int)
    block = np.ix_(*(np.arange(-n, n + 1) for n in reach))
    for centre, axis in zip(centres.T, p.T, strict=True):
        middles = np.floor((centre + along[:, None] * axis) / spacing).astype(int)
        voxels = [middles[:, k, None, None, None] + block[k] for k in range(3)]
        x, y, z = ((voxels[k] + 0.5) * spacing[k] - centre[k] for k in range(3))
        axial = x * axis[0] + y * axis[1] + z * axis[2]
        hit = (abs(axial) <= length / 2) & (x**2 + y**2 + z**2 - axial**2 <= diameter**2 / 4)
        inside[*(np.broadcast_to(voxels[k] % shape[k], hit.shape)[hit] for k in range(3))] = True
    return inside
