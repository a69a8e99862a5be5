"""From the phases and angles of a file's grains, or of each of its voxels, to labels and their table."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from fe2fft.micro._cells.formats.grain_table import UNINDEXED, Grains
from fe2fft.micro._cells.formats.stored import Stored

_NO_PHASE = -1


def table(
    labels: NDArray, angles: NDArray | None, phases: NDArray, names: Mapping[int, str], gaps: str
) -> Grains:
    """The table of positive `labels`, in any order, with a row added for label 0."""
    order = np.argsort(labels)
    return Grains(
        np.append(0, labels[order]),
        None if angles is None else np.vstack([np.zeros(3), angles[order]]),
        np.append(_NO_PHASE, phases[order].astype(int)),
        _distinct({int(number): names.get(number, "") for number in np.unique(phases)}),
        gaps,
    )


def label_points(angles: NDArray, phases: NDArray, indexed: NDArray) -> tuple[NDArray, NDArray]:
    """A label from 1 for each distinct phase and orientation, else 0; and the first point with each label."""
    points = np.flatnonzero(indexed)
    keys = np.vstack([angles[points].T, phases[points]])
    order = np.lexsort(keys)
    is_new = np.ones(len(points), bool)
    is_new[1:] = np.diff(keys[:, order]).any(axis=0)
    first = order[is_new]
    labels = np.zeros(len(indexed), np.int32)
    labels[points[order]] = 1 + np.argsort(np.argsort(first))[np.cumsum(is_new) - 1]
    return labels, points[np.sort(first)]


def in_memory(labels: NDArray, grains: Grains, dataset: str | None = None) -> Stored:
    """Labels that are indexed [z, y, x] or [y, x]."""
    return Stored(labels.shape, 4, "zyx", labels.__getitem__, dataset=dataset, grains=grains)


def _distinct(names: Mapping[int, str]) -> dict[int, str]:
    """Names that can be told from one another, and from the other keys of a case's `phases`."""
    names = {number: " ".join(name.split()) for number, name in names.items()}
    names = {n: name if any(map(str.isalpha, name)) else f"phase {n}" for n, name in names.items()}
    uses = Counter(map(str.lower, [*names.values(), "default", UNINDEXED]))
    names = {
        number: name if uses[name.lower()] == 1 else f"{name} {number}" for number, name in names.items()
    }
    return names | {_NO_PHASE: UNINDEXED}
