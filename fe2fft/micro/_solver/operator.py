"""The linearized cell problem, v ↦ Dᵀ K (mean + D v), with three ways to apply the local tangent K.

"stored" keeps the distinct entries of K, "linearize" the intermediate values of the law that its
derivative needs, and "jvp" nothing: it evaluates the law again each time.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from fe2fft.micro._discretization.grid_fields import Unknowns
from fe2fft.micro._discretization.hourglass import Hourglass, amplitudes
from fe2fft.micro._discretization.schemes.base import Samples
from fe2fft.micro._kernels.arrays import total
from fe2fft.micro._kernels.program import Point
from fe2fft.micro._solver.problem import Problem

LOCAL_TANGENTS = ("stored", "jvp", "linearize")


class Operator:
    """The tangent at `x`, divided by `unit`. It acts on vectors of type `dtype`.

    `damping` is added to the diagonal of K in solid voxels. With `exact` the operator keeps nothing and works
    in float64: that is for applying it once. `centred` approximates K in a voxel by that at its centre.
    `probing` stiffens the hourglass modes, where they are controlled.
    """

    def __init__(
        self,
        problem: Problem,
        x: Unknowns,
        unit: Array,
        damping: Any = None,
        exact: bool = False,
        centred: bool = False,
        probing: Any = False,
    ) -> None:
        self.problem, self.grid, self.unit, self.damping = problem, problem.grid, unit, damping
        self.dtype = float if exact else problem.dtype
        grid, points, mode = self.grid, problem.points(x, centred), problem.method.local_tangent
        self._uniform = grid.linear or centred
        if exact:
            mode = "stored" if self._uniform else "jvp"
        self._modal = mode == "stored" and self._uniform and not grid.components.plane_stress
        prepare = self._stiffness if mode == "stored" else self._linearize
        self._apply = self._multiply if mode == "stored" else self._push
        self._firm = jnp.asarray(probing, self.dtype)
        self._hourglass = hourglass = Hourglass(grid, x.u, problem.dt) if grid.hourglass else None

        def data(block: Any) -> tuple[list[list[Any]], list[Array]]:
            return prepare(points(block), block), hourglass.linearization(
                block, unit, self.dtype
            ) if hourglass else []

        self._data: Callable[[Any], Any] = data
        if not exact and mode != "jvp":
            kept = grid.over_blocks(data)
            self._data = lambda block: jax.tree.map(lambda value: value[block], kept)

    def __call__(self, v: Unknowns) -> Unknowns:
        if v.mean is None:
            return self.apply(v, None)[0]
        free = self.problem.free.astype(self.dtype)
        forces, stress = self.apply(v, free * v.mean)
        return forces._replace(mean=free * (stress * self.grid.scheme.voxels).astype(self.dtype))

    def apply(self, v: Unknowns, mean: Array | None) -> tuple[Unknowns, Any]:
        """The forces, and if a mean strain is added to the fluctuation's, the mean stress too."""
        fluctuation = self.grid.fluctuation(v, self._modal)
        changes = amplitudes(self.grid, v.u) if self._hourglass else None

        def local(block: Any) -> tuple[Samples, None]:
            strain = fluctuation(block)
            for c, value in enumerate(() if mean is None else mean):
                strain[0][c] += value
            if mean is None and self.grid.components.thermal and self._apply == self._multiply:
                strain[0][len(self.grid.components.terms)] = None
            of_laws, of_hourglass = self._data(block)
            stress = self._apply(of_laws, strain, block)
            if self._hourglass and changes:
                stress = [stress[0] + self._hourglass.rates(of_hourglass, changes(block), self._firm)]
            return stress, None

        return self.grid.balance(local, self._modal, mean is not None)[:2]

    def _entries(self) -> tuple[list[tuple[int, int]], dict[tuple[int, int], int]]:
        """The entries of K worth keeping, and where among them each nonzero entry is found."""
        n, distinct, place = len(self.grid.components.local_pairs), dict[Any, tuple[int, int]](), {}
        for a in range(n):
            for b in range(n):
                entry = (min(a, b), max(a, b)) if self.problem.method.symmetric else (a, b)
                pattern = tuple(group.kernel.pattern(*entry) for group in self.grid.groups)
                if a == b or any(p is not None for p in pattern):
                    distinct.setdefault((a == b, pattern), entry)
                    place[a, b] = list(distinct).index((a == b, pattern))
        return list(distinct.values()), place

    def _stiffness(self, points: list[Point], block: Any) -> list[list[Array]]:
        entries, grid = self._entries()[0], self.grid
        values = [
            group.kernel.stiffness(point, entries) for group, point in zip(grid.groups, points, strict=True)
        ]
        rows = 1 if self._uniform else grid.scheme.points
        scale = 1 / self.unit
        K = [
            grid.merge([self._damped(v * scale, 1.0 * (a == b)) for v in parts], block, self.dtype, rows)
            for (a, b), *parts in zip(entries, *values, strict=True)
        ]
        return [lax.optimization_barrier(K)]

    def _multiply(self, data: list[list[Array]], strain: Samples, block: Any) -> Samples:
        (K,), place = data, self._entries()[1]
        return [
            [
                total(K[place[a, b]] * e for b, e in enumerate(sample) if e is not None and (a, b) in place)
                for a in range(len(sample))
            ]
            for sample in strain
        ]

    def _linearize(self, points: list[Point], block: Any) -> list[list[Any]]:
        return [group.kernel.linearize(point) for group, point in zip(self.grid.groups, points, strict=True)]

    def _push(self, data: list[list[Any]], strain: Samples, block: Any) -> Samples:
        grid, fields = self.grid, [jnp.asarray(e, float) / self.unit for e in strain[0]]
        rates = []
        for group, values in zip(grid.groups, data, strict=True):
            direction = grid.restrict(fields, [0.0] * len(fields), group, block)
            rate = group.kernel.apply(values, direction)
            rates.append([self._damped(r, self.unit * e) for r, e in zip(rate, direction, strict=True)])
        return [
            [grid.merge(parts, block, self.dtype, grid.scheme.points) for parts in zip(*rates, strict=True)]
        ]

    def _damped(self, value: Any, weight: Any) -> Any:
        idle = self.damping is None or (isinstance(weight, float) and weight == 0)
        return value if idle else value + self.damping * weight
