"""Fixed temperatures, heat fluxes and convection as nodal vectors, on the nodes of the displacement."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from fe2fft._errors import InputError
from fe2fft._ranks import together, total
from fe2fft.macro._mesh.domain import Domain
from fe2fft.macro._mesh.whole_mesh import WholeMesh
from fe2fft.macro._model import form_cache
from fe2fft.macro._model.nodal import assemble, at_nodes, surface_measure
from fe2fft.macro._model.rigid_motions import connected_parts
from fe2fft.macro._settings import Boundary, Field, check_field, is_thermal


@dataclass(frozen=True)
class Surface:
    """A boundary through which `flux` × its level − `coefficient` × T flows in, per area.

    Attributes:
        areas: The integral over it of each owned node's shape function.
    """

    boundary: Boundary
    level: int
    flux: float
    coefficient: float
    ds: ufl.Measure
    areas: np.ndarray


class ThermalLoads:
    """What sets the temperature. Collective; vectors have an entry for each node that this rank owns.

    A temperature that is `given` in the whole body counts as fixed at every node. `nodes` and `members` are
    those of `Loads`.

    Attributes:
        space: Of the temperature, whose nodes are those of V in the same order.
        conducts: Whether boundaries set it.
        levels: The independent ones among the load levels, in which it is linear.
        fixed: The nodes at which it is prescribed.
        held: Each boundary with a temperature, and the nodes that count for it.
    """

    def __init__(
        self,
        domain: Domain,
        V: fem.FunctionSpace,
        nodes: np.ndarray,
        boundaries: Sequence[Boundary],
        members: Sequence[np.ndarray],
        given: Field | None,
    ) -> None:
        self._comm, self._boundaries = V.mesh.comm, boundaries
        self.space = fem.functionspace(V.mesh, ("Lagrange", V.ufl_element().degree))
        with together(self._comm):
            if not np.array_equal(self.space.dofmap.list, V.dofmap.list):
                raise RuntimeError("This version of dolfinx numbers the nodes of scalars and vectors apart.")
        thermal = [(index, boundary) for index, boundary in enumerate(boundaries) if is_thermal(boundary)]
        self.conducts = bool(thermal)
        self.levels = sorted({self._level_of(boundary) for _, boundary in thermal}) or [0]
        self._values, self._level = np.zeros(len(nodes)), np.zeros(len(nodes), dtype=int)
        self._holder = np.full(len(nodes), -1)
        self.surfaces: list[Surface] = []

        if given is not None:
            if thermal:
                raise InputError(
                    f"The loading has a temperature for the whole body, but {thermal[0][1]} asks for heat "
                    "conduction, which finds the temperature itself. Keep one of the two."
                )
            check_field(given, "The temperature")
            with together(self._comm):
                self._values[:] = at_nodes(given, nodes, "The temperature")
        for index, boundary in thermal:
            if boundary.temperature is None:
                self.surfaces.append(self._surface(domain, boundary))
            else:
                with together(self._comm):
                    self._prescribe(index, members[index], nodes)
        self.fixed = (self._holder >= 0) | (given is not None)
        self.held = [(b, self._holder == index) for index, b in thermal if b.temperature is not None]
        for surface in self.surfaces:
            self._check_acts(surface)

    def temperature(self, level: int) -> np.ndarray:
        """At the fixed nodes, where this level is 1 and the others are 0. Not collective."""
        return np.where(self._level == level, self._values, 0)

    def inflow(self, level: int) -> np.ndarray:
        """Likewise the heat that flows into a body at temperature 0. Not collective."""
        return sum((s.flux * s.areas for s in self.surfaces if s.level == level), 0 * self._values)

    def vectors(self, levels: np.ndarray) -> list[np.ndarray]:
        """All that is given at these levels, to tell loads apart. Not collective."""
        temperature = sum((levels[i] * self.temperature(i) for i in self.levels), 0 * self._values)
        inflow = sum((levels[i] * self.inflow(i) for i in self.levels), 0 * self._values)
        return [self.fixed, temperature, inflow, self._film()]

    def check_determined(self, mesh: WholeMesh) -> None:
        """Raise InputError if nothing fixes the temperature of a connected part of the mesh."""
        anchored = mesh.of_nodes(self.fixed | (self._film() != 0))
        with together(self._comm):
            for nodes, body in connected_parts(mesh):
                if not anchored[nodes].any():
                    raise InputError(
                        f"Nothing fixes the temperature: {body} has no boundary with a temperature or "
                        "convection, and heat fluxes alone give no steady state. Give it one."
                    )

    def _level_of(self, boundary: Boundary) -> int:
        """That of the first boundary with the same factors, or the common one."""
        if boundary.factors is None:
            return 0
        histories = [None if b.factors is None else tuple(b.factors) for b in self._boundaries]
        return 1 + histories.index(tuple(boundary.factors))

    def _film(self) -> np.ndarray:
        return sum((s.coefficient * s.areas for s in self.surfaces), 0 * self._values)

    def _prescribe(self, index: int, members: np.ndarray, nodes: np.ndarray) -> None:
        boundary = self._boundaries[index]
        values = at_nodes(boundary.temperature, nodes[members], f"{boundary}: temperature")
        old, level = self._values[members], self._level_of(boundary)
        noise = 1e-9 * max(np.abs(values).max(initial=0), np.abs(self._values).max(initial=0))
        out_of_step = (self._level[members] != level) & (np.abs(values) > noise)
        clashes = (self._holder[members] >= 0) & (out_of_step | (abs(values - old) > noise))
        if clashes.any():
            i = clashes.argmax()
            x = nodes[members[i]]
            place = ", ".join(f"{x:.6g}" for x in np.where(abs(x) < 1e-12 * np.abs(nodes).max(), 0, x))
            how = "by different factors" if out_of_step[i] else f"to {old[i]:g} and to {values[i]:g}"
            raise InputError(
                f"{self._boundaries[self._holder[members[i]]]} and {boundary} both fix the temperature at "
                f"({place}), {how}. Make them agree there or keep them apart; where a jump is meant, give "
                "one of them convection with a large coefficient instead."
            )
        self._holder[members], self._values[members], self._level[members] = index, values, level

    def _surface(self, domain: Domain, boundary: Boundary) -> Surface:
        ds = surface_measure(domain, boundary.on, "a heat flux or convection")
        ds = ds(degree=2 * self.space.ufl_element().degree + 2)
        areas = assemble(form_cache.form(ufl.TestFunction(self.space) * ds, self._comm))[:, 0]
        film: Any = boundary.convection or {"coefficient": 0, "temperature": 0}
        flux = (boundary.heat_flux or 0) + film["coefficient"] * film["temperature"]
        return Surface(boundary, self._level_of(boundary), float(flux), float(film["coefficient"]), ds, areas)

    def _check_acts(self, surface: Surface) -> None:
        areas = np.abs(surface.areas)
        free, whole = total(self._comm, np.array([areas[~self.fixed].sum(), areas.sum()]))
        if free <= 1e-12 * whole:
            raise InputError(
                f"{surface.boundary} has a heat flux or convection, but other boundaries fix the temperature "
                "of all its nodes, so it would do nothing. Remove it, or refine the mesh there."
            )
