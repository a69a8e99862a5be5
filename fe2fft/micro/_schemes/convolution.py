"""A real, symmetric, even matrix of the wave vector, applied to a periodic vector field by FFT."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fe2fft.micro._schemes.base import reshaped, total

Matrix = list[list[Array]]


def convolution(
    matrix: Callable[[list[np.ndarray]], Matrix], shape: Sequence[int]
) -> Callable[[Array], Array]:
    """The map on fields (d, *shape), where `matrix` takes the cycles per voxel along each axis."""
    last = np.fft.fftfreq if len(shape) == 2 else np.fft.rfftfreq
    lines = [*map(np.fft.fftfreq, shape[:-1]), last(shape[-1])]
    G = matrix(list(np.meshgrid(*lines, indexing="ij", sparse=True)))
    G = [[reshaped(entry, [-1]) for entry in row] for row in G]
    if len(shape) == 2:
        return _as_one_complex_field(G, shape)

    def times(row: list[Array], spectra: list[Array]) -> Array:
        pairs = list(zip(row, spectra, strict=True))
        product = lax.complex(total(g * s.real for g, s in pairs), total(g * s.imag for g, s in pairs))
        return reshaped(product, list(map(len, lines)))

    def apply(field: Array) -> Array:
        spectra = [reshaped(lax.fft(component, lax.FftType.RFFT, shape), [-1]) for component in field]
        return jnp.stack([lax.fft(times(row, spectra), lax.FftType.IRFFT, shape) for row in G])

    return apply


def _as_one_complex_field(G: Matrix, shape: Sequence[int]) -> Callable[[Array], Array]:
    """One complex transform of x + iy takes a quarter less time than two real ones."""
    rows, columns = (-jnp.arange(n, dtype=jnp.int32) % n for n in shape)
    opposite = reshaped(rows[:, None] * shape[1] + columns, [-1])
    a, b, c = lax.optimization_barrier(((G[0][0] + G[1][1]) / 2, (G[0][0] - G[1][1]) / 2, G[0][1]))

    def apply(field: Array) -> Array:
        z = reshaped(lax.fft(lax.complex(field[0], field[1]), lax.FftType.FFT, shape), [-1])
        w = z.at[opposite].get(mode="promise_in_bounds", wrap_negative_indices=False)
        z = lax.complex(a * z.real + b * w.real + c * w.imag, a * z.imag + c * w.real - b * w.imag)
        z = lax.fft(reshaped(z, shape), lax.FftType.IFFT, shape)
        return jnp.stack([z.real, z.imag])

    return apply
