"""Closed forms and differences to test the cell solver against, and cells that share compiled solvers."""

import numpy as np

from fe2fft.micro import Cell

SCHEMES = ("fourier", "rotated", "fem")
SHAPE = (8, 9)


def random_cell(seed=0, shape=SHAPE, phases=2, size=None):
    return Cell(np.random.default_rng(seed).integers(phases, size=shape), size=size)


def layers(shape=SHAPE, first=2):
    """Phase 1 in the first few planes normal to x. An even count keeps Fourier's Nyquist mode at rest."""
    return Cell(1 * (np.indices(shape)[0] < first))


def hooke(lam, mu, dim=2):
    I = np.eye(dim)
    swap = np.einsum("ik,jl->ijkl", I, I) + np.einsum("il,jk->ijkl", I, I)
    return lam * np.einsum("ij,kl->ijkl", I, I) + mu * swap


def laminate(stiffnesses, fractions):
    """The stiffness of layers normal to x, from the continuity of traction. It assumes no symmetry."""
    parts = [(f, C, np.linalg.inv(C[:, 0, :, 0])) for f, C in zip(fractions, stiffnesses, strict=True)]
    compliance = sum(f * A for f, _, A in parts)
    pull = sum(f * np.tensordot(A, C[:, 0], 1) for f, C, A in parts)
    traction = np.tensordot(np.linalg.inv(compliance), pull, 1)
    return sum(f * (C + np.tensordot(C[..., 0] @ A, traction - C[:, 0], 1)) for f, C, A in parts)


def central_differences(stress, strain, step=1e-6):
    units = np.eye(strain.size).reshape(-1, *strain.shape)
    columns = [(stress(strain + step * unit) - stress(strain - step * unit)) / (2 * step) for unit in units]
    return np.stack(columns, -1).reshape(strain.shape * 2)


def rotation(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def assert_close(found, expected, tolerance):
    """Relative to the largest expected entry. NaN never passes."""
    atol = tolerance * np.abs(expected).max()
    np.testing.assert_allclose(found, expected, rtol=0, atol=atol, equal_nan=False)
