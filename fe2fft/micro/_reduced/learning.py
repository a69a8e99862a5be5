"""A reduced cell that grows until it gives back the true cells that it is shown."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fe2fft.micro._reduced.archive import BATCH, Archive
from fe2fft.micro._reduced.calibration import Trial, calibrated, follow
from fe2fft.micro._reduced.cell import Design
from fe2fft.micro._reduced.fitting import Paths, fit
from fe2fft.micro._reduced.whole import WholeCell

_POINTS_PER_MODE = 6
_GROWTH = 1.25  # of the modes, from one try to the next
_RECENT = 3  # steps in which the paths must be met; earlier ones count only by the history that they leave


@dataclass(slots=True)
class _Step:
    stretch: np.ndarray
    stress: np.ndarray
    field: np.ndarray | None  # until it is in the archive
    coordinates: np.ndarray


class Model(NamedTuple):
    """The outcome of learning: plain arrays, the same for whoever gets them.

    Attributes:
        transfer: Takes coordinates z of the model before to the nearest of this one, as z @ transfer.
        strangeness: The length of z @ strangeness is large for a z, or a step in z, unlike all learned.
        error: The largest relative error that is left in the last steps of the paths.
    """

    design: Design
    transfer: np.ndarray
    strangeness: np.ndarray
    error: float


def most_modes(whole: WholeCell) -> int:
    """Beyond this a reduced cell is hardly cheaper than a true one."""
    return int(np.clip(3.5 * whole.volume**-0.5, 32, 120 if len(whole.basis) <= 4 else 160))


def learning_bytes(whole: WholeCell) -> int:
    """An estimate of the most that a `Learner` takes."""
    return 4 * whole.size * (6 * most_modes(whole) + 10 * BATCH)


class Learner:
    """Keeps the paths of true cells, by any key, and makes models of those that it is told to.

    Args:
        elastic: The linear cell's fields, and `modulus` a measure of its stiffness.
    """

    def __init__(self, whole: WholeCell, elastic: np.ndarray, modulus: float) -> None:
        self._whole, self._modulus, self._most = whole, modulus, most_modes(whole)
        self._archive = Archive(whole, elastic, modulus, 3 * self._most)
        self._paths: dict[Hashable, dict[int, _Step]] = {}
        self._modes = np.zeros((0, 0))  # of the last model, in the archive

    def record(
        self, key: Hashable, step: int, stretch: np.ndarray, stress: np.ndarray, field: np.ndarray
    ) -> None:
        """Note a step of a path, counted from 0, in place of any earlier try at it."""
        self._paths.setdefault(key, {})[step] = _Step(stretch, stress, field, np.zeros(0))
        if sum(step.field is not None for step in self._steps()) >= 4 * BATCH:
            self._file()

    def forget(self, keys: Iterable[Hashable]) -> None:
        for key in keys:
            self._paths.pop(key, None)

    def learn(
        self, keys: Sequence[Hashable], dt: np.ndarray, scale: np.ndarray, aim: float, budget: float = np.inf
    ) -> Model:
        """The smallest model tried that is within `aim` on these paths, or else the best.

        All were recorded over steps of the lengths `dt`, in which errors are relative to `scale`.
        With no paths, it is that of the linear cell. No larger one is tried once `budget` work is done.
        """
        limit = self._whole.work + budget
        self._file()
        archive, shape, m = self._archive, (len(dt), len(keys)), len(self._whole.basis)
        steps = [self._paths[key][step] for step in range(len(dt)) for key in keys]
        stretch, stress = (
            np.reshape([getattr(s, name) for s in steps], (*shape, m)) for name in ("stretch", "stress")
        )
        coordinates = archive.padded([step.coordinates for step in steps]).reshape(*shape, archive.size)
        principal = archive.principal(_snapshots(coordinates, stretch), self._most)

        tries: list[tuple[np.ndarray, Trial]] = []
        count = max(len(self._modes), 4 * m)
        while True:
            modes = principal[:count]
            z = np.concatenate([coordinates @ modes.T / self._modulus**0.5, stretch], 2)
            paths, fields = Paths(z, stress, dt, scale), archive.fields(modes) * self._modulus**0.5
            design = fit(self._whole, fields, self._modulus, paths, _POINTS_PER_MODE * count)
            trial = follow(self._whole, design, paths)
            if steps:
                better = follow(self._whole, calibrated(trial), paths._replace(z=trial.z))
                trial = min(trial, better, key=lambda tried: np.sum(tried.errors**2))
            tries.append((modes, trial))
            worst = [np.linalg.norm(t.errors[-_RECENT:], axis=2).max(initial=0) for _, t in tries]
            stuck = len(tries) > 2 and min(worst[-2:]) > 0.9 * min(worst[:-2])
            if worst[-1] <= aim or count >= self._most or stuck or self._whole.work > limit:
                break
            count = min(self._most, int(count * _GROWTH ** (1 + (worst[-1] > 2.5 * aim))))

        modes, trial = tries[np.argmin(worst)]
        transfer = np.zeros((len(self._modes) + m, len(modes) + m))
        transfer[:-m, :-m], transfer[-m:, -m:] = archive.padded(list(self._modes)) @ modes.T, np.eye(m)
        self._modes = modes
        return Model(trial.design, transfer, _whitening(trial.z), min(worst))

    def _steps(self) -> list[_Step]:
        return [step for path in self._paths.values() for step in path.values()]

    def _file(self) -> None:
        """Put the waiting fields in the archive, and keep that within its capacity."""
        archive, waiting = self._archive, [step for step in self._steps() if step.field is not None]
        for start in range(0, len(waiting), BATCH):
            steps = waiting[start : start + BATCH]
            sizes = np.linalg.norm([step.stretch for step in steps], axis=1)
            for step, found in zip(
                steps, archive.add(np.array([s.field for s in steps]), sizes), strict=True
            ):
                step.field, step.coordinates = None, found
            if archive.size > archive.capacity:
                steps, modes = self._steps(), archive.padded(list(self._modes))
                coordinates = archive.padded([step.coordinates for step in steps])
                sizes = np.linalg.norm(coordinates, axis=1, keepdims=True) + 1e-100
                rows = archive.principal(np.vstack([coordinates / sizes, modes]), 2 * self._most)
                archive.shrink(rows)
                self._modes = modes @ rows.T
                for step, found in zip(steps, coordinates @ rows.T, strict=True):
                    step.coordinates = found


def _snapshots(coordinates: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """The fields and their steps, as rows. Small ones are scaled most of the way up to the largest."""

    def weighted(fields: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        largest = sizes.max(initial=0) or 1.0
        scaled = fields / (largest * np.maximum(sizes / largest, 1e-2) ** 0.7)[..., None]
        return scaled.reshape(sizes.size, fields.shape[-1])

    steps, strides = (np.diff(x, axis=0, prepend=0) for x in (coordinates, stretch))
    reach = np.maximum.accumulate(np.linalg.norm(stretch, axis=2))
    return np.vstack([weighted(coordinates, reach), weighted(steps, np.linalg.norm(strides, axis=2))])


def _whitening(z: np.ndarray) -> np.ndarray:
    """W for which |x W|² is the statistical leverage of x among these coordinates and their steps."""
    rows = np.concatenate([z, np.diff(z, axis=0, prepend=0)]).reshape(-1, z.shape[-1])
    values, vectors = np.linalg.eigh(rows.T @ rows)
    return vectors / np.sqrt(np.abs(values) + (1e-9 * values.sum() or 1))
