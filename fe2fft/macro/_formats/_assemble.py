"""What every reader does last: join the pieces it found into one mesh, and check that mesh."""

import warnings
from dataclasses import replace

import numpy as np

from fe2fft._errors import InputError, ModelWarning
from fe2fft._memory import require
from fe2fft.macro._formats._data import BYTES_PER_CELL, Block, Group, MeshData, row_classes
from fe2fft.macro._formats._elements import SUPPORTED

_REMEDY = "mend the mesh there or mesh the part again"


class Numbering:
    """Finds nodes or elements by the numbers that a file gives them, which may have gaps."""

    def __init__(self, numbers: np.ndarray, kind: str) -> None:
        self._kind = kind
        self._order = np.argsort(numbers)
        self.numbers = numbers[self._order]
        if len(twice := self.numbers[1:][np.diff(self.numbers) == 0]):
            raise InputError(f"{kind} {twice[0]} is defined twice")

    def rows(self, numbers: np.ndarray) -> np.ndarray:
        """The position in the file of each number."""
        at = np.searchsorted(self.numbers, numbers)
        known = at < len(self.numbers)
        known[known] = self.numbers[at[known]] == numbers[known]
        if not known.all():
            raise InputError(f"{self._kind} {numbers[~known][0]} is used but not defined; is the file whole?")
        return self._order[at]


def require_room(count: int, kind: str) -> None:
    """Refuse a number of cells or nodes that memory cannot hold."""
    require(count * BYTES_PER_CELL, f"a mesh of {count:,} {kind}", "Use a coarser mesh.")


