"""Mapping over a last axis gives what JAX's vmap does, and so do its derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from micro.mechanics import assert_close

from fe2fft.micro import find_root
from fe2fft.micro._kernels.scalars.points_last import over_points


def rearranging(A, w):
    B = jnp.concatenate([A.T[::2, 1:], jnp.stack([w[:2], A[0, :2]])]).reshape(2, 4)
    return (
        jnp.einsum("ij,kj,i->ki", A, A, w),
        jnp.einsum("ij,ij->i", A, A),
        B.sum(1) * B.max(),
        jnp.sort(A[1]),
    )


def looping(A, w):
    def step(carry, row):
        return jnp.tanh(carry @ A + row), carry.sum()

    scanned = lax.scan(step, w, A, reverse=True)
    root = find_root(lambda x: x**3 + x - A @ w, w, scale=1.0)
    return *scanned, root, lax.cond(A[0, 0] > 0, jnp.sin, jnp.cos, w)


@pytest.mark.parametrize("function", [rearranging, looping])
def test_values_and_gradients_are_those_of_vmap(function):
    random = np.random.default_rng(0)
    A, w = random.normal(size=(3, 3, 70)), random.normal(size=3)

    def answers(mapped):
        def total(A, w):
            values = jnp.concatenate([v.ravel() for v in mapped(A, w)])
            return jnp.sin(np.arange(values.size)) @ values, values

        return jax.tree.leaves(jax.jit(jax.grad(total, (0, 1), has_aux=True))(A, w))

    found = answers(lambda A, w: over_points(function, [A, w], [True, False]))
    for ours, theirs in zip(found, answers(jax.vmap(function, (-1, None), -1)), strict=True):
        assert_close(ours, theirs, 1e-11)
