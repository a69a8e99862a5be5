"""A dolfinx mesh whose regions and boundaries have names."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Self

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh, MeshTags

from fe2fft._errors import InputError, ModelWarning
from fe2fft._text import suggestion
from fe2fft.macro._mesh import entities, meshing
from fe2fft.macro._mesh.file_fields import keep_fields
from fe2fft.macro._mesh.formats.data import Group
from fe2fft.macro._mesh.formats.read import read_mesh


class Domain:
    """A dolfinx mesh with named groups of cells, facets, edges and nodes.

    A group goes by its name (in any letter case, where that is unambiguous) or its tag. Every method is
    collective and raises on all ranks alike; a rank may hold no cells.

    Args:
        mesh: Any 2D or 3D dolfinx mesh of one cell type.
        cell_tags: Tags of regions.
        facet_tags: Tags of boundaries.
        names: Each name's tag, or its (dimension, tag) where cells and facets share a tag.
    """

    def __init__(
        self,
        mesh: Mesh,
        cell_tags: MeshTags | None = None,
        facet_tags: MeshTags | None = None,
        names: Mapping[str, int | tuple[int, int]] | None = None,
    ) -> None:
        self.mesh = mesh
        self.dim: int = mesh.topology.dim
        if self.dim < 2 or mesh.geometry.dim != self.dim:
            raise InputError(
                f"The mesh has {self.dim}D cells in {mesh.geometry.dim}D space; "
                "it must be a plane 2D mesh or a solid 3D one."
            )
        # Groups from tags hold local entities. Those from a file hold its numbering, and this is set.
        self._file_nodes: int | None = None
        self._groups = [
            group
            for tags in (cell_tags, facet_tags)
            if tags is not None
            for group in _tagged_groups(mesh, tags, names or {})
        ]
        self._selections: dict[str, entities.Selection] = {}

    @classmethod
    def box(
        cls,
        size: Sequence[float],
        cells: Sequence[int],
        cell_type: str | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> Self:
        """A box from the origin, of "quadrilateral" or "hexahedron" cells, or "triangle" or "tetrahedron"."""
        return cls(meshing.box_mesh(size, cells, cell_type, comm))

    @classmethod
    def read(
        cls,
        path: str | Path,
        comm: MPI.Comm = MPI.COMM_WORLD,
        *,
        tags: str | Path | Sequence[str | Path] = (),
        merge_nodes: bool | float | None = None,
    ) -> Self:
        """The mesh and groups of a file, in the format that its suffix names.

        Args:
            path: The mesh file.
            comm: The ranks that share the mesh.
            tags: For an XDMF mesh, one or more other XDMF files with tags of its facets or cells.
            merge_nodes: True joins nodes that coincide, and a number those within that distance. Parts that
                touch without sharing nodes get a warning, unless this is False.
        """
        files = [tags] if isinstance(tags, str | Path) else list(tags)
        read = partial(read_mesh, path, files, merge_nodes)
        mesh, groups, file_nodes, fields = meshing.file_mesh(read, comm)
        domain = cls(mesh)
        domain._groups, domain._file_nodes = groups, file_nodes
        keep_fields(domain.mesh, fields)
        return domain

    @cached_property
    def fingerprint(self) -> str:
        """Identifies the cells, their order and their coordinates, on any number of ranks."""
        return meshing.fingerprint(self.mesh)

    def region(self, name: str | int) -> np.ndarray:
        """This rank's own cells in a group of cells, or in "all"; sorted."""
        owned = self.mesh.topology.index_map(self.dim).size_local
        regions = [group for group in self._groups if group.dim == self.dim]
        if matches := _matching(regions, name):
            cells = self._select(_only(matches, name))[self.dim]
            return cells[cells < owned]
        if str(name).lower() == "all":
            return np.arange(owned, dtype=np.int32)
        raise _unknown("region", name, ["all", *(group.label for group in regions)])

    def boundary(self, on: str | int) -> tuple[int, np.ndarray]:
        """The dimension and the sorted local entities, ghosts included, of a group or of "xmin" … "zmax"."""
        selection = self._boundary(on)
        if len(selection) > 1:
            raise InputError(
                f"The node set {on!r} is not a surface: it spans entities of dimensions "
                f"{sorted(selection)}, so it can take only a displacement or a temperature."
            )
        return next(iter(selection.items()))

    def surface(self, on: str | int, load: str = "a traction or a pressure") -> np.ndarray:
        """This rank's own facets of a boundary that lies on the body's surface, as a `load` needs; sorted."""
        # Facets that share their name with a node set say more exactly which part of the surface is meant.
        exact = [group for group in _matching(self._groups, on) if group.dim == self.dim - 1]
        dim, facets = self._select(_only(exact, on)).popitem() if exact else self.boundary(on)
        if dim != self.dim - 1:
            kind = "cells" if dim == self.dim else ("points", "edges")[dim]
            raise InputError(
                f"{on!r} consists of {kind}, which cannot take {load}; "
                f"put the load on a group of {'edges' if self.dim == 2 else 'faces'}."
            )
        if inner := entities.count(self.mesh, dim, facets[~entities.exterior(self.mesh)[facets]]):
            raise InputError(
                f"{inner} facets of {on!r} lie inside the body, but {load} acts only on its surface."
            )
        return facets[facets < self.mesh.topology.index_map(dim).size_local]

    def dofs(self, V: fem.FunctionSpace, on: str | int) -> np.ndarray:
        """The local dofs of a space or subspace on any boundary, as `locate_dofs_topological` gives them."""
        found = [fem.locate_dofs_topological(V, *part) for part in self._boundary(on).items()]
        return np.unique(np.concatenate(found))

    def _boundary(self, on: str | int) -> entities.Selection:
        if (key := str(on)) not in self._selections:
            self._selections[key] = self._find_boundary(on)
        return self._selections[key]

    def _find_boundary(self, on: str | int) -> entities.Selection:
        sides = [axis + end for axis in "xyz"[: self.dim] for end in ("min", "max")]
        lower = [group for group in self._groups if group.dim < self.dim]
        if matches := _matching(lower, on):
            node_sets = [g for g in matches if g.is_node_set and str(g.tag) != str(on)]  # not by a shared tag
            return self._select(_only(node_sets or matches, on))
        if (side := str(on).lower()) in sides:
            selection, missed = entities.on_side(self.mesh, "xyz".index(side[0]), side.endswith("max"))
            if not selection:
                raise InputError(f"No corner of the mesh lies in the side {side}; use a group.")
            if self.dim - 1 not in selection:
                message = f"The mesh has no flat side at {side}: only the nodes that touch it are taken."
                warnings.warn(message, ModelWarning, stacklevel=4)
            elif missed:
                taken = entities.count(self.mesh, self.dim - 1, selection[self.dim - 1])
                message = (
                    f"The side {side} lies only partly on the bounding box: {missed:,} of {taken + missed:,} "
                    "facets just miss it, and are left out. If they belong to it, use a group."
                )
                warnings.warn(message, ModelWarning, stacklevel=4)
            return selection
        # A whole region can be held by its name, but a region's bare tag is more likely a slip.
        if matches := [group for group in _matching(self._groups, on) if str(group.tag) != str(on)]:
            return self._select(_only(matches, on))
        raise _unknown("boundary", on, [*(group.label for group in lower), *sides])

    def _select(self, group: Group) -> entities.Selection:
        mesh, missing = self.mesh, 0
        if self._file_nodes is None:
            return {group.dim: group.members}
        if not len(group.members):
            raise InputError(
                f"The group {group.label!r} is empty. (gmsh empties all groups when it saves all elements "
                "in format 2.2; format 4.1 keeps them.)"
            )
        if group.dim == self.dim:
            is_member = np.isin(mesh.topology.original_cell_index, group.members)
            selection = {self.dim: np.flatnonzero(is_member).astype(np.int32)}
        elif group.is_node_set:
            selection, missing = entities.spanned(mesh, group.members.ravel(), self._file_nodes)
        else:
            found, missing = entities.with_corners(mesh, group.dim, group.members)
            selection = {group.dim: found}
        if missing:
            raise InputError(
                f"{missing} of the {len(group.members)} members of {group.label!r} are not corners, whole "
                "edges or whole faces of the mesh's cells; embed them in the body and mesh it again."
            )
        return selection


