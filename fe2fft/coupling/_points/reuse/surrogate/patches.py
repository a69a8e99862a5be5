"""All that the solved cells have taught: their samples, grouped in patches that each have a polynomial.

One patch serves a smooth response. A patch whose polynomial cannot reproduce its own samples is halved, so
a kink spoils only the patches around it. Each fit also takes in the samples next to its patch, and so
notices a kink that lies between the two.
"""

from dataclasses import dataclass
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from fe2fft._ranks import together, total
from fe2fft.coupling._points.reuse.surrogate.polynomial import FIRST_PRIOR, Polynomial, fit

_SMALLEST = {3: 5, 4: 8, 6: 16, 7: 21}  # samples in a patch, by the number of components
_LARGEST = 256  # beyond, two fits are quicker than one
_NEIGHBOURS = 6
_SIGMAS = 8.0  # generous, since the prior is the same all over a patch and the cell is not
_MISFIT = 0.5  # the share of the allowed error that a patch may have at its samples
_REPAYS = 8  # points for each sample
_LOYALTY = 1.2  # a point keeps its home until another sample is this much nearer
_DIRECTIONS = 128


class Samples(NamedTuple):
    """Solved cells, one a row, in the terms of `objective`. The names are those of a checkpoint's columns."""

    strain: np.ndarray
    stress: np.ndarray
    moduli: np.ndarray
    min_det_F: np.ndarray
    negative_curvature: np.ndarray

    @classmethod
    def joined(cls, parts: "list[Samples]") -> "Samples":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass
class Prediction:
    """The surrogate's answer at n strains.

    Attributes:
        doubt: An estimate from above of the error in the stress.
        home: The nearest sample, whose patch gave the answer, and the `distance` to it.
    """

    stress: np.ndarray
    moduli: np.ndarray
    doubt: np.ndarray
    home: np.ndarray
    distance: np.ndarray


class _Patch(NamedTuple):
    members: np.ndarray  # the samples that were fitted: its own and their neighbours
    polynomial: Polynomial


