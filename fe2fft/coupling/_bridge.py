"""A material at the Gauss points of a user's own dolfinx forms."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from fe2fft._errors import InputError
from fe2fft._ranks import together
from fe2fft.coupling._memory_budget import check_memory
from fe2fft.coupling._points.regions import Regions
from fe2fft.coupling._ranks.callbacks import Watch
from fe2fft.macro import SolverOptions
from fe2fft.macro.internal.structure import (
    Orientation,
    PointValues,
    Quadrature,
    default_quadrature_degree,
    orient_cells,
)


class QuadratureBridge:
    """Stress and tangent of a law or an RVE, as coefficients for UFL forms. All of it is collective.

    Args:
        u: The displacement, a vector function on a 2D or 3D mesh.
        material: A law or an RVE. It decides between F = I + ∇u and ε = sym ∇u.
        quadrature_degree: By default twice the degree of `u`, and one less on simplices.
        cells: This rank's cells that have the material, if not all; ghosts among them are ignored.
        plane: "strain" or "stress", for a law on a 2D mesh.
        skip_elastic: Serve cells that have not yielded from the unloaded cell's tangent. This is exact.
        reuse_tolerance: Serve points from cells already solved, to this error relative to the largest
            stress. Every update is then checked against true solves.
        orientation: The material's axes, as one entry of `Simulation`'s `orientations`. Stress and tangent
            stay in the mesh's axes.
        temperature: Above that of the stress-free state: a scalar Function, Constant or UFL expression on
            the same mesh. Each update reads it at the Gauss points, as it is then.

    Attributes:
        stress: P or σ, shape (d, d). It starts as that of the unloaded material.
        tangent: ∂stress[i, j]/∂(∇u)[k, l], shape (d, d, d, d).
        dx: The measure to integrate them with. It covers `cells` only.
        reuse: As `StepRecord.reuse`, after an update; `true_solves` counts from the bridge's making.
    """

    def __init__(
        self,
        u: fem.Function,
        material: Any,
        quadrature_degree: int | None = None,
        cells: np.ndarray | None = None,
        *,
        plane: str = "strain",
        skip_elastic: bool = True,
        reuse_tolerance: float | None = None,
        orientation: Orientation | None = None,
        temperature: Any = None,
    ) -> None:
        mesh = u.function_space.mesh
        if quadrature_degree is None:
            quadrature_degree = default_quadrature_degree(mesh, u.ufl_element().degree)
        quadrature = Quadrature(u, quadrature_degree)
        self.stress, self.tangent, self.dx = quadrature.stress, quadrature.tangent, quadrature.dx
        if cells is None:
            cells = quadrature.cells
        else:
            cells = _own_cells(quadrature, cells)
            self.dx = _RegionMeasure.over(quadrature, cells)
        options = SolverOptions(skip_elastic=skip_elastic, reuse_tolerance=reuse_tolerance)
        axes = None if orientation is None else orient_cells(quadrature, cells, orientation)
        self._regions = Regions(
            quadrature, [(material, cells)], plane, options, Watch(mesh.comm), exact_tangent=True, axes=axes
        )
        self._temperature = None
        if temperature is not None:
            if not self._regions.expands:
                raise InputError(
                    "The bridge has a temperature, but its material has no expansion, so it would do "
                    "nothing. Give the material its expansion, or remove the temperature."
                )
            self._temperature = PointValues(quadrature, temperature, "The temperature")
        check_memory(self._regions, quadrature, other_bytes=0)
        self._regions.unload()
        self.reuse = self._regions.reuse(0)
        self._updated = False

    def update(self, dt: float = 1.0) -> None:
        """Solve at the present u and temperature, from the committed state, over a time step `dt`.

        Raises ConvergenceError on all ranks, naming the point, if one fails. Stress and tangent are then
        those of the last commit.
        """
        self._updated = False
        try:
            if self._temperature is not None:
                self._regions.heat(self._temperature.read())
            self._regions.update(dt, accuracy=0.0)
            while not self._regions.verify():
                self._regions.update(dt, accuracy=0.0)
        except Exception:
            self._regions.rollback()
            raise
        self.reuse, self._updated = self._regions.reuse(0), True

    def commit(self) -> None:
        """Make the state of the last update the history. Call it once the load step has converged."""
        if self._updated:
            self._regions.commit()
        self._updated = False

    def rollback(self) -> None:
        """Return to the stress, tangent and warm starts of the last commit. Resetting `u` is up to you."""
        self._regions.rollback()
        self._updated = False


def _own_cells(quadrature: Quadrature, cells: np.ndarray) -> np.ndarray:
    with together(quadrature.comm):
        cells, count = np.unique(cells), len(quadrature.original_cells)
        if cells.size and (cells.dtype.kind not in "iu" or cells[0] < 0 or cells[-1] >= count):
            raise InputError(f"cells must be indices of this rank's cells, from 0 to {count - 1}.")
    return cells[cells < len(quadrature.cells)].astype(np.int32)


class _RegionMeasure(ufl.Measure):
    """dx weighted by a region's indicator.

    dolfinx takes one set of cell tags for a whole form, so measures that were restricted by tags of their
    own could be added neither to each other nor to the user's.
    """

    indicator: fem.Function

    @classmethod
    def over(cls, quadrature: Quadrature, cells: np.ndarray) -> "_RegionMeasure":
        measure = cls("dx", domain=quadrature.mesh, metadata=quadrature.dx.metadata())
        W = fem.functionspace(quadrature.mesh, ("DG", 0))
        measure.indicator = fem.Function(W)
        measure.indicator.x.array[W.dofmap.list[cells]] = 1
        return measure

    def __rmul__(self, integrand: Any) -> Any:
        return super().__rmul__(self.indicator * integrand)
