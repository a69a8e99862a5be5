"""Schemes with nodes at the voxels' corners: multilinear elements, fully integrated or at one point.

In a voxel with coordinates ξ in [-1, 1], u = Σ a_m Π_{j in m} ξ_j over all sets m of axes. The
amplitudes a_m are differences of the corner values, and the gradient is a short sum of them. With one
point this is Willot's rotated scheme (2015); with 2^d it is that of Leuschner and Fritzen (2018).

A block is a few planes x = constant with a periodic halo, laid out flat, so that every neighbour is a
fixed offset away and each loop runs over one contiguous row of sites.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fe2fft.micro._discretization.schemes.base import Samples, Scheme, Terms, acoustic_inverse
from fe2fft.micro._discretization.schemes.convolution import convolution, frequencies
from fe2fft.micro._kernels.arrays import reshaped, stacked, total, wrapped

Axes = frozenset[int]


@dataclass(frozen=True)
class Rotated(Scheme):
    @cached_property
    def _modes(self) -> list[Axes]:
        """The products of coordinates that the Gauss points can tell apart in a gradient."""
        return [frozenset()]

    @cached_property
    def blocks(self) -> int:
        return math.ceil(self.shape[0] / max(1, self.block_size // self._strides[0]))

    @cached_property
    def _planes(self) -> int:
        return math.ceil(self.shape[0] / self.blocks)

    @cached_property
    def _strides(self) -> list[int]:
        return [math.prod(n + 2 for n in self.shape[axis + 1 :]) for axis in range(self.dim)]

    @cached_property
    def _nodes(self) -> int:
        return self._planes * self._strides[0]

    @cached_property
    def _halo(self) -> int:
        return sum(self._strides[1:])

    def sites(self) -> tuple[np.ndarray, np.ndarray]:
        planes = self.blocks * self._planes
        voxel = np.arange(self.voxels, dtype=np.int32).reshape(self.shape)
        voxel = np.pad(voxel, [(0, planes - self.shape[0])] + [(1, 0)] * (self.dim - 1), "wrap")
        voxel = np.pad(voxel, [(0, 0)] + [(0, 1)] * (self.dim - 1), constant_values=-1)
        owned = np.pad(np.ones(self.shape, bool), [(0, planes - self.shape[0])] + [(1, 1)] * (self.dim - 1))
        tail = [(0, 0), (0, self._halo)]
        voxel, owned = voxel.reshape(self.blocks, -1), owned.reshape(self.blocks, -1)
        return np.pad(voxel, tail, constant_values=-1), np.pad(owned, tail)

    def gradient(self, u: Array, terms: Terms, modal: bool) -> Callable[[Any], Samples]:
        extra = self.blocks * self._planes + 2 - self.shape[0]
        padded = reshaped(wrapped(u, [(0, 0), (0, extra)] + [(1, 1)] * (self.dim - 1)), (self.rows, -1))
        length = self._nodes + self._strides[0] + 2 * self._halo

        def of_block(block: Any) -> Samples:
            rows = [
                lax.dynamic_slice(padded, (i + 0 * block, block * self._nodes), (1, length))
                for i in range(self.rows)
            ]
            rows = lax.optimization_barrier(rows)
            weights = self._weights(terms, modal)
            used = {(i, m) for sample in weights for component in sample for i, m in component}
            a = {(i, m): self._amplitude(rows[i], m) for i, m in sorted(used, key=_order)}
            if self.points > 1:
                a = dict(zip(a, lax.optimization_barrier(list(a.values())), strict=True))
            return lax.optimization_barrier(
                [
                    [total(w.astype(u.dtype) * a[k] for k, w in c.items()) for c in sample]
                    for sample in weights
                ]
            )

        return of_block

    def divergence(self, stress: Samples, terms: Terms, modal: bool) -> list[list[Array]]:
        conjugate: dict[tuple[int, Axes], Any] = {}
        for weights, fields in zip(
            self._weights(terms, modal), lax.optimization_barrier(stress), strict=True
        ):
            for component, field in zip(weights, fields, strict=True):
                for k, w in component.items() if field is not None else ():
                    rows = [float(w[q, 0]) / len(w) * field[q] for q in range(len(w))]
                    conjugate[k] = total([conjugate.get(k), *rows])
        if self.points > 1:
            conjugate = dict(zip(conjugate, lax.optimization_barrier(list(conjugate.values())), strict=True))
        # What the two planes of nodes on either side of a voxel get alike, and with opposite signs.
        return [
            [
                total(self._spread(f, m) for (i, m), f in conjugate.items() if i == row and (0 in m) == odd)
                for odd in (0, 1)
            ]
            for row in range(self.rows)
        ]

    def assemble(self, shares: list[list[Array]]) -> Array:
        def interior(share: Array) -> Array:
            planes = share.reshape(-1, *(n + 2 for n in self.shape[1:]))
            return planes[tuple(map(slice, self.shape))]

        forces = [[interior(share) for share in pair] for pair in shares]
        return stacked([even - odd + jnp.roll(even + odd, 1, 0) for even, odd in forces])

    def green(self, mu: Array, dtype: Any) -> Callable[[Array], Array]:
        symbols = self.symbols(frequencies(self.shape, self.scalar))
        return convolution(acoustic_inverse(symbols, mu, True, dtype, self.scalar), self.shape)

    def symbols(self, cycles: list[Any], xp: Any = np) -> list[list[Any]]:
        """As `acoustic_inverse` takes them, at these cycles per voxel along each axis."""
        angles = [np.pi * f for f in cycles]
        cos = [xp.where(abs(xp.cos(a)) < 1e-12, 0.0, xp.cos(a)) for a in angles]
        sin, cos = lax.optimization_barrier(([xp.sin(a) for a in angles], cos))

        def symbol(mode: Axes, j: int) -> Any:
            factors = [sin[axis] if axis in mode | {j} else cos[axis] for axis in range(self.dim)]
            return 0.0 if j in mode else math.prod(factors, start=2 / self.spacing[j] / 3 ** (len(mode) / 2))

        return [[symbol(mode, j) for j in range(self.dim)] for mode in self._modes]

    def _weights(self, terms: Terms, modal: bool) -> list[list[dict[tuple[int, Axes], np.ndarray]]]:
        """[sample][component]: the weight, at each Gauss point, of the amplitude m of u_i."""
        signs = np.array(list(itertools.product((-1.0, 1.0), repeat=self.dim)))[: self.points]
        if modal:
            samples = [{mode: np.ones((1, 1))} for mode in self._modes]
        else:
            samples = [{mode: signs[:, sorted(mode)].prod(1, keepdims=True) for mode in self._modes}]
        scale = [2 / h / 2**self.dim for h in self.spacing]

        def weights(i: int, j: Any, sample: dict[Axes, np.ndarray]) -> dict[tuple[int, Axes], np.ndarray]:
            if isinstance(j, frozenset):
                return {(i, j): np.full((1, 1), 4 / 2**self.dim)}
            return {(i, m | {j}): scale[j] / 3 ** (len(m) / 2) * w for m, w in sample.items() if j not in m}

        return [
            [{k: w for i, j in sum_ for k, w in weights(i, j, sample).items()} for sum_ in terms]
            for sample in samples
        ]

    def _amplitude(self, row: Array, m: Axes) -> Array:
        """2^d a_m at every site. Differences come first, as they are exact between close values."""

        def combine(axes: list[int], offset: int) -> Array:
            if not axes:
                return row[:, offset : offset + self._nodes + self._halo]
            near, far = combine(axes[1:], offset), combine(axes[1:], offset + self._strides[axes[0]])
            return far - near if axes[0] in m else far + near

        return combine(sorted(range(self.dim), key=m.__contains__), 0)

    def _spread(self, field: Array, m: Axes) -> Array:
        """The transpose of `_amplitude` within a plane."""

        def combine(axis: int, offset: int) -> Array:
            if axis == self.dim:
                return field[offset : offset + self._nodes]
            behind, ahead = combine(axis + 1, offset), combine(axis + 1, offset + self._strides[axis])
            return behind - ahead if axis in m else behind + ahead

        return combine(1, 0)


@dataclass(frozen=True)
class FiniteElement(Rotated):
    @property
    def points(self) -> int:
        return 2**self.dim

    @cached_property
    def _modes(self) -> list[Axes]:
        return [frozenset(m) for n in range(self.dim) for m in itertools.combinations(range(self.dim), n)]


def _order(amplitude: tuple[int, Axes]) -> tuple[int, list[int]]:
    return amplitude[0], sorted(amplitude[1])