class Surrogate:
    """The same on all ranks. Between calls of `learn` it is a fixed function, as Newton's method needs."""

    def __init__(self, unloaded: Samples, comm: MPI.Intracomm) -> None:
        self.samples, self._comm = unloaded, comm
        self._tree = KDTree(unloaded.strain)
        self._patch_of = np.zeros(1, dtype=int)
        self._patches = [_Patch(np.arange(1), fit(*unloaded[:3], FIRST_PRIOR))]
        self._smallest = _SMALLEST[unloaded.strain.shape[1]]
        self.stiffness = float(np.linalg.norm(unloaded.moduli))

    def __len__(self) -> int:
        return len(self._patch_of)

    def learn(self, new: Samples, allowed: float) -> None:
        """Take in samples, and halve the patches that miss theirs by more than `allowed`. Collective."""
        self._patch_of = np.append(self._patch_of, self._patch_of[self._tree.query(new.strain)[1]])
        self.samples = Samples.joined([self.samples, new])
        self._tree = KDTree(self.samples.strain)
        neighbours = self._tree.query(self.samples.strain, min(_NEIGHBOURS + 1, len(self)))[1]
        touched = set(self._patch_of[(neighbours >= len(self) - len(new.strain)).any(1)])
        touched |= set(self._patch_of[len(self) - len(new.strain) :])
        while touched:
            own = {patch: np.flatnonzero(self._patch_of == patch) for patch in sorted(touched)}
            self._fit(
                {p: np.union1d(rows, neighbours[rows]) for p, rows in own.items() if len(rows) <= _LARGEST}
            )
            touched = set()
            for patch, rows in own.items():
                misses = self._patches[patch].polynomial.misfit > _MISFIT * allowed
                if len(rows) > _LARGEST or (misses and len(rows) >= 2 * self._smallest):
                    touched |= {patch, self._halve(patch, rows)}

    def predict(self, e: np.ndarray, home: np.ndarray) -> Prediction:
        """The answer at the strains e, (n, m), of points that had these homes before.

        A point on the border of two patches would keep Newton's method hopping, were it not loyal to one.
        """
        nearest, closest = self._tree.query(e)
        distance = np.linalg.norm(e - self.samples.strain[home], axis=1)
        moves = distance > _LOYALTY * nearest
        home, distance = np.where(moves, closest, home), np.where(moves, nearest, distance)
        found = Prediction(
            np.empty(e.shape), np.empty(e.shape + e.shape[1:]), np.empty(len(e)), home, distance
        )
        for patch, rows in self._by_patch(home):
            predict = patch.polynomial.predict if len(self) > 1 else self._linear
            found.stress[rows], found.moduli[rows], spread = predict(e[rows])
            found.doubt[rows] = _SIGMAS * spread + patch.polynomial.misfit / _MISFIT
        return found

    def worth_teaching(self, home: np.ndarray, allowed: float) -> np.ndarray:
        """For doubted points with these homes, whether samples there would repay their cost. Collective.

        They would not in a patch that misses the samples it has, and has too few points to be halved for.
        """
        patch, count = self._patch_of[home], len(self._patches)
        points = total(self._comm, np.bincount(patch, minlength=count))
        misses = np.array([p.polynomial.misfit > allowed * _MISFIT for p in self._patches])
        whole = np.bincount(self._patch_of, minlength=count) < 2 * self._smallest
        return ~(misses & whole & (points < _REPAYS * self._smallest))[patch]

    def overhang(self, e: np.ndarray, home: np.ndarray) -> np.ndarray:
        """About how far each strain lies outside the convex hull of its patch's samples.

        The strains at which a cell is stable form a nearly convex set, so it buckles out there first.
        """
        directions = np.random.default_rng(0).normal(size=(e.shape[1], _DIRECTIONS))
        directions /= np.linalg.norm(directions, axis=0)
        overhang = np.zeros(len(e))
        for patch, rows in self._by_patch(home):
            reach = (self.samples.strain[patch.members] @ directions).max(0)
            for part in np.array_split(rows, len(rows) // 4096 + 1):
                overhang[part] = (e[part] @ directions - reach).max(1, initial=0)
        return overhang

    def _linear(self, e: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With the unloaded cell alone, nothing is known of how far its tangent holds."""
        c = self.samples.moduli[0]
        return self.samples.stress[0] + e @ c, c, self.stiffness * np.linalg.norm(e, axis=1)

    def _by_patch(self, home: np.ndarray) -> list[tuple[_Patch, np.ndarray]]:
        order = np.argsort(self._patch_of[home], kind="stable")
        patches, starts = np.unique(self._patch_of[home[order]], return_index=True)
        return [
            (self._patches[p], rows) for p, rows in zip(patches, np.split(order, starts[1:]), strict=False)
        ]

    def _fit(self, members: dict[int, np.ndarray]) -> None:
        """The ranks share the fits, so that all have the very same numbers."""
        mine = {}
        with together(self._comm):
            for patch, rows in list(members.items())[self._comm.rank :: self._comm.size]:
                e, s, c = (values[rows] for values in self.samples[:3])
                mine[patch] = _Patch(rows, fit(e, s, c, self._patches[patch].polynomial.prior))
        for fitted in self._comm.allgather(mine):
            for patch, result in fitted.items():
                self._patches[patch] = result

    def _halve(self, patch: int, rows: np.ndarray) -> int:
        """Give the samples at one end of a patch's longest axis a new patch, and return that."""
        e = self.samples.strain[rows] - self.samples.strain[rows].mean(0)
        along = self._comm.bcast(e @ np.linalg.eigh(e.T @ e)[1][:, -1])
        self._patch_of[rows[np.argsort(along)[len(rows) // 2 :]]] = len(self._patches)
        self._patches.append(self._patches[patch])
        return len(self._patches) - 1
