"""The displacement element: from nodal displacements to strains, and from stresses back to the nodes."""

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix, create_matrix

from fe2fft.macro._model import form_cache
from fe2fft.macro._model.nodal import assemble
from fe2fft.macro._model.quadrature import Quadrature


class StandardElement:
    """The strain of a Gauss point is that of the displacement there. All methods are collective."""

    def __init__(self, quadrature: Quadrature, finite_strain: bool) -> None:
        self.quadrature, self.finite_strain = quadrature, finite_strain

    def strain(self) -> np.ndarray:
        """The F or ε that the materials see, (n, d, d)."""
        gradient = self.quadrature.gradient()
        if self.finite_strain:
            return gradient + np.eye(self.quadrature.dim)
        return (gradient + gradient.swapaxes(1, 2)) / 2

    def strain_rate(self, v: np.ndarray) -> np.ndarray:
        """The change of `strain` along v, at an equilibrium: the transpose of the internal force."""
        rate = self.quadrature.gradient_of(v)
        return rate if self.finite_strain else (rate + rate.mT) / 2

    def origin(self) -> np.ndarray | None:
        """What `predict_from` needs of the present displacement; None if the element predicts nothing."""
        return None

    def predict_from(self, origin: np.ndarray | None, tolerance: float, expands: bool = False) -> bool:
        """Linearize what it can of the strain about `origin`. Returns whether that changes the strain.

        In a body that `expands`, a step that only scales it keeps its true strain.
        """
        return False

    def internal_force(self) -> np.ndarray:
        """The nodal forces of the present stress, (owned nodes, d)."""
        return assemble(self._internal)

    def create_matrix(self) -> Any:
        """A PETSc matrix with room for the stiffness."""
        return create_matrix(self._jacobian)

    def add_stiffness(self, A: Any) -> None:
        """Add the derivative of the internal force, from the present tangent. `A.assemble()` must follow."""
        assemble_matrix(A, self._jacobian)  # type: ignore[arg-type]

    @cached_property
    def _internal(self) -> fem.Form:
        q = self.quadrature
        v = ufl.TestFunction(q.u.function_space)
        return form_cache.form(ufl.inner(q.stress, ufl.grad(v)) * q.dx, q.comm)

    @cached_property
    def _jacobian(self) -> fem.Form:
        q = self.quadrature
        du, v = ufl.TrialFunction(q.u.function_space), ufl.TestFunction(q.u.function_space)
        i, j, k, l = ufl.indices(4)
        return form_cache.form(q.tangent[i, j, k, l] * du[k].dx(l) * v[i].dx(j) * q.dx, q.comm)
