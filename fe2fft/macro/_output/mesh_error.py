"""The discretization error in the energy norm, from the converged stresses and with no further cell solve.

Recovered stresses and strains stand in for the exact ones (Zienkiewicz and Zhu, 1987). That shows a coarse
mesh and shear locking, but not volumetric locking: its spurious pressure stores next to no energy, and yet
carries load. So one linear solve releases that pressure on a compressible body with the same shear
stiffness, and the work that it does is the error of locking. The larger of the two counts. Near a
limit load it is magnified as the tangent stiffness has fallen, since so is the error of the displacement.
"""

from dataclasses import dataclass
from typing import Self

import basix
import numpy as np

from fe2fft._errors import ConvergenceError
from fe2fft._ranks import dot, total
from fe2fft.macro._mesh.whole_mesh import WholeMesh
from fe2fft.macro._model.loads import Loads
from fe2fft.macro._model.mixed_element import MixedElement, dilatation_projection
from fe2fft.macro._model.nodal import owned
from fe2fft.macro._model.standard_element import StandardElement
from fe2fft.macro._model.temperature import Temperature
from fe2fft.macro._output.expansion import Expanded
from fe2fft.macro._output.recovery import Recovery
from fe2fft.macro._settings import SolverOptions
from fe2fft.macro._solver.linear import LinearSolver

_BULK = 3.0  # the compressible body's bulk modulus, over its shear modulus
_SOFTEST = 25.0  # at a limit load the tangent has no stiffness left, but the mesh still has an error
_NOTHING = 1e-8  # share of the energy that is not worth a solve
_UNSTRAINED = 1e-9  # a strain, over the displacement in sizes of the body, that is only round-off


@dataclass(frozen=True)
class MeshError:
    """The relative error, whether locking is its cause, and on rank 0 each cell's part in it.

    The parts add up in squares. Locking has no place of its own, so it is spread as the pressure's error is.
    """

    value: float
    locking: bool
    in_cells: np.ndarray


@dataclass(frozen=True)
class Solution:
    """What the estimate needs of a converged step.

    Attributes:
        P, F: The stress and the strain at the points, as in small strain too.
        work: That of the stress on the displacement's gradient, less any free expansion.
        softening: The tangent's compliance under the forces, over the secant's; at least 1.
        expanded: In a body that expands.
    """

    u: np.ndarray
    P: np.ndarray
    F: np.ndarray
    work: float
    softening: float
    expanded: Expanded | None = None

    @classmethod
    def of(
        cls,
        element: StandardElement,
        fixed: np.ndarray,
        before: "Solution | None",
        expanded: Expanded | None = None,
    ) -> Self:
        """The present one. Its softening is taken along the step from `before`. Collective."""
        q, F = element.quadrature, element.strain()
        u, force = owned(q.u).copy(), element.internal_force()
        du = u - (before.u if before else 0)
        dF = F - (before.F if before else np.eye(q.dim) * element.finite_strain)
        stiffness = total(q.comm, np.einsum("n,nij,nijkl,nkl->", q.weights, dF, q.tangent_values, dF))
        work, loaded = dot(q.comm, force, u), dot(q.comm, np.where(fixed, 0, force), du)
        if expanded is not None:
            work -= dot(q.comm, q.weights[:, None, None] * q.stress_values, expanded.strain)
        work = abs(work) + (expanded.energy if expanded else 0.0)
        softening = loaded**2 / (stiffness * work) if stiffness * work > 0 else 1.0
        return cls(u, q.stress_values.copy(), F, work, float(np.clip(softening, 1, _SOFTEST)), expanded)