def _tagged_groups(mesh: Mesh, tags: MeshTags, names: Mapping[str, int | tuple[int, int]]) -> list[Group]:
    mesh.topology.create_connectivity(tags.dim, mesh.topology.dim)
    groups = []
    for tag in sorted(set().union(*mesh.comm.allgather(np.unique(tags.values).tolist()))):
        members = entities.with_ghosts(mesh, tags.dim, tags.find(tag))
        own: list[str | None] = [name for name, key in names.items() if key in (tag, (tags.dim, tag))]
        groups += [Group(name, tags.dim, tag, members) for name in own or [None]]
    return groups


def _matching(groups: list[Group], key: str | int) -> list[Group]:
    """The groups with this name; else this tag (once, even if named twice); else this name in any case."""
    named = [group for group in groups if group.name and isinstance(key, str)]
    text = str(key).casefold()
    tagged = {id(g.members): g for g in groups if g.tag is not None and text in (str(g.tag), g.alias)}
    return (
        [group for group in named if group.name == key]
        or list(tagged.values())
        or [group for group in named if group.label.casefold() == text]
    )


def _only(matches: list[Group], key: str | int) -> Group:
    if len(matches) > 1:
        choices = [g.alias if g.name == key and g.tag is not None else g.label for g in matches]
        remedy = "rename one" if key in choices else f"write {' or '.join(map(repr, choices))}"
        raise InputError(f"{key!r} fits {len(matches)} groups of the mesh; {remedy}.")
    return matches[0]


def _unknown(kind: str, key: str | int, known: list[str]) -> InputError:
    known = list(dict.fromkeys(known))
    listed = ", ".join(map(repr, known if len(known) <= 40 else [*known[:30], "…", *known[-6:]]))
    return InputError(f"The mesh has no {kind} {key!r}; it has {listed}.{suggestion(key, known)}")
