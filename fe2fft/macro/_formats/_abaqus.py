"""The mesh in an Abaqus input file: nodes, elements, sets and surfaces, flat or as an assembly of parts."""

import re
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np

from fe2fft._errors import InputError, ModelWarning
from fe2fft._text import plain
from fe2fft.macro._formats._abaqus_cards import Card, cards, element_table, node_table, placed
from fe2fft.macro._formats._assemble import Numbering, assemble, joined, require_room
from fe2fft.macro._formats._data import Block, Group, MeshData, row_classes
from fe2fft.macro._formats._stream import numbers, whole

_GENERATORS = {"ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system"}
_CONSTRAINTS = {
    "tie",
    "equation",
    "mpc",
    "coupling",
    "contact",
    "contactpair",
    "embeddedelement",
    "rigidbody",
}
_NOTHING = np.empty(0, dtype=np.int64)


def read(path: Path) -> MeshData:
    found = cards(path)
    for card in found:
        is_polar = card.keyword == "node" and card.options.get("system", "R").upper() != "R"
        if is_polar or (card.keyword in _GENERATORS and card.data.strip()):
            raise InputError(f"{card.where} is not supported: list all nodes and elements, in x, y and z")
    if not any(card.keyword == "element" for card in found):
        raise InputError("there is no *Element: the file is truncated or is not an Abaqus mesh")
    model = _Model(*_instances(found))
    data = assemble(model.points, model.cells, model.groups())
    if ignored := next((card for card in found if card.keyword in _CONSTRAINTS), None):
        message = (
            f"{ignored.where} of {plain(path)} is ignored: cells are joined only where they share nodes."
        )
        warnings.warn(message, ModelWarning, stacklevel=2)
    return data


def _instances(found: list[Card]) -> tuple[dict[str, list[Card]], list[Card]]:
    """The cards of each instance, its part's included, and the cards outside them."""
    root: list[Card] = []
    parts: dict[str, list[Card]] = {}
    instances: dict[str, list[Card]] = {}
    current, opened = root, []
    for card in found:
        if card.keyword == "part":
            current = parts[card.option("name").casefold()] = [card]
        elif card.keyword == "instance":
            if (part := card.option("part")).casefold() not in parts:
                raise InputError(f"{card.where} uses the part {part!r}, which is not defined")
            current = instances[card.option("name")] = [*parts[part.casefold()], card]
        elif card.keyword in ("endpart", "endinstance"):
            current = root
        else:
            current.append(card)
        if card.keyword in ("part", "assembly", "instance"):
            opened.append(card)
        elif opened and card.keyword == f"end{opened[-1].keyword}":
            opened.pop()
    if opened:
        raise InputError(
            f"the file is truncated: {opened[-1].where} has no *End {opened[-1].keyword.title()}"
        )
    return instances or {part[0].option("name"): part for part in parts.values()}, root


class _Scope:
    """An instance, or the rest of the file: it has its own numbers and its own names."""

    def __init__(self, name: str, own: list[Card], first_node: int, first_element: int) -> None:
        self.name, self.cards = name, own
        self.first = {"nset": first_node, "elset": first_element}
        self.sets: dict[tuple[str, str], tuple[str, np.ndarray]] = {}  # by kind and folded name

        tables = [(card, node_table(card)) for card in own if card.keyword == "node"]
        table = np.concatenate([np.empty((0, 4)), *(table for _, table in tables)])
        self.points = table[:, 1:]
        for card in own:
            if card.keyword == "instance":
                self.points = placed(self.points, card)
        nodes = Numbering(whole(table[:, 0], "*Node"), "node")

        self.blocks: list[Block] = []
        listed = [("nset", card, whole(table[:, 0], card.where)) for card, table in tables]
        for card in own:
            if card.keyword == "element" and card.data.strip():
                element, table = element_table(card)
                patch = np.full(len(table), first_element + len(self.blocks))
                self.blocks.append(Block(element, first_node + nodes.rows(table[:, 1:]), table[:, 0], patch))
                listed.append(("elset", card, table[:, 0]))
        elements = Numbering(np.concatenate([_NOTHING, *(b.numbers for b in self.blocks)]), "element")
        self.numbering = {"nset": nodes, "elset": elements}
        for kind, card, labels in listed:
            if kind in card.options:
                self.add(kind, card.option(kind), self.find(kind, labels))

    def find(self, kind: str, labels: np.ndarray) -> np.ndarray:
        """The model's indices of this scope's nodes ("nset") or elements ("elset")."""
        return self.first[kind] + self.numbering[kind].rows(labels)

    def add(self, kind: str, name: str, members: np.ndarray) -> None:
        name, earlier = self.sets.get((kind, name.casefold()), (name, _NOTHING))
        self.sets[kind, name.casefold()] = name, np.union1d(earlier, members)


