"""Stress and tangent as derivatives of an energy in the Green strain, which no rotation changes.

Symmetric tensors are vectors of m = 3 or 6 Mandel components: the Green strain e, the second
Piola-Kirchhoff stress s = ∂W/∂e, and the moduli c = ∂s/∂e. In small strain they are ε, σ and its tangent.
A temperature is one more component of each.
"""

import numpy as np


class Objective:
    """Converts between the structure's tensors and (e, s, c). Arrays have one row a point."""

    def __init__(self, basis: np.ndarray, finite_strain: bool) -> None:
        self._basis, self._finite, self._identity = basis, finite_strain, np.eye(basis.shape[1])

    def strain(self, F: np.ndarray) -> np.ndarray:
        """e, from F or ε."""
        if self._finite:
            H = F - self._identity
            F = H + H.mT @ H / 2
        return np.tensordot(F, self._basis, ((1, 2), (1, 2)))

    def stretch(self, e: np.ndarray) -> np.ndarray:
        """A bound on the factor by which an error in s grows in the structure's stress."""
        return np.sqrt(1 + 2 * self._finite * np.linalg.norm(e, axis=1))

    def stress(self, F: np.ndarray, s: np.ndarray) -> np.ndarray:
        """P or σ, (n, d, d)."""
        S = np.tensordot(s, self._basis, 1)
        return F @ S if self._finite else S

    def tangent(self, F: np.ndarray, s: np.ndarray, c: np.ndarray) -> np.ndarray:
        """The derivative of `stress`, (n, d, d, d, d)."""
        de_dF = self._directions(F)
        return (de_dF.mT @ c @ de_dF).reshape(F.shape + F.shape[1:]) + self._geometric(s)

    def invariants(self, F: np.ndarray, P: np.ndarray, tangent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """s and c. They give back P and its tangent only if those come from an objective energy."""
        n, d = F.shape[:2]
        dF_de = self._directions(np.linalg.inv(F).mT if self._finite else F)
        s = (dF_de @ P.reshape(n, d * d, 1))[..., 0]
        c = dF_de @ (tangent - self._geometric(s)).reshape(n, d * d, d * d) @ dF_de.mT
        return s, (c + c.mT) / 2

    def _directions(self, F: np.ndarray) -> np.ndarray:
        flat = len(self._basis), self._identity.size
        if not self._finite:
            return self._basis.reshape(flat)
        return (F[:, None] @ self._basis).reshape(len(F), *flat)

    def _geometric(self, s: np.ndarray) -> np.ndarray | float:
        if not self._finite:
            return 0.0
        used = self._basis.any(0)
        return used[:, :, None, None] * np.einsum(
            "ik,njl->nijkl", self._identity, np.tensordot(s, self._basis, 1)
        )
