"""The scheme of a cell of one voxel, which has no fluctuation. With it a closed-form law is an RVE too."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from fe2fft.micro._discretization.schemes.base import Samples, Scheme, Terms


@dataclass(frozen=True)
class Uniform(Scheme):
    @property
    def unknowns(self) -> tuple[int, ...]:
        return (self.rows, 0)

    def gradient(self, u: Array, terms: Terms, modal: bool) -> Callable[[Any], Samples]:
        return lambda block: [[jnp.zeros((1, 1), u.dtype) for _ in terms]]

    def divergence(self, stress: Samples, terms: Terms, modal: bool) -> Array:
        return jnp.zeros(self.unknowns, stress[0][0].dtype)

    def assemble(self, shares: Array) -> Array:
        return shares[0]

    def green(self, mu: Array, dtype: Any) -> Callable[[Array], Array]:
        return lambda r: r

    def to_nodal(self, u: np.ndarray) -> np.ndarray:
        return np.zeros(u.shape[:-1] + self.shape)

    def from_nodal(self, field: np.ndarray) -> np.ndarray:
        return np.zeros((*field.shape[: -self.dim], 0))
