"""The solver of one RVE: it checks what goes into a compiled solve, and puts what comes out into words."""

import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fe2fft._errors import ConvergenceError, InputError, ModelWarning
from fe2fft.micro._discretization.grid_fields import Grid
from fe2fft.micro._kernels.compile_cache import compiled
from fe2fft.micro._laws.heat import expansion_unit
from fe2fft.micro._laws.material import Material, is_traced
from fe2fft.micro._local_fields import local_fields
from fe2fft.micro._result import Result, result_of
from fe2fft.micro._rve_preparation import Setup
from fe2fft.micro._solver import implicit
from fe2fft.micro._solver.problem import Load
from fe2fft.micro._solver.solution import Accuracy, CellState, Solution, virgin_state
from fe2fft.micro._solver.status import Status, explain

BUCKLING_REMEDY = "Give the RVE `imperfection = 1e-3` to let it follow."
_virgin_state = compiled(virgin_state)


class CellSolver:
    """A set-up with its materials' parameters. `grid` is given where they are known not to be traced."""

    def __init__(self, setup: Setup, materials: Any, grid: Grid | None) -> None:
        self.setup, self._materials, self._known_grid = setup, materials, grid
        self.accuracy = Accuracy(
            setup.tolerance, 10 * setup.tolerance, setup.max_iterations, setup.imperfection
        )

    @property
    def laws(self) -> list[Material]:
        """The laws that occur in the cell, one for each of the set-up's materials."""
        return [self._materials[label] for label in self.setup.representatives]

    @cached_property
    def grid(self) -> Grid:
        return self._known_grid or self.setup.grid(self.laws)

    def virgin_state(self, sensitivities: bool = True) -> CellState:
        """Its sensitivities are most of its size, and solves that find no tangent can do without."""
        return _virgin_state(self.grid, sensitivities=bool(sensitivities))

    def attempt(
        self,
        strain: Any,
        state: CellState,
        guess: CellState,
        *,
        dt: Any,
        tangent: bool,
        stress: Any = None,
        stability: bool = False,
    ) -> Solution:
        """Solve at a `checked_strain`, with `stress` prescribed where it is not NaN. It does not raise."""
        require_float64()
        load = Load(strain, state.history, dt, stress)
        self._check_state("state", state)
        self._check_state("guess", guess)
        start, accuracy = guess._replace(history=()), self.accuracy._replace(stability=bool(stability))
        return implicit.solve(
            self.grid, load, start, accuracy, method=self.setup.method, tangent=bool(tangent)
        )

    def checked(self, solution: Solution) -> Solution:
        """Raise if the solve failed, and warn if its result is doubtful; unless it is traced."""
        if is_traced(solution):
            return solution
        solution = solution._replace(status=jax.device_get(solution.status))
        if not solution.converged:
            raise ConvergenceError(f"The cell did not converge: {self.explain(solution.status)}")
        for doubt, remedy in self.doubts(solution):
            warnings.warn(f"The cell {doubt}. {remedy}", ModelWarning, stacklevel=3)
        return solution

    def doubts(self, solution: Solution) -> list[tuple[str, str]]:
        """What is wrong with a converged cell, as the end of a sentence, and what to say after that."""
        found = []
        if self.setup.components.finite_strain and float(solution.min_det_F) <= 0:
            least = f"The least det F is {float(solution.min_det_F):.3g}."
            found.append(
                ("has solid voxels that are inverted", f"{least} Their law allows it; neo-Hooke's would not.")
            )
        if solution.status.negative_curvature and solution.status.probed:
            found.append(("is unstable", f"A real one would have buckled. {BUCKLING_REMEDY}"))
        elif solution.status.negative_curvature:
            found.append(
                ("met negative curvature", "It has buckled or softened, or is on an unstable branch.")
            )
        return found

    def explain(self, status: Status) -> str:
        return explain(status, self.setup.scheme_name)

    def result(self, solution: Solution, history: Any, dt: Any) -> Result:
        """What users see of a step of length `dt` from the committed `history`."""
        if not self.setup.components.thermal:
            return result_of(solution, history, dt)
        s, block, unit = solution, (slice(-1),) * 2, self.temperature_unit
        temperature = (s.strain[-1, -1] - self.setup.components.finite_strain) / unit
        tangent, heating = (
            (None, None) if s.tangent is None else (s.tangent[block * 2], s.tangent[*block, -1, -1] * unit)
        )
        shown = s._replace(strain=s.strain[block], stress=s.stress[block], tangent=tangent)
        return replace(result_of(shown, history, dt), _heat=(temperature, heating))

    def fields(self, state: CellState, history: Any, dt: Any) -> dict[str, np.ndarray]:
        """As `RVE.fields`, for the step of length `dt` from the committed `history` to `state`."""
        fields = local_fields(self.grid, self.setup.method, state, history, dt)
        fields["displacement"] = fields["displacement"] * self.setup.length
        return {"phase": self.setup.cell.phases} | fields

    @cached_property
    def temperature_unit(self) -> Any:
        """A thermal cell's strain holds the temperature times this. See `Components`."""
        return expansion_unit(self.laws)

    def with_temperature(self, strain: Any, temperature: Any) -> Any:
        """The strains (…, n, n) of a thermal cell with a row and a column for their temperatures (…)."""
        xp: Any = jnp if is_traced((strain, temperature, self.temperature_unit)) else np
        entry = self.setup.components.finite_strain + self.temperature_unit * xp.asarray(temperature)
        corner = np.diag([0.0] * strain.shape[-1] + [1.0])
        return xp.pad(strain, [(0, 0)] * (strain.ndim - 2) + [(0, 1)] * 2) + entry[..., None, None] * corner

    def checked_strain(self, strain: Any, temperature: Any = 0.0) -> Any:
        """The mean strain as the solver takes it."""
        d, finite_strain, traced = self.setup.cell.dim, self.setup.components.finite_strain, is_traced(strain)
        name = "F" if finite_strain else "The strain"
        strain = (jnp if traced else np).asarray(strain, float)
        if strain.shape != (d, d):
            raise InputError(
                f"{name} of a {d}D cell must be {d}×{d}, not of shape {strain.shape}. "
                "For many strains at once, use jax.vmap."
            )
        if not traced and not np.isfinite(strain).all():
            raise InputError(f"{name} must be finite, but is {strain.tolist()}.")
        if not traced and finite_strain and np.linalg.det(strain) <= 0:
            raise InputError(
                f"det F must be positive, but is {np.linalg.det(strain):.3g} for F = {strain.tolist()}. "
                "F is the whole deformation gradient, which is the identity at rest."
            )
        known = not is_traced(temperature)
        if np.shape(temperature) or (known and not np.isfinite(np.asarray(temperature, float))):
            raise InputError(f"The temperature of a cell must be one finite number, not {temperature}.")
        if self.setup.components.thermal:
            strain = self.with_temperature(strain, temperature)
            if finite_strain and not is_traced(strain) and strain[-1, -1] <= 0:
                raise InputError(f"At the temperature {temperature} a phase would shrink by a third or more.")
        elif not known or temperature:
            raise InputError("There is a temperature, but no phase of the cell has an expansion.")
        return strain

    def _check_state(self, name: str, state: CellState) -> None:
        scheme, components, x = self.setup.scheme, self.setup.components, state.solution
        faces = 0 if x.thickness is None else len(x.thickness)
        fits = x.u.shape == scheme.unknowns and len(state.strain) == len(components.pairs)
        fits &= faces == len(components.face_pairs) * scheme.points
        history = [(g.kernel.traits.slots, scheme.points, len(g.layout.owner)) for g in self.grid.groups]
        if not fits or (name == "state" and [h.shape for h in state.history] != history):
            raise InputError(f"{name} comes from an RVE with another grid, scheme or set of laws.")


def checked_time_step(dt: Any) -> Any:
    dt = (jnp if is_traced(dt) else np).asarray(dt, float)
    if dt.shape or not (is_traced(dt) or 0 <= dt < np.inf):
        raise InputError(f"dt must be one number, zero or positive, not {dt}.")
    return dt


def require_float64() -> None:
    if not jax.config.jax_enable_x64:
        raise InputError(
            'An RVE needs float64. Put jax.config.update("jax_enable_x64", True) at the top of your script.'
        )
