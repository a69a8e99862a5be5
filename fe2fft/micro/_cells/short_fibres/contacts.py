"""Which fibres of a periodic box come too close, and the forces that part them.

Lengths are in units of the least distance that two axes may have.
"""

import numpy as np
from numpy.typing import NDArray

NARROWEST_BOX = 4  # so that the search for neighbours meets only one image of a point
AIM = 1.02  # beyond contact, or the overlaps would only shrink and never vanish
_SKIN = 0.6  # pairs that are this much further apart are watched too
_REACH = AIM + _SKIN


class Contacts:
    def __init__(self, box: NDArray, length: float) -> None:
        self._box, self._half = box[:, None], length / 2

    def forces(self, centres: NDArray, p: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The overlaps of the watched pairs that touch, and their squares' descent in `centres` and `p`."""
        s, t, apart, distance = self._closest(centres, p)
        near = np.flatnonzero(distance < AIM)
        push = apart[:, near] * (AIM / np.maximum(distance[near], 1e-12) - 1)
        fibres, push = np.concatenate([self._i[near], self._j[near]]), np.hstack([push, -push])
        arms = np.concatenate([s[near], t[near]])
        sums = np.array([np.bincount(fibres, row, p.shape[1]) for row in (*push, *(arms * push))], float)
        return 1 - distance[near], sums[:3], sums[3:]

    def watch(self, centres: NDArray, p: NDArray) -> None:
        """List the near pairs, by beads along the axes. A fibre can meet its own image, or several of one."""
        from scipy.spatial import KDTree

        along, step = np.linspace(-self._half, self._half, int(2 * self._half) + 2, retstep=True)
        beads = (centres[:, :, None] + p[:, :, None] * along).reshape(3, -1)
        tree = KDTree((beads % self._box % self._box).T, boxsize=self._box[:, 0], balanced_tree=False)
        a, b = tree.query_pairs(np.hypot(_REACH, step), output_type="ndarray").T
        images = np.rint((beads.take(a, axis=1) - beads.take(b, axis=1)) / self._box).astype(np.int64)
        rows = np.vstack([a // len(along), b // len(along), images])
        rows = rows[:, (rows[0] != rows[1]) | images.any(axis=0)]
        if rows.size:
            shifted = rows - rows.min(axis=1, keepdims=True)
            keys = np.ravel_multi_index(tuple(shifted), tuple(shifted.max(axis=1) + 1))
            rows = rows[:, np.unique(keys, return_index=True)[1]]
        self._keep(rows)
        self._keep(rows[:, self._closest(centres, p)[-1] < _REACH])

    def _keep(self, rows: NDArray) -> None:
        self._i, self._j = np.ascontiguousarray(rows[:2])
        self._shift = np.ascontiguousarray(rows[2:] * self._box)

    def _closest(self, centres: NDArray, p: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        """For each pair: where along its two axes they are nearest, the vector between, and its length."""
        u, v, half = p.take(self._i, axis=1), p.take(self._j, axis=1), self._half
        apart = centres.take(self._i, axis=1) - centres.take(self._j, axis=1) - self._shift
        cosine, along_u, along_v = (u * v).sum(axis=0), (u * apart).sum(axis=0), (v * apart).sum(axis=0)
        s = ((cosine * along_v - along_u) / np.maximum(1 - cosine**2, 1e-12)).clip(-half, half)
        t = (along_v + cosine * s).clip(-half, half)
        s = (cosine * t - along_u).clip(-half, half)
        apart += s * u - t * v
        return s, t, apart, np.sqrt((apart**2).sum(axis=0))
