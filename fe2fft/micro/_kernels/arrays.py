"""Plain array operations, spelled so that XLA compiles them to fast loops on a CPU."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap


def reshaped(field: Array, shape: Sequence[int]) -> Array:
    """A reshape that stays free. Fused into a loop, it would cost an integer division for every entry."""
    return lax.optimization_barrier(lax.optimization_barrier(field).reshape(shape))


def joined(parts: Sequence[Array], axis: int = 0) -> Array:
    """A concatenation that stays a copy. Fused into a loop, it would cost a branch for every entry."""
    # One barrier for all parts could not be transposed if some were constants.
    return lax.optimization_barrier(jnp.concatenate([lax.optimization_barrier(part) for part in parts], axis))


def stacked(fields: Sequence[Array]) -> Array:
    """`jnp.stack`, as a copy."""
    return joined([reshaped(field, (1, *field.shape)) for field in fields])


def wrapped(field: Array, widths: Sequence[tuple[int, int]]) -> Array:
    """`jnp.pad` with periodic images, as copies."""
    for axis, (before, after) in enumerate(widths):
        n = field.shape[axis]
        tails = [lax.slice_in_dim(field, 0, min(n, after - done), axis=axis) for done in range(0, after, n)]
        head = [lax.slice_in_dim(field, n - before, n, axis=axis)] if before else []
        if head or tails:
            field = joined([*head, field, *tails], axis)
    return field


def total(terms: Any) -> Any:
    """The sum of the terms that are not None, or None."""
    present = [term for term in terms if term is not None]
    return sum(present[1:], present[0]) if present else None


def summed(field: Array) -> Array:
    """Σ field. XLA's sum is many times slower if it takes in a conversion or a float64 product."""
    return jnp.sum(lax.optimization_barrier(field))


def inner(x: Array, y: Array) -> Array:
    """Σ x y. XLA's own sum is slow, so a long array is first folded into an eighth of its length."""
    x, y = reshaped(x, [x.size]), reshaped(y, [y.size])
    folds = max(k for k in range(1, 9) if x.size % k == 0) if x.size >= 256 else 1
    if folds == 1 and x.dtype == y.dtype == jnp.float32:
        return jnp.sum(x * y).astype(float)
    n = x.size // folds
    return summed(total(x[k * n : (k + 1) * n] * y[k * n : (k + 1) * n] for k in range(folds))).astype(float)


@custom_vmap
def for_any_member(flag: Array) -> Array:
    """The flag, or under `vmap` whether it holds for any member. A loop or branch on it needs no masks."""
    return flag


for_any_member.def_vmap(lambda size, batched, flags: (for_any_member(flags.any()), False))
