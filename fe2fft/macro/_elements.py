"""The choice of element and quadrature rule, and warnings about the choices known to mislead."""

import warnings

import basix
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from fe2fft._errors import InputError, ModelWarning
from fe2fft.macro._quadrature import Quadrature
from fe2fft.macro._settings import check_count


def displacement_space(mesh: Mesh, degree: int) -> fem.FunctionSpace:
    """Lagrange vectors of degree 1 or 2. Collective."""
    check_count(degree, "The element's degree", least=1)
    if degree > 2:
        raise InputError(f"The element's degree is 1 or 2, not {degree}.")
    if mesh.topology.cell_name() not in ("triangle", "quadrilateral", "tetrahedron", "hexahedron"):
        raise InputError(f"Cells of type {mesh.topology.cell_name()} are not supported. Use tetrahedra.")
    return fem.functionspace(mesh, ("Lagrange", degree, (mesh.geometry.dim,)))


def default_quadrature_degree(mesh: Mesh, degree: int) -> int:
    """Full integration."""
    return 2 * degree - _is_simplex(mesh)


def warn_of_element(quadrature: Quadrature, degree: int, flows: bool) -> None:
    """Warn of hourglass modes, and of locking if a material `flows` at constant volume."""
    mesh = quadrature.mesh
    enough = 2 * degree - 2 * _is_simplex(mesh)  # integrates the stiffness of an undistorted cell
    needed = np.size(basix.make_quadrature(mesh.basix_cell(), enough)[1])
    if quadrature.per_cell < needed:
        warnings.warn(
            f"quadrature_degree = {quadrature.degree} gives each cell {quadrature.per_cell} of the {needed} "
            "Gauss points that it needs, so it has hourglass modes: deformations that cost no energy. "
            "Leave quadrature_degree out for full integration.",
            ModelWarning,
            stacklevel=3,
        )
    elif flows and degree == 1:
        warnings.warn(
            "Linear elements are prone to volumetric locking in plastic flow, which overestimates the load. "
            "Use elements of degree = 2.",
            ModelWarning,
            stacklevel=3,
        )


def _is_simplex(mesh: Mesh) -> bool:
    return mesh.topology.cell_name() in ("triangle", "tetrahedron")
