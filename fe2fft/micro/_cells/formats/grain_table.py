"""What a file says about each of its labels: its phase and its orientation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fe2fft._errors import InputError

UNINDEXED = "unindexed"  # the phase of label 0, where that stands for the voxels that are in no grain
SAVED = ("labels", "orientations", "phase_of_label", "phase_names")  # the arrays in a file of fe2fft's


class NoOrientations(InputError):
    """Orientations are wanted of a file, or an array, that has none."""


@dataclass(frozen=True)
class Grains:
    """A row for each label. Some labels may have no voxel."""

    labels: NDArray  # in rising order
    angles: NDArray | None  # Bunge's, in degrees, with a hexagonal crystal's x along a1
    phases: NDArray | None = None  # the number of each label's phase
    names: Mapping[int, str] | None = None  # of the phases, by number
    gaps: str = ""  # what the file's label 0 stands for, if not for a grain
    fill: bool = False  # whether these voxels join their neighbours unless the user says otherwise
    euler_axes: str = "x y z"  # where the axes of the angles point on the grid, likewise

    def rows(self, labels: NDArray) -> NDArray:
        return np.searchsorted(self.labels, labels)

    def of(self, labels: NDArray) -> "Grains":
        """Only the rows of `labels`."""
        rows = self.rows(labels)
        angles, phases = (None if column is None else column[rows] for column in (self.angles, self.phases))
        return replace(self, labels=self.labels[rows], angles=angles, phases=phases)

    def phase_names(self) -> dict[int, str]:
        if self.phases is None or self.names is None:
            return {}
        return dict(zip(self.labels.tolist(), map(self.names.__getitem__, self.phases.tolist()), strict=True))


def as_arrays(labels: NDArray, angles: NDArray | None, phase_names: Mapping[int, str]) -> dict[str, NDArray]:
    """What a saved cell holds beside its voxels; nothing, if it has neither orientations nor names."""
    arrays = {} if angles is None else {"orientations": angles}
    if phase_names:
        numbers = {name: number for number, name in enumerate(dict.fromkeys(phase_names.values()))}
        arrays["phase_of_label"] = np.array([numbers[name] for name in phase_names.values()], np.int32)
        arrays["phase_names"] = np.array([name.encode() for name in numbers])
    return arrays and arrays | {"labels": labels}


def from_arrays(arrays: Mapping[str, Any]) -> Grains:
    labels, angles, phases, names = (np.array(arrays[key]) if key in arrays else None for key in SAVED)
    assert labels is not None, "no labels"
    named = None if names is None else {number: name.decode() for number, name in enumerate(names)}
    return Grains(labels, angles, phases, named)
