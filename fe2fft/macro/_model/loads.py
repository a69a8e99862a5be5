"""Supports and loads as nodal vectors, each scaled by its own load factor.

Vectors have shape (nodes, d) and hold the nodes that this rank owns.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from fe2fft._errors import InputError, ModelWarning
from fe2fft._ranks import together, total
from fe2fft._text import plain
from fe2fft.macro._mesh.domain import Domain
from fe2fft.macro._model import form_cache
from fe2fft.macro._model.follower import Face, is_conservative
from fe2fft.macro._model.nodal import assemble, at_nodes, shares, surface_measure
from fe2fft.macro._model.temperature import Temperature
from fe2fft.macro._settings import AXES, Boundary, check_components, number_list


@dataclass(frozen=True)
class Load:
    """The displacement of the supports (zero elsewhere), the dead nodal forces and the follower pressures.

    Attributes:
        temperature: At the Gauss points, in a structure that expands by it.
    """

    displacement: np.ndarray
    force: np.ndarray
    pressures: tuple[float, ...]
    temperature: np.ndarray | None = None


class Loads:
    """The boundaries and the body force. Collective, as are its methods unless they say otherwise.

    A moment of the loading is a vector of `levels`: the common factor, then that of each boundary.

    Attributes:
        fixed: Which components are prescribed, (nodes, d).
        nodes: Their coordinates, (nodes, d).
        support: The boundary that prescribes each component, or -1.
        members: Each boundary's nodes.
        size: The longest side of their bounding box.
        pressed: Each boundary that has a pressure, with its face.
        temperature: That of a structure with thermal loads, once the materials are known.
    """

    def __init__(
        self,
        domain: Domain,
        V: fem.FunctionSpace,
        boundaries: Sequence[Boundary],
        body_force: Mapping[str, float] | None,
    ) -> None:
        self._V, self.boundaries = V, list(boundaries)
        self._comm, self._dim = V.mesh.comm, domain.dim
        for boundary in boundaries:
            check_components(boundary.displacement or {}, f"{boundary}: displacement", self._dim, True)
            check_components(boundary.traction or {}, f"{boundary}: traction", self._dim)
            check_components(boundary.force or {}, f"{boundary}: force", self._dim)
        check_components({} if body_force is None else body_force, "The body force", self._dim)

        count = V.dofmap.index_map.size_local
        self.nodes = V.tabulate_dof_coordinates()[:count, : self._dim]
        self._low = np.min(self._comm.allgather(self.nodes.min(0, initial=np.inf)), axis=0)
        self._high = np.max(self._comm.allgather(self.nodes.max(0, initial=-np.inf)), axis=0)
        self.size = float(np.max(self._high - self._low))
        self.members = [nodes[nodes < count] for nodes in (domain.dofs(V, b.on) for b in boundaries)]
        self.support = np.full(self.nodes.shape, -1)
        self._displacement = np.zeros(self.nodes.shape)
        self._overridden: list[tuple[int, int, np.ndarray, np.ndarray]] = []
        with together(self._comm):
            for index in range(len(boundaries)):
                self._prescribe(index)
        self.fixed = self.support >= 0
        self.temperature: Temperature | None = None

        self.pressed: list[tuple[Boundary, Face]] = []
        self._dead: dict[int, np.ndarray] = {}  # by level, as are the followers
        self._followers: dict[int, tuple[Face, float]] = {}
        for level, boundary in enumerate(boundaries, start=1):
            if boundary.traction or boundary.pressure is not None:
                self._add_surface_load(domain, boundary, level)
            if boundary.force:
                force = np.outer(shares(V, *domain.boundary(boundary.on)), self._vector(boundary.force))
                self._dead[level] = self._dead.get(level, 0) + force
        if body_force:
            self._dead[0] = self._spread(self._vector(body_force), 0.0, ufl.Measure("dx", domain=V.mesh))

    def levels(self, factors: Sequence[float]) -> np.ndarray:
        """The levels at the end of each step, (steps, 1 + boundaries)."""
        columns = [number_list(factors, "The load factors")]
        for boundary in self.boundaries:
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
        force = sum((levels[i] * vector for i, vector in self._dead.items()), np.zeros(self.nodes.shape))
        pressures = tuple(float(levels[i] * pressure) for i, (_, pressure) in self._followers.items())
        temperature = (
            self.temperature.at_points(levels) if self.temperature and self.temperature.expands else None
        )
        return Load(levels[1 + self.support] * self._displacement, force, pressures, temperature)

    def force(self, load: Load, u: np.ndarray) -> np.ndarray:
        """The nodal forces of `load` on the body displaced by `u`."""
        faces = zip(self._followers.values(), load.pressures, strict=True)
        return sum((face.force(u, pressure) for (face, _), pressure in faces), load.force)

    def add_stiffness(self, A: Any, load: Load, u: np.ndarray) -> None:
        """Add minus the derivative of `force` to a PETSc matrix."""
        for (face, _), pressure in zip(self._followers.values(), load.pressures, strict=True):
            face.add_stiffness(A, u, pressure)

    def are_conservative(self) -> bool:
        """Whether that stiffness is symmetric, at all levels."""
        in_step: dict[tuple[float, ...], list[tuple[Face, float]]] = {}
        for level, follower in self._followers.items():
            factors = self.boundaries[level - 1].factors
            in_step.setdefault(() if factors is None else tuple(factors), []).append(follower)
        return all(is_conservative(faces, ~self.fixed, self.size, self._comm) for faces in in_step.values())

    def has_forces(self, levels: np.ndarray) -> bool:
        """Whether any force acts at these levels, as opposed to a support that moves."""
        load = self.at(levels)
        return any(load.pressures) or self._comm.allreduce(bool(load.force[~self.fixed].any()), op=MPI.LOR)

    def acts(self, levels: np.ndarray) -> bool:
        """Whether there is any load at these levels."""
        load = self.at(levels)
        moves = load.displacement.any() or (load.temperature is not None and load.temperature.any())
        return self.has_forces(levels) or self._comm.allreduce(bool(moves), op=MPI.LOR)

    def describe(self, levels: np.ndarray) -> str:
        """The load factor, with what it comes to on the first few boundaries."""
        amounts = []
        if self.temperature and any(extremes := self.temperature.range(levels)):
            amounts.append("a temperature of " + " to ".join(dict.fromkeys(f"{T:.4g}" for T in extremes)))
        for level, vector in self._dead.items():
            boundary = self.boundaries[level - 1]
            force = abs(levels[level]) * np.linalg.norm(total(self._comm, vector.sum(0)))
            if level and boundary.pressure and levels[level]:
                amounts.append(
                    f"a pressure of {levels[level] * boundary.pressure:.4g} on '{plain(boundary.on)}'"
                )
            elif level and force:
                amounts.append(f"a force of {force:.4g} on '{plain(boundary.on)}'")
        return f"factor {levels[0]:.4g}" + (f" ({', '.join(amounts[:3])})" if amounts else "")

    def reactions(self, out_of_balance: np.ndarray) -> dict[str, list[float]]:
        """The force that each support puts on the body, from internal minus external nodal forces.

        A component that two boundaries prescribe counts for the later one, so that the forces balance.
        """
        return self._by_name(
            (boundary, np.where(self.support == index, out_of_balance, 0).sum(0))
            for index, boundary in enumerate(self.boundaries)
            if boundary.displacement
        )

    def resultants(self, levels: np.ndarray, u: np.ndarray) -> dict[str, list[float]]:
        """The total of the loads on each boundary that has any."""
        forces = {i: levels[i] * vector for i, vector in self._dead.items() if i}
        for i, (face, pressure) in self._followers.items():
            forces[i] += face.force(u, levels[i] * pressure)
        return self._by_name((self.boundaries[i - 1], force.sum(0)) for i, force in forces.items())

    def mean_displacements(self, u: np.ndarray) -> dict[str, list[float]]:
        """The mean of `u` over the nodes of each boundary."""
        return {
            str(boundary.on): (total(self._comm, u[nodes].sum(0)) / total(self._comm, len(nodes))).tolist()
            for boundary, nodes in zip(self.boundaries, self.members, strict=True)
        }

    def signature(self, levels: np.ndarray) -> np.ndarray:
        """A few moments, (3, 5), of what is fixed, its displacement and the forces, to tell loads apart.

        They depend neither on names nor on the ranks. The first of each row bounds the others.
        Follower pressures add a row, and thermal loads four. Checkpoints hold them, so the formula is part
        of that format.
        """
        place = (self.nodes - self._low) / (self._high - self._low) @ np.sqrt([2.0, 3.0, 5.0])[: self._dim]
        phase = place[:, None] + np.arange(1, self._dim + 1)
        load = self.at(levels)
        vectors = [self.fixed, load.displacement, load.force]
        if self._followers:
            vectors.append(self.force(load, np.zeros(self.nodes.shape)) - load.force)
        if self.temperature:
            columns = self.temperature.loads.vectors(levels)
            vectors += [np.outer(column, np.eye(self._dim)[0]) for column in columns]
        moments = [
            [np.abs(vector).sum(), *(np.sum(vector * np.cos(k * phase)) for k in (1, 2, 5, 13))]
            for vector in vectors
        ]
        return total(self._comm, np.array(moments))

    def _prescribe(self, index: int) -> None:
        boundary, nodes = self.boundaries[index], self.members[index]
        for axis, value in (boundary.displacement or {}).items():
            i = AXES.index(axis)
            values = at_nodes(value, self.nodes[nodes], f"{boundary}: displacement {axis}")
            earlier, old = self.support[nodes, i], self._displacement[nodes, i]
            for other in np.unique(earlier[earlier >= 0]):
                self._overridden.append((other, index, old[earlier == other], values[earlier == other]))
            self.support[nodes, i], self._displacement[nodes, i] = index, values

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
                f"{self.boundaries[first]} shares nodes with a later one, {self.boundaries[second]}, that "
                "prescribes another displacement there. The later one holds.",
                ModelWarning,
                stacklevel=4,
            )

    def _add_surface_load(self, domain: Domain, boundary: Boundary, level: int) -> None:
        ds = surface_measure(domain, boundary.on, "a traction or a pressure")
        pressure = float(boundary.pressure or 0)
        if pressure:
            self.pressed.append((boundary, face := Face(self._V, ds)))
            if boundary.follower:
                self._followers[level], pressure = (face, pressure), 0.0
        self._dead[level] = self._spread(self._vector(boundary.traction or {}), pressure, ds)

    def _spread(self, vector: np.ndarray, pressure: float, measure: ufl.Measure) -> np.ndarray:
        mesh = self._V.mesh
        density: Any = fem.Constant(mesh, vector)
        if measure.integral_type() != "cell":
            density -= fem.Constant(mesh, pressure) * ufl.FacetNormal(mesh)
        exact = measure(degree=2 * self._V.ufl_element().degree + 2)
        return assemble(form_cache.form(ufl.inner(density, ufl.TestFunction(self._V)) * exact, self._comm))

    def _vector(self, components: Mapping[str, float]) -> np.ndarray:
        return np.array([components.get(axis, 0) for axis in AXES[: self._dim]], float)

    def _by_name(self, parts: Any) -> dict[str, list[float]]:
        sums: dict[str, np.ndarray] = {}
        for boundary, part in parts:
            sums[str(boundary.on)] = sums.get(str(boundary.on), 0.0) + total(self._comm, part)
        return {name: vector.tolist() for name, vector in sums.items()}
