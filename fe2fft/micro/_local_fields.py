"""The local fields of a solved cell, for pictures and files."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from fe2fft.micro._discretization.grid_fields import Grid, Unknowns
from fe2fft.micro._discretization.phase_groups import Group
from fe2fft.micro._kernels.compile_cache import compiled
from fe2fft.micro._kernels.program import HistoryLayout
from fe2fft.micro._kernels.wrapped_law import TurnedLaw
from fe2fft.micro._laws.material import further_fields
from fe2fft.micro._solver.problem import Load, Method, pose
from fe2fft.micro._solver.solution import CellState


def local_fields(
    grid: Grid, method: Method, state: CellState, history: Any, dt: Any
) -> dict[str, np.ndarray]:
    """Voxel means, shaped (*cell.shape, *tensor), of the step from the committed `history` to `state`."""
    scheme, components = grid.scheme, grid.components
    load = Load(components.strain(np.asarray(state.strain)), history, dt)
    strain, stress = (
        np.asarray(t).T.reshape(*scheme.held, 3, 3)
        for t in _tensors(grid, load, state.solution, method=method)
    )
    fields = {"stress": stress, "F" if components.finite_strain else "strain": strain}
    fields["displacement"] = np.moveaxis(scheme.to_nodal(np.asarray(state.solution.u)), 0, -1)
    for group, slots in zip(grid.groups, state.history, strict=True):
        voxels = voxels_of(grid, group.layout)
        means = np.asarray(slots)[..., : len(voxels)].mean(1)  # a slab's history ends in padding
        own = {k: np.moveaxis(v, -1, 0) for k, v in expand(group.kernel.traits.history_layout, means).items()}
        for name, values in (own | _further(group, strain.reshape(-1, 3, 3)[voxels], own)).items():
            if name.startswith("_") and group.kernel.open_law.description is None:
                continue
            name = f"state_{name}" if name in ("phase", "stress", "F", "strain", "displacement") else name
            _put(fields, name, scheme.held, voxels, values)
    return fields


def _further(group: Group, strain: np.ndarray, history: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    law, rows = group.kernel.open_law, np.asarray(group.row)[np.asarray(group.layout.owned)]
    tables = [
        np.moveaxis(t[..., rows] if t.shape[-1] > 1 else t, -1, 0) for t in map(np.asarray, group.tables)
    ]
    axes = tables[-1] if isinstance(law, TurnedLaw) else np.eye(3)[None]
    material = law.structure.unflatten(tables[: law.structure.num_leaves])
    return further_fields(material, strain, history, axes)


def _put(fields: dict[str, Any], name: str, cell: tuple[int, ...], voxels: np.ndarray, values: Any) -> None:
    """Laws may share a name. Where one has fewer entries, as a lattice with fewer systems, it is padded."""
    shape, old = values.shape[1:], fields.get(name)
    if old is None:
        fields[name] = np.zeros(cell + shape)
    elif old.ndim != len(cell + shape):
        return _put(fields, f"{name}_", cell, voxels, values)
    elif (missing := np.maximum(np.subtract(cell + shape, old.shape), 0)).any():
        fields[name] = np.pad(old, [(0, n) for n in missing])
    fields[name][*np.unravel_index(voxels, cell), *map(slice, shape)] = values
    return None


def voxels_of(grid: Grid, layout: Any) -> np.ndarray:
    """The flat indices of a group's voxels in the cell."""
    return np.take_along_axis(np.asarray(grid.layout.voxel), np.asarray(layout.site), 1)[
        np.asarray(layout.owned)
    ]


def expand(layout: HistoryLayout, slots: np.ndarray) -> dict[str, np.ndarray]:
    """Each history variable whole, (*tensor, …), from its slots (slot, …)."""
    return {
        name: np.array(
            [slots[p] if isinstance(p, int) else np.full(slots.shape[1:], p) for p in places.flat]
        ).reshape(places.shape + slots.shape[1:])
        for name, places in layout.items()
    }


@compiled
def _tensors(grid: Grid, load: Load, x: Unknowns, *, method: Method) -> tuple[Array, Array]:
    """The 3×3 strain and stress, each (9, voxel)."""
    problem, components = pose(method, grid, load), grid.components
    points, fluctuation = problem.points(x), grid.fluctuation(x)

    def voxel_mean(field: Any) -> Any:
        return sum(field) / len(field) if np.ndim(field) else field

    def of_block(block: Any) -> tuple[Array, Array]:
        pairs = zip(grid.groups, points(block), strict=True)
        stresses = [map(voxel_mean, group.kernel.evaluate(point, "full stress")[0]) for group, point in pairs]
        stress = [grid.merge(parts, block, float, 1)[0] for parts in zip(*stresses, strict=True)]
        strain = components.tensor(
            [voxel_mean(e) + m for e, m in zip(fluctuation(block)[0], problem.local_mean(x), strict=True)]
        )
        return jnp.stack(
            [jnp.broadcast_to(e, stress[0].shape) for row in strain[:3] for e in row[:3]]
        ), jnp.stack(stress)

    strain, stress = grid.over_blocks(of_block)
    return grid.layout.collect(strain), grid.layout.collect(stress)
