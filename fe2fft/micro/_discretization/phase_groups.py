"""Phases that share a law form one group, which is evaluated, and keeps history, only on its own voxels."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fe2fft._errors import InputError
from fe2fft.micro._cells.cell import Cell
from fe2fft.micro._discretization.schemes import Scheme
from fe2fft.micro._kernels.components import Components
from fe2fft.micro._kernels.kernel import Kernel, kernel_of
from fe2fft.micro._kernels.open_law import OpenLaw
from fe2fft.micro._kernels.scalars.split import LARGEST
from fe2fft.micro._kernels.wrapped_law import ExpandingLaw, TurnedLaw
from fe2fft.micro._laws.heat import expansion_unit, in_law_axes
from fe2fft.micro._laws.isotropy import is_isotropic
from fe2fft.micro._laws.material import (
    Material,
    Void,
    canonical,
    is_built_in,
    is_traced,
    rank,
    thermal,
    without_thermal,
)


class Layout(NamedTuple):
    """Where a set of voxels lies among the scheme's sites. All but `owner` are (block, entry)."""

    site: Any  # the entry's site in its block; -1 for padding
    voxel: Any  # the entry's place among the set's voxels, which keep the cell's order
    owned: Any  # true for one entry of each voxel
    owner: Any  # for each voxel, the flat position of that entry

    def spread(self, values: Array) -> Array:
        """(…, voxel) to (block, …, entry)."""
        return jnp.moveaxis(take(values, self.voxel), -2, 0)

    def collect(self, values: Array) -> Array:
        """(block, …, entry) to (…, voxel)."""
        return take(jnp.moveaxis(values, 0, -2).reshape(*values.shape[1:-1], self.voxel.size), self.owner)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Group:
    kernel: Kernel = field(metadata={"static": True})
    tables: list[Any]  # one a parameter, with a last axis over the phases, the cell's voxels, or of length 1
    row: Any  # (block, entry): the place in the tables
    layout: Layout

    @property
    def rows(self) -> int:
        return max([1, *(table.shape[-1] for table in self.tables)])

    def parameters(self, block: Any) -> list[Any]:
        """The parameters in one block: fields, or plain values where they are the same throughout."""
        row = self.row[block][None]
        return [
            t[..., 0] if t.shape[-1] == 1 else lax.optimization_barrier(take(t, row)) for t in self.tables
        ]


class Family(NamedTuple):
    """A group before it is laid out."""

    law: OpenLaw
    kernel: Kernel
    tables: list[Any]
    members: tuple[int, ...]  # the materials, by number
    has_fields: bool


