"""The element that does not lock: a Gauss point's dilatation is projected on a coarser, discontinuous space.

In small strain that is Hughes's B-bar method, and in finite strain the element of Simo, Taylor and Pister
(1985). Forces and stiffness are the exact variations of the projected strain, so a symmetric material
tangent gives a symmetric matrix, and the material sees one strain, as in the standard element.

A straight step of a turning body changes its volume in second order, which in rubber makes a huge pressure
and a useless stiffness. So between equilibria the dilatation may follow its linearization, as it would if it
were an unknown of its own, and the forces make up for what it lags behind.
"""

from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fe2fft.macro._model.polynomials import projection
from fe2fft.macro._model.quadrature import Quadrature
from fe2fft.macro._model.standard_element import StandardElement

_BLOCK = 2**18  # entries of B that are held at once


def dilatation_projection(q: Quadrature) -> np.ndarray:
    """Π of each cell: on constants, or on linear functions in quadrilaterals and hexahedra of degree 2."""
    degree = 0 if q.on_simplices else q.u.ufl_element().degree - 1
    return projection(q.by_cell(q.coordinates), q.by_cell(q.weights), degree)


class MixedElement(StandardElement):
    """The materials see the projected strain.

    Arrays are (cells, points, …). Π is the projection, and a bar marks what it has been applied to.
    """

    def __init__(self, quadrature: Quadrature, finite_strain: bool) -> None:
        super().__init__(quadrature, finite_strain)
        self._Pi = dilatation_projection(quadrature)
        self._d, self._I = quadrature.dim, np.eye(quadrature.dim)
        self._lag = np.zeros(self._Pi.shape[:2])  # of J̄ behind Π J

    def origin(self) -> np.ndarray | None:
        return self._plain_strain() if self.finite_strain else None

    def predict_from(self, origin: np.ndarray | None, tolerance: float, expands: bool = False) -> bool:
        self._lag[:] = 0
        if origin is None:
            return False
        F = self._plain_strain()
        growth = np.einsum("cqij,cqji->cq", np.linalg.inv(origin), F - origin)
        ratio = (1 + growth / self._d) ** self._d if expands else 1 + growth
        lag = _times(self._Pi, np.linalg.det(F) - np.linalg.det(origin) * ratio)
        lags = self.quadrature.comm.allreduce(bool(np.any(np.abs(lag) > tolerance)), op=MPI.LOR)
        if lags:
            self._lag[:] = lag
        return lags

    def strain(self) -> np.ndarray:
        strain = self._plain_strain()
        if self.finite_strain:
            projected = _scalar(self._volumes(strain)[2]) * strain
        else:
            projected = self._smoothed(strain)
        return projected.reshape(-1, self._d, self._d)

    def strain_rate(self, v: np.ndarray) -> np.ndarray:
        rate = self.quadrature.by_cell(super().strain_rate(v))
        if self.finite_strain:
            F = self._plain_strain()
            J, J_bar, alpha = self._volumes(F)
            growth = np.einsum("cqij,cqji->cq", np.linalg.inv(F), rate)
            swelling = (_times(self._Pi, J * growth) / J_bar - growth) / self._d
            projected = _scalar(alpha) * (rate + _scalar(swelling) * F)
        else:
            projected = self._smoothed(rate)
        return projected.reshape(-1, self._d, self._d)

    def internal_force(self) -> np.ndarray:
        """That of a stress whose pressure is projected as the dilatation is."""
        q = self.quadrature
        P = q.by_cell(q.stress_values)
        if self.finite_strain:
            F = self._plain_strain()
            J, J_bar, alpha = self._volumes(F)
            if self._lag.any():
                missing = _scalar(alpha * self._lag / J_bar / self._d) * F
                P = P + np.einsum("cqijkl,cqkl->cqij", q.by_cell(q.tangent_values), missing)
            s = alpha * np.einsum("cqij,cqij->cq", P, F) / self._d
            kappa = J * _times(self._Pi, s / J_bar) - s
            P = _scalar(alpha) * P + _scalar(kappa) * np.linalg.inv(F).mT
        else:
            P = self._smoothed(P)
        with q.holding(stress=P.reshape(-1, self._d, self._d)):
            return super().internal_force()

    def add_stiffness(self, A: Any) -> None:
        q = self.quadrature
        nodes = q.u.function_space.dofmap.list[q.cells].astype(PETSc.IntType)
        strain = self._plain_strain()
        size = max(1, _BLOCK // (q.per_cell * nodes.shape[1] * self._d**3))
        for start in range(0, len(nodes), size):
            cells = slice(start, start + size)
            K = self._stiffness(cells, strain[cells])
            A.setValuesBlockedLocalRCV(nodes[cells], nodes[cells], K.reshape(len(K), -1), addv=True)

    def _stiffness(self, cells: slice, F: np.ndarray) -> np.ndarray:
        """The matrices of these cells. A row vector here is a variation, with an entry for each unknown."""
        q, d, Pi = self.quadrature, self._d, self._Pi[cells]
        w, grad_N = q.by_cell(q.weights)[cells], q.shape_gradients(cells)
        shape = grad_N.shape[:2]
        C = q.by_cell(q.tangent_values)[cells].reshape(*shape, d * d, d * d)
        B = np.einsum("ik,cqaj->cqijak", self._I, grad_N).reshape(*shape, d * d, -1)  # δ∇u

        if not self.finite_strain:
            divergence = grad_N.reshape(*shape, -1)
            B_bar = B + self._I.reshape(-1, 1) * (Pi @ divergence - divergence)[:, :, None] / d
            return _integral(w, B_bar, C @ B_bar)

        J, J_bar, alpha = self._volumes(F, cells)
        g = grad_N @ np.linalg.inv(F)  # in the deformed body
        h = g.reshape(*shape, -1)  # δ ln J
        h_bar = Pi @ (J[..., None] * h) / J_bar[..., None]  # δ ln J̄
        a = (h_bar - h) / d  # δ ln α
        B_bar = _scalar(alpha) * (B + F.reshape(*shape, -1, 1) * a[:, :, None])
        material = _integral(w, B_bar, C @ B_bar)

        # The rest is the stress's work on the second variation of F̄.
        P = _scalar(alpha) * q.by_cell(q.stress_values)[cells]
        t = (grad_N @ P.mT).reshape(*shape, -1)
        s = np.einsum("cqij,cqij->cq", P, F) / d
        kappa = J * _times(Pi, s / J_bar) - s
        h_h = _integral(w * kappa, h, h)
        crossed = h_h.reshape(len(w), -1, d, g.shape[2], d).swapaxes(2, 4).reshape(h_h.shape)
        t_a = _integral(w, t, a)
        stretch = _integral(w * s * d, a, a) + _integral(w * s, h, h) - _integral(w * s, h_bar, h_bar)
        return material + t_a + t_a.mT + stretch + h_h - crossed

    def _plain_strain(self) -> np.ndarray:
        return self.quadrature.by_cell(super().strain())

    def _smoothed(self, tensors: np.ndarray) -> np.ndarray:
        """With their trace projected."""
        mean = np.einsum("cqii->cq", tensors) / self._d
        return tensors + _scalar(_times(self._Pi, mean) - mean) * self._I

    def _volumes(self, F: np.ndarray, cells: slice = slice(None)) -> tuple[np.ndarray, ...]:
        """J, J̄, and the α of F̄ = α F. That is 0 where the cell is inside out, so that det F̄ shows it."""
        J = np.linalg.det(F)
        J_bar = _times(self._Pi[cells], J) - self._lag[cells]
        ratio = np.divide(J_bar, J, out=np.zeros_like(J), where=(J > 0) & (J_bar > 0))
        return J, J_bar, ratio ** (1 / self._d)


def _scalar(values: np.ndarray) -> np.ndarray:
    return values[..., None, None]


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("cpq,cq->cp", matrices, vectors)


def _integral(w: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Σ w leftᵀ right over each cell's points, and over any axis between theirs and the last."""
    weighted = left * w.reshape(*w.shape, *[1] * (left.ndim - 2))
    return weighted.reshape(len(w), -1, left.shape[-1]).mT @ right.reshape(len(w), -1, right.shape[-1])
