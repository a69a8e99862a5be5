"""A structure backwards: from the cotangents of what a run reports to those of the stresses in each step."""

from collections.abc import Mapping

import numpy as np

from fe2fft._ranks import dot
from fe2fft.macro._model.standard_element import StandardElement
from fe2fft.macro._output.measures import Measures
from fe2fft.macro._solver.adjoint import Adjoint, Equilibrium, Seeds
from fe2fft.macro._solver.newton import Newton

__all__ = ["Adjoint", "Equilibrium", "Readings", "Seeds"]

type ByName = Mapping[str, np.ndarray]  # each (steps, d)


class Readings:
    """The work of a run's loads, and the transpose of all that is read off its steps. Collective."""

    def __init__(self, element: StandardElement, newton: Newton, measures: Measures) -> None:
        self._element, self._newton, self._measures, self._comm = element, newton, measures, newton.comm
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
        loads = self._newton.loads
        names = [str(boundary.on) for boundary in loads.boundaries]
        for index, name in enumerate(names):
            if name in reactions:
                reactions_bar[1:] += (loads.support == index) * reactions[name][:, None]
        for name, nodes in dict(zip(names, loads.members, strict=True)).items():
            u_bar[1:, nodes] += displacements[name][:, None] / self._comm.allreduce(len(nodes))
        for name, (nodes, shares) in self._probed().items():
            u_bar[1:, nodes] += probes[name][:, None] * shares[:, None]
        for k, weight in enumerate(np.cumsum(work[::-1])[::-1] / 2, start=1):
            force_bar[k - 1 : k + 1] += weight * (self._u[k] - self._u[k - 1])
            u_bar[k] += weight * (self._force[k] + self._force[k - 1])
            u_bar[k - 1] -= weight * (self._force[k] + self._force[k - 1])
        return [Seeds(*parts) for parts in zip(u_bar[1:], reactions_bar[1:], force_bar[1:], strict=True)]

    def _probed(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """This rank's nodes in each probe's cell, and their shares in it."""
        mesh, found = self._measures.mesh, self._measures.probes
        cells = self._comm.bcast({name: (mesh.cells[p.cell], p.shares) for name, p in found.items()})
        first, end = self._element.quadrature.u.function_space.dofmap.index_map.local_range
        own = {name: (first <= nodes) & (nodes < end) for name, (nodes, _) in cells.items()}
        return {
            name: (nodes[own[name]] - first, shares[own[name]]) for name, (nodes, shares) in cells.items()
        }