def take(values: Any, index: Any) -> Array:
    return jnp.asarray(values).at[..., index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def families(
    materials: Sequence[Material],
    cell: tuple[int, ...],
    components: Components,
    known: Sequence[OpenLaw] = (),
    oriented: bool = False,
) -> list[Family]:
    """Sort the materials by law, and stack their parameters. Voids belong to no family.

    A user's law is taken as it is now, unless it is among the `known`. In an `oriented` cell, a family
    whose kernel is turned still lacks the table of rotations: see `by_label`.
    """
    laws, found = list(known), dict[Any, list[tuple[int, list[Any]]]]()
    unit = expansion_unit(materials) if components.thermal else 1.0
    for number, material in enumerate(materials):
        if isinstance(material, Void):
            continue
        standard = canonical(without_thermal(material))
        leaves, law = jax.tree.leaves(standard), _open(standard, cell, laws)
        seen, isotropic = law, is_isotropic(standard)
        if components.thermal:
            none = thermal(material, "expansion") is None
            expansion, axes = (0.0, 0) if none else in_law_axes(material, "expansion", cell)
            leaves, seen, isotropic = (
                [*leaves, expansion / unit],
                ExpandingLaw(law, axes),
                isotropic and not axes,
            )
        has_fields = seen.shapes != tuple(map(np.shape, leaves))
        alone = has_fields or any(np.prod(s) > LARGEST for s in law.shapes)
        kind = (law, seen, law.structure, has_fields, oriented and not isotropic, alone * (number + 1))
        found.setdefault(kind, []).append((number, leaves))

    result = []
    for (law, seen, _, has_fields, turned, _), members in found.items():
        numbers, rows = zip(*members, strict=True)
        xp: Any = jnp if is_traced(rows) else np
        columns = zip(zip(*rows, strict=True), seen.shapes, strict=True)
        tables = [xp.moveaxis(xp.asarray(column, float).reshape(-1, *s), 0, -1) for column, s in columns]
        kernel = kernel_of(TurnedLaw(seen, 2) if turned else seen, components)
        result.append(Family(law, kernel, tables, numbers, has_fields))
    return result


def by_label(family: Family, cell: Cell, material_of_label: Sequence[int]) -> Family:
    """The family of an oriented cell, with labels, by their places in `cell.labels`, as its members."""
    places = np.flatnonzero(np.isin(material_of_label, family.members))
    rotations, tables = np.asarray(cell.rotations), family.tables
    if family.has_fields:
        rotations = rotations[np.searchsorted(cell.labels, cell.phases.ravel())]
    else:
        rows = np.searchsorted(family.members, np.asarray(material_of_label)[places])
        rotations, tables = rotations[places], [t if t.shape[-1] == 1 else t[..., rows] for t in tables]
    if isinstance(family.kernel.open_law, TurnedLaw):
        tables = [*tables, np.moveaxis(rotations, 0, -1)]
    return family._replace(tables=tables, members=tuple(places.tolist()))


def _open(material: Material, cell: tuple[int, ...], known: list[OpenLaw]) -> OpenLaw:
    """The material's law, which joins the `known` if it is new."""
    named, structure = jax.tree.flatten_with_path(material)
    as_fields = tuple(_point_shape(material, path, np.shape(leaf), cell) for path, leaf in named)
    as_given = tuple(np.shape(leaf) for _, leaf in named)
    readings = dict.fromkeys([as_fields] if is_built_in(material) else [as_fields, as_given])
    for shapes in readings:
        for law in known:
            if (law.structure, law.shapes) == (structure, shapes):
                return law
    errors = []
    for shapes in readings:  # a matrix of weights may have the cell's shape by chance
        first = [
            leaf[(0,) * len(cell)] if np.shape(leaf) != shape else leaf
            for (_, leaf), shape in zip(named, shapes, strict=True)
        ]
        try:
            known.append(OpenLaw(structure, shapes, first))
            return known[-1]
        except (TypeError, ValueError, IndexError) as error:
            errors.append(error)
    raise errors[0]


def _point_shape(law: Material, path: Any, shape: tuple[int, ...], cell: tuple[int, ...]) -> tuple[int, ...]:
    """The shape that a parameter has at one point."""
    if not is_built_in(law):
        return shape[len(cell) :] if shape[: len(cell)] == cell else shape
    point = shape[max(0, len(shape) - rank(type(law), path[0].name) * (len(path) == 1)) :]
    if shape not in (point, cell + point):
        raise InputError(
            f"The parameter {path[0].name} of {type(law).__name__} has shape {shape}. "
            f"A field must have the cell's shape, {cell + point}; for many values at once use jax.vmap."
        )
    return point


def lay_out(
    scheme: Scheme, material_of_voxel: np.ndarray, groups: Sequence[tuple[tuple[int, ...], bool]]
) -> tuple[Layout, list[tuple[np.ndarray, Layout]], np.ndarray | None]:
    """Index arrays for groups given as (members, has_fields).

    Returns the whole cell's layout; each group's rows and layout; and for each site its position among
    the groups' entries set end to end, one past them in a void, or None if one group fills the cell.
    """
    voxel, owned = scheme.sites()
    site = np.where(voxel >= 0, np.arange(voxel.shape[1], dtype=np.int32), -1)
    cell = Layout(site, np.maximum(voxel, 0), owned, np.flatnonzero(owned).astype(np.int32))
    laid_out, offset = [], 0
    position = np.full(voxel.shape, -1, np.int32)
    for members, has_fields in groups:
        row_of_material = np.full(max(material_of_voxel.max(), max(members)) + 1, -1, np.int32)
        row_of_material[list(members)] = range(len(members))
        row = row_of_material[material_of_voxel]
        inside = row >= 0
        if has_fields:
            row = np.arange(scheme.voxels, dtype=np.int32)
        if inside.all():
            return cell, [(row[cell.voxel], cell)], None
        present = inside[cell.voxel] & (voxel >= 0)
        entry = np.cumsum(present, 1, dtype=np.int32) - 1
        sites = np.full((len(voxel), entry.max() + 1), -1, np.int32)
        sites[np.nonzero(present)[0], entry[present]] = site[present]
        position[present] = offset + entry[present]
        offset += sites.shape[1]
        voxels = np.where(sites >= 0, np.take_along_axis(voxel, sites, 1), np.int32(inside.argmax()))
        owns = (sites >= 0) & np.take_along_axis(owned, sites, 1)
        place = np.cumsum(inside, dtype=np.int32) - 1
        laid_out.append(
            (row[voxels], Layout(sites, place[voxels], owns, np.flatnonzero(owns).astype(np.int32)))
        )
    return cell, laid_out, np.where(position < 0, np.int32(offset), position)
