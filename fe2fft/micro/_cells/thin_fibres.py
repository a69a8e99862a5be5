"""Fibres, and the matrix between them, that the grid is too coarse for."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fe2fft._errors import InputError, ModelWarning

_BROKEN_FIBRE, _COARSE_FIBRE = 2, 3  # voxels across, under which a fibre is refused and warned of
_THIN_MATRIX = 3  # voxels between continuous fibres, on average, under which they are warned of


def check_thickness(diameter: float, shape: Sequence[int], box: NDArray) -> None:
    across = diameter / (box / shape).max()
    if across < _COARSE_FIBRE:
        enough = np.ceil(_COARSE_FIBRE / diameter * box).astype(int).tolist()
        fact = (
            f"On a grid of shape {list(shape)} a fibre is only {math.floor(10 * across) / 10} voxels across"
        )
        remedy = f"Use a shape of {enough} or more, or a lower count."
        if across < _BROKEN_FIBRE:
            raise InputError(f"{fact}, and would fall to pieces. {remedy}")
        warnings.warn(f"{fact}, too few to be round. {remedy}", ModelWarning, stacklevel=3)


def check_matrix(between: float, shape: Sequence[int], box: NDArray) -> None:
    """`between` is the width of matrix that the same fibres would leave in a hexagonal array."""
    if between / (box / shape).max() < _THIN_MATRIX:
        enough = np.ceil(_THIN_MATRIX / between * box).astype(int).tolist()
        warnings.warn(
            f"On a grid of shape {list(shape)} the matrix between fibres is under {_THIN_MATRIX} voxels wide "
            "on average, so they merge, and the stiffness across them may be off by 10% or more. Use a "
            f"shape of {enough} or more, or a lower count.",
            ModelWarning,
            stacklevel=3,
        )
