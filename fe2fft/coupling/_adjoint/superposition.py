"""Points that answer linearly, however many, are pulled back through as a few of them."""

import numpy as np
import scipy.linalg

_ROUND_OFF = 1e-13


class Superposition:
    """Strains that span all that were added, with the stress cotangents that stand in for theirs.

    A stress that is affine in the strain, for any parameters, has the same gradient from either. The strains
    kept are some of those added, so they too lie where the material is linear.
    """

    def __init__(self, rest: np.ndarray, dim: int) -> None:
        self._rest = rest
        self.strain, self.stress_bar = np.empty((0, *rest.shape)), np.empty((0, dim, dim))

    def add(self, strain: np.ndarray, stress_bar: np.ndarray) -> None:
        if not stress_bar.any():
            return
        strain, stress_bar = (
            np.concatenate([self.strain, strain]),
            np.concatenate([self.stress_bar, stress_bar]),
        )
        change = (strain - self._rest).reshape(len(strain), -1).T
        coordinates = np.vstack([change / (np.abs(change).max() or 1), np.ones(len(strain))])
        R, order = scipy.linalg.qr(coordinates, mode="r", pivoting=True)
        rank = np.count_nonzero(np.abs(R.diagonal()) > _ROUND_OFF * abs(R[0, 0]))
        shares = scipy.linalg.solve_triangular(R[:rank, :rank], R[:rank])
        self.strain, self.stress_bar = strain[order[:rank]], np.tensordot(shares, stress_bar[order], 1)
