"""The Fourier-Galerkin scheme (Vondřejc, Zeman and Marek, 2014): the gradient is i·k.

The unknowns are the real and imaginary parts of u's Fourier coefficients, so the Green operator needs no
transform. They are scaled so that their sum of squares is that of u. Wave vectors with a Nyquist
component carry none.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fe2fft.micro._discretization.schemes.base import Samples, Scheme, Terms, acoustic_inverse
from fe2fft.micro._discretization.schemes.convolution import Matrix, frequencies, plane_product
from fe2fft.micro._kernels.arrays import reshaped, total


def fourier(shape: tuple[int, ...], spacing: tuple[float, ...], block_size: int, scalar: bool) -> Scheme:
    kind = PlaneFourier if len(shape) == 2 and not scalar else SpaceFourier
    return kind(shape, spacing, block_size, scalar=scalar)


@dataclass(frozen=True)
class _Fourier(Scheme):
    def assemble(self, shares: Array) -> Array:
        return shares[0]

    def _cycles(self) -> list[np.ndarray]:
        return frequencies(self.shape, self.scalar)

    def _wave_vector(self) -> list[np.ndarray]:
        return [2 * np.pi * f / h for f, h in zip(self._cycles(), self.spacing, strict=True)]

    def _used(self, cycles: list[Any]) -> Any:
        below_nyquist = [abs(f) * n < (n - 0.5) / 2 for f, n in zip(cycles, self.shape, strict=True)]
        return reduce(lambda a, b: a & b, below_nyquist)

    def _green_matrix(self, mu: Array, dtype: Any) -> Matrix:
        k, cycles = lax.optimization_barrier((self._wave_vector(), self._cycles()))
        return acoustic_inverse([k], mu, self._used(cycles), dtype, self.scalar)


@dataclass(frozen=True)
class PlaneFourier(_Fourier):
    """The coefficients are those of u_x + i u_y. Their two parts turn under a rotation as u's do."""

    @property
    def unknowns(self) -> tuple[int, ...]:
        return (2, 1, *self.shape)  # unlike a stencil's, so that the state of one is refused

    def gradient(self, u: Array, terms: Terms, modal: bool) -> Callable[[Any], Samples]:
        (re, im), slopes = u[:, 0], []
        for k in self._scaled_wave_vector(self.voxels**0.5, u.dtype):
            z = reshaped(lax.fft(lax.complex(-k * im, k * re), lax.FftType.IFFT, self.shape), (1, -1))
            slopes.append((z.real, z.imag))
        return lambda block: [[total(slopes[j][i] for i, j in sum_) for sum_ in terms]]

    def divergence(self, stress: Samples, terms: Terms, modal: bool) -> Array:
        P = {term: field for sum_, field in zip(terms, stress[0], strict=True) for term in sum_}
        columns = [reshaped(lax.complex(P[0, j], P[1, j]), self.shape) for j in range(2)]
        spectra = [lax.fft(column, lax.FftType.FFT, self.shape) for column in columns]
        pairs = list(zip(self._scaled_wave_vector(self.voxels**-0.5, P[0, 0].dtype), spectra, strict=True))
        parts = [total(k * s.imag for k, s in pairs), total(-k * s.real for k, s in pairs)]
        return reshaped(jnp.stack(parts), self.unknowns)

    def green(self, mu: Array, dtype: Any) -> Callable[[Array], Array]:
        product = plane_product(self._green_matrix(mu, dtype))
        return lambda r: reshaped(jnp.concatenate(product(*reshaped(r, (2, -1)))), self.unknowns)

    def to_nodal(self, u: np.ndarray) -> np.ndarray:
        z = np.fft.ifft2(u[..., 0, 0, :, :] + 1j * u[..., 1, 0, :, :], norm="ortho")
        return np.stack([z.real, z.imag], -3)

    def from_nodal(self, field: np.ndarray) -> np.ndarray:
        z = np.fft.fft2(field[..., 0, :, :] + 1j * field[..., 1, :, :], norm="ortho")
        return np.stack([z.real, z.imag], -3)[..., None, :, :] * self._used(self._cycles())

    def _scaled_wave_vector(self, factor: float, dtype: Any) -> list[np.ndarray]:
        return [(factor * k).astype(dtype) for k in self._wave_vector()]


@dataclass(frozen=True)
class SpaceFourier(_Fourier):
    """The two parts lie along the second axis. Of two opposite wave vectors only one is used."""

    @property
    def unknowns(self) -> tuple[int, ...]:
        return (self.rows, 2, *self.shape[:-1], self.shape[-1] // 2 + 1)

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
            for row in range(self.rows)
        ]
        parts = [[total(k * s.imag for s, k in row), total(-k * s.real for s, k in row)] for row in rows]
        return jnp.stack([part for pair in parts for part in pair]).reshape(self.unknowns)

    def green(self, mu: Array, dtype: Any) -> Callable[[Array], Array]:
        G = self._green_matrix(mu, dtype)
        return lambda r: jnp.stack([total(g * r[j] for j, g in enumerate(row)) for row in G])

    def to_nodal(self, u: np.ndarray) -> np.ndarray:
        real, imaginary = np.moveaxis(u, -1 - self.dim, 0)
        return np.fft.irfftn((real + 1j * imaginary) * self._to_spectrum(), self.shape, range(-self.dim, 0))

    def from_nodal(self, field: np.ndarray) -> np.ndarray:
        spectrum = np.fft.rfftn(field, self.shape, range(-self.dim, 0)) * self._used(self._cycles())
        return np.stack([spectrum.real, spectrum.imag], -1 - self.dim) * np.sqrt(2 / self.voxels)

    def _to_spectrum(self) -> np.ndarray:
        # Where the last frequency is zero, the inverse FFT averages a coefficient with its unused opposite.
        return np.sqrt(self.voxels / 2) * np.where(self._cycles()[-1] == 0, 2, 1)

    def _used(self, cycles: list[Any]) -> Any:
        last_nonzero_is_positive = reduce(lambda used, f: (f > 0) | ((f == 0) & used), cycles, False)
        return super()._used(cycles) & last_nonzero_is_positive
