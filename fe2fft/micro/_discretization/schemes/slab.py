"""A stencil scheme on one of several slabs of planes x = constant, each held by its own rank.

A slab is laid out as a cell of its own, one plane longer than the thickest slab and void beyond its own
planes. The plane of nodes that closes it belongs to the next slab: it is fetched for a gradient, its forces
are handed back, and otherwise it is zero. The Green operator transforms within the planes, trades slabs
for whole lines along x, and transforms along those.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fe2fft.micro._discretization.schemes.base import Samples, Scheme, Terms, acoustic_inverse
from fe2fft.micro._discretization.schemes.convolution import times
from fe2fft.micro._discretization.schemes.stencil import Rotated
from fe2fft.micro._kernels.arrays import reshaped
from fe2fft.micro._kernels.over_slabs import AXIS


@jax.tree_util.register_static
@dataclass(frozen=True)
class Slab(Scheme):
    """It is the same on every rank, and so is the program that is compiled from it."""

    stencil: type[Rotated]
    count: int

    @property
    def slabs(self) -> int:
        return self.count

    @cached_property
    def planes(self) -> list[range]:
        """Those of each slab. The first slabs may have one more than the last."""
        fewest, rest = divmod(self.shape[0], self.count)
        starts = [n * fewest + min(n, rest) for n in range(self.count + 1)]
        return [range(starts[n], starts[n + 1]) for n in range(self.count)]

    @property
    def thickest(self) -> int:
        return len(self.planes[0])

    @property
    def held(self) -> tuple[int, ...]:
        return (self.thickest + 1, *self.shape[1:])

    @cached_property
    def own(self) -> Rotated:
        """The scheme of the slab as a cell of its own."""
        return self.stencil(self.held, self.spacing, self.block_size, scalar=self.scalar)

    @property
    def points(self) -> int:
        return self.own.points

    @property
    def blocks(self) -> int:
        return self.own.blocks

    def numbers(self) -> Array:
        first = jnp.asarray([planes.start for planes in self.planes])[lax.axis_index(AXIS)]
        nodes = first * math.prod(self.shape[1:]) + jnp.arange(math.prod(self.held))
        return (self.voxels * jnp.arange(self.rows)[:, None] + nodes).reshape(self.unknowns)

    def sites(self) -> tuple[np.ndarray, np.ndarray]:
        return self.own.sites()

    def gradient(self, u: Array, terms: Terms, modal: bool) -> Callable[[Any], Samples]:
        closing = self._sent(u[:, :1], -1)
        return self.own.gradient(lax.dynamic_update_slice_in_dim(u, closing, self._end(), 1), terms, modal)

    def divergence(self, stress: Samples, terms: Terms, modal: bool) -> Any:
        return self.own.divergence(stress, terms, modal)

    def assemble(self, shares: Any) -> Array:
        forces, end = self.own.assemble(shares), self._end()
        first = forces[:, :1] + self._sent(lax.dynamic_slice_in_dim(forces, end, 1, 1), 1)
        forces, first = lax.optimization_barrier((forces, first))  # so that the updates are made in place
        forces = lax.dynamic_update_slice_in_dim(forces, first, 0, 1)
        return lax.dynamic_update_slice_in_dim(forces, jnp.zeros_like(first), end, 1)

    def green(self, mu: Array, dtype: Any) -> Callable[[Array], Array]:
        plane = self.shape[1:]
        half = (*plane[:-1], plane[-1] // 2 + 1)
        lines = math.prod(half)
        bundles = math.ceil(lines / self.count / max(8, self.block_size // self.shape[0]))
        width = math.ceil(lines / self.count / bundles)
        G = acoustic_inverse(
            self.own.symbols(self._cycles(half, bundles, width), jnp), mu, True, dtype, self.scalar
        )

        def along_x(bundle: Array, spectra: Array) -> Array:
            """In place, on as many lines as fit the processor's cache."""
            part = self._without_gaps(lax.dynamic_slice_in_dim(spectra, bundle * width, width, 2))
            waves = [reshaped(lax.fft(c.T, lax.FftType.FFT, self.shape[:1]), [-1]) for c in part]
            products = [times([g[bundle] for g in row], waves) for row in G]
            for c, product in enumerate(products):
                part = lax.fft(product, lax.FftType.IFFT, self.shape[:1]).T[None]
                spectra = lax.dynamic_update_slice(
                    spectra, lax.optimization_barrier(self._with_gaps(part)), (c, 0, bundle * width)
                )
            return spectra

        def apply(field: Array) -> Array:
            spectra = reshaped(lax.fft(field, lax.FftType.RFFT, plane), (self.rows, -1, lines))
            spectra = lax.fori_loop(0, bundles, along_x, self._traded(spectra, bundles * width))
            spectra = lax.all_to_all(spectra, AXIS, 1, 2, tiled=True)[..., :lines]
            spectra = jnp.pad(spectra, [(0, 0), (0, 1), (0, 0)])
            return lax.fft(reshaped(spectra, (self.rows, -1, *half)), lax.FftType.IRFFT, plane)

        return apply

    def to_lines(self, field: Array, share: int) -> Array:
        """From (component, this slab's plane, line) to (component, plane of the cell, this rank's line).

        Each rank takes `share` lines along x; those of the last ranks may be padding.
        """
        return self._without_gaps(self._traded(field, share))

    def _traded(self, field: Array, share: int) -> Array:
        """As `to_lines`, with a gap of one plane after each of the thinner slabs."""
        padding = self.count * share - field.shape[2]
        field = jnp.pad(field[:, : self.thickest], [(0, 0), (0, 0), (0, padding)])
        return lax.all_to_all(field, AXIS, 2, 1, tiled=True)

    @cached_property
    def _places(self) -> np.ndarray:
        """Of the cell's planes among those with gaps."""
        return np.concatenate([n * self.thickest + np.arange(len(p)) for n, p in enumerate(self.planes)])

    def _without_gaps(self, field: Array) -> Array:
        return field[:, self._places] if self.shape[0] % self.count else field

    def _with_gaps(self, field: Array) -> Array:
        if self.shape[0] % self.count == 0:
            return field
        planes = np.full(self.count * self.thickest, self.shape[0])
        planes[self._places] = range(self.shape[0])
        return jnp.pad(field, [(0, 0), (0, 1), (0, 0)])[:, planes]

    def _cycles(self, half: tuple[int, ...], bundles: int, width: int) -> list[Any]:
        """Cycles per voxel along each axis, to broadcast to this rank's (bundle, line, wave along x)."""
        line = lax.axis_index(AXIS) * bundles * width + jnp.arange(bundles * width).reshape(bundles, width, 1)
        tables = [*map(np.fft.fftfreq, self.shape[1:-1]), np.fft.rfftfreq(self.shape[-1])]
        across = [jnp.asarray(f)[k] for f, k in zip(tables, jnp.unravel_index(line, half), strict=True)]
        return [np.fft.fftfreq(self.shape[0])[None, None], *across]

    def _end(self) -> Array:
        """The place of the plane of nodes that closes this slab."""
        return jnp.asarray([len(planes) for planes in self.planes])[lax.axis_index(AXIS)]

    def _sent(self, plane: Array, step: int) -> Array:
        """What arrives when every slab sends a plane `step` slabs on."""
        return lax.ppermute(plane, AXIS, [(n, (n + step) % self.count) for n in range(self.count)])
