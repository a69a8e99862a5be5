"""The reference medium: the scale of the cell's stiffness, and the Green operator that preconditions it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from fe2fft.micro._discretization.grid_fields import Grid, Unknowns
from fe2fft.micro._discretization.phase_groups import Group
from fe2fft.micro._solver.problem import Problem


class Reference(NamedTuple):
    stiffest: Array  # the largest λ + 2μ of any phase at rest: the unit of stress inside the solver
    softest: Array  # the smallest shear modulus of any solid phase, in that unit
    mu: Array  # the reference medium's μ, where its λ + 2μ is 1
    weakest: Array  # the least ratio of a solid phase's modulus to the reference medium's


def moduli(grid: Grid, group: Group, dt: Any) -> tuple[Array, Array]:
    """The stiffest normal and the softest shear modulus at rest, for each row of the group's tables."""
    K = group.kernel.initial_stiffness([table[..., None, :] for table in group.tables], dt)
    pairs, scalar = grid.components.gradient_pairs, grid.components.scalar
    normal = [c for c, (i, j) in enumerate(pairs) if i == j or scalar]
    shear = [K[c][c] for c in range(len(pairs)) if c not in normal]
    shear += [(K[a][a] + K[b][b]) / 4 - K[a][b] / 2 for a in normal for b in normal if a < b]
    if scalar:
        shear = [K[c][c] for c in normal]
    rows = jnp.stack(jnp.broadcast_arrays(*(K[c][c] for c in normal), *shear)).reshape(
        len(normal) + len(shear), -1
    )
    return rows[: len(normal)].max(0), rows[len(normal) :].min(0)


def reference(grid: Grid, dt: Any) -> Reference:
    normal, shear = map(
        jnp.concatenate, zip(*(moduli(grid, group, dt) for group in grid.groups), strict=True)
    )
    solid = (normal > 0) & (shear > 0)
    stiffest = jnp.where(normal.max() > 0, normal.max(), 1.0)
    softest = jnp.min(jnp.where(solid, shear, stiffest)) / stiffest
    # Weighted by stiffness: one that suits rubber would spread the spectrum of its stiff filler as well.
    mu = jnp.clip(jnp.sum(solid * shear) / jnp.maximum(jnp.sum(solid * normal), 1e-300), 1e-6, 0.7)
    weakest = jnp.minimum(softest / mu, jnp.min(jnp.where(solid, normal, stiffest)) / stiffest)
    return Reference(stiffest, softest, mu, weakest)


class Green:
    """G, the inverse of the reference medium's own operator, on vectors of the problem's `dtype`."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.medium = problem, reference(problem.grid, problem.dt)
        self._convolve = problem.grid.scheme.green(self.medium.mu, problem.dtype)

    def __call__(self, r: Unknowns) -> Unknowns:
        return Unknowns(
            self._convolve(r.u),
            None if r.thickness is None else self._face_compliance(r.thickness),
            None if r.mean is None else self._compliance(r.mean),
        )

    def _compliance(self, stress: Array) -> Array:
        """Of the free components, by the Sherman-Morrison formula."""
        problem, mu, components = self.problem, self.medium.mu, self.problem.grid.components
        normal = np.array([i == j for i, j in components.pairs])
        diagonal = problem.free / (mu * np.where(normal | components.finite_strain, 2, 1))
        trace, lam = normal * diagonal, jnp.maximum(1 - 2 * mu, 0)
        strain = diagonal * stress - lam * trace * (trace @ stress) / (1 + lam * trace.sum())
        return (strain / problem.grid.scheme.voxels).astype(problem.dtype)

    def _face_compliance(self, force: Array) -> Array:
        points, components = self.problem.grid.scheme.points, self.problem.grid.components
        if not components.transverse_shear:
            return force * points
        is_shear = np.repeat([i != j for i, j in components.face_pairs], points)[:, None]
        return force * points / jnp.where(is_shear, self.medium.mu, 1).astype(self.problem.dtype)
