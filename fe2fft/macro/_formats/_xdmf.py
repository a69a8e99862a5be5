"""XDMF meshes as dolfinx, legacy FEniCS and meshio write them, with their whole-number tags as groups."""

import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element as Node

import numpy as np

from fe2fft._errors import InputError
from fe2fft._memory import require
from fe2fft._text import plain, read_text
from fe2fft.macro._formats._assemble import Numbering, assemble, by_value, joined, require_room
from fe2fft.macro._formats._data import Block, Group, MeshData
from fe2fft.macro._formats._elements import ELEMENTS, SUPPORTED, Element
from fe2fft.macro._formats._stream import Values, numbers, whole

_TYPES = {  # the code in a mixed topology, and the names
    "vertex": (1, "polyvertex"),
    "line": (2, "polyline"),
    "triangle": (4, "triangle"),
    "quad": (5, "quadrilateral"),
    "tetra": (6, "tetrahedron"),
    "hexahedron": (9, "hexahedron"),
    "line3": (34, "edge_3"),
    "quad9": (35, "quadrilateral_9", "quad_9"),
    "triangle6": (36, "triangle_6", "tri_6"),
    "quad8": (37, "quadrilateral_8", "quad_8"),
    "tetra10": (38, "tetrahedron_10", "tet_10"),
    "hexahedron20": (48, "hexahedron_20", "hex_20"),
    "hexahedron27": (50, "hexahedron_27", "hex_27"),
}
_ELEMENTS = {key: ELEMENTS[name] for name, keys in _TYPES.items() for key in keys}

Tags = dict[int, dict[str, dict[int, list[np.ndarray]]]]
"""Members by dimension, attribute and value."""


def read(path: Path) -> MeshData:
    folder = path.parent
    grids = list(_grids(_parse(path)))
    geometries = [geometry for grid in grids if (geometry := grid.find("Geometry")) is not None]
    if not geometries:
        raise InputError("there is no Grid with a Topology and a Geometry")
    points = _points(geometries[0], folder)
    for geometry in geometries[1:]:
        if geometry.find("DataItem") is not None and not np.array_equal(_points(geometry, folder), points):
            raise InputError("the grids have different points; write one mesh, with its tags, to a file")
    numbering = Numbering(np.arange(len(points)), "node")
    topologies = [list(_blocks(grid.findall("Topology")[0], folder, numbering)) for grid in grids]
    dim = max((block.element.dim for blocks in topologies for block in blocks), default=0)

    pieces: list[Block] = []  # a grid of cell tags repeats cells, which then count once
    tags: Tags = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for grid, blocks in zip(grids, topologies, strict=True):
        attributes = _attributes(grid, folder, sum(len(block.nodes) for block in blocks))
        for block in blocks:
            if block.element.dim == dim:
                members = sum(len(piece.nodes) for piece in pieces) + np.arange(len(block.nodes))
                pieces.append(block)
            else:
                members = block.nodes[:, : len(block.element.shape.corners)]
            for name, values in attributes.items():
                for tag, rows in by_value(values[block.numbers]):
                    tags[block.element.dim][name][tag].append(members[rows])
    groups = [
        Group(f"{name}={tag}" if len(by_name) > 1 else None, d, tag, joined(parts, d == dim))
        for d, by_name in tags.items()
        for name, by_tag in by_name.items()
        for tag, parts in sorted(by_tag.items())
    ]
    return assemble(points, pieces, groups)


def _parse(path: Path) -> Node:
    text = read_text(path)
    if "<!ENTITY" in text:
        raise InputError("XML entities are not expanded; write their values in place")
    try:
        return ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"the XML is truncated or damaged ({error})") from None


def _grids(root: Node) -> Iterator[Node]:
    """The grids that have cells of their own; of a time series, only the first."""
    later = {grid for series in root.iterfind(".//Grid[@CollectionType='Temporal']") for grid in series[1:]}
    return (
        grid for grid in root.iter("Grid") if grid.find("Topology/DataItem") is not None and grid not in later
    )


def _points(geometry: Node, folder: Path) -> np.ndarray:
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if kind not in ("XY", "XYZ"):
        raise InputError(f"the geometry type {plain(kind)} is not supported; write the points as XY or XYZ")
    return _rows(_array(geometry, folder), len(kind), "Geometry").astype(float)


