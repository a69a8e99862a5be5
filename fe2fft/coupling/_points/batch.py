"""Any material at many points, as plain NumPy: the vmapped cell solver, in chunks sized to the cell."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from fe2fft._errors import ConvergenceError, InputError
from fe2fft.coupling._points.state_rows import Rows
from fe2fft.micro import RVE, Cell, Material, Void
from fe2fft.micro.internal.points import (
    Accuracy,
    CellSolver,
    CellState,
    Fingerprint,
    Outcome,
    Status,
    defines,
    elastic_in_chunk,
    fingerprint,
    has_fingerprint,
    is_long,
    solve_chunk,
    solver_of,
    stretch_basis,
)

CHUNK_POINTS = 8192  # Gauss points of all cells in a chunk; more would leave the processor's cache
LONG_CHUNK_POINTS = 256  # with a crystal, whose cells gain nothing by waiting for each other
LARGEST_CHUNK = 256
NEWTON_TANGENT = 1e-4  # the relative error in a tangent that costs Newton's method nothing


@dataclass(frozen=True)
class Answers:
    """One row a point. Where `converged` is false the numbers are NaN."""

    stress: np.ndarray
    tangent: np.ndarray
    energy: np.ndarray
    state: np.ndarray
    converged: np.ndarray
    cost: np.ndarray  # in linear iterations
    cg_iterations: np.ndarray
    min_det_F: np.ndarray  # infinite in small strain
    negative_curvature: np.ndarray
    plastic_strain: np.ndarray
    reason: Callable[[int], str]


class Batch:
    """A law or an RVE under a mesh of dimension `dim`. A point's whole state is one float64 row.

    A 3D cell under a 2D mesh is in plane strain. Without `exact_tangent`, the tangent is only as accurate
    as Newton's method needs it. If the material `expands`, strains are `with_temperature`, and so of one
    more `size`, as are stresses and tangents.
    """

    def __init__(
        self, material: Material | RVE, dim: int, plane: str = "strain", exact_tangent: bool = False
    ):
        self.material, self.dim, self.is_rve = material, dim, isinstance(material, RVE)
        self._rve = rve = _as_rve(material, dim, plane)
        self._solver = solver_of(rve)
        self._rows = Rows(self._solver)
        setup, groups = self._solver.setup, self._solver.grid.groups
        self.finite_strain, self.linear = rve.finite_strain, rve.linear
        self.expands = setup.components.thermal
        self.size, self._places = dim + self.expands, [*range(dim), *[-1] * self.expands]
        self.basis = stretch_basis(dim, self.expands)
        self.symmetric = setup.method.symmetric
        self.may_stay_unstable = rve.finite_strain and self.symmetric and not setup.imperfection
        self.has_history = self._rows.history_size > 0
        self.has_elastic_domain = not rve.finite_strain and all(
            group.kernel.law.linear or defines(group.kernel.law, "yield_function") for group in groups
        )
        self.exact_tangent = exact_tangent
        self.row_size = self._rows.size
        self.unloaded_guess: np.ndarray | None = None  # the unloaded state of a cell much like this one
        points = LONG_CHUNK_POINTS if any(is_long(group.kernel.law) for group in groups) else CHUNK_POINTS
        self.chunk = min(LARGEST_CHUNK, max(1, points // (setup.scheme.voxels * setup.scheme.points)))
        self.workspace_bytes = self.chunk * setup.workspace_bytes(
            groups, [len(g.layout.owner) for g in groups]
        )

    @cached_property
    def fingerprint(self) -> Fingerprint:
        return fingerprint(self._rve)

    def has_fingerprint(self, stored: Fingerprint) -> bool:
        """Whether the material computes what the one with that fingerprint did."""
        return has_fingerprint(self._rve, stored)

    @cached_property
    def unloaded(self) -> Answers:
        """One virgin point at rest. Its state is every point's first, and holds their first guess."""
        virgin, accuracy = self._rows.virgin(), self._solver.accuracy
        if self.has_elastic_domain:  # its sensitivities will stand in for solves, so they need every digit
            accuracy = accuracy._replace(
                tangent=accuracy.stress if not self.symmetric else accuracy.stress**2
            )
        rest = np.eye(self.size)[None] * self.finite_strain
        guess = virgin if self.unloaded_guess is None else self.unloaded_guess
        answers = self._solve(rest, virgin, guess, 1.0, accuracy)
        if not answers.converged[0]:
            raise ConvergenceError(f"The unloaded cell did not converge: {answers.reason(0)}")
        answers.state[:, : self._rows.history_size] = virgin[:, : self._rows.history_size]
        return answers

    def solve(
        self,
        strain: np.ndarray,
        state: np.ndarray,
        guess: np.ndarray | None = None,
        dt: float = 1.0,
        accuracy: float = 0.0,
    ) -> Answers:
        """Solve at F or ε (n, d, d) from the committed `state` (n, row). It never raises on non-convergence.

        `accuracy` is a relative error in the stress that will do; 0 asks for the RVE's own tolerance.
        """
        own = self._solver.accuracy
        tangent = (
            own.tangent
            if self.exact_tangent or not self.is_rve
            else max(own.tangent, NEWTON_TANGENT, min(accuracy, 1e-2))
        )
        wanted = own._replace(stress=max(own.stress, accuracy), tangent=tangent)
        return self._solve(strain, state, state if guess is None else guess, dt, wanted)

    def is_unstable(self, F: np.ndarray, state: np.ndarray, guess: np.ndarray, dt: float) -> bool:
        """Whether the cell of one point is in an equilibrium that is not stable."""
        accuracy = self._solver.accuracy._replace(tangent=1.0, stability=True)
        answers = self._solve(F[None], state[None], guess[None], dt, accuracy)
        return bool(answers.converged[0] and answers.negative_curvature[0])

    def is_elastic(self, strain: np.ndarray) -> np.ndarray:
        """For each strain, whether a virgin cell stays in the linear elastic domain of all its laws."""
        if self.linear or not self.has_elastic_domain or not len(strain):
            return np.full(len(strain), self.linear)
        method = self._solver.setup.method
        return self._in_chunks(
            lambda part: elastic_in_chunk(self._solver.grid, part, self._unloaded_state, method=method),
            [self._embedded(strain)],
            4 * self.chunk,
        )

    def with_temperature(self, strain: np.ndarray, temperature: np.ndarray) -> np.ndarray:
        return self._solver.with_temperature(strain, temperature) if self.expands else strain

    def thermal_stress(self, tangent: np.ndarray) -> np.ndarray:
        """∂stress/∂T, (n, d, d)."""
        return tangent[:, :-1, :-1, -1, -1] * self._solver.temperature_unit

    def conductivity(self) -> np.ndarray:
        return np.asarray(self._rve.conductivity())[: self.dim, : self.dim]

    def export(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        return self._rows.export(rows)

    def restore(self, arrays: Mapping[str, np.ndarray]) -> np.ndarray:
        return self._rows.restore(arrays, self.unloaded.state)

    def fields(self, row: np.ndarray, previous: np.ndarray, dt: float) -> dict[str, np.ndarray]:
        """As `RVE.fields`, for the step of length `dt` from the committed row `previous` to `row`."""
        return self._solver.fields(
            self._rows.unpack(row), self._rows.unpack(previous).history, np.float64(dt)
        )

    @cached_property
    def _unloaded_state(self) -> CellState:
        return jax.device_put(self._rows.unpack(self.unloaded.state[0]))

    def _solve(
        self, strain: np.ndarray, state: np.ndarray, guess: np.ndarray, dt: float, accuracy: Accuracy
    ) -> Answers:
        p = self._places
        method, exact = self._solver.setup.method, self.exact_tangent or self.has_elastic_domain

        def solve_part(strain: np.ndarray, state: np.ndarray, guess: np.ndarray) -> Any:
            start = self._rows.unpack(guess)._replace(history=())
            history = self._rows.unpack(state).history
            return solve_chunk(
                self._solver.grid, strain, history, start, float(dt), accuracy, method=method, exact=exact
            )

        stress, tangent, energy, trial, min_det, status = self._in_chunks(
            solve_part, [self._embedded(strain), state, guess], self.chunk
        )
        return Answers(
            stress=stress[:, *np.ix_(p, p)],
            tangent=tangent[:, *np.ix_(p, p, p, p)],
            energy=energy,
            state=self._rows.pack(trial),
            converged=status.outcome == Outcome.CONVERGED,
            cost=status.cg_iterations + 4.0 * status.newton_iterations + 10,
            cg_iterations=status.cg_iterations,
            min_det_F=np.full(len(strain), np.inf) if min_det is None else min_det,
            negative_curvature=status.negative_curvature,
            plastic_strain=self._rows.mean(trial, "equivalent_plastic_strain"),
            reason=lambda i: self._solver.explain(Status(*(values[i] for values in status))),
        )

    def _in_chunks(self, function: Callable[..., Any], arrays: list[np.ndarray], size: int) -> Any:
        """Call a compiled function on `size` points at a time; the last call is filled up with repeats."""
        n = len(arrays[0])
        if not n:
            arrays = [
                self._embedded(np.eye(self.size)[None]) * self.finite_strain,
                *[self.unloaded.state] * 2,
            ]
        results = []
        for k in range(max(1, math.ceil(n / size))):
            chosen: Any = slice(k * size, (k + 1) * size)
            if chosen.stop > n:
                chosen = np.minimum(np.arange(chosen.start, chosen.stop), len(arrays[0]) - 1)
            results.append(jax.tree.map(np.asarray, function(*(array[chosen] for array in arrays))))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:n], *results)

    def _embedded(self, strain: np.ndarray) -> np.ndarray:
        whole = np.tile(self._solver.setup.components.unloaded, (len(strain), 1, 1))
        whole[:, *np.ix_(self._places, self._places)] = strain
        return whole


def parts_of_batch(batch: Batch) -> tuple[CellSolver, Rows]:
    """The working parts, for the gradients of a structure."""
    return batch._solver, batch._rows  # noqa: SLF001


def _as_rve(material: Any, dim: int, plane: str) -> RVE:
    if isinstance(material, Void):
        raise InputError("A region cannot be a void. Leave it out of the mesh.")
    if isinstance(material, Material):
        return RVE(Cell(np.zeros((1,) * dim, int)), [material], plane=plane, tolerance=1e-12)
    if not isinstance(material, RVE):
        raise InputError(f"A material must be a law or an RVE, not a {type(material).__name__}.")
    if material.dim < dim:
        raise InputError("A 3D mesh needs 3D cells, and this RVE's cell is 2D. Give its shape three entries.")
    if (plane == "stress") != solver_of(material).setup.components.plane_stress:
        remedy = (
            "Plane stress needs 2D cells." if material.dim == 3 else f'Build the RVE with plane="{plane}".'
        )
        raise InputError(f"The structure is in plane {plane}, but the RVE is not. {remedy}")
    return material
