"""The temperature of a structure at any load levels, as a sum of one field for each independent level.

The materials see it in polynomials of one degree less than the displacement's, which the element's strain
can follow; in a mixed element, in those of its dilatation. What is of higher degree would only make stresses
that swing from one Gauss point to the next.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import fem

from fe2fft._ranks import greatest
from fe2fft.macro._model.mixed_element import dilatation_projection
from fe2fft.macro._model.nodal import owned
from fe2fft.macro._model.polynomials import projection_on
from fe2fft.macro._model.quadrature import Quadrature
from fe2fft.macro._model.thermal_loads import ThermalLoads


@dataclass(frozen=True)
class UnitField:
    """The temperature where one load level is 1 and the others are 0.

    Attributes:
        nodes: At those that this rank owns.
        flows: The heat that enters through each thermal boundary.
        film_energy: The part that convection has in its squared energy norm.
    """

    nodes: np.ndarray
    flows: dict[str, float] = field(default_factory=dict)
    film_energy: float = 0.0


class Temperature:
    """Collective to make; its methods are only where they say so.

    Args:
        conductivity: At the points, where the fields come from conduction.

    Attributes:
        expands: Whether any material does, so that the temperature is a load.
    """

    def __init__(
        self,
        loads: ThermalLoads,
        quadrature: Quadrature,
        fields: Mapping[int, UnitField],
        formulation: str,
        expands: bool,
        conductivity: np.ndarray | None = None,
    ) -> None:
        self.loads, self.expands, self.conductivity = loads, expands, conductivity
        self._quadrature, self._fields = quadrature, fields
        q, function = quadrature, fem.Function(loads.space)
        shapes = np.asarray(loads.space.element.basix_element.tabulate(0, q.reference_points))[0, ..., 0]
        Pi = dilatation_projection(q) if formulation == "mixed" else _one_degree_less(q)
        self._in_cells, self._seen, self._unseen = {}, {}, {}
        for level, unit in fields.items():
            owned(function)[:, 0] = unit.nodes
            function.x.scatter_forward()
            self._in_cells[level] = values = function.x.array[loads.space.dofmap.list[q.cells]]
            base = values[:, :1]  # kept apart, so that a uniform temperature stays so to the last digit
            rest = (values - base) @ shapes.T
            smooth = np.einsum("cpq,cq->cp", Pi, rest)
            self._seen[level], self._unseen[level] = (base + smooth).ravel(), (rest - smooth).ravel()

    def at_nodes(self, levels: np.ndarray) -> np.ndarray:
        return _sum(levels, {level: unit.nodes for level, unit in self._fields.items()})

    def at_points(self, levels: np.ndarray) -> np.ndarray:
        """What the materials see, (n,)."""
        return _sum(levels, self._seen)

    def unseen(self, levels: np.ndarray) -> np.ndarray:
        """What that leaves out, (n,)."""
        return _sum(levels, self._unseen)

    def gradients(self) -> list[tuple[UnitField, np.ndarray]]:
        """The fields that vary by more than round-off, and their gradients at the points. Collective."""
        comm, slopes = self._quadrature.comm, self._quadrature.shape_gradients(slice(None))
        return [
            (self._fields[level], np.einsum("cqaj,ca->cqj", slopes, values))
            for level, values in self._in_cells.items()
            if greatest(comm, np.ptp(values, axis=1))
            > 1e-7 * greatest(comm, np.abs(self._fields[level].nodes))
        ]

    def range(self, levels: np.ndarray) -> list[float]:
        """The lowest and the highest at any node. Collective."""
        comm, values = self._quadrature.comm, self.at_nodes(levels)
        return [
            comm.allreduce(float(values.min(initial=np.inf)), op=MPI.MIN),
            comm.allreduce(float(values.max(initial=-np.inf)), op=MPI.MAX),
        ]

    def flows(self, levels: np.ndarray) -> dict[str, float] | None:
        """The heat that enters through each thermal boundary; None without conduction."""
        sums: dict[str, float] = {}
        for level, unit in self._fields.items():
            for name, flow in unit.flows.items():
                sums[name] = sums.get(name, 0.0) + float(levels[level]) * flow
        return sums or None


def _one_degree_less(q: Quadrature) -> np.ndarray:
    """Each cell's projection on the shape functions of the next lower element, which follow a curved cell."""
    lower = basix.ufl.element("DG", q.mesh.basix_cell(), q.u.ufl_element().degree - 1)
    return projection_on(np.asarray(lower.tabulate(0, q.reference_points))[0], q.by_cell(q.weights))


def _sum(levels: np.ndarray, fields: Mapping[int, np.ndarray]) -> np.ndarray:
    return np.sum([levels[level] * values for level, values in fields.items()], axis=0) + 0.0
