"""A structure backwards: from the cotangents of what a run reports to those of the stresses in each step."""

from collections.abc import Mapping, Sequence

import numpy as np

from fe2fft._ranks import dot
from fe2fft.macro._mesh.domain import Domain
from fe2fft.macro._mesh.whole_mesh import WholeMesh
from fe2fft.macro._model.standard_element import StandardElement
from fe2fft.macro._output.probes import locate
from fe2fft.macro._settings import AXES
from fe2fft.macro._solver.adjoint import Adjoint, Equilibrium, Seeds
from fe2fft.macro._solver.newton import Newton

__all__ = ["Adjoint", "Equilibrium", "Readings", "Seeds"]

type ByName = Mapping[str, np.ndarray]  # each (steps, d)


class Readings:
    """The work of a run's loads, and the transpose of all that is read off its steps. Collective."""

    def __init__(
        self,
        domain: Domain,
        element: StandardElement,
        newton: Newton,
        mesh: WholeMesh,
        probes: Mapping[str, Sequence[float]] | None,
    ) -> None:
        self._domain, self._element, self._newton = domain, element, newton
        self._mesh, self._probes, self._comm = mesh, probes, newton.comm
        self._u, self._force = [np.zeros_like(newton.u)], [np.zeros_like(newton.u)]

    def note_step(self) -> None:
        """Take the present equilibrium as a step's end. Its internal force is its loads and reactions."""
        self._u.append(self._newton.u.copy())
        self._force.append(self._element.internal_force())

    def work(self) -> np.ndarray:
        """Done by the end of each step, by the trapezoidal rule."""
        u, f = self._u, self._force
        return np.cumsum([dot(self._comm, f[k] + f[k - 1], u[k] - u[k - 1]) / 2 for k in range(1, len(u))])

    def seeds(
        self, reactions: ByName, displacements: ByName, probes: ByName, work: np.ndarray
    ) -> list[Seeds]:
        """Those of each step, from the cotangents of these readings."""
        u_bar, reactions_bar, force_bar = np.zeros((3, len(self._u), *self._newton.u.shape))
        for boundary in self._newton.loads.boundaries:  # in order, as the later of two supports holds
            for axis in map(AXES.index, boundary.displacement or ()):
                reactions_bar[1:, self._nodes(boundary.on), axis] = reactions[str(boundary.on)][:, [axis]]
        for name, on in {str(boundary.on): boundary.on for boundary in self._newton.loads.boundaries}.items():
            if name in displacements:
                nodes = self._nodes(on)
                u_bar[1:, nodes] += displacements[name][:, None] / self._comm.allreduce(len(nodes))
        for name, (nodes, shares) in self._probed().items():
            u_bar[1:, nodes] += probes[name][:, None] * shares[:, None]
        for k, weight in enumerate(np.cumsum(work[::-1])[::-1] / 2, start=1):
            force_bar[k - 1 : k + 1] += weight * (self._u[k] - self._u[k - 1])
            u_bar[k] += weight * (self._force[k] + self._force[k - 1])
            u_bar[k - 1] -= weight * (self._force[k] + self._force[k - 1])
        return [Seeds(*parts) for parts in zip(u_bar[1:], reactions_bar[1:], force_bar[1:], strict=True)]

    def _nodes(self, on: str | int) -> np.ndarray:
        nodes = self._domain.dofs(self._element.quadrature.u.function_space, on)
        return nodes[nodes < len(self._newton.u)]

    def _probed(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """This rank's nodes in each probe's cell, and their shares in it."""
        found = locate(self._mesh, self._probes) if self._probes and self._comm.rank == 0 else {}
        cells = self._comm.bcast({name: (self._mesh.cells[p.cell], p.shares) for name, p in found.items()})
        first, end = self._element.quadrature.u.function_space.dofmap.index_map.local_range
        own = {name: (first <= nodes) & (nodes < end) for name, (nodes, _) in cells.items()}
        return {
            name: (nodes[own[name]] - first, shares[own[name]]) for name, (nodes, shares) in cells.items()
        }
