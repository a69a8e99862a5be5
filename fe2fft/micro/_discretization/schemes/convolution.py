"""A real, symmetric, even matrix of the wave vector, applied to a periodic vector field by FFT.

A 2D field is transformed as the one complex field x + iy, a quarter faster than as two real ones.
"""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fe2fft.micro._kernels.arrays import reshaped, stacked, total

Matrix = list[list[Array]]


def frequencies(shape: Sequence[int], scalar: bool) -> list[np.ndarray]:
    """Cycles per voxel along each axis, ready to broadcast: half the spectrum, or for a 2D vector all."""
    last = np.fft.fftfreq if len(shape) == 2 and not scalar else np.fft.rfftfreq
    return list(np.meshgrid(*map(np.fft.fftfreq, shape[:-1]), last(shape[-1]), indexing="ij", sparse=True))


def convolution(G: Matrix, shape: Sequence[int]) -> Callable[[Array], Array]:
    """The map on fields (component, *shape), for a matrix given at the `frequencies`."""
    return (_in_the_plane if len(G) == 2 else _in_space)(G, shape)


def plane_product(G: Matrix) -> Callable[[Array, Array], tuple[Array, Array]]:
    """The product of G with the spectrum of x + iy, which is given, flat, by real and imaginary part."""
    shape = G[0][0].shape
    rows, columns = (-jnp.arange(n, dtype=jnp.int32) % n for n in shape)
    opposite = reshaped(rows[:, None] * shape[1] + columns, [-1])
    a, b, c = (reshaped(g, [-1]) for g in ((G[0][0] + G[1][1]) / 2, (G[0][0] - G[1][1]) / 2, G[0][1]))

    def product(re: Array, im: Array) -> tuple[Array, Array]:
        p, q = (x.at[opposite].get(mode="promise_in_bounds", wrap_negative_indices=False) for x in (re, im))
        return a * re + b * p + c * q, a * im + c * p - b * q

    return product


def _in_the_plane(G: Matrix, shape: Sequence[int]) -> Callable[[Array], Array]:
    product = plane_product(G)

    def apply(field: Array) -> Array:
        z = reshaped(lax.complex(*reshaped(field, (2, -1))), shape)
        z = reshaped(lax.fft(z, lax.FftType.FFT, shape), [-1])
        z = lax.fft(reshaped(lax.complex(*product(z.real, z.imag)), shape), lax.FftType.IFFT, shape)
        z = reshaped(z, [-1])
        return reshaped(jnp.stack([z.real, z.imag]), field.shape)

    return apply


def times(row: list[Array], spectra: list[Array]) -> Array:
    """The product of a row of G with the flat spectra of a field's components."""
    pairs = [(reshaped(g, [-1]), s) for g, s in zip(row, spectra, strict=True)]
    product = lax.complex(total(g * s.real for g, s in pairs), total(g * s.imag for g, s in pairs))
    return reshaped(product, row[0].shape)


def _in_space(G: Matrix, shape: Sequence[int]) -> Callable[[Array], Array]:
    def apply(field: Array) -> Array:
        spectra = [reshaped(lax.fft(component, lax.FftType.RFFT, shape), [-1]) for component in field]
        return stacked([lax.fft(times(row, spectra), lax.FftType.IRFFT, shape) for row in G])

    return apply
