"""What the solver asks of a scheme."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fe2fft.micro._laws.tensors import cofactors

# For each strain component, the (i, j) of the ∂u_i/∂x_j that it sums. In a stencil, j may be a set of axes,
# for the amplitude of that hourglass mode.
Terms = Sequence[Sequence[tuple[int, Any]]]
Samples = list[list[Any]]  # [sample][component]: a field (Gauss point, site), or None where it is zero


@dataclass(frozen=True)
class Scheme(ABC):
    """A discrete gradient D of the periodic fluctuation u, whose first axis is the vector component.

    The grid is cut into blocks that fit the processor's cache, each a row of sites. Every voxel is
    owned by one site; other sites repeat a voxel as a halo, or are padding.

    Attributes:
        spacing: The voxel's sides, in a unit of length that makes the longest 1.
        block_size: About how many sites a block should have.
        scalar: Whether u is a temperature, with one component.
    """

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    block_size: int
    scalar: bool = field(default=False, kw_only=True)

    @property
    def rows(self) -> int:
        """The components of u."""
        return 1 if self.scalar else self.dim

    @property
    def dim(self) -> int:
        return len(self.shape)

    @property
    def voxels(self) -> int:
        return math.prod(self.shape)

    @property
    def points(self) -> int:
        """Gauss points in a voxel."""
        return 1

    @property
    def blocks(self) -> int:
        return 1

    @property
    def slabs(self) -> int:
        """Among how many ranks the cell is split."""
        return 1

    @property
    def held(self) -> tuple[int, ...]:
        """The shape of the voxels that this process holds. `shape` and `voxels` are the whole cell's."""
        return self.shape

    @property
    def unknowns(self) -> tuple[int, ...]:
        """The shape of u."""
        return (self.rows, *self.held)

    def numbers(self) -> Array:
        """Shaped like u: a number for each unknown, which does not depend on how the cell is split."""
        return jnp.arange(math.prod(self.unknowns), dtype=jnp.uint32).reshape(self.unknowns)

    def sites(self) -> tuple[np.ndarray, np.ndarray]:
        """For each block and site: its voxel's flat index, or -1 for padding; and whether it owns it."""
        return np.arange(self.voxels, dtype=np.int32)[None], np.ones((1, self.voxels), bool)

    @abstractmethod
    def gradient(self, u: Array, terms: Terms, modal: bool) -> Callable[[Any], Samples]:
        """D u, as a function of the block's number.

        There is one sample, which holds all Gauss points. If `modal`, which suits only a tangent that is
        uniform in each voxel, there may instead be several orthonormal modes, the voxel's mean first.
        """

    @abstractmethod
    def divergence(self, stress: Samples, terms: Terms, modal: bool) -> Any:
        """One block's share of Dᵀ stress, the forces that are out of balance."""

    @abstractmethod
    def assemble(self, shares: Any) -> Array:
        """Dᵀ stress, shaped like u, from the stacked shares of all blocks."""

    @abstractmethod
    def green(self, mu: Array, dtype: Any) -> Callable[[Array], Array]:
        """(Dᵀ C D)⁻¹ for the isotropic medium C with shear modulus `mu` and λ + 2μ = 1, or k = 1."""

    def to_nodal(self, u: np.ndarray) -> np.ndarray:
        """The fluctuation on the grid, (…, d, *shape)."""
        return u

    def from_nodal(self, field: np.ndarray) -> np.ndarray:
        return field


def acoustic_inverse(
    symbols: Sequence[Sequence[Any]], mu: Array, keep: Any, dtype: Any, scalar: bool
) -> list[list[Array]]:
    """The Green operator's matrix at each wave vector, and zero where D is blind or `keep` is false.

    `symbols[sample][j]` is the Fourier symbol of ∂/∂x_j, less a phase common to the sample.
    """
    axes = range(len(symbols[0]))
    A = [[sum(symbol[i] * symbol[j] for symbol in symbols) for j in axes] for i in axes]
    trace = sum(A[i][i] for i in axes)
    seen = keep & (trace > 0)
    scale = lax.optimization_barrier(1 / jnp.where(seen, trace, 1.0))
    if scalar:
        return [[lax.optimization_barrier(jnp.where(seen, scale, 0.0).astype(dtype))]]
    acoustic = {(i, j): (1 - mu) * A[i][j] * scale + mu * (i == j) for i in axes for j in axes if i <= j}
    acoustic = lax.optimization_barrier(acoustic)
    matrix = np.empty((len(axes), len(axes)), object)
    for (i, j), entry in acoustic.items():
        matrix[i, j] = matrix[j, i] = entry
    adjugate = cofactors(matrix)
    factor = jnp.where(seen, scale / sum(matrix[0, j] * adjugate[0][j] for j in axes), 0.0)
    upper = lax.optimization_barrier({(i, j): (factor * adjugate[i][j]).astype(dtype) for i, j in acoustic})
    return [[upper[min(i, j), max(i, j)] for j in axes] for i in axes]
