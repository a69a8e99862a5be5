"""The independent components of strain and stress that the solver works with.

In finite strain they are the entries of F and P, row by row. In small strain they are the upper
triangles of ε and σ, with shear strains doubled so that stress · strain is still the work. Plane stress
adds, at the end, the components whose stress vanishes on the plane's faces. They are no part of the mean
strain: zz, and with `transverse_shear`, for laws that couple them to the plane, xz and yz too.

In a `thermal` cell the temperature is one more component of the mean strain, which does not fluctuate. Its
stress is what does work on it. Tensors then have one more row and column, with these on the diagonal, so all
that interpolates, superposes or learns strains treats the temperature alike.

In a `scalar` problem, conduction, the unknown has one component, and so the tensors have one row.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

TEMPERATURE = (3, 3)  # its place in the tensor of a point


@dataclass(frozen=True)
class Components:
    dim: int
    finite_strain: bool
    plane_stress: bool = False
    transverse_shear: bool = False
    thermal: bool = False
    scalar: bool = False

    @property
    def symmetric(self) -> bool:
        return not (self.finite_strain or self.scalar)

    @property
    def shape(self) -> tuple[int, int]:
        """That of the mean strain."""
        return (1, self.dim) if self.scalar else (self.dim + self.thermal, self.dim + self.thermal)

    @cached_property
    def gradient_pairs(self) -> list[tuple[int, int]]:
        """The (i, j) of each component that fluctuates."""
        rows = 1 if self.scalar else self.dim
        return [(i, j) for i in range(rows) for j in range(i * self.symmetric, self.dim)]

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The (i, j) of each component of the mean strain."""
        return self.gradient_pairs + [TEMPERATURE] * self.thermal

    @cached_property
    def face_pairs(self) -> list[tuple[int, int]]:
        normal = (0, 2) if self.scalar else (2, 2)
        return [normal] * self.plane_stress + [(0, 2), (1, 2)] * self.transverse_shear

    @cached_property
    def local_pairs(self) -> list[tuple[int, int]]:
        return self.pairs + self.face_pairs

    @cached_property
    def terms(self) -> list[list[tuple[int, int]]]:
        """For each component that fluctuates, the entries ∂u_i/∂x_j that it is the sum of."""
        return [[(i, j), (j, i)] if self.symmetric and i != j else [(i, j)] for i, j in self.gradient_pairs]

    @property
    def stretches(self) -> int:
        """In how many ways the mean strain can change, other than by a rotation."""
        return self.dim if self.scalar else self.dim * (self.dim + 1) // 2 + self.thermal

    @cached_property
    def _index(self) -> np.ndarray:
        """The component that each entry of the mean stress is found in, or -1."""
        index = np.full(self.shape, -1)
        for c, terms in enumerate(self.terms + [[(-1, -1)]] * self.thermal):
            for term in terms:
                index[term] = c
        return index

    @cached_property
    def _incidence(self) -> np.ndarray:
        return 1.0 * (self._index.ravel()[:, None] == np.arange(len(self.pairs)))

    @cached_property
    def unloaded(self) -> np.ndarray:
        """The mean strain at rest."""
        return np.eye(*self.shape) * self.finite_strain

    def of_strain(self, tensor: Any) -> Any:
        return tensor.reshape(*tensor.shape[:-2], self._index.size) @ self._incidence

    def of_stress(self, tensor: Any) -> Any:
        return self.of_strain(tensor) / self._incidence.sum(0)

    def strain(self, vector: Any) -> Any:
        return self.stress(vector / self._incidence.sum(0))

    def tensor(self, local: list[Any]) -> list[list[Any]]:
        """The entries of the strain at a point: 3×3, or with a temperature 4×4."""
        entries: list[list[Any]] = (np.eye(3 + self.thermal) * self.finite_strain).tolist()
        for (i, j), value in zip(self.local_pairs, local, strict=True):
            if self.symmetric and i != j:
                entries[i][j] = entries[j][i] = value * 0.5
            else:
                entries[i][j] = value
        return entries

    def stress(self, vector: Any) -> Any:
        return vector[..., self._index] * (self._index >= 0) if self.thermal else vector[..., self._index]

    def tangent(self, matrix: Any) -> Any:
        return self.stress(self.stress(matrix.T).transpose(1, 2, 0))


def stretch_basis(dim: int, thermal: bool) -> np.ndarray:
    """Orthonormal symmetric tensors, shaped like a mean strain. Any temperature comes last."""
    size = dim + thermal
    units = np.eye(size * size).reshape((size,) * 4)
    tensors = [units[i, j] + units[j, i] for i in range(dim) for j in range(i, dim)] + [
        units[-1, -1]
    ] * thermal
    return np.array([tensor / np.linalg.norm(tensor) for tensor in tensors])