def estimate(
    element: StandardElement,
    solution: Solution,
    loads: Loads,
    options: SolverOptions,
    mesh: WholeMesh,
    recovery: Recovery | None,
) -> MeshError:
    """Collective; rank 0 alone has a `recovery`."""
    q, F = element.quadrature, solution.F
    stress, strain, R = _unrotated(solution.P, F, element.finite_strain)
    unseen, thermal_energy = None, 0.0
    if (expanded := solution.expanded) is not None:
        strain = strain - (_hencky(expanded.strain) if element.finite_strain else expanded.strain)
        unseen, thermal_energy = mesh.of_cells(q.by_cell(expanded.unseen).sum(1)), expanded.energy
    stress = stress * _is_strained(element, solution.u, strain)
    stress, strain, w = (mesh.of_cells(q.by_cell(values)) for values in (stress, strain, np.abs(q.weights)))
    errors = bounds = np.zeros(0)
    pressure = shear = sums = None
    if recovery is not None:
        N = mesh.shape_functions(q.reference_points)[0]
        both = np.stack([stress, strain], axis=2)
        if _has_one_point(element):  # at which a linear field, as of bending, would show no error
            points, shares = map(np.asarray, basix.make_quadrature(q.mesh.basix_cell(), 2))
            gap = both - recovery.at_points(both, mesh.shape_functions(points)[0])
            errors = _work(w * shares / shares.sum(), gap[:, :, 0], gap[:, :, 1])
            both = gap.mean(1, keepdims=True)
        else:
            both -= recovery.at_points(both, N)
            errors = _work(w, both[:, :, 0], both[:, :, 1])
        errors = np.abs(errors) if unseen is None else np.maximum(np.abs(errors), unseen)
        pressure = np.einsum("cqii->cq", both[:, :, 0]) / q.dim
        shear = _secant_shear_modulus(w, stress, strain, recovery.zones)
        bounds = np.sum(w * pressure**2, axis=1) / (_BULK * shear)  # on the work that the pressure can do
        sums = np.abs(_work(w, stress, strain)).sum() + thermal_energy, errors.sum(), bounds.sum()
    energy, recovered, bound = q.comm.bcast(sums)

    locked = 0.0
    if bound > max(recovered, _NOTHING * energy) and not isinstance(element, MixedElement):
        direction = np.linalg.inv(F).mT if element.finite_strain else np.eye(q.dim)
        spurious = mesh.to_ranks(pressure)[..., None]
        if not _is_linear_simplex(element):  # what a mixed element would hold as well is no locking
            spurious = spurious - dilatation_projection(q) @ spurious
        moduli = np.repeat(mesh.to_ranks(shear), q.per_cell).reshape(-1, 1, 1, 1, 1)
        with q.holding(spurious.reshape(-1, 1, 1) * direction, moduli * _isotropic(R)):
            locked = min(_released_work(element, loads, options), bound)
    error, parts = (locked, bounds * locked / bound) if locked > recovered else (recovered, errors)
    scale = energy / solution.softening + error or 1.0
    locking = locked > recovered / q.u.ufl_element().degree ** 2  # at degree 1 a higher one may cure more
    return MeshError(float(np.sqrt(error / scale)), bool(locking), np.sqrt(parts / scale))


def estimate_conduction(
    element: StandardElement, temperature: Temperature, mesh: WholeMesh, recovery: Recovery | None
) -> list[MeshError]:
    """The error of each field that conduction gave, from recovered gradients and fluxes. Collective."""
    q, found = element.quadrature, []
    if temperature.conductivity is None:
        return []
    points, shares = map(np.asarray, basix.make_quadrature(q.mesh.basix_cell(), 2))
    for field, gradient in temperature.gradients():
        flux = np.einsum("cqij,cqj->cqi", q.by_cell(temperature.conductivity), gradient)
        w, both = (mesh.of_cells(x) for x in (q.by_cell(np.abs(q.weights)), np.stack([flux, gradient], 2)))
        errors, energy = np.zeros(0), 0.0
        if recovery is not None:
            energy = np.einsum("cq,cqi,cqi->", w, both[:, :, 0], both[:, :, 1]) + field.film_energy
            at, w = (points, w * shares / shares.sum()) if q.per_cell == 1 else (q.reference_points, w)
            gap = both - recovery.at_points(both, mesh.shape_functions(at)[0])
            errors = np.abs(np.einsum("cq,cqi,cqi->c", w, gap[:, :, 0], gap[:, :, 1]))
        parts = errors / (energy + errors.sum() or 1.0)
        found.append(MeshError(q.comm.bcast(float(np.sqrt(parts.sum()))), False, np.sqrt(parts)))
    return found


