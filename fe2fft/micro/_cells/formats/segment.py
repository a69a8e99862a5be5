"""From the values of a file to phase labels: colours, thresholds and coarsening."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fe2fft._errors import InputError

_FEW_LEVELS = 32  # so few values are always taken as labels
_PATCHY = 0.6  # the share of equal neighbours in a grain of 3 × 3 pixels is just above this
_RARE = 0.05  # of the voxels
_RINGING = 8  # grey levels closer than this are one phase and its JPEG noise


def brightness(rgb: NDArray) -> NDArray:
    """Luma by ITU-R BT.601, from a last axis of red, green and blue; exact for greys."""
    return (rgb @ np.array([299.0, 587.0, 114.0])) / 1000


def colour_labels(rgb: NDArray) -> NDArray:
    """The number 0xRRGGBB of each pixel."""
    if rgb.dtype != np.uint8:
        raise InputError("its colours have more than 8 bits, so they cannot be labels. Give a `threshold`.")
    return rgb @ np.array([1 << 16, 1 << 8, 1], np.int32)


def is_fractional(values: NDArray) -> bool:
    return values.dtype.kind == "f" and bool((values != np.rint(values)).any())


def looks_grey(values: NDArray, lossy: bool) -> bool:
    """Whether many values occur, most of them scattered like noise or edges, not in patches like grains.

    After lossy compression a third value is already too many, unless all are patchy and far apart.
    """
    levels = np.unique(values)
    if lossy and len(levels) > 2:
        return bool(_equal_neighbours(values)[0].min() < _PATCHY or np.diff(levels).min() < _RINGING)
    return len(levels) > _FEW_LEVELS and bool(np.median(_equal_neighbours(values)[0]) < _PATCHY)


def stray_levels(labels: NDArray, brightness: NDArray) -> int:
    """How many values are rare and scattered, if that is most of them in a picture of strong contrast."""
    if float(brightness.max()) - float(brightness.min()) < 2 * _FEW_LEVELS:
        return 0
    equal, share = _equal_neighbours(labels)
    stray = int(np.sum((equal < _PATCHY) & (share < _RARE)))
    return stray if stray >= max(3, len(equal) / 2) and equal.max() > _PATCHY else 0


def _equal_neighbours(values: NDArray) -> tuple[NDArray, NDArray]:
    """For each value in a sample: the share of its neighbours that equal it, and its share of the voxels."""
    sample = values[tuple(slice(None, round(4e6 ** (1 / values.ndim))) for _ in values.shape)]
    _, level, counts = np.unique(sample, return_inverse=True, return_counts=True)
    axes = [axis for axis, n in enumerate(sample.shape) if n > 1] or [0]
    equal = sum(np.bincount(level.ravel(), (sample == np.roll(sample, 1, axis)).ravel()) for axis in axes)
    return equal / counts / len(axes), counts / sample.size


def suggest_threshold(values: NDArray) -> float:
    """The threshold that best separates two classes of values (Otsu, 1979)."""
    levels, counts = np.unique(values, return_counts=True)
    levels = levels.astype(float)
    if len(levels) == 1:
        return float(levels[0])
    below = np.cumsum(counts)[:-1].astype(float)
    moment = np.cumsum(counts * (levels - np.average(levels, weights=counts)))[:-1]
    best = np.argmax(moment**2 / (below * (values.size - below)))
    middle = float(levels[best : best + 2].mean())
    return middle if is_fractional(levels) else math.floor(middle)


def coarsened(labels: NDArray, factors: Sequence[int], phases: NDArray | None = None) -> NDArray:
    """The most frequent label of each block. A tie goes to the one met first, which favours no phase.

    With the voxels' `phases` it is a label of the most frequent phase, which may have a label for each voxel.
    """
    shape = [n // k for n, k in zip(labels.shape, factors, strict=True)]
    dim, voxels = labels.ndim, math.prod(factors)

    def in_blocks(values: NDArray) -> NDArray:
        split = values.reshape([n for pair in zip(shape, factors, strict=True) for n in pair])
        return split.transpose(*range(0, 2 * dim, 2), *range(1, 2 * dim, 2)).reshape(-1, voxels)

    blocks, present = in_blocks(labels), np.unique(labels)
    eligible = True if phases is None else in_blocks(phases) == coarsened(phases, factors).reshape(-1, 1)
    winner, best = blocks[:, 0], np.zeros(len(blocks), int)
    for candidate in present if len(present) < voxels else blocks.T:  # whichever are fewer
        matches = (blocks == np.reshape(candidate, (-1, 1))) & eligible
        score = voxels * matches.sum(axis=1) - matches.argmax(axis=1)
        winner, best = np.where(score > best, candidate, winner), np.maximum(score, best)
    return winner.reshape(shape)
