"""Orientations of crystals: Bunge's angles in degrees, and rotations from a crystal's axes to the cell's."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fe2fft._errors import InputError

_STREAM = 0x42756E6765  # keeps the angles independent of a geometry that is made with the same seed


def rotations(angles: ArrayLike) -> NDArray[np.float64]:
    """The transpose of Bunge's g for each row of φ1, Φ, φ2: its columns are the crystal's axes."""
    radians = np.moveaxis(np.radians(angles), -1, 0)
    (c1, c, c2), (s1, s, s2) = np.cos(radians), np.sin(radians)
    rows = [
        [c1 * c2 - s1 * s2 * c, -c1 * s2 - s1 * c2 * c, s1 * s],
        [s1 * c2 + c1 * s2 * c, -s1 * s2 + c1 * c2 * c, -c1 * s],
        [s2 * s, c2 * s, c],
    ]
    return np.stack([np.stack(row, -1) for row in rows], -2)


def bunge_angles(turns: NDArray) -> NDArray[np.float64]:
    """The inverse of `rotations`. Where Φ is 0 or 180°, φ2 is 0."""
    R = np.moveaxis(turns, (-2, -1), (0, 1))
    sine = np.hypot(R[0, 2], R[1, 2])
    # Near those poles only φ1 + φ2 or φ1 − φ2 is well defined, so φ1 follows from it and from φ2.
    second = np.where(sine > 1e-14, np.arctan2(R[2, 0], R[2, 1]), 0.0)
    total = np.arctan2(R[1, 0] - R[0, 1], R[0, 0] + R[1, 1])
    difference = np.arctan2(R[1, 0] + R[0, 1], R[0, 0] - R[1, 1])
    first = np.where(R[2, 2] >= 0, total - second, difference + second)
    angles = np.degrees(np.stack([first, np.arctan2(sine, R[2, 2]), second], -1))
    return np.round(angles, 11) % 360


def random_angles(count: int, seed: Any) -> NDArray[np.float64]:
    """Uniform over all rotations. Checkpoints depend on these numbers, so the recipe must never change."""
    if not isinstance(seed, int | np.integer) or isinstance(seed, bool) or seed < 0:
        raise InputError(f"seed must be a whole number from 0, not {seed!r}.")
    bits = np.random.PCG64([_STREAM, int(seed)]).random_raw((count, 3))  # NumPy promises only the raw stream
    first, second, third = ((bits >> np.uint64(11)) / 2.0**53).T
    angles = np.stack([360 * first, np.degrees(np.arccos(1 - 2 * second)), 360 * third], -1)
    return np.round(angles, 6)  # the last digits of arccos differ between machines


def checked_angles(orientations: Any, count: int) -> NDArray[np.float64]:
    """A read-only copy, with a row for each of `count` labels."""
    try:
        angles = np.array(orientations, float, order="C", ndmin=2)
    except (TypeError, ValueError):
        raise InputError(
            "The orientations of a cell must be rows of three Bunge angles in degrees. "
            'For a file or "random", use cell.with_orientations.'
        ) from None
    if angles.shape != (count, 3):
        raise InputError(
            f"The cell has {count:,} labels, so its orientations must have the shape ({count}, 3), not "
            f"{angles.shape}: a row of Bunge angles in degrees for each label, in rising order of the labels."
        )
    if not np.isfinite(angles).all():
        row = int(np.isfinite(angles).all(axis=1).argmin())
        raise InputError(
            f"Row {row} of the orientations, {angles[row].tolist()}, is not three finite angles."
        )
    angles += 0.0  # −0.0 would change the digest
    angles.flags.writeable = False
    return angles


def look_like_radians(angles: NDArray) -> bool:
    """Whether all lie in the ranges of Bunge's angles in radians, and are not round as small tilts are."""
    in_range = (abs(angles) <= np.array([2, 1, 2]) * np.pi + 0.01).all()
    return bool(in_range and abs(angles).max() > 0.5 and (2 * angles != np.rint(2 * angles)).any())
