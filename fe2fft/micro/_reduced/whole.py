"""What learning needs to know of the whole grid. A field is a cell's `Unknowns` as one flat vector."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fe2fft.micro._discretization.grid_fields import Grid, Unknowns
from fe2fft.micro._discretization.phase_groups import Group
from fe2fft.micro._kernels.compile_cache import compiled
from fe2fft.micro._kernels.components import stretch_basis
from fe2fft.micro._rve import RVE, solver_of
from fe2fft.micro._solver.directions import directions
from fe2fft.micro._solver.problem import stack
from fe2fft.micro._solver.solution import CellState


class WholeCell:
    """An RVE under a structure of dimension `dim`.

    Attributes:
        basis: The tensor of each component of a stretch, shaped like a mean strain.
        directions: The local strain components that each gives, (m, n), and `rest` those at no stretch.
        linear: For each group, whether its stiffness is constant, so that it is integrated exactly.
        volume: The share of the cell that a Gauss point has.
        work: What its reduced cells have cost so far, in linear iterations of the grid at one Gauss point.
    """

    def __init__(self, rve: RVE, dim: int) -> None:
        self.grid, self.method, self.finite_strain = (
            solver_of(rve).grid,
            solver_of(rve).setup.method,
            rve.finite_strain,
        )
        components, scheme = self.grid.components, self.grid.scheme
        self._dim, self.basis = dim, stretch_basis(dim, components.thermal)
        places = np.eye(components.shape[0])[[*range(dim), *[-1] * components.thermal]]
        embedded = places.T @ self.basis @ places
        self.directions = np.pad(
            components.of_strain(embedded), [(0, 0), (0, len(components.local_pairs) - len(components.pairs))]
        )
        self.rest = np.array([float(self.finite_strain and i == j) for i, j in components.local_pairs])
        self.linear = np.array([g.kernel.law.linear and not self.finite_strain for g in self.grid.groups])
        self.volume = 1 / (scheme.voxels * scheme.points)
        leaves, self._structure = jax.tree.flatten(jax.eval_shape(self.grid.zeros))
        self._shapes = [leaf.shape for leaf in leaves]
        self._ends = np.cumsum([leaf.size for leaf in leaves])
        self.size = int(self._ends[-1])
        self.work = 0.0

    def field(self, state: CellState, rotation: np.ndarray) -> np.ndarray:
        """The fluctuation of a solved cell, turned back by the `rotation` R of its F = R U."""
        x = state.solution
        turn = np.eye(len(x.u))
        turn[: self._dim, : self._dim] = rotation[: self._dim, : self._dim].T
        return _flat(x._replace(u=np.tensordot(turn, x.u, 1))).astype(np.float32)

    def elastic_fields(self, unloaded: CellState) -> np.ndarray:
        """The fluctuation for each unit stretch, from the sensitivities of a cell solved at rest."""
        X = np.hstack([np.reshape(x, (len(x), -1)) for x in jax.tree.leaves(unloaded.sensitivities)])
        components = self.grid.components
        _, coordinates = directions(components, jnp.asarray(self.rest[: len(components.pairs)]))
        return (self.directions[:, : len(components.pairs)] @ np.asarray(coordinates).T)[:, : len(X)] @ X

    def strains(self, fields: np.ndarray) -> Iterator[list[np.ndarray]]:
        """For each field, its strain at each group's Gauss points, (n, point)."""
        for field in fields:
            yield [np.asarray(e).reshape(len(e), -1) for e in _strains(self.grid, self._unknowns(field))]

    def forces(self, field: np.ndarray, stretch: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, ...]:
        """What is conjugate to the field and to the stretch, by the chosen groups' stiffness at rest."""
        forces, stress = _forces(self.grid, self._unknowns(field), stretch @ self.directions, 1.0 * groups)
        return _flat(forces) / self.grid.scheme.voxels, self.directions[:, : len(stress)] @ np.asarray(stress)

    def energies(self, fields: np.ndarray) -> np.ndarray:
        """The stiffness at rest times each field: their product with other fields is that of the energy."""
        rest, every = np.zeros(len(self.basis)), np.ones(len(self.linear))
        return np.reshape([self.forces(field, rest, every)[0] for field in fields], (len(fields), self.size))

    @cached_property
    def rows(self) -> list[np.ndarray]:
        """For each group, the place of each Gauss point's parameters in its tables."""
        points = self.grid.scheme.points
        return [np.tile(np.ravel(g.row)[np.asarray(g.layout.owner)], points) for g in self.grid.groups]

    def _unknowns(self, field: np.ndarray) -> Unknowns:
        parts = np.split(np.asarray(field, float), self._ends[:-1])
        return jax.tree.unflatten(self._structure, list(map(np.reshape, parts, self._shapes)))


def _flat(x: Unknowns) -> np.ndarray:
    return np.concatenate([np.ravel(np.asarray(leaf)) for leaf in jax.tree.leaves(x)])


@compiled
def _strains(grid: Grid, x: Unknowns) -> list[Array]:
    fluctuation = grid.fluctuation(x)

    def of_block(block: Any) -> list[Array]:
        (fields,) = fluctuation(block)
        strains = [grid.restrict(fields, [0.0] * len(fields), group, block) for group in grid.groups]
        return [stack(strain, strain[0].shape) for strain in strains]

    return [g.layout.collect(e) for g, e in zip(grid.groups, grid.over_blocks(of_block), strict=True)]


@compiled
def _forces(grid: Grid, x: Unknowns, mean: Array, factors: Array) -> tuple[Unknowns, Array]:
    fluctuation = grid.fluctuation(x)

    def local(block: Any) -> Any:
        (fields,) = fluctuation(block)

        def stress(group: Group, factor: Array) -> list[Array]:
            strain = grid.restrict(fields, list(mean), group, block)
            C = group.kernel.initial_stiffness(group.parameters(block), jnp.ones(()))
            return [factor * sum(c * e for c, e in zip(row, strain, strict=True)) for row in C]

        stresses = map(stress, grid.groups, factors)
        return [[grid.merge(P, block, float, grid.scheme.points) for P in zip(*stresses, strict=True)]], None

    return grid.balance(local)[:2]
