"""Polynomials in the coordinates of Gauss points, for many cells or patches at once."""

from itertools import combinations_with_replacement

import numpy as np


def monomials(x: np.ndarray, degree: int) -> np.ndarray:
    """1, x, y, … up to `degree`, as (…, terms), of coordinates (…, d)."""
    axes = range(x.shape[-1])
    terms = [list(term) for n in range(degree + 1) for term in combinations_with_replacement(axes, n)]
    return np.stack([x[..., term].prod(-1) for term in terms], axis=-1)


def projection(x: np.ndarray, weights: np.ndarray, degree: int) -> np.ndarray:
    """In each cell, the matrix that takes values at its points to those of their best polynomial.

    `x` is (cells, points, d), and the result (cells, points, points).
    """
    offsets = x - x.mean(1, keepdims=True)
    size = np.abs(offsets).max((1, 2), keepdims=True)
    return projection_on(monomials(offsets / np.where(size > 0, size, 1), degree), weights)


def projection_on(basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The same for any functions, whose values are (points, terms) or (cells, points, terms)."""
    weighted = (basis * weights[..., None]).mT
    return basis @ np.linalg.pinv(weighted @ basis, hermitian=True) @ weighted