def by_value(values: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Each value that occurs, with the places where it does."""
    order = np.argsort(values, kind="stable")
    unique, starts = np.unique(values[order], return_index=True)
    return list(zip(unique.tolist(), np.split(order, starts[1:]), strict=True))


def joined(parts: list[np.ndarray], are_cells: bool) -> np.ndarray:
    """A group's members from its parts, each edge or face once."""
    if not parts:
        return np.empty(0 if are_cells else (0, 1), dtype=np.int64)
    if len({part.shape[1:] for part in parts}) > 1:
        raise InputError("a group has both triangular and quadrilateral faces; mesh with one cell type")
    members = np.concatenate(parts)
    return members if are_cells else members[row_classes(members)[0]]


def assemble(points: np.ndarray, pieces: list[Block], groups: list[Group]) -> MeshData:
    """A checked mesh with one block for each type, in which a cell listed twice counts once.

    Args:
        points: Shape (n, 2 or 3).
        pieces: The elements of the highest dimension, in any number of blocks.
        groups: Those of cells count their members through `pieces`.
    """
    if not pieces or pieces[0].element.dim < 2:
        raise InputError(
            f"the file holds no {SUPPORTED}. gmsh saves only the elements of physical groups "
            "once there is one, so put the surfaces or volumes in a group too"
        )
    require_room(sum(len(piece.nodes) for piece in pieces), "cells")
    elements = list(dict.fromkeys(piece.element for piece in pieces))
    dim = elements[0].dim
    if len({(element.degree, dim == 3 and element.shape) for element in elements}) > 1:
        raise InputError(
            f"the mesh mixes {' and '.join(element.name for element in elements)} cells; only triangles "
            "and quadrilaterals of one order can be mixed, so mesh the part with one cell type"
        )
    types = np.repeat([elements.index(p.element) for p in pieces], [len(p.nodes) for p in pieces])
    renumbered = np.empty(len(types), dtype=np.int64)
    blocks: list[Block] = []
    for index, element in enumerate(elements):
        block, classes = _merge([piece for piece in pieces if piece.element == element])
        renumbered[types == index] = classes + sum(len(earlier.nodes) for earlier in blocks)
        blocks.append(block)
    groups = [replace(g, members=np.unique(renumbered[g.members])) if g.dim == dim else g for g in groups]

    data = MeshData(points, blocks, sorted(groups, key=lambda group: group.dim))
    data = replace(data, points=_coordinates(data))
    _check_neighbours(data, [_orientations(data.points, block) for block in blocks])
    return data


def _merge(pieces: list[Block]) -> tuple[Block, np.ndarray]:
    """One block without repeated cells, and the row in it of each cell of the pieces."""
    nodes = np.concatenate([piece.nodes for piece in pieces])
    first, classes = row_classes(nodes)
    numbers = np.concatenate([piece.numbers for piece in pieces])[first]
    patches = [piece.patches for piece in pieces if piece.patches is not None]
    block = Block(
        pieces[0].element, nodes[first], numbers, np.concatenate(patches)[first] if patches else None
    )
    return block, classes


def _coordinates(data: MeshData) -> np.ndarray:
    """The points with as many columns as the cells have dimensions."""
    points = data.points
    if len(bad := points[~(np.abs(points) < 1e90).all(axis=1)]):
        raise InputError(f"a node lies at {_place(bad[0])}; coordinates must be finite numbers")
    if points.shape[1] < data.dim:
        raise InputError(f"the cells are {data.dim}D, but the nodes have {points.shape[1]} coordinates")
    extent = np.ptp(points[data.used_nodes()], axis=0)
    if extent[data.dim :].sum() > 1e-8 * extent.max():
        raise InputError(
            "the mesh has only surface cells, and they do not lie in a plane z = constant. Shells are not "
            "modelled: move a 2D part to the xy plane, or mesh a 3D part's volume and put it in a group"
        )
    return np.ascontiguousarray(points[:, : data.dim], dtype=float)


def _orientations(points: np.ndarray, block: Block) -> np.ndarray:
    """Each cell's orientation, +1 or −1, after refusing flat, tangled and inverted cells."""
    element = block.element
    x, weights = element.shape.quadrature()
    jacobians = block.jacobians(points, x)
    signs = np.sign(jacobians @ weights)
    zero = 1e-12 * np.ptp(points[block.nodes], axis=1).max(axis=1, keepdims=True) ** element.dim
    repeats = (np.diff(np.sort(block.nodes, axis=1), axis=1) == 0).any(axis=1)
    _refuse(
        points, block, repeats | (np.abs(jacobians) <= zero).all(axis=1), "degenerate (flat or collapsed)"
    )
    inverted = (signs[:, None] * jacobians <= zero).any(axis=1)
    if block.patches is not None:  # a whole surface may run clockwise, but a solid has one right order
        _, patch = np.unique(block.patches, return_inverse=True)
        clockwise = (np.bincount(patch, signs)[patch] < 0) & (element.dim == 2)
        inverted |= signs != np.where(clockwise, -1, 1)
    _refuse(points, block, inverted, "inverted (the nodes are in the wrong order, or cross over)")

    if (dented := (signs[:, None] * block.jacobians(points, element.points) < -1e6 * zero).any(axis=1)).any():
        message = _some(points, block, dented, "badly distorted (the Jacobian is negative at a node)")
        warnings.warn(f"In the mesh, {message}.", ModelWarning, stacklevel=2)
    return signs


def _check_neighbours(data: MeshData, signs: list[np.ndarray]) -> None:
    """Refuse a mesh folded over itself, where two cells lie on the same side of a facet."""
    facets = [block.nodes[:, block.element.shape.facets] for block in data.blocks]  # (cells, facets, corners)
    corners = np.concatenate([nodes.reshape(-1, nodes.shape[2]) for nodes in facets])
    # The way round that each cell runs along its facet: neighbours must differ.
    start = corners.argmin(axis=1)[:, None]
    after, before = np.take_along_axis(corners, (start + np.array([1, -1])) % corners.shape[1], axis=1).T
    forwards = start[:, 0] == 0 if data.dim == 2 else after < before
    forwards ^= np.concatenate([(s < 0).repeat(n.shape[1]) for s, n in zip(signs, facets, strict=True)])
    sides = 2 * row_classes(corners)[1] + forwards
    crowded = np.bincount(sides)[sides] > 1
    for block, nodes in zip(data.blocks, facets, strict=True):
        own, crowded = np.split(crowded, [nodes.shape[0] * nodes.shape[1]])
        _refuse(data.points, block, own.reshape(len(nodes), -1).any(axis=1), "inverted or overlapping")


def _refuse(points: np.ndarray, block: Block, bad: np.ndarray, fault: str) -> None:
    if bad.any():
        raise InputError(f"{_some(points, block, bad, fault)}; {_REMEDY}")


def _some(points: np.ndarray, block: Block, bad: np.ndarray, fault: str) -> str:
    first, verb = bad.argmax(), "is" if bad.sum() == 1 else "are"
    return (
        f"{bad.sum():,} of {len(bad):,} {block.element.name} cells {verb} {fault}, "
        f"first element {block.numbers[first]} near {_place(points[block.nodes[first]].mean(axis=0))}"
    )


def _place(point: np.ndarray) -> str:
    return f"({', '.join(f'{coordinate:.6g}' for coordinate in point)})"
