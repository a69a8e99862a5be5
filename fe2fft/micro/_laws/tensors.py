"""Functions of one 3×3 tensor that stay differentiable, to any order, where eigenvalues coincide.

An eigendecomposition has no derivative there, and the undeformed state is such a place. By
Cayley-Hamilton every function of A is a combination of I, A and A², so only three scalars are needed.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

I = np.eye(3)


def exprel(x: Array) -> Array:
    """(eˣ − 1)/x of each entry, which is 1 at zero."""
    small = abs(x) < 1e-3
    safe = jnp.where(small, 1.0, x)
    return jnp.where(small, 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24))), jnp.expm1(safe) / safe)


def deviator(A: Array) -> Array:
    return A - jnp.trace(A) / 3 * I


def cofactors(A: Any) -> list[list[Any]]:
    """The entries of det(A) A⁻ᵀ, for a 2×2 or 3×3 matrix."""
    if len(A) == 2:
        return [[A[1, 1], -A[1, 0]], [-A[0, 1], A[0, 0]]]
    others = [(1, 2), (2, 0), (0, 1)]
    return [[A[i, k] * A[j, l] - A[i, l] * A[j, k] for k, l in others] for i, j in others]


def det(A: Any) -> Any:
    return sum(A[0, j] * cofactor for j, cofactor in enumerate(cofactors(A)[0]))


def inv(A: Array) -> Array:
    return jnp.array(cofactors(A)).T * (1 / det(A))


@jax.jit
def logm(B: Array) -> Array:
    """The logarithm of a 3×3 tensor with positive eigenvalues, such as FᵀF.

    It is log(I + A) = ∫₀¹ A (I + tA)⁻¹ dt by Gauss quadrature, after taking out the determinant. That is
    exact to round-off for isochoric stretches up to 3 and to 1e-7 up to 5; from about 6 on it is NaN.
    """
    log_scale = jnp.log(det(B)) / 3
    A = B * jnp.exp(-log_scale) - I
    A2 = A @ A
    I1, I3 = jnp.trace(A), det(A)
    I2 = (I1**2 - jnp.trace(A2)) / 2
    nodes, weights = np.polynomial.legendre.leggauss(24)
    t = (nodes + 1) / 2
    w = weights / 2 / (1 + t * (I1 + t * (I2 + t * I3)))
    log = jnp.sum(w) * A + jnp.sum(w * t) * (I1 * A - A2) + (jnp.sum(w * t**2) * I3 + log_scale) * I
    return log * jnp.where(3 * I1 + I2 < 34, 1.0, jnp.nan)  # that is tr B + tr B⁻¹ − 6, at det B = 1


@jax.jit
def expm(A: Array) -> Array:
    """The exponential of a 3×3 tensor, by its series; NaN once the deviator's norm exceeds 3."""
    D = deviator(A)
    D2 = D @ D
    J2, J3 = jnp.trace(D2) / 2, det(D)
    q: list[Any] = [1 / math.factorial(k) for k in (23, 24)] + [0.0]
    for k in range(22, 0, -1):  # the series, divided by D³ - J2 D - J3 I, which is zero
        q = [1 / math.factorial(k) + J2 * q[1] + J3 * q[2], *q[:2]]
    a, b, c = 1 + J3 * q[2], q[0], q[1]
    return (a * I + b * D + c * D2) * jnp.where(jnp.sum(D * D) < 9, jnp.exp(jnp.trace(A) / 3), jnp.nan)
