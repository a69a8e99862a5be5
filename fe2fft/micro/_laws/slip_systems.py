"""The slip systems of cubic and hexagonal lattices, and their elasticity, in the crystal's own axes.

Cubic axes are the cube's edges. Hexagonal ones have x along a1 = [2-1-10] and z along c.
"""

from functools import cache
from itertools import permutations, product
from typing import Any

import numpy as np

# A family is each pair of such a plane and such a direction that lies in it.
FAMILIES: dict[str, dict[str, tuple[tuple[int, ...], tuple[int, ...]]]] = {
    "fcc": {"{111}<110>": ((1, 1, 1), (1, 1, 0)), "{110}<110>": ((1, 1, 0), (1, 1, 0))},
    "bcc": {
        "{110}<111>": ((1, 1, 0), (1, 1, 1)),
        "{112}<111>": ((1, 1, 2), (1, 1, 1)),
        "{123}<111>": ((1, 2, 3), (1, 1, 1)),
    },
    "hcp": {
        "basal": ((0, 0, 0, 1), (1, 1, -2, 0)),
        "prismatic": ((1, 0, -1, 0), (1, 1, -2, 0)),
        "pyramidal_a": ((1, 0, -1, 1), (1, 1, -2, 0)),
        "pyramidal_ca1": ((1, 0, -1, 1), (1, 1, -2, 3)),
        "pyramidal_ca2": ((1, 1, -2, 2), (1, 1, -2, 3)),
    },
}


@cache
def systems(lattice: str, families: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each system, its family's place in `families`, and the Miller indices of its plane and direction.

    Checkpoints store values in this order, so it must never change.
    """
    found = [
        (number, plane, direction)
        for number, family in enumerate(families)
        for plane, direction in product(*map(_equivalents, FAMILIES[lattice][family]))
        if np.dot(plane, direction) == 0
    ]
    family, planes, directions = map(np.array, zip(*found, strict=True))
    return family, planes, directions


def schmid_tensors(planes: np.ndarray, directions: np.ndarray, c_over_a: Any) -> Any:
    """s ⊗ n for each system, with the unit direction s and the unit normal n. `c_over_a` may be traced."""
    n, s = planes * 1.0, directions * 1.0
    if planes.shape[1] == 4:
        (h, k, _, l), (u, v, _, w), z = n.T, s.T, np.array([0.0, 0.0, 1.0])
        n = np.stack([h, (h + 2 * k) / 3**0.5, 0 * h], 1) + np.outer(l, z) / c_over_a
        s = np.stack([1.5 * u, 3**0.5 / 2 * (u + 2 * v), 0 * u], 1) + np.outer(w, z) * c_over_a
    return s[:, :, None] * n[:, None, :] / (((s * s).sum(1) * (n * n).sum(1)) ** 0.5)[:, None, None]


def shared_planes(planes: np.ndarray) -> np.ndarray:
    """A row for each plane that has several systems, with 1 for those."""
    members = (np.unique(planes, axis=0)[:, None] == planes).all(-1)
    return 1.0 * members[members.sum(1) > 1]


def junctions(planes: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The kind of each pair (hardened, slipping) of fcc's {111}<110>, counted from 0.

    They are: self, coplanar, collinear, Hirth, glissile with the hardened system's direction in the other's
    plane, glissile the other way round, and Lomer.
    """
    plane, direction = ((x[:, None] == x).all(-1) for x in (planes, directions))
    in_plane = directions @ planes.T == 0
    kinds = [plane & direction, plane, direction, directions @ directions.T == 0, in_plane, in_plane.T]
    return np.select(kinds, range(6), 6)


def _equivalents(indices: tuple[int, ...]) -> list[tuple[int, ...]]:
    """All that the lattice's symmetry makes of them, but for the sign."""
    signs = list(product((1, -1), repeat=3))
    if len(indices) == 3:
        variants = [np.multiply(order, sign) for order in permutations(indices) for sign in signs]
    else:
        orders = permutations(indices[:3])
        variants = [np.multiply((*order, indices[3]), (a, a, a, c)) for order in orders for a, _, c in signs]
    return sorted({max(tuple(v.tolist()), tuple((-v).tolist())) for v in variants}, reverse=True)
