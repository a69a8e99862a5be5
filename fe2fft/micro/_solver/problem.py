"""The cell problem: find the periodic u for which div P(F̄ + ∇u) = 0."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fe2fft.micro._discretization.grid_fields import Grid, Unknowns
from fe2fft.micro._discretization.hourglass import Hourglass
from fe2fft.micro._kernels.over_slabs import least_over_slabs, sum_over_slabs
from fe2fft.micro._kernels.program import Point
from fe2fft.micro._laws.tensors import det


@dataclass(frozen=True)
class Method:
    """The choices that a compiled solver is specific to."""

    local_tangent: str
    symmetric: bool
    single_precision: bool  # for the linear solves only; residuals are always float64
    has_voids: bool
    refined_tangent: bool = True  # whether the tangent's residuals are float64 too
    centred: bool = False  # whether Newton's method takes each voxel's tangent at its centre alone


class Load(NamedTuple):
    strain: Any  # of the components' shape
    history: tuple[Any, ...]  # committed, as in `CellState`
    dt: Any
    stress: Any = None  # under mixed control, with NaN where the strain is prescribed


class Evaluation(NamedTuple):
    residual: Unknowns
    stress: Array  # the mean, by components
    rms_stress: Array
    energy: Array
    min_det: Array
    history: tuple[Array, ...]  # the trial history, laid out like `Problem.history`


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    method: Method = field(metadata={"static": True})
    grid: Grid
    strain: Array  # the mean, by components
    history: tuple[Array, ...]  # committed; for each group (block, slot, Gauss point, entry)
    dt: Array
    free: Any = None  # under mixed control, 1 for the components whose stress is prescribed, else 0
    stress: Any = None  # and that stress

    @property
    def dtype(self) -> Any:
        return np.float32 if self.method.single_precision else np.float64

    @property
    def admissible(self) -> Array:
        """Whether the mean strain is finite and, in finite strain, has det F > 0."""
        components, finite = self.grid.components, jnp.isfinite(self.strain).all()
        F = components.strain(self.strain)[: components.dim, : components.dim]
        return finite & (det(F) > 0) if components.finite_strain else finite

    def mean_strain(self, x: Unknowns) -> Array:
        return self.strain if x.mean is None else self.strain + self.free * x.mean

    def local_mean(self, x: Unknowns) -> list[Any]:
        """What the fluctuation is added to, for each local component."""
        components = self.grid.components
        return [
            *self.mean_strain(x),
            *(float(components.finite_strain and i == j) for i, j in components.face_pairs),
        ]

    def strain_controlled(self, x: Unknowns) -> tuple["Problem", Unknowns]:
        """The same state, with the mean strain that was found now prescribed."""
        return replace(self, strain=self.mean_strain(x), free=None, stress=None), x._replace(mean=None)

    def guided(self, nearby: Evaluation) -> "Problem":
        """The same problem, whose laws start their own iterations where they ended for another x."""
        history = [
            jnp.where(slots[:, None, None], new, old) if (slots := group.kernel.guess_slots).any() else old
            for group, old, new in zip(self.grid.groups, self.history, nearby.history, strict=True)
        ]
        return replace(self, history=tuple(history))

    def points(self, x: Unknowns, centred: bool = False) -> Callable[[Any], list[Point]]:
        """The arguments of each group's law by block, at the Gauss points or at the voxels' centres."""
        grid, fluctuation, mean = self.grid, self.grid.fluctuation(x, centred), self.local_mean(x)

        def of_block(block: Any) -> list[Point]:
            fields = fluctuation(block)[0]
            return [
                Point(
                    grid.restrict(fields, mean, group, block),
                    list(old[block]),
                    group.parameters(block),
                    self.dt,
                )
                for group, old in zip(grid.groups, self.history, strict=True)
            ]

        return of_block

    def evaluate(self, x: Unknowns) -> Evaluation:
        grid, points = self.grid, self.points(x)
        hourglass = Hourglass(grid, x.u, self.dt) if grid.hourglass else None

        def local(block: Any) -> Any:
            stresses, histories, energy, min_det = [], [], jnp.zeros(()), jnp.asarray(jnp.inf)
            for group, point in zip(grid.groups, points(block), strict=True):
                P, history, (psi,), (J,) = group.kernel.evaluate(point, "stress", "history", "energy", "det")
                owned, shape = group.layout.owned[block], point.strain[0].shape
                stresses.append(P)
                histories.append(stack(history, shape))
                energy += grid.average(psi, owned)
                if grid.components.finite_strain:
                    min_det = jnp.minimum(min_det, jnp.min(jnp.where(owned, lax.stop_gradient(J), jnp.inf)))
            P = [grid.merge(parts, block, float, grid.scheme.points) for parts in zip(*stresses, strict=True)]
            P = lax.optimization_barrier(P)
            square = grid.average(sum(p * p for p in lax.stop_gradient(P)), grid.layout.owned[block])
            if hourglass:
                P = P + hourglass.forces(block)
                energy += grid.average(hourglass.energy(block), grid.layout.owned[block])
            return [P], (square, energy, min_det, tuple(histories))

        residual, stress, (square, energy, min_det, history) = grid.balance(local)
        if x.mean is not None:
            residual = residual._replace(mean=self.free * (stress - self.stress) * grid.scheme.voxels)
        square, energy = sum_over_slabs((square.sum(), energy.sum()))
        min_det = least_over_slabs(min_det.min())
        return Evaluation(residual, stress, jnp.sqrt(square), energy, min_det, history)

    def blank_evaluation(self, x: Unknowns) -> Evaluation:
        """Something shaped like `evaluate(x)`, which spares tracing the laws."""
        zero = jnp.zeros(())
        return Evaluation(x, self.strain, zero, zero, zero, self.history)


def pose(method: Method, grid: Grid, load: Load) -> Problem:
    components = grid.components
    history = tuple(group.layout.spread(h) for group, h in zip(grid.groups, load.history, strict=True))
    control = []
    if load.stress is not None:
        free, stress = 1.0 * ~jnp.isnan(load.stress), jnp.nan_to_num(load.stress)
        control = [components.of_stress(free), components.of_stress(stress)]
    return Problem(method, grid, components.of_strain(load.strain), history, load.dt, *control)


def stack(values: list[Any], shape: tuple[int, ...]) -> Array:
    """Fields or scalars, possibly none, as one array (len(values), *shape)."""
    return jnp.stack([jnp.broadcast_to(v, shape) for v in values]) if values else jnp.zeros((0, *shape))
