"""Plain array operations, spelled so that XLA compiles them to fast loops on a CPU."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax


def reshaped(field: Array, shape: Sequence[int]) -> Array:
    """A reshape that stays free. Fused into a loop, it would cost an integer division for every entry."""
    return lax.optimization_barrier(lax.optimization_barrier(field).reshape(shape))


def total(terms: Any) -> Any:
    """The sum of the terms that are not None, or None."""
    present = [term for term in terms if term is not None]
    return sum(present[1:], present[0]) if present else None


def inner(x: Array, y: Array) -> Array:
    """Σ x y. XLA's own sum is slow, so a long flat array is first folded into an eighth of its length."""
    folds = max(k for k in range(1, 9) if x.size % k == 0)
    if x.ndim > 1 or x.size < 8192 or folds == 1:
        return jnp.sum(x * y).astype(float)
    n = x.size // folds
    folded = total(x[k * n : (k + 1) * n] * y[k * n : (k + 1) * n] for k in range(folds))
    return jnp.sum(lax.optimization_barrier(folded)).astype(float)