class _Model:
    """All scopes, with nodes and elements counted through them. Side s of element e is 8e + s."""

    def __init__(self, instances: dict[str, list[Card]], root: list[Card]) -> None:
        self.scopes: dict[str, _Scope] = {}
        nodes = elements = 0
        for name, own in [*instances.items(), ("", root)]:
            scope = self.scopes[name.casefold()] = _Scope(name, own, nodes, elements)
            nodes, elements = nodes + len(scope.points), elements + len(scope.numbering["elset"].numbers)
            require_room(elements, "cells")
        self.points = np.concatenate([scope.points for scope in self.scopes.values()])
        self.blocks = [block for scope in self.scopes.values() for block in scope.blocks]
        self.starts = np.cumsum([0, *(len(block.nodes) for block in self.blocks)])
        dims = np.repeat([block.element.dim for block in self.blocks], np.diff(self.starts))
        self.dim = int(dims.max(initial=0))
        self.cells = [block for block in self.blocks if block.element.dim == self.dim]
        self.cell_index = np.cumsum(dims == self.dim) - 1
        for scope in self.scopes.values():
            for card in scope.cards:
                if card.keyword in ("nset", "elset"):
                    scope.add(card.keyword, card.option(card.keyword), self._set(scope, card))
                elif card.keyword == "surface":
                    self._surface(scope, card)

    def groups(self) -> list[Group]:
        """Every set, named "Instance.Set" where the bare name would not be its own."""
        used = MeshData(self.points, self.cells, []).used_nodes()
        owners = defaultdict(set)
        for scope in self.scopes.values():
            for _, folded in scope.sets:
                owners[folded].add(scope.name)
        groups = []
        for scope in self.scopes.values():
            for (kind, folded), (name, members) in scope.sets.items():
                name = f"{scope.name}.{name}" if scope.name and len(owners[folded]) > 1 else name
                if kind in ("nset", "node surface"):  # reference points hold nothing up
                    nodes = members[used[members]] if used[members].any() else members
                    groups.append(Group(name, 0, None, nodes[:, None], is_node_set=True))
                else:
                    groups += self._element_groups(name, 8 * members if kind == "elset" else members)
        return groups

    def _element_groups(self, name: str, sides: np.ndarray) -> list[Group]:
        """A group for each dimension among these sides of elements; side 0 is the element itself."""
        parts = defaultdict(list)
        for block, chosen, rows in self._by_block(sides // 8):
            shape = block.element.shape
            for side in np.unique(sides[chosen] % 8):
                own = rows[sides[chosen] % 8 == side]
                if side > len(shape.facets):
                    raise InputError(
                        f"the surface {name!r} uses side S{side} of a {block.element.name} element"
                    )
                if side:
                    parts[shape.dim - 1].append(block.nodes[own][:, shape.facets[side - 1]])
                elif shape.dim < self.dim:
                    parts[shape.dim].append(block.nodes[own, : len(shape.corners)])
                else:
                    parts[self.dim].append(self.cell_index[sides[chosen][sides[chosen] % 8 == 0] // 8])
        return [Group(name, dim, None, joined(members, dim == self.dim)) for dim, members in parts.items()]

    def _by_block(self, elements: np.ndarray) -> list[tuple[Block, np.ndarray, np.ndarray]]:
        """Each block that has some of the elements, which of them it has, and their rows in it."""
        owner = np.searchsorted(self.starts, elements, side="right") - 1
        return [(self.blocks[b], owner == b, elements[owner == b] - self.starts[b]) for b in np.unique(owner)]

    def _set(self, scope: _Scope, card: Card) -> np.ndarray:
        kind = card.keyword
        if "instance" in card.options:
            if (instance := card.option("instance")).casefold() not in self.scopes:
                raise InputError(f"{card.where} uses the instance {instance!r}, which is not defined")
            scope = self.scopes[instance.casefold()]
        if kind == "nset" and "elset" in card.options:
            elements = self._named(scope, "elset", card.option("elset"), card)
            return np.concatenate(
                [_NOTHING, *(b.nodes[rows].ravel() for b, _, rows in self._by_block(elements))]
            )
        if "generate" in card.options:  # pick from the labels there are, since a range may be of any size
            labels, found = scope.numbering[kind].numbers, [_NOTHING]
            for row in card.rows():
                start, stop, step, *_ = [*whole(numbers(" ".join(row), card.where), card.where), 1, 0, 0]
                if len(row) not in (2, 3) or step < 1 or stop < start:
                    raise InputError(f"{card.where} needs lines of a first number, a last one and a step")
                found.append(labels[(start <= labels) & (labels <= stop) & ((labels - start) % step == 0)])
            return scope.find(kind, np.concatenate(found))
        fields = [field for row in card.rows() for field in row]
        labels = whole(numbers(" ".join(filter(str.isdecimal, fields)), card.where), card.where)
        named = [self._named(scope, kind, field, card) for field in fields if not field.isdecimal()]
        return np.concatenate([scope.find(kind, labels), *named])

    def _named(self, scope: _Scope, kind: str, field: str, card: Card) -> np.ndarray:
        """The members that a number or a set's name stands for, either of them perhaps after "Instance."."""
        name = field.replace('"', "").casefold()
        prefix, _, rest = name.partition(".")
        if (kind, name) not in scope.sets and rest and prefix in self.scopes:
            scope, name = self.scopes[prefix], rest
        if name.isdecimal():
            return scope.find(kind, whole(numbers(name, card.where), card.where))
        if (kind, name) not in scope.sets:
            raise InputError(f"{card.where} uses the set {field!r}, which is not defined before it")
        return scope.sets[kind, name][1]

    def _surface(self, scope: _Scope, card: Card) -> None:
        kind = card.options.get("type", "element").lower()
        if kind not in ("node", "element") or {"combine", "crop"} & set(card.options):
            return  # analytical and derived surfaces are no part of the mesh
        parts = [_NOTHING]
        for field, *rest in card.rows():
            members = self._named(scope, "nset" if kind == "node" else "elset", field, card)
            side = re.fullmatch(r"[SE]([1-6])", rest[0].upper()) if rest else None
            if kind == "node":
                parts.append(members)
            else:
                parts.append(8 * members + int(side[1]) if side else self._free_sides(members))
        scope.add("node surface" if kind == "node" else "surface", card.option("name"), np.concatenate(parts))

    def _free_sides(self, elements: np.ndarray) -> np.ndarray:
        """The sides of these cells that no other cell shares. An element of lower dimension is its own."""
        sides, corners, is_cell = [], [], np.zeros(self.starts[-1], dtype=bool)
        for block, start in zip(self.blocks, self.starts, strict=False):
            if block.element.dim == self.dim:
                is_cell[start : start + len(block.nodes)] = True
                for side, facet in enumerate(block.element.shape.facets, 1):
                    sides.append(8 * (start + np.arange(len(block.nodes))) + side)
                    corners.append(block.nodes[:, np.resize(facet, 4)])
        _, classes = row_classes(np.concatenate(corners))
        free = np.concatenate(sides)[np.bincount(classes)[classes] == 1]
        return np.concatenate([free[np.isin(free // 8, elements)], 8 * elements[~is_cell[elements]]])
