"""The adjoint of one equilibrium: from the cotangents of its displacement and forces to those of its stress.

A bar marks a cotangent. The multiplier μ solves Kᵀ μ = −ū, and the stress's cotangent is its strain. Newton's
K has the materials' tangents to a few digits only, and knows nothing of the later steps that their history
reaches. So the materials report what it misses, and μ is corrected with the same factors until that is nil.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from fe2fft._errors import ConvergenceError
from fe2fft._ranks import norm
from fe2fft.macro._model.loads import Load
from fe2fft.macro._model.standard_element import StandardElement
from fe2fft.macro._solver.linear import LinearSolver
from fe2fft.macro._solver.newton import Newton

_NEGLIGIBLE = 1e-8  # a correction of this share of μ is not made
_CORRECTIONS = 30

# From the stress's cotangent (n, d, d), and its share of the whole so far, to what the strain's cotangent has
# beyond the stored tangent's part. It is called with the whole first, and then with each correction.
type Defect = Callable[[np.ndarray, float], np.ndarray]


@dataclass(frozen=True)
class Equilibrium:
    """All that gives the structure's stiffness at a converged step."""

    u: np.ndarray
    load: Load
    stress: np.ndarray
    tangent: np.ndarray

    @property
    def nbytes(self) -> int:
        return 3 * self.u.nbytes + self.stress.nbytes + self.tangent.nbytes


@dataclass(frozen=True)
class Seeds:
    """The cotangents of the displacement, the reactions and the internal force, each (owned nodes, d)."""

    u: np.ndarray
    reactions: np.ndarray
    internal: np.ndarray


class Adjoint:
    """Takes a structure back to equilibria that it has been in, once its run is over. Collective."""

    def __init__(self, element: StandardElement, newton: Newton) -> None:
        self._element, self._newton, self._q = element, newton, element.quadrature
        self._K: Any = None
        self._transposed: LinearSolver | None = None

    def equilibrium(self) -> Equilibrium:
        """A copy of the present one."""
        q, newton = self._q, self._newton
        return Equilibrium(newton.u.copy(), newton.load, q.stress_values.copy(), q.tangent_values.copy())

    def pull(self, at: Equilibrium, seeds: Seeds, defect: Defect) -> None:
        """Hand the stress's cotangent to `defect`, in parts that add up to it; or raise ConvergenceError."""
        q, element, newton, comm = self._q, self._element, self._newton, self._q.comm
        newton.displace(at.u)
        newton.load, q.stress_values[:], q.tangent_values[:] = at.load, at.stress, at.tangent
        element.predict_from(None, 0.0)

        force = -seeds.u - self._assemble(seeds.internal)
        solver, weights = self._solver(), q.weights[:, None, None]
        # Even where K is symmetric in the free unknowns, a follower's rows at the supports are not.
        gap = seeds.reactions
        mu = change = gap + solver.solve(force - self._times(gap), 0 * gap)
        direction, share = mu + seeds.internal, 1.0
        for _ in range(_CORRECTIONS):
            missed = defect(weights * element.strain_rate(direction), share)
            # What a factorization leaves is round-off, which no correction removes.
            force = np.zeros_like(force) if solver.method.direct else force - self._times(change)
            with q.holding(stress=missed / weights):
                force = force - element.internal_force()
            direction = change = solver.solve_again(force)
            mu = mu + change
            size, whole = norm(comm, change), norm(comm, mu) + norm(comm, seeds.internal)
            if size <= _NEGLIGIBLE * whole:
                return
            share = size / whole
        raise ConvergenceError(
            f"its adjoint still changed by {share:.1e} after {_CORRECTIONS} corrections, so the stiffness is "
            "nearly singular"
        )

    def _assemble(self, internal_bar: np.ndarray) -> np.ndarray:
        """Build the whole K, and return what the cotangent of the internal force pulls back to u."""
        newton = self._newton
        if self._K is None:
            self._K = self._element.create_matrix()
        self._K.zeroEntries()
        self._element.add_stiffness(self._K)
        self._K.assemble()
        pulled = self._times(internal_bar)
        newton.loads.add_stiffness(self._K, newton.load, newton.u)
        self._K.assemble()
        return pulled

    def _times(self, vector: np.ndarray) -> np.ndarray:
        """Kᵀ times it."""
        x, y = self._K.createVecs()
        x.array[:] = vector.ravel()
        self._K.multTranspose(x, y)
        product = y.array_r.reshape(vector.shape).copy()
        x.destroy(), y.destroy()
        return product

    def _solver(self) -> LinearSolver:
        """Newton's own if K is symmetric, whose factors may still be the right ones."""
        newton, loads = self._newton, self._newton.loads
        if self._transposed is None:
            self._transposed = newton.linear
            if not (newton.material.symmetric and loads.are_conservative()):
                A = self._K.transpose(PETSc.Mat())
                self._transposed = LinearSolver(
                    A, self._add_transpose, loads.nodes, loads.fixed, False, newton.options
                )
        return self._transposed

    def _add_transpose(self, A: Any) -> None:
        transpose = self._K.transpose(PETSc.Mat())
        A.axpy(1.0, transpose, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        transpose.destroy()
