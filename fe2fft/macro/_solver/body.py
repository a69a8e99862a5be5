"""The state of the structure: its displacement, its load, and whether the two are in equilibrium."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

from mpi4py import MPI

import numpy as np

from fe2fft._errors import ConvergenceError, ModelWarning
from fe2fft._ranks import greatest, norm
from fe2fft._text import plain
from fe2fft.macro._model.loads import Load, Loads
from fe2fft.macro._model.nodal import owned
from fe2fft.macro._model.standard_element import StandardElement
from fe2fft.macro._settings import SolverOptions
from fe2fft.macro._solver.linear import LinearSolver
from fe2fft.macro._solver.petsc import LinearFailure

_MEMORY = 1e-2  # forces count as no smaller than this share of the largest so far
_ROUND_OFF = 32 * np.finfo(float).eps
_WORST = 1e-3  # round-off excuses no greater error than this, in the forces or the displacement


class Constitutive(Protocol):
    """What fills the quadrature functions. Every method is collective, and raises on all ranks or none."""

    finite_strain: bool
    has_history: bool
    symmetric: bool
    temperature: np.ndarray
    thermal_stress: np.ndarray

    def heat(self, temperature: np.ndarray) -> None:
        """Set the temperature of the next updates, and move the stress along its derivative by it."""

    def update(self, dt: float, accuracy: float) -> bool:
        """Set stress and tangent at the present displacement; say whether the stress is exact."""

    def verify(self) -> bool:
        """Whether the last update may be accepted. If not, the next one knows better."""

    def commit(self) -> None:
        """Make the last update the history."""

    def rollback(self) -> None:
        """Return to the last commit, with its stress and tangent."""


@dataclass
class Course:
    """How an attempt went, for those who judge it.

    Attributes:
        start, load: The displacement and the load before it.
        push, gap: The forces and the movements of the supports that it set out to balance.
        predictor: Newton's first correction; `corrections` are the lengths of all.
        indefinite: Whether an iterate had a negative stiffness.
        thermal_push: The part of `push` that comes from a change of temperature, if there is one.
    """

    start: np.ndarray
    load: Load
    push: np.ndarray
    gap: np.ndarray
    predictor: np.ndarray
    corrections: list[float]
    indefinite: bool = False
    thermal_push: np.ndarray | None = None


class Body:
    """A structure, displaced and loaded. Collective.

    Attributes:
        u: A view of the displacement, (owned nodes, d).
        load: The one that acts on it.
        peak_force: The largest norm of the nodal forces in a converged step, thermal ones included.
        sweeps: How often the material has been asked.
        creeps: Whether `relaxes` has found the stress to depend on time.
    """

    course: Course
    _aim: Load  # the load to be balanced
    _dt: float
    _origin: np.ndarray | None = None  # about which the element linearizes in this iteration
    _thermal = 0.0  # the norm of the forces that would hold the whole expansion back
    _predicted = False  # whether the material saw that linearization, and not the true strain

    def __init__(
        self, element: StandardElement, material: Constitutive, loads: Loads, options: SolverOptions
    ) -> None:
        self._element, quadrature = element, element.quadrature
        self.material, self.loads, self.options, self._fixed = material, loads, options, loads.fixed
        self._function, self.comm = quadrature.u, quadrature.comm
        self.u = owned(quadrature.u)
        self.load = loads.at(np.zeros(1 + len(loads.boundaries)))
        self.peak_force = 0.0
        self.sweeps = 0
        self.creeps = self._options_checked = False

        symmetric = material.symmetric and loads.are_conservative()
        self.linear = LinearSolver(
            element.create_matrix(), self._add_stiffness, loads.nodes, loads.fixed, symmetric, options
        )

        # In F = I + ∇u the identity is rounded like a displacement of one cell's size.
        volume, cells = self.comm.allreduce(np.array([quadrature.weights.sum(), len(quadrature.cells)]))
        self._rounded_length = (volume / cells) ** (1 / quadrature.dim) if material.finite_strain else 0.0

    def out_of_balance(self) -> np.ndarray:
        """The nodal forces of the present stress, less those of the load, (owned nodes, d)."""
        return self._element.internal_force() - self.loads.force(self.load, self.u)

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Commit the equilibrium that the block reaches; if it raises, put everything back as it was."""
        start, load = self.u.copy(), self.load
        nothing = np.zeros_like(start)
        self.course = Course(start, load, nothing, nothing, nothing, [])
        try:
            yield
        except Exception:
            self.load = load
            self.displace(start)
            self._element.predict_from(None, 0.0)
            self.material.rollback()
            raise
        self.material.commit()
        self.peak_force = max(self.peak_force, self._force, self._thermal)
        self._check_options()

    def displace(self, u: np.ndarray) -> None:
        """Set the displacement, without asking the material."""
        self.u[:] = u
        self._function.x.scatter_forward()

    def slope(self, rate: np.ndarray) -> np.ndarray:
        """The rate of the displacement on the present tangent, for this rate of the load levels."""
        load = self.loads.at(rate)
        force = self.loads.force(load, self.u)
        if load.temperature is not None:
            force = force + self.thermal_force(load.temperature)
        return self.linear.solve_regularized(force, load.displacement)

    def thermal_force(self, change: np.ndarray) -> np.ndarray:
        """The nodal load that has the effect of this change of temperature, on the present tangent."""
        stress, forces = self.material.thermal_stress * change[:, None, None], []
        for held in (0 * stress, stress):  # between equilibria a mixed element has forces with no stress
            with self._element.quadrature.holding(stress=held):
                forces.append(self._element.internal_force())
        return forces[0] - forces[1]

    def swelling(self, load: Load) -> float:
        """A length, in the norm of u, for the expansion of single cells. A confined body has no other."""
        if load.temperature is None:
            return 0.0
        force, diagonal = self.thermal_force(load.temperature), self.linear.diagonal
        return norm(self.comm, np.divide(force, diagonal, out=0 * force, where=diagonal > 0))

    def relaxes(self, dt: float) -> bool:
        """Whether the committed stress changes if the displacement is held for `dt`. It takes a sweep."""
        if self.material.has_history and not self.creeps:
            before = self._element.internal_force()
            self.sweeps += 1
            try:
                self.material.update(dt, 0.0)
                change = norm(self.comm, self._element.internal_force() - before)
            except ConvergenceError:
                return False
            finally:
                self.material.rollback()
            noise = max(1e-4, 10 * self.options.tolerance, 10 * (self.options.reuse_tolerance or 0))
            self.creeps = change > noise * self.peak_force > 0
        return self.creeps

    def _judge(self, before: float) -> tuple[float, bool]:
        """The relative residual, and whether this is an equilibrium. The last residual's norm was `before`.

        Rounding the displacement puts noise into the forces, which excuses a residual above the tolerance.
        But a mechanism that runs away could drown any load in it, so the excuse has bounds.
        """
        tolerance, noise, given = self.options.tolerance, self._noise(), 0.0
        if self.load.temperature is not None:  # a body that expands freely has no other forces
            self._thermal = norm(self.comm, self.thermal_force(self.load.temperature))
        if not self._applied:  # a body that is only moved may have no forces to compare with
            moved = np.abs([self.course.load.displacement, self.load.displacement])
            given = self._noise(2 * greatest(self.comm, moved))
        most = max(_WORST * max(self._force, self.peak_force, self._thermal), 100 * given)
        scale = max(self._scale(), min(noise, most) / tolerance)
        residual = float(self._size / scale) if scale else 0.0
        if not self._exact:
            return residual, False
        if self._size <= max(tolerance * self._scale(), min(noise, given)):
            return residual, True
        stalled = before / 2 < self._size < min(100 * noise, most)
        return residual, (residual <= tolerance or stalled) and self._is_at_rest()

    def _shortfall(self) -> str:
        residual = self._size / self._scale() if self._scale() else np.inf
        lost = ", with the loads lost in the displacement's round-off" if self._size < self._noise() else ""
        return f"residual {residual:.1e} (tolerance {self.options.tolerance:.0e}){lost}"

    def _scale(self) -> float:
        return max(self._force, _MEMORY * max(self.peak_force, self._thermal))

    def _noise(self, length: float | None = None) -> float:
        """The forces that come of rounding a displacement of this length; by default, the present one."""
        lengths = np.abs(self.u) + np.abs(self.course.start) if length is None else length
        return _ROUND_OFF * norm(self.comm, self.linear.diagonal * (lengths + self._rounded_length))

    def _is_at_rest(self) -> bool:
        """Whether a further correction would be slight. That of a mechanism that runs away is not."""
        try:
            du = self.linear.solve(-self._residual, self._gap())
        except LinearFailure:
            return False
        length = _WORST * (np.abs(self.u) + np.abs(self.course.start)) + _ROUND_OFF * self._rounded_length
        return norm(self.comm, du) <= norm(self.comm, length)

    def _gap(self) -> np.ndarray:
        return np.where(self._fixed, self._aim.displacement - self.u, 0)

    def _heat(self, share: float = 1.0) -> None:
        """Go this share of the way from the attempt's first temperature to the one aimed at."""
        start, aim = self.course.load.temperature, self._aim.temperature
        if start is not None and aim is not None:
            self.material.heat(aim if share == 1 else start + share * (aim - start))

    def _heats(self) -> bool:
        """Whether those two differ."""
        start, aim = self.course.load.temperature, self._aim.temperature
        return aim is not None and self.comm.allreduce(bool(np.any(aim != start)), op=MPI.LOR)

    def _evaluate(self, u: np.ndarray, accuracy: float) -> None:
        self.u[:], self.load = u, self._aim
        self.sweeps += 1
        expands = self.load.temperature is not None
        self._predicted = self._element.predict_from(self._origin, self.options.tolerance, expands)
        self._exact = self.material.update(self._dt, accuracy) and not self._predicted
        self._balance()

    def _balance(self) -> None:
        internal, external = self._element.internal_force(), self.loads.force(self._aim, self.u)
        self._residual = np.where(self._fixed, 0, internal - external)
        self._size = norm(self.comm, self._residual)
        self._applied = norm(self.comm, np.where(self._fixed, 0, external))
        self._force = norm(self.comm, np.where(self._fixed, internal, external))

    def _add_stiffness(self, A: Any) -> None:
        self._element.add_stiffness(A)
        self.loads.add_stiffness(A, self.load, self.u)

    def _check_options(self) -> None:
        if self.linear.method.unread and not self._options_checked:
            self._options_checked = True
            warnings.warn(
                f"PETSc never read the petsc_options {plain(', '.join(self.linear.method.unread))}. Check "
                "the spelling, and that the option belongs to the solver in use.",
                ModelWarning,
                stacklevel=2,
            )
