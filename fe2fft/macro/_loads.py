"""Supports and dead loads as nodal vectors, each scaled by its own load factor.

Vectors have shape (nodes, d) and hold the nodes that this rank owns.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import meshtags

from fe2fft._errors import InputError, ModelWarning
from fe2fft.macro import _jit
from fe2fft.macro._domain import Domain
from fe2fft.macro._ranks import together, total
from fe2fft.macro._settings import AXES, Boundary, check_components, number_list


def owned(function: fem.Function) -> np.ndarray:
    """A view of a vector function's values at the nodes that this rank owns, (nodes, d)."""
    dofmap = function.function_space.dofmap
    return function.x.array.reshape(-1, dofmap.index_map_bs)[: dofmap.index_map.size_local]


def assemble(form: fem.Form) -> np.ndarray:
    """A linear form at the owned nodes, with the other ranks' shares added. Collective."""
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array.reshape(-1, vector.block_size)[: vector.index_map.size_local].copy()


@dataclass(frozen=True)
class Load:
    """The displacement of the supports (zero elsewhere) and the nodal forces, at one moment."""

    displacement: np.ndarray
    force: np.ndarray


class Loads:
    """The boundaries and the body force. Collective, as are its methods unless they say otherwise.

    A moment of the loading is a vector of `levels`: the common factor, then that of each boundary.

    Attributes:
        fixed: Which components are prescribed, (nodes, d).
        nodes: Their coordinates, (nodes, d).
    """

    def __init__(
        self,
        domain: Domain,
        V: fem.FunctionSpace,
        boundaries: Sequence[Boundary],
        body_force: Mapping[str, float] | None,
    ) -> None:
        self._V, self._boundaries = V, list(boundaries)
        self._comm, self._dim = V.mesh.comm, domain.dim
        for boundary in boundaries:
            check_components(boundary.displacement or {}, f"{boundary}: displacement", self._dim, True)
            check_components(boundary.traction or {}, f"{boundary}: traction", self._dim)
        check_components({} if body_force is None else body_force, "The body force", self._dim)

        count = V.dofmap.index_map.size_local
        self.nodes = V.tabulate_dof_coordinates()[:count, : self._dim]
        self._members = [nodes[nodes < count] for nodes in (domain.dofs(V, b.on) for b in boundaries)]
        self._support = np.full(self.nodes.shape, -1)  # which boundary prescribes each component
        self._displacement = np.zeros(self.nodes.shape)
        self._overridden: list[tuple[int, int, np.ndarray, np.ndarray]] = []
        with together(self._comm):
            for index in range(len(boundaries)):
                self._prescribe(index)
        self.fixed = self._support >= 0

        self._forces = {  # by level
            1 + index: self._surface_force(domain, boundary)
            for index, boundary in enumerate(boundaries)
            if boundary.traction or boundary.pressure is not None
        }
        if body_force:
            self._forces[0] = self._force(self._constant(body_force), ufl.Measure("dx", domain=V.mesh))

    def levels(self, factors: Sequence[float]) -> np.ndarray:
        """The levels at the end of each step, (steps, 1 + boundaries)."""
        columns = [number_list(factors, "The load factors")]
        for boundary in self._boundaries:
            columns.append(columns[0] if boundary.factors is None else np.array(boundary.factors, float))
            if len(columns[-1]) != len(columns[0]):
                raise InputError(
                    f"{boundary} has {len(columns[-1])} factors, but the loading has {len(columns[0])} "
                    "steps. Give one factor for each step."
                )
        levels = np.stack(columns, axis=1)
        self._warn_of_conflicts(levels)
        return levels

    def at(self, levels: np.ndarray) -> Load:
        """The load at these levels. Not collective."""
        force = sum((levels[i] * vector for i, vector in self._forces.items()), np.zeros(self.nodes.shape))
        return Load(levels[1 + self._support] * self._displacement, force)

    def reactions(self, out_of_balance: np.ndarray) -> dict[str, list[float]]:
        """The force that each support puts on the body, from internal minus external nodal forces.

        A component that two boundaries prescribe counts for the later one, so that the forces balance.
        """
        return self._by_name(
            (boundary, np.where(self._support == index, out_of_balance, 0).sum(0))
            for index, boundary in enumerate(self._boundaries)
            if boundary.displacement
        )

    def resultants(self, levels: np.ndarray) -> dict[str, list[float]]:
        """The total force of the tractions and pressures on each boundary that has any."""
        return self._by_name(
            (self._boundaries[i - 1], levels[i] * vector.sum(0)) for i, vector in self._forces.items() if i
        )

    def mean_displacements(self, u: np.ndarray) -> dict[str, list[float]]:
        """The mean of `u` over the nodes of each boundary."""
        return {
            str(boundary.on): (total(self._comm, u[nodes].sum(0)) / total(self._comm, len(nodes))).tolist()
            for boundary, nodes in zip(self._boundaries, self._members, strict=True)
        }

    def signature(self, levels: np.ndarray) -> np.ndarray:
        """A few moments, (3, 5), of what is fixed, its displacement and the forces, to tell loads apart.

        They depend neither on names nor on the ranks. The first of each row bounds the others.
        Checkpoints hold them, so the formula is part of that format.
        """
        low = np.min(self._comm.allgather(self.nodes.min(0, initial=np.inf)), axis=0)
        high = np.max(self._comm.allgather(self.nodes.max(0, initial=-np.inf)), axis=0)
        place = (self.nodes - low) / (high - low) @ np.sqrt([2.0, 3.0, 5.0])[: self._dim]
        phase = place[:, None] + np.arange(1, self._dim + 1)
        load = self.at(levels)
        moments = [
            [np.abs(vector).sum(), *(np.sum(vector * np.cos(k * phase)) for k in (1, 2, 5, 13))]
            for vector in (self.fixed, load.displacement, load.force)
        ]
        return total(self._comm, np.array(moments))

    def _prescribe(self, index: int) -> None:
        boundary, nodes = self._boundaries[index], self._members[index]
        x = np.zeros((3, len(nodes)))
        x[: self._dim] = self.nodes[nodes].T
        for axis, value in (boundary.displacement or {}).items():
            i = AXES.index(axis)
            values = np.broadcast_to(value(x) if callable(value) else value, len(nodes))
            if not np.isfinite(values).all():
                raise InputError(f"{boundary}: displacement {axis} is not finite at every node.")
            earlier, old = self._support[nodes, i], self._displacement[nodes, i]
            for other in np.unique(earlier[earlier >= 0]):
                self._overridden.append((other, index, old[earlier == other], values[earlier == other]))
            self._support[nodes, i], self._displacement[nodes, i] = index, values

    def _warn_of_conflicts(self, levels: np.ndarray) -> None:
        conflicts = [
            (int(first), second)
            for first, second, old, new in self._overridden
            if not np.allclose(
                np.outer(levels[:, 1 + first], old), np.outer(levels[:, 1 + second], new), atol=0
            )
        ]
        for first, second in sorted(set(self._comm.allreduce(conflicts, op=MPI.SUM))):
            warnings.warn(
                f"{self._boundaries[first]} shares nodes with a later one, {self._boundaries[second]}, that "
                "prescribes another displacement there. The later one holds.",
                ModelWarning,
                stacklevel=4,
            )

    def _surface_force(self, domain: Domain, boundary: Boundary) -> np.ndarray:
        mesh = self._V.mesh
        facets = domain.surface(boundary.on)
        tags = meshtags(mesh, self._dim - 1, facets, np.ones(len(facets), dtype=np.int32))
        pressure = fem.Constant(mesh, float(boundary.pressure or 0))
        traction = self._constant(boundary.traction or {}) - pressure * ufl.FacetNormal(mesh)
        return self._force(traction, ufl.Measure("ds", domain=mesh, subdomain_data=tags, subdomain_id=1))

    def _force(self, density: Any, measure: ufl.Measure) -> np.ndarray:
        exact = measure(degree=2 * self._V.ufl_element().degree + 2)
        return assemble(_jit.form(ufl.inner(density, ufl.TestFunction(self._V)) * exact, self._comm))

    def _constant(self, components: Mapping[str, float]) -> fem.Constant:
        return fem.Constant(self._V.mesh, np.array([components.get(a, 0) for a in AXES[: self._dim]], float))

    def _by_name(self, shares: Any) -> dict[str, list[float]]:
        sums: dict[str, np.ndarray] = {}
        for boundary, share in shares:
            sums[str(boundary.on)] = sums.get(str(boundary.on), 0.0) + total(self._comm, share)
        return {name: vector.tolist() for name, vector in sums.items()}
