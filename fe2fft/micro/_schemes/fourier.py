"""The Fourier-Galerkin scheme (Vondřejc, Zeman and Marek, 2014): the gradient is i·k.

The unknowns are the Fourier coefficients of u, so the Green operator needs no transform. Real and
imaginary parts lie along the second axis, scaled so that their sum of squares is that of u. Of two
opposite wave vectors only one is used, and none with a Nyquist component.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fe2fft.micro._schemes.base import Samples, Scheme, Terms, acoustic_inverse, reshaped, total


@dataclass(frozen=True)
class Fourier(Scheme):
    @property
    def unknowns(self) -> tuple[int, ...]:
        return (self.dim, 2, *self.shape[:-1], self.shape[-1] // 2 + 1)

    def gradient(self, u: Array, terms: Terms, modal: bool) -> Callable[[Any], Samples]:
        k = [(k * self._to_spectrum()).astype(u.dtype) for k in self._wave_vector()]
        parts = [[total(k[j] * u[i, part] for i, j in sum_) for part in (0, 1)] for sum_ in terms]
        fields = [lax.fft(lax.complex(-im, re), lax.FftType.IRFFT, self.shape) for re, im in parts]
        return lambda block: [[reshaped(field, (1, -1)) for field in fields]]

    def divergence(self, stress: Samples, terms: Terms, modal: bool) -> Array:
        k = [(k * np.sqrt(2 / self.voxels)).astype(stress[0][0].dtype) for k in self._wave_vector()]
        spectra = [lax.fft(reshaped(field, self.shape), lax.FftType.RFFT, self.shape) for field in stress[0]]
        rows = [
            [(spectra[c], k[j]) for c, sum_ in enumerate(terms) for i, j in sum_ if i == row]
            for row in range(self.dim)
        ]
        parts = [[total(k * s.imag for s, k in row), total(-k * s.real for s, k in row)] for row in rows]
        return jnp.stack([part for pair in parts for part in pair]).reshape(self.unknowns)

    def assemble(self, shares: Array) -> Array:
        return shares[0]

    def green(self, mu: Array, dtype: Any) -> Callable[[Array], Array]:
        k, frequencies = lax.optimization_barrier((self._wave_vector(), self._frequencies()))
        G = acoustic_inverse([k], mu, self._used(frequencies), dtype)
        return lambda r: jnp.stack([total(g * r[j] for j, g in enumerate(row)) for row in G])

    def to_nodal(self, u: np.ndarray) -> np.ndarray:
        real, imaginary = np.moveaxis(u, -self.dim - 1, 0)
        spectrum = (real + 1j * imaginary) * self._to_spectrum()
        return np.fft.irfftn(spectrum, self.shape, range(-self.dim, 0))

    def from_nodal(self, field: np.ndarray) -> np.ndarray:
        spectrum = np.fft.rfftn(field, self.shape, range(-self.dim, 0)) * self._used(self._frequencies())
        return np.stack([spectrum.real, spectrum.imag], -self.dim - 1) * np.sqrt(2 / self.voxels)

    def _frequencies(self) -> list[np.ndarray]:
        """Cycles per voxel along each axis, for the half spectrum of a real FFT, ready to broadcast."""
        lines = [*map(np.fft.fftfreq, self.shape[:-1]), np.fft.rfftfreq(self.shape[-1])]
        return list(np.meshgrid(*lines, indexing="ij", sparse=True))

    def _wave_vector(self) -> list[np.ndarray]:
        return [2 * np.pi * f / h for f, h in zip(self._frequencies(), self.spacing, strict=True)]

    def _to_spectrum(self) -> np.ndarray:
        # Where the last frequency is zero, the inverse FFT averages a coefficient with its unused opposite.
        return np.sqrt(self.voxels / 2) * np.where(self._frequencies()[-1] == 0, 2, 1)

    def _used(self, frequencies: list[Any]) -> Any:
        below_nyquist = [abs(f) * n < (n - 0.5) / 2 for f, n in zip(frequencies, self.shape, strict=True)]
        last_nonzero_is_positive = reduce(lambda used, f: (f > 0) | ((f == 0) & used), frequencies, False)
        return reduce(lambda a, b: a & b, below_nyquist, last_nonzero_is_positive)
