"""Sums of powers of the eigenvalues c of a tensor with determinant 1, from its two invariants.

Such a sum is smooth where eigenvalues coincide, though they themselves are not. So an eigenvalue is computed
only while it stands apart, and those that are close enter through series in their symmetric functions.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from fe2fft.micro._laws.tensors import exprel

_ORDER = 12  # of the series at rest
_AT_REST = 0.04  # a² Σ (ln c)², up to which it is used
_CLOSE = 1e-3  # a² (cosh δ − 1), up to which a pair is not told apart
# Nearly the largest root of y³ − 3y = x, for x from 0 to 2.
_ROOT = np.polynomial.Chebyshev.interpolate(lambda x: 2 * np.cos(np.arccos(x / 2) / 3), 3, (0, 2))
_ROOT_COEFFICIENTS = _ROOT.convert(kind=np.polynomial.Polynomial).coef


def stretch_powers(I1: Array, I2: Array, weights: Array, a: Array) -> Array:
    """Σ weight (c₁^a + c₂^a + c₃^a − 3) / a² over the entries of `weights` and `a`, which may be zero."""
    steepness: Any = 4.0
    for exponent in a:
        steepness = jnp.maximum(steepness, exponent**2)
    at_rest = steepness * (I1 + I2 - 6) < _AT_REST
    apart = _apart(jnp.where(at_rest, 3.5, I1), jnp.where(at_rest, 3.5, I2), a, steepness)
    return jnp.where(at_rest, _series(I1, I2, weights, a), weights @ apart)


def _series(I1: Array, I2: Array, weights: Array, a: Array) -> Array:
    """In z = (c − 1)/(c + 1). Newton's identities give the sums of its powers."""
    scale = 1 / (2 + I1 + I2)
    minus_e2, e3 = 1 - 8 * scale, (I1 - I2) * scale  # e1 is −e3
    sums: list[Any] = [3.0, -e3, e3**2 + 2 * minus_e2]
    f = [0 * a, 0 * a, 2 + 0 * a]  # the series of (c^a − 1 − a ln c)/a²
    for k in range(2, _ORDER):
        sums.append(e3 * (sums[-3] - sums[-1]) + minus_e2 * sums[-2])
        f.append(((k - 1) * f[-2] + 2 * a * f[-1] + 4 / k * (k % 2)) * (1 / (k + 1)))
    return jnp.stack(f[2:]) @ weights @ jnp.stack(sums[2:])


def _apart(I1: Array, I2: Array, a: Array, steepness: Array) -> Array:
    """With the eigenvalues written as exp(L) and exp(−L/2 ± δ), where the first is the farthest from 1."""
    stretched = I1 > I2  # else that is the smallest, and the inverse has the invariants exchanged
    A, B = jnp.where(stretched, I1, I2), jnp.where(stretched, I2, I1)
    c = _largest_root(A, B)
    L = jnp.log(c) * jnp.where(stretched, 1.0, -1.0)
    w = (B - 1 / c) / (2 * jnp.sqrt(c)) - 1  # cosh δ − 1

    close = steepness * w < _CLOSE
    series: Any = 1.0
    for k in (3, 2, 1):
        series = 1 + (a**2 - k**2) / ((k + 1) * (2 * k + 1)) * w * series
    safe = jnp.where(close, 1.0, w)
    delta = jnp.log1p(safe + jnp.sqrt(safe * (safe + 2)))
    pair = jnp.where(close, 2 * w * series, (delta * exprel(a * delta)) ** 2 * jnp.exp(-a * delta))

    half = L / 2  # both terms are positive, so that nothing cancels as a vanishes
    inverse = jnp.exp(-a * half)
    return (half * exprel(a * half)) ** 2 * (1 + 2 * inverse) + inverse * pair


def _largest_root(A: Array, B: Array) -> Array:
    """Of c³ − A c² + B c − 1 for A ≥ B. Cardano's formula has no derivative where the other two meet."""
    mean = A * (1 / 3)
    squared = mean**2 - B * (1 / 3)
    radius = jnp.sqrt(squared)
    x = (mean * (2 * mean**2 - B) + 1) / (radius * squared)
    y: Any = 0.0
    for coefficient in _ROOT_COEFFICIENTS[::-1]:
        y = y * x + coefficient
    for _ in range(2):
        y = (2 * y**3 + x) / (3 * y**2 - 3)
    return mean + radius * y