def remedy(element: StandardElement, locking: bool, plane: str) -> str:
    """The one change that lowers the error most."""
    if _has_one_point(element):
        return "Remove quadrature_degree"
    if locking and plane != "stress":
        also = "degree = 2 and " if _is_linear_simplex(element) else ""
        return f'The elements lock: set {also}formulation = "mixed"'
    return "Set degree = 2" if element.quadrature.u.ufl_element().degree == 1 else "Refine the mesh"


def _is_strained(element: StandardElement, u: np.ndarray, strain: np.ndarray) -> bool:
    """False in a rigid motion, whose stress is all error, and yet none that matters."""
    q = element.quadrature
    volume = total(q.comm, q.weights.sum())
    strained, moved = (q.comm.allreduce(np.abs(x).max(initial=0), op=max) for x in (strain, u))
    return bool(strained > _UNSTRAINED * moved / volume ** (1 / q.dim))


def _has_one_point(element: StandardElement) -> bool:
    """Whether it has only one where it needs more."""
    return element.quadrature.per_cell == 1 and not _is_linear_simplex(element)


def _is_linear_simplex(element: StandardElement) -> bool:
    return element.quadrature.on_simplices and element.quadrature.u.ufl_element().degree == 1


def _unrotated(stress: np.ndarray, strain: np.ndarray, finite: bool) -> tuple[np.ndarray, ...]:
    """Kirchhoff's stress and Hencky's strain without the rotation R, and R. Small strains stay."""
    if not finite:
        return stress, strain, np.broadcast_to(np.eye(strain.shape[1]), strain.shape)
    left, stretches, right = np.linalg.svd(strain)
    R = left @ right
    return R.mT @ stress @ strain.mT @ R, right.mT * np.log(stretches)[:, None] @ right, R


def _hencky(expansion: np.ndarray) -> np.ndarray:
    """The logarithm of I + `expansion`."""
    values, axes = np.linalg.eigh(expansion)
    return axes * np.log1p(values.clip(min=-0.99))[:, None] @ axes.mT


def _work(w: np.ndarray, stress: np.ndarray, strain: np.ndarray) -> np.ndarray:
    return np.einsum("cq,cqij,cqij->c", w, stress, strain)


def _secant_shear_modulus(
    w: np.ndarray, stress: np.ndarray, strain: np.ndarray, zones: np.ndarray
) -> np.ndarray:
    """Of each cell, or of its zone where it is hardly sheared. Unlike the tangent, it stays positive."""

    def size(values: np.ndarray) -> np.ndarray:
        dim, shares = values.shape[-1], w / w.sum(1, keepdims=True)
        deviator = values - np.einsum("cqii->cq", values)[..., None, None] * np.eye(dim) / dim
        squares = _work(shares, deviator, deviator) + 1e-16 * _work(shares, values, values)
        return np.sqrt(squares + 1e-3 * (np.bincount(zones, squares) / np.bincount(zones))[zones] + 1e-200)

    return size(stress) / size(strain) / 2


def _isotropic(R: np.ndarray) -> np.ndarray:
    """The compressible body's tangent for a shear modulus of 1, where it has turned by R."""
    dim = R.shape[1]
    shear = np.einsum("ik,jl->ijkl", np.eye(dim), np.eye(dim)) + np.einsum("nil,nkj->nijkl", R, R)
    return shear + (_BULK - 2 / dim) * np.einsum("nij,nkl->nijkl", R, R)


def _released_work(element: StandardElement, loads: Loads, options: SolverOptions) -> float:
    """f · K⁻¹ f, of the stress and tangent that the element holds; infinite if that cannot be solved."""
    force = np.where(loads.fixed, 0, element.internal_force())
    A = element.create_matrix()
    solver = LinearSolver(A, element.add_stiffness, loads.nodes, loads.fixed, True, options)
    try:
        return dot(element.quadrature.comm, force, solver.solve(force, np.zeros_like(force)))
    except ConvergenceError:
        return np.inf
