"""Rigid-body motions: the near null space of the stiffness, and the check that the supports stop them."""

from collections.abc import Iterator

import numpy as np

from fe2fft._errors import InputError
from fe2fft._ranks import together
from fe2fft.macro._mesh.whole_mesh import WholeMesh
from fe2fft.macro._settings import AXES

_FREE = 1e-9  # a motion of size 1 that moves the supports by less is not held


def rigid_modes(x: np.ndarray) -> np.ndarray:
    """Translations along each axis, then rotations about the origin, at the points x: (modes, n, d)."""
    count, d = x.shape
    in_space = np.pad(x, ((0, 0), (0, 3 - d)))
    translations = [np.broadcast_to(axis, (count, d)) for axis in np.eye(d)]
    rotations = [np.cross(axis, in_space)[:, :d] for axis in np.eye(3)[0 if d == 3 else 2 :]]
    return np.stack(translations + rotations)


def check_supports(mesh: WholeMesh, fixed: np.ndarray) -> None:
    """Raise InputError, naming the motion, if a connected part of the mesh can move freely. Collective."""
    fixed = mesh.of_nodes(fixed)
    with together(mesh.comm):
        for nodes, body in connected_parts(mesh):
            if motions := _free_motions(mesh.nodes[nodes], fixed[nodes]):
                raise InputError(
                    f"The supports leave a rigid-body motion free: {body} can {' and '.join(motions)}. "
                    "Prescribe a displacement that stops it."
                )


def connected_parts(mesh: WholeMesh) -> Iterator[tuple[np.ndarray, str]]:
    """On rank 0, the nodes of each part of the mesh, and its name in messages."""
    part = _parts(mesh.cells, len(mesh.nodes))
    order = np.argsort(part, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(part[order])) + 1) if len(order) else []
    for nodes in parts:
        one = f"the part around {_text(mesh.nodes[nodes].mean(0))}, one of {len(parts)} that are not joined,"
        yield nodes, one if len(parts) > 1 else "the body"


def _parts(cells: np.ndarray, count: int) -> np.ndarray:
    """For each node, the lowest node that it is joined to."""
    root = np.arange(count)
    while True:
        roots = root[cells]
        lowest = np.broadcast_to(roots.min(1, keepdims=True), roots.shape)
        if np.array_equal(roots, lowest):
            return root
        np.minimum.at(root, roots.ravel(), lowest.ravel())
        while not np.array_equal(root, root[root]):
            root = root[root]


def _free_motions(x: np.ndarray, fixed: np.ndarray) -> list[str]:
    d = x.shape[1]
    motions = [f"move along {AXES[i]}" for i in range(d) if not fixed[:, i].any()]
    held = fixed.any(1)
    turns = rigid_modes((x[held] - x.mean(0)) / np.ptp(x, axis=0).max())[d:]
    # What a turn does to the supports of each axis, less what a translation can undo.
    rows = [turns[:, fixed[held, i], i].T for i in range(d) if fixed[:, i].any()]
    effect = np.concatenate([np.zeros((3, len(turns))), *(row - row.mean(0) for row in rows)])
    _, sizes, axes = np.linalg.svd(effect, full_matrices=False)
    free = axes[sizes < _FREE * len(effect) ** 0.5]
    if d == 2:
        return motions + ["rotate in its plane"] * len(free)
    named = [AXES[i] for i in range(3) if np.linalg.norm(free[:, i]) > 1 - 1e-6]
    if len(named) < len(free):
        named = [f"the direction {_text(axis.round(3))}" for axis in free]
    return motions + [f"rotate about {axis}" for axis in named]


def _text(x: np.ndarray) -> str:
    return "(" + ", ".join(f"{value + 0:.4g}" for value in x) + ")"
