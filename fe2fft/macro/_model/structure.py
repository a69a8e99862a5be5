"""All of a structure but its materials, checked and discretized."""

from collections.abc import Mapping, Sequence

import numpy as np
from dolfinx import fem

from fe2fft._errors import InputError
from fe2fft._text import plain
from fe2fft.macro._mesh.domain import Domain
from fe2fft.macro._mesh.whole_mesh import WholeMesh
from fe2fft.macro._model import elements
from fe2fft.macro._model.loads import Loads
from fe2fft.macro._model.orientations import Orientation, orient
from fe2fft.macro._model.quadrature import Quadrature
from fe2fft.macro._model.rigid_motions import check_supports
from fe2fft.macro._model.thermal_loads import ThermalLoads
from fe2fft.macro._settings import Boundary, Field, is_mechanical, is_thermal


class Structure:
    """The displacement, loads, Gauss points and material axes, from `Simulation`'s arguments. Collective.

    Attributes:
        thermal_loads: None in a structure without heat.
    """

    def __init__(
        self,
        domain: Domain,
        boundaries: Sequence[Boundary],
        *,
        degree: int,
        quadrature_degree: int | None,
        plane: str,
        formulation: str,
        body_force: Mapping[str, float] | None,
        orientations: Mapping[str | int, Orientation] | None,
        temperature: Field | None = None,
    ) -> None:
        if plane not in ("strain", "stress") or (plane == "stress" and domain.dim == 3):
            raise InputError(
                f"plane is 'strain', or 'stress' on a 2D mesh; not '{plain(plane)}' in {domain.dim}D."
            )
        self._degree, self.formulation = degree, formulation
        V = elements.displacement_space(domain.mesh, degree)
        elements.check_formulation(formulation, domain.mesh, degree, plane)
        self.u = fem.Function(V, name="displacement")
        self.unknowns: int = V.dofmap.index_map.size_global * domain.dim

        self.loads = Loads(domain, V, boundaries, body_force)
        self.mesh = WholeMesh(V, self.loads.nodes)
        conducts = any(map(is_thermal, boundaries))
        self.thermal_loads: ThermalLoads | None = None
        if conducts or temperature is not None:
            self.thermal_loads = ThermalLoads(
                domain, V, self.loads.nodes, boundaries, self.loads.members, temperature
            )
            self.thermal_loads.check_determined(self.mesh)
        # A body that only conducts heat needs no supports: it is held where it is.
        self._unsupported = conducts and not (body_force or any(map(is_mechanical, boundaries)))
        if self._unsupported:
            self.loads.fixed[:] = True
        else:
            check_supports(self.mesh, self.loads.fixed)

        if quadrature_degree is None:
            quadrature_degree = elements.default_quadrature_degree(domain.mesh, degree, formulation)
        self.quadrature = Quadrature(self.u, quadrature_degree)
        self.axes = orient(domain, self.quadrature, orientations) if orientations else None

    def check_supports(self) -> None:
        """Raise InputError if the body was taken to only conduct heat, now that it is known to expand."""
        if self._unsupported:
            check_supports(self.mesh, np.zeros_like(self.loads.fixed))

    def warn_of_element(self, any_mesh_will_do: bool) -> None:
        elements.warn_of_element(self.quadrature, self._degree, any_mesh_will_do=any_mesh_will_do)
