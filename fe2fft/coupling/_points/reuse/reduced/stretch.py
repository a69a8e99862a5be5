"""Between the structure's tensors and those of a reduced cell, which never sees a rotation.

With F = R U, a reduced cell takes the stretch U − I and gives Biot's stress sym(Rᵀ P), as Mandel
components. In small strain they are ε and σ.
"""

import numpy as np

from fe2fft.coupling._points.reuse.objective import Objective


class Polar:
    """The `stretch` (n, m) of each F or ε, and its `rotation` R, which is the identity in small strain."""

    def __init__(self, strain: np.ndarray, basis: np.ndarray, finite_strain: bool) -> None:
        self._F, self._basis, self._finite = strain, basis, finite_strain
        identity = np.eye(strain.shape[-1])
        self.rotation = np.broadcast_to(identity, strain.shape)
        if finite_strain:
            H = strain - identity
            doubled, axes = np.linalg.eigh(H + H.mT + H.mT @ H)
            extension = (axes * (doubled / (1 + np.sqrt(1 + doubled)))[:, None]) @ axes.mT
            self.rotation, strain = strain @ np.linalg.inv(identity + extension), extension
        self.stretch = self._components(strain)

    def conjugate(self, stress: np.ndarray) -> np.ndarray:
        """The reduced cell's stress, from P or σ."""
        return self._components(self.rotation.mT @ stress)

    def answer(self, stress: np.ndarray, tangent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """P or σ and its derivative, from the reduced cell's stress (n, m) and tangent (n, m, m)."""
        if self._finite:  # the Green strain changes by sym(U dU), and Biot's stress is sym(U S)
            inverse = np.linalg.inv(np.eye(len(self._basis)) + self._product(self.stretch))
            stress = np.einsum("nab,nb->na", inverse, stress)
            tangent = inverse @ (tangent - self._product(stress)) @ inverse
        objective = Objective(self._basis, self._finite)
        return objective.stress(self._F, stress), objective.tangent(self._F, stress, tangent)

    def _components(self, tensor: np.ndarray) -> np.ndarray:
        return np.tensordot(tensor, self._basis, ((1, 2), (1, 2)))

    def _product(self, A: np.ndarray) -> np.ndarray:
        """The matrix of X ↦ sym(A X)."""
        return np.tensordot(A, np.einsum("aij,bjk,cki->abc", *[self._basis] * 3), 1)
