"""The materials of a mesh, each answering for its own points, behind one pair of quadrature functions."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from fe2fft._errors import ConvergenceError, InputError, ModelWarning
from fe2fft._ranks import together
from fe2fft.coupling._points.batch import Batch
from fe2fft.coupling._points.cell_points import CellPoints
from fe2fft.coupling._points.law_points import LawPoints
from fe2fft.coupling._points.responder import Responder, Response
from fe2fft.coupling._points.reuse.accurate_solves import AccurateBatch
from fe2fft.coupling._ranks.callbacks import Watch
from fe2fft.macro import SolverOptions
from fe2fft.macro.internal.structure import FORMULATIONS, Axes, Quadrature, turned

_UNSTABLE = (
    "A cell met negative curvature: it buckles or softens. In finite strain, `imperfection = 1e-3` in the "
    "RVE lets it leave an unstable branch. The first is"
)


@dataclass(frozen=True)
class Region:
    """The indices of this rank's points that have one material, and what answers for them."""

    points: np.ndarray
    responder: Responder


def _responder(
    batch: Batch, keys: np.ndarray, q: Quadrature, plane: str, watch: Watch, options: SolverOptions
) -> Responder:
    if not batch.is_rve:
        return LawPoints(batch, keys, batch.size, q.comm, watch)
    tolerance = options.reuse_tolerance
    # Reuse is imported only for a run that asks for it: its parts of SciPy take 0.3 s to load.
    if tolerance is not None and batch.has_history:
        from fe2fft.coupling._points.reuse.reduced.points import ReducedPoints

        return ReducedPoints(
            AccurateBatch(batch, plane, tolerance), keys, batch.size, q.comm, watch, options.skip_elastic
        )
    if tolerance is not None and not (batch.linear and options.skip_elastic):
        from fe2fft.coupling._points.reuse.surrogate.points import ReusedPoints

        return ReusedPoints(AccurateBatch(batch, plane, tolerance), keys, batch.size, q.comm, watch)
    return CellPoints(batch, keys, batch.size, q.comm, watch, options.skip_elastic)


