"""Materials whose parameters a gradient is wanted in: given their values, and pulled back through."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fe2fft._errors import ModelWarning
from fe2fft.micro._cell_solver import CellSolver, require_float64
from fe2fft.micro._chunks import pull_chunk
from fe2fft.micro._discretization.grid_fields import Grid
from fe2fft.micro._laws.material import Material, as_numbers, is_built_in, is_traced, thermal
from fe2fft.micro._rve import RVE, solver_of
from fe2fft.micro._solver.adjoint import SolvedStep

__all__ = [
    "SolvedStep",
    "Tables",
    "conducts_by_direction",
    "leaf_name",
    "pull_chunk",
    "require_float64",
    "settled",
]


class Tables:
    """A solver's grid as a function of some parameters, from whose `values` `build` makes the material.

    Attributes:
        moving: Which of the grid's leaves depend on them; `shapes` are theirs.
    """

    def __init__(self, solver: CellSolver, build: Callable[[Any], Any], values: Sequence[Any]) -> None:
        def tables(values: Any) -> tuple[list[Any], Grid]:
            grid = solver.setup.grid(_laws(build(values)))
            leaves = jax.tree.leaves(grid)
            self.moving = tuple(n for n, leaf in enumerate(leaves) if is_traced(leaf))
            return [leaves[n] for n in self.moving], grid

        found, self._pull, grid = jax.vjp(tables, [jnp.asarray(value) for value in values], has_aux=True)
        self.grid, self.shapes = jax.device_put(grid), [table.shape for table in found]

    def pull(self, cotangents: Sequence[np.ndarray]) -> list[Any]:
        """From those of the moving leaves to those of the parameters."""
        return self._pull(list(cotangents))[0]


def settled(material: Material | RVE) -> Material | RVE:
    """A material that was built from placeholders, and now has values: checked, and set up as a plain one."""
    material = jax.tree.map_with_path(lambda path, leaf: as_numbers(leaf_name(path), leaf), material)
    if not isinstance(material, RVE):
        _check_ranges(material)
        return material
    solver = solver_of(material)
    setup, laws = solver.setup, solver.laws
    for law in laws:
        _check_ranges(law)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)  # it gave them when it was built
        plain = RVE(
            setup.cell,
            {label: laws[n] for label, n in zip(setup.cell.labels, setup.material_of_label, strict=True)},
            setup.scheme_name,
            plane="stress" if setup.components.plane_stress else "strain",
            tolerance=setup.tolerance,
            max_iterations=setup.max_iterations,
            local_tangent=setup.method.local_tangent,
            imperfection=setup.imperfection,
        )
    # Only what the values decide is taken from it: a user's law stays as it was when the RVE was built.
    decided = solver_of(plain).setup
    return RVE.tree_unflatten(
        replace(setup, method=decided.method, hourglass=decided.hourglass), [material.materials]
    )


def leaf_name(path: Any) -> str:
    """The keyword by which a law took the leaf at this path of a material."""
    names = [key.name for key in path if isinstance(key, jax.tree_util.GetAttrKey)]
    return names[-1].removeprefix("_thermal_")


def conducts_by_direction(material: Material | RVE) -> bool:
    """Whether turning one of its laws may change its conductivity."""
    return any(np.ndim(thermal(law, "conductivity")) for law in _laws(material))


def _laws(material: Material | RVE) -> list[Material]:
    return solver_of(material).laws if isinstance(material, RVE) else [material]


def _check_ranges(law: Material) -> None:
    """Have a built-in law's constructor look at the values, which it could not see while they were traced."""
    if not is_built_in(law):
        return
    kind, given = type(law), {name.removeprefix("_thermal_"): value for name, value in vars(law).items()}
    given.pop("symmetric", None)
    if families := given.pop("families", ""):  # a crystal keeps them apart from its tables of numbers
        given["slip"] = [t | {"family": f} for f, t in zip(families.split(), given["slip"], strict=True)]
    chosen = {k: v for k, v in given.items() if not np.array_equal(getattr(kind, k, np.nan), v)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        kind(**chosen)