def _blocks(topology: Node, folder: Path, numbering: Numbering) -> Iterator[Block]:
    """A grid's elements, numbered by their places in it."""
    kind = topology.get("TopologyType", topology.get("Type", "")).lower()
    if kind != "mixed" and kind not in _ELEMENTS:
        raise InputError(f"the topology {plain(kind)!r} is not supported; mesh with {SUPPORTED}")
    if topology.get("BaseOffset", "0") != "0" or "Order" in topology.attrib:
        raise InputError("a Topology with a BaseOffset or an Order is not supported; count nodes from 0")
    claimed = _counts(topology, "NumberOfElements")
    require_room(math.prod(claimed), "cells")
    values = whole(_array(topology, folder), "Topology")
    runs = list(_mixed(values)) if kind == "mixed" else [(_ELEMENTS[kind], values)]
    tables = [(element, _rows(table.ravel(), len(element.nodes), "Topology")) for element, table in runs]
    starts = np.cumsum([0, *(len(table) for _, table in tables)])
    if claimed and math.prod(claimed) != starts[-1]:
        raise InputError(
            f"a Topology has {starts[-1]:,} elements, but says that it has {math.prod(claimed):,}"
        )
    for element in dict.fromkeys(element for element, table in tables if len(table)):
        own = [index for index, (other, _) in enumerate(tables) if other is element]
        nodes = numbering.rows(np.concatenate([tables[index][1] for index in own]))
        yield Block(element, nodes, np.concatenate([np.arange(*starts[index : index + 2]) for index in own]))


def _mixed(values: np.ndarray) -> Iterator[tuple[Element, np.ndarray]]:
    stream = Values(values, "Topology")
    while stream.position < len(values):
        if (code := int(values[stream.position])) not in _ELEMENTS:
            raise InputError(f"elements of XDMF's type {code} are not supported; mesh with {SUPPORTED}")
        element, head = _ELEMENTS[code], 2 if code < 3 else 1  # points and lines also give their length
        table = stream.run("i8", head + len(element.nodes), slice(0, head), len(values))
        if head == 2 and table[0, 1] != len(element.nodes):
            raise InputError("a mixed Topology may hold only single points and lines of two nodes")
        yield element, table[:, head:]


def _attributes(grid: Node, folder: Path, cells: int) -> dict[str, np.ndarray]:
    """The attributes with an integer for each element; failing those, the ones with whole floats."""
    scalars = {}
    for attribute in grid.iterfind("Attribute[@Center='Cell']"):
        name = attribute.get("Name", "")
        if attribute.get("AttributeType", "Scalar") == "Scalar" and name != "gmsh:geometrical":
            scalars[name] = _array(attribute, folder)
            if len(scalars[name]) != cells:
                raise InputError(
                    f"the attribute {name!r} has {len(scalars[name]):,} values for {cells:,} cells"
                )
    tags = {name: values for name, values in scalars.items() if values.dtype.kind != "f"} or {
        name: v for name, v in scalars.items() if ((np.abs(v) < 2**53) & (v == np.rint(v))).all()
    }
    return {name: whole(values, name) for name, values in tags.items()}


def _array(parent: Node, folder: Path) -> np.ndarray:
    """The values of a node's DataItem, flat."""
    item = parent.find("DataItem")
    if item is None or "Reference" in item.attrib or item.get("ItemType", "Uniform") != "Uniform":
        raise InputError(f"a {parent.tag} needs a plain DataItem: references and functions are not evaluated")
    claimed = _counts(item, "Dimensions")
    require(
        24 * math.prod(claimed), f"a {parent.tag} of {math.prod(claimed):,} values", "Use a coarser mesh."
    )
    storage, text = item.get("Format", "XML"), (item.text or "").strip()
    if storage == "XML":
        values = numbers(text, parent.tag)
        if item.get("DataType", item.get("NumberType", "Float")) != "Float":
            values = whole(values, parent.tag)
    elif storage == "HDF":
        name, _, key = text.rpartition(":")
        values = _dataset(folder / name, key)
    else:
        raise InputError(f"data in the format {plain(storage)} are not read; write them as HDF or XML")
    if claimed and values.size != math.prod(claimed):
        raise InputError(
            f"a {parent.tag} has {values.size:,} values, but says that it has {math.prod(claimed):,}"
        )
    return values.ravel()


def _dataset(path: Path, key: str) -> np.ndarray:
    import h5py

    if not path.is_file():
        raise InputError(
            f"its data file {plain(path.name)} is not at {plain(path.parent)}; keep the two together"
        )
    try:
        with h5py.File(path, "r", locking=False) as file:
            dataset = file.get(key) if key else None
            if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "iufb" or not dataset.shape:
                raise InputError(f"{plain(path.name)} has no array of numbers at {plain(key)}")
            require(24 * math.prod(dataset.shape), f"the dataset {plain(key)}", "Use a coarser mesh.")
            return dataset[...]
    except (OSError, RuntimeError) as error:
        raise InputError(f"its data file {plain(path.name)} is truncated or damaged ({error})") from None


def _counts(node: Node, attribute: str) -> list[int]:
    where = f"the {attribute} of a {node.tag}"
    return whole(numbers(node.get(attribute, ""), where), where).tolist()


def _rows(values: np.ndarray, width: int, where: str) -> np.ndarray:
    if len(values) % width:
        raise InputError(f"a {where} has {len(values):,} values, which do not make rows of {width}")
    return values.reshape(-1, width)