class Regions:
    """Fills stress and tangent from the displacement. Collective; raises on all ranks or on none.

    Args:
        materials: Each law or RVE, with this rank's own cells that have it.
        exact_tangent: Whether the tangent is a result, and not just good enough for Newton's method.
        axes: Where the materials point. They answer in their own axes, so one cell serves all directions.

    Attributes:
        plastic_strain: The mean equivalent plastic strain at the points after the last update, (n,).
        temperature: At the points, (n,); `thermal_stress` (n, d, d) is ∂stress/∂T of the last update.
        dt: The time step of the last update.
        min_det_F: Over all ranks, at the last commit; None in small strain.
        on_commit: Called after each commit, while the structure stands in that equilibrium.
    """

    def __init__(
        self,
        quadrature: Quadrature,
        materials: Sequence[tuple[Any, np.ndarray]],
        plane: str,
        options: SolverOptions,
        watch: Watch,
        exact_tangent: bool = False,
        formulation: str = "standard",
        axes: Axes | None = None,
    ) -> None:
        self._quadrature, self._watch, self._comm = quadrature, watch, quadrature.comm
        with together(self._comm):
            batches = [
                Batch(material, quadrature.dim, plane=plane, exact_tangent=exact_tangent)
                for material, _ in materials
            ]
        kinds = {batch.finite_strain for batch in batches} - {None}
        if len(kinds) > 1:
            raise InputError(
                "The regions mix small-strain and finite-strain materials. Use laws of one kind, "
                "such as saint_venant_kirchhoff for linear_elastic, or finite_j2 for j2."
            )
        self.finite_strain = True in kinds
        self.element = FORMULATIONS[formulation](quadrature, self.finite_strain)
        self.formulation, self.axes = formulation, axes
        self.has_history = any(batch.has_history for batch in batches)
        self.symmetric = all(batch.symmetric for batch in batches)
        self.regions: list[Region] = []
        for batch, (_, cells) in zip(batches, materials, strict=True):
            points = quadrature.points_of(cells)
            keys = quadrature.keys[points]
            self.regions.append(Region(points, _responder(batch, keys, quadrature, plane, watch, options)))

        self.plastic_strain = np.zeros(len(quadrature.keys))
        self.dt = 1.0
        self.expands = any(batch.expands for batch in batches)
        self.temperature = np.zeros(len(quadrature.keys))
        self.thermal_stress = (
            np.zeros_like(quadrature.stress_values)
            if self.expands
            else np.zeros((len(quadrature.keys), 1, 1))
        )
        self._reuse_asked = options.reuse_tolerance is not None
        self.min_det_F: float | None = None
        self._det_F = np.full(len(quadrature.keys), np.inf)
        self._unstable = np.zeros(len(quadrature.keys), dtype=bool)
        self._warned: set[str] = set()
        self.on_commit: Callable[[], None] = lambda: None
        self.keep()

    def unload(self) -> None:
        """Start with the stress and tangent of the unloaded materials."""
        for region in self.regions:
            try:
                self._store(region, region.responder.virgin())
            except ConvergenceError as error:
                self._refuse(region.points, str(error))
                raise
        self.keep()
        self._check_axes(self._quadrature.tangent_values)
        if self.expands:
            self._check_axes(self.thermal_stress)

    def _check_axes(self, tensors: np.ndarray) -> None:
        if self.axes is not None:
            self._warn(
                self.axes.needs_y(tensors),
                "An orientation gives only the x axis, but its material is not symmetric about that axis. "
                "Give y too: it is now taken at right angles to the structure's z,",
            )

    def strain(self) -> np.ndarray:
        """F or ε at the points, in the materials' axes, (n, d, d)."""
        strain = self.element.strain()
        return strain if self.axes is None else self.axes.to_material(strain)

    def inputs(self, region: Region, strain: np.ndarray) -> np.ndarray:
        """What a region's responder takes: its points' rows of `strain`, with any temperature."""
        return region.responder.batch.with_temperature(strain[region.points], self.temperature[region.points])

    def heat(self, temperature: np.ndarray) -> None:
        """Set the temperature, and change the stress as the last update foretells."""
        self._quadrature.stress_values[:] += (
            self.thermal_stress * (temperature - self.temperature)[:, None, None]
        )
        self.temperature[:] = temperature

    def conductivity(self) -> np.ndarray:
        """At the points, in the mesh's axes, (n, d, d)."""
        found = np.zeros_like(self._quadrature.stress_values)
        with together(self._comm):
            for region in self.regions:
                found[region.points] = region.responder.batch.conductivity()
        found = found if self.axes is None else turned(found, self.axes.R)
        self._check_axes(found)
        return found

    def region_of_cells(self) -> np.ndarray:
        """The index of each own cell's region."""
        index = np.zeros(len(self._quadrature.cells), dtype=np.int32)
        for number, region in enumerate(self.regions):
            index[region.points // self._quadrature.per_cell] = number
        return index

    def update(self, dt: float, accuracy: float) -> bool:
        """Answer the present displacement, or raise ConvergenceError. Returns whether that is exact."""
        self._watch.check()
        self.dt = dt
        strain = self.strain()
        self._refuse(np.flatnonzero(~np.isfinite(strain).all((1, 2))), "the strain is not finite")
        if self.finite_strain:
            inverted = [r.points[np.linalg.det(strain[r.points]) <= 0] for r in self.regions]
            self._refuse(np.concatenate(inverted), "the mesh is turned inside out (det F ≤ 0)")
        exact = True
        for region in self.regions:
            response = region.responder.respond(self.inputs(region, strain), dt, accuracy)
            failures = [response.failure] if response.failure else []
            self._refuse(region.points[[i for i, _ in failures]], failures[0][1] if failures else "")
            self._store(region, response)
            exact &= response.exact
        return self._comm.allreduce(exact, op=MPI.LAND)

    def verify(self) -> bool:
        verdicts = [region.responder.verify() for region in self.regions]
        return all(verdicts)

    def solves(self) -> int:
        """The cells that all ranks have solved so far."""
        return self._comm.allreduce(sum(region.responder.solves for region in self.regions))

    def reuse(self, solves_before: int) -> dict[str, Any] | None:
        """The figures of the last `verify`, with the solves since there were so many; None without reuse."""
        if not self._reuse_asked:
            return None
        responders = [region.responder for region in self.regions]
        return {
            "true_solves": self.solves() - solves_before,
            "max_error": max(responder.max_error for responder in responders),
            "fallback_points": sum(responder.fallback_points for responder in responders),
        }

    def commit(self) -> None:
        for region in self.regions:
            if region.responder.batch.may_stay_unstable and _UNSTABLE not in self._warned:
                strain = self.inputs(region, self.strain())
                self._unstable[region.points] |= region.responder.buckled(strain, self.dt)
            region.responder.commit()
        self.keep()
        if self.finite_strain:
            self.min_det_F = self._comm.allreduce(float(self._det_F.min(initial=np.inf)), op=MPI.MIN)
            self._warn(
                self._det_F <= 0, "Solid voxels are inverted (det F ≤ 0), which no real material allows,"
            )
        self._warn(self._unstable, _UNSTABLE)
        self.on_commit()

    def rollback(self) -> None:
        for region in self.regions:
            region.responder.rollback()
        for values, kept in zip(self._present(), self._kept, strict=True):
            values[:] = kept

    def keep(self) -> None:
        """Take the present stress, tangent and temperature as those to which `rollback` returns."""
        self._kept = [values.copy() for values in self._present()]

    def _present(self) -> list[np.ndarray]:
        q = self._quadrature
        return [q.stress_values, q.tangent_values, self.temperature, self.thermal_stress]

    def _store(self, region: Region, response: Response) -> None:
        q, batch, d = self._quadrature, region.responder.batch, self._quadrature.dim
        found = [
            (q.stress_values, response.stress[:, :d, :d]),
            (q.tangent_values, response.tangent[:, :d, :d, :d, :d]),
        ]
        if batch.expands:
            found.append((self.thermal_stress, batch.thermal_stress(response.tangent)))
        for values, own in found:
            values[region.points] = own if self.axes is None else turned(own, self.axes.R[region.points])
        self.plastic_strain[region.points] = response.plastic_strain
        self._det_F[region.points] = response.min_det_F
        self._unstable[region.points] = response.negative_curvature

    def _first(self, points: np.ndarray, note: str = "") -> tuple[str, str] | None:
        """On all ranks, the name of one of any rank's `points`, with its rank's `note`."""
        found = [(self._quadrature.describe(point), note) for point in points[:1]]
        return min(self._comm.allreduce(found), default=None)

    def _refuse(self, points: np.ndarray, reason: str) -> None:
        if found := self._first(points, reason):
            raise ConvergenceError("{} failed: {}".format(*found))

    def _warn(self, where: np.ndarray, what: str) -> None:
        if what not in self._warned and (found := self._first(np.flatnonzero(where))):
            self._warned.add(what)
            warnings.warn(f"{what} at {found[0]}. This is said only once.", ModelWarning, stacklevel=3)
