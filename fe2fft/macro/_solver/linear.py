"""The linear solve of a Newton iteration: MUMPS, or a Krylov method with algebraic multigrid."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from fe2fft._ranks import dot, norm, total
from fe2fft.macro._model.rigid_motions import rigid_modes
from fe2fft.macro._settings import SolverOptions
from fe2fft.macro._solver.petsc import LinearFailure, Method, Singular

_LARGEST_DIRECT = {2: 2_000_000, 3: 100_000}  # unknowns; beyond, the factors outgrow a node's memory
_SINGULAR = 1e-2  # a solution that leaves this much of the right-hand side is none
_NEUTRAL = 1e-14  # an eigenvalue below this share of the diagonal may owe its sign to round-off
_SPRINGS = 1e-11  # the share of the diagonal that holds a mechanism in `solve_regularized`


def _is_direct(options: SolverOptions, unknowns: int, dim: int) -> bool:
    if options.linear_solver == "auto":
        return unknowns <= _LARGEST_DIRECT[dim]
    return options.linear_solver == "direct"


def stiffness_bytes(V: fem.FunctionSpace, options: SolverOptions) -> float:
    """A rough figure for one rank's share of the matrix and of its factors or its multigrid levels."""
    dim, degree = V.mesh.topology.dim, V.ufl_element().degree
    unknowns = V.dofmap.index_map.size_global * dim
    matrix = 12 * unknowns * dim * (degree + 2) ** dim
    if not _is_direct(options, unknowns, dim):
        return 3 * matrix / V.mesh.comm.size
    fill = 12 * np.log2(unknowns) if dim == 2 else 20 * unknowns ** (1 / 3)  # nested dissection of a block
    return (2 * matrix + 8 * unknowns * fill) / V.mesh.comm.size


class LinearSolver:
    """Solves K du = f with du given at the supports. Collective; vectors are (owned nodes, d).

    For a scalar unknown they are (owned nodes, 1). K is factorized only when it has changed.

    Args:
        A: A PETSc matrix with room for K.
        add_stiffness: Adds the present K to it.

    Attributes:
        diagonal: The magnitude of K's diagonal in the last solve.
        method: What solves with it.
    """

    def __init__(
        self,
        A: Any,
        add_stiffness: Callable[[Any], object],
        nodes: np.ndarray,
        fixed: np.ndarray,
        symmetric: bool,
        options: SolverOptions,
    ) -> None:
        self._A, self._add_stiffness, self._fixed = A, add_stiffness, fixed
        self._comm: MPI.Intracomm = A.comm.tompi4py()
        self._x, self._b = self._A.createVecs()
        self._rows = (self._x.getOwnershipRange()[0] + np.flatnonzero(fixed)).astype(PETSc.IntType)
        self.diagonal = np.zeros(fixed.shape)
        self._probe = np.random.default_rng(self._comm.rank).uniform(1, 2, fixed.shape)
        self._mark: Any = None  # the product of the factorized matrix and the probe

        direct = _is_direct(options, self._x.getSize(), nodes.shape[1])
        self.method = Method(A, direct, symmetric, options.petsc_options)
        if self.method.multigrid and fixed.shape[1] > 1:
            self._A.setNearNullSpace(self._rigid_space(nodes))
        self._A.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
        self._A.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, symmetric)

    def solve(self, force: np.ndarray, gap: np.ndarray) -> np.ndarray:
        """The du that equals `gap` at the supports and balances `force` elsewhere, or LinearFailure."""
        return gap + self.solve_again(force - self._assemble(gap))

    def solve_regularized(self, force: np.ndarray, gap: np.ndarray) -> np.ndarray:
        """As `solve`, but a mechanism is held by very weak springs, and so makes up nearly all of du."""
        try:
            return self.solve(force, gap)
        except Singular:
            return gap + self.solve_again(force - self._assemble(gap, _SPRINGS))

    def solve_again(self, force: np.ndarray) -> np.ndarray:
        """Another solve with the last K, and with the supports at rest."""
        load = np.where(self._fixed, 0, force)
        size = norm(self._comm, load)
        if size == 0:
            return load
        if not self._factorize():
            raise Singular("the stiffness is singular")
        self._b.array[:] = load.ravel() / size
        self.method.solve(self._b, self._x)
        du = size * self._x.array_r.reshape(load.shape)
        if not norm(self._comm, self._times(du) - load) < _SINGULAR * size:
            if self.method.direct:
                raise Singular("the stiffness is singular")
            raise LinearFailure("the linear solver failed to reduce its residual; check the petsc_options")
        return np.where(self._fixed, 0, du)

    def times(self, vector: np.ndarray) -> np.ndarray:
        """The present K, with no supports, times `vector`."""
        return self._assemble(vector)

    def is_stable(self) -> bool | None:
        """Whether the present K is positive definite, or None if that cannot be told.

        Cholesky's pivots have the signs of the eigenvalues. LU shows only an odd number of negative ones.
        """
        if not self.method.direct:
            return None
        rest = np.zeros(self._fixed.shape)
        self._assemble(rest)
        if self._factorize() and not self.method.indefinite:
            return self.method.is_definite()
        self._assemble(rest, _NEUTRAL)
        return False if self._factorize() and self.method.indefinite else None

    def _assemble(self, gap: np.ndarray, springs: float = 0.0) -> np.ndarray:
        """Build K with its supports held, and return the forces that it takes to close `gap` alone."""
        A = self._A
        A.zeroEntries()
        self._add_stiffness(A)
        A.assemble()
        A.getDiagonal(self._b)
        self.diagonal = np.abs(self._b.array_r).reshape(gap.shape)
        forces = self._times(gap)
        if springs:
            self._b.array[:] = springs * self.diagonal.ravel()
            A.setDiagonal(self._b, PETSc.InsertMode.ADD_VALUES)
        A.zeroRowsColumns(self._rows, float(total(self._comm, self.diagonal.sum())) / self._x.getSize())
        return forces

    def _factorize(self) -> bool:
        """Set up the factors or the preconditioner, if the matrix is new. False if it is singular."""
        mark = self._times(self._probe)
        if not self._comm.allreduce(np.array_equal(mark, self._mark), op=MPI.LAND):
            self._mark = None
            if not self.method.set_up():
                return False
            self._mark = mark
        return True

    def _times(self, vector: np.ndarray) -> np.ndarray:
        self._x.array[:] = vector.ravel()
        self._A.mult(self._x, self._b)
        return self._b.array_r.reshape(vector.shape).copy()

    def _rigid_space(self, nodes: np.ndarray) -> PETSc.NullSpace:
        centre = total(self._comm, nodes.sum(0)) / total(self._comm, len(nodes))
        basis: list[np.ndarray] = []
        for mode in rigid_modes(nodes - centre):
            for other in basis:
                mode = mode - dot(self._comm, mode, other) * other
            basis.append(mode / norm(self._comm, mode))
        vectors = [self._x.duplicate() for _ in basis]
        for vector, mode in zip(vectors, basis, strict=True):
            vector.array[:] = mode.ravel()
        return PETSc.NullSpace().create(vectors=vectors, comm=self._comm)
