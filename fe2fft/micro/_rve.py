"""A representative volume element: a cell and its phases' laws, which answers like one material."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import jax
import numpy as np
from numpy.typing import ArrayLike

from fe2fft._errors import InputError
from fe2fft.micro._cell_solver import CellSolver, checked_time_step, require_float64
from fe2fft.micro._cells.cell import Cell
from fe2fft.micro._laws.heat import Conductor
from fe2fft.micro._laws.material import Material
from fe2fft.micro._properties import conduct, conduction_solver, expansion_of, flux_fields
from fe2fft.micro._result import Result, State, contents, step_of
from fe2fft.micro._rve_preparation import Setup, set_up
from fe2fft.micro._solver.solution import CellState


@jax.tree_util.register_pytree_with_keys_class
class RVE:
    """A periodic cell with a law in each phase. It is a pytree whose leaves are the laws' parameters.

    Args:
        materials: A list indexed by the cell's labels, or a mapping from label to law.
        scheme: "rotated", "fourier" or "fem".
        plane: For a 2D cell, "strain" or "stress" (no stress on the plane's faces in any voxel).
        tolerance: The residual at which a solve ends, relative to the mean stress. The tangent is held to
            ten times that.
        max_iterations: The most linear iterations that the stress, or one column of the tangent, may take.
        local_tangent: How a linear iteration applies the laws' tangent: "stored", "jvp" or "linearize".
        imperfection: In finite strain, the size, as a strain, of a push that an unstable cell gets along its
            buckling mode; 1e-3 will do. With 0, a perfect cell stays on its branch.
    """

    def __init__(
        self,
        cell: Cell,
        materials: Sequence[Material] | Mapping[int, Material],
        scheme: str = "rotated",
        *,
        plane: str = "strain",
        tolerance: float = 1e-6,
        max_iterations: int = 10_000,
        local_tangent: str = "stored",
        imperfection: float = 0.0,
    ) -> None:
        require_float64()
        self.materials = dict(materials) if isinstance(materials, Mapping) else list(materials)
        options = (scheme, plane, tolerance, max_iterations, local_tangent, imperfection)
        laws = self.materials.values() if isinstance(self.materials, dict) else self.materials
        if any(isinstance(law, Conductor) for law in laws):
            solver = conduction_solver(cell, self.materials, *options, self._slabs())
            self._setup, self._known_grid = solver.setup, None
        else:
            self._setup, self._known_grid = set_up(cell, self.materials, *options, self._slabs())

    @property
    def cell(self) -> Cell:
        return self._setup.cell

    @property
    def dim(self) -> int:
        return self.cell.dim

    @property
    def finite_strain(self) -> bool:
        return self._setup.components.finite_strain

    @property
    def linear(self) -> bool:
        """Whether all laws declare that they are linear."""
        return all(law.linear and law.finite_strain is not True for law in self._solver.laws)

    def solve(
        self,
        strain: ArrayLike,
        state: State | None = None,
        *,
        guess: State | None = None,
        dt: ArrayLike = 1.0,
        temperature: ArrayLike = 0.0,
        tangent: bool = True,
        stability: bool = False,
    ) -> Result:
        """The cell's response to a mean strain. Works under jit, vmap, grad, jacfwd and hessian.

        Args:
            strain: F, or in small strain ε, of which the symmetric part counts; (d, d).
            state: The committed history, from an earlier result. None is the virgin cell.
            guess: An earlier result's state to start from, in place of `state`. It never changes the history.
            dt: The length of the step, for laws that depend on time.
            temperature: Uniform in the cell, and measured from the stress-free state.
            stability: Whether to find the result's `stable`, at the cost of one more linear solve.

        Raises:
            ConvergenceError: Outside a transform. Inside one, `converged` is false and the results are NaN.
        """
        solver, dt = self._solver, checked_time_step(dt)
        strain = solver.checked_strain(strain, temperature)
        committed = solver.virgin_state() if state is None else _contents("state", state)
        start = committed if guess is None else _contents("guess", guess)
        solution = solver.attempt(strain, committed, start, dt=dt, tangent=tangent, stability=stability)
        return solver.result(solver.checked(solution), committed.history, dt)

    def expansion(self) -> Any:
        """The free thermal strain of the virgin cell for each degree, (d, d). It is differentiable."""
        if not self._solver.setup.components.thermal:
            raise InputError("No phase of the cell has an expansion.")
        return expansion_of(self.solve(np.eye(self.dim) * self.finite_strain))

    def conductivity(self) -> Any:
        """The effective conductivity of the undeformed cell, (d, d). It is differentiable."""
        return conduct(self._conduction).tangent[0, :, 0]

    def heat_flux(self, gradient: ArrayLike) -> np.ndarray:
        """The flux, a vector of three in each voxel, under a mean gradient (d,) of the temperature."""
        gradient = np.asarray(gradient, float)
        if gradient.shape != (self.dim,) or not np.isfinite(gradient).all():
            raise InputError(f"The gradient in a {self.dim}D cell must be {self.dim} finite numbers.")
        solver = self._conduction
        return flux_fields(solver, conduct(solver), gradient)["heat_flux"]

    def initial_state(self) -> State:
        """The virgin cell's state, for a loop such as `jax.lax.scan` that needs one to start from."""
        return State(*self._solver.virgin_state())

    def fields(self, result: Result) -> dict[str, np.ndarray]:
        """The voxel means of a result's local fields, each shaped like the cell followed by its own shape.

        They are "phase", "stress" and "F" or "strain" (3×3), "displacement" (the periodic part, at each
        voxel's lower corner or, with the Fourier scheme, its centre), and the laws' history variables.
        """
        return self._solver.fields(*step_of(result))

    def _slabs(self) -> int:
        return 1

    @property
    def _solver(self) -> CellSolver:
        if self._setup.components.scalar:
            raise InputError(
                "A conductor has no stiffness, so this material has a conductivity alone. "
                "For its mechanics, give the conductivity to a law such as linear_elastic."
            )
        return CellSolver(self._setup, self.materials, self._known_grid)

    @property
    def _conduction(self) -> CellSolver:
        s = self._setup
        plane = "stress" if s.components.plane_stress else "strain"
        options = (s.scheme_name, plane, s.tolerance, s.max_iterations, s.method.local_tangent, 0.0)
        return conduction_solver(s.cell, self.materials, *options, self._slabs())

    def tree_flatten_with_keys(self) -> tuple[Any, Setup]:
        return [(jax.tree_util.GetAttrKey("materials"), self.materials)], self._setup

    @classmethod
    def tree_unflatten(cls, setup: Setup, children: Any) -> Self:
        rve = object.__new__(cls)
        (rve.materials,), rve._setup, rve._known_grid = children, setup, None
        return rve

    def __repr__(self) -> str:
        return f"RVE({self.cell}, {self.materials}, scheme={self._setup.scheme_name!r})"


def solver_of(rve: RVE) -> CellSolver:
    """The working part of an RVE, for the rest of fe2fft."""
    return rve._solver


def conduction_of(rve: RVE) -> CellSolver:
    """That of its conduction. It raises if a phase has no conductivity."""
    return rve._conduction


def has_mechanics(rve: RVE) -> bool:
    return not rve._setup.components.scalar


def _contents(name: str, state: Any) -> CellState:
    if not isinstance(state, State):
        raise InputError(f"{name} must be the `state` of an earlier result, not a {type(state).__name__}.")
    return contents(state)
