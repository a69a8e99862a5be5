"""A law, ready to be evaluated on component fields."""

import contextlib
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fe2fft.micro._kernels.comparison import agrees_with_plain_jax
from fe2fft.micro._kernels.compile_cache import remembered
from fe2fft.micro._kernels.components import Components
from fe2fft.micro._kernels.open_law import OpenLaw
from fe2fft.micro._kernels.program import HistoryLayout, Point, Program
from fe2fft.micro._kernels.scalars.graph import Node, evaluate, is_constant, key, needed
from fe2fft.micro._laws.checked_calls import muted_callbacks
from fe2fft.micro._laws.material import GUESS, Material, defines, is_long

_LONGEST_UNROLLED = 2500  # operations; a longer stiffness is computed in a loop over its columns


class Traits(NamedTuple):
    """What is known about a law without its parameters."""

    history_layout: HistoryLayout
    slots: int
    constant_tangent: bool
    transverse_shear: bool  # whether the strains that it is given may cause a stress xz or yz
    plain: bool  # see `Program`


class Kernel:
    """An open law for one set of strain components. Kernels that compute the same are equal.

    Methods take a `Point` of fields and return lists of fields, or of scalars where nothing varies.
    """

    def __init__(self, open_law: OpenLaw, components: Components) -> None:
        self.open_law, self.components = open_law, components
        self.law: Material = open_law.material
        self.traits = remembered(f"{open_law}, {components}", self._find_traits)
        self._key = f"{open_law}, {components}, {self.traits.plain}"

    def __repr__(self) -> str:
        return f"Kernel({self._key})"

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Kernel) and self._key == other._key

    def __reduce__(self) -> tuple[Any, ...]:
        return Kernel, (self.open_law, self.components)

    @property
    def symmetric(self) -> bool | None:
        """True for an energy, else as declared."""
        return self.law.symmetric if defines(self.law, "update") else True

    @property
    def guess_slots(self) -> np.ndarray:
        """For each slot of the history, whether it only starts the law's iteration."""
        places = self.traits.history_layout.get(GUESS, ()) if self.open_law.description is None else ()
        return np.isin(range(self.traits.slots), list(places))

    def evaluate(self, point: Point, *names: str) -> list[list[Any]]:
        """Any of "stress", "history", "energy", "det", "yield" and "full stress" (all nine entries)."""
        wanted = [self._program.outputs[name] for name in names]
        values = iter(self._program.run([v for outputs in wanted for v in outputs], point))
        return [[next(values) for _ in outputs] for outputs in wanted]

    def virgin(self, parameters: Sequence[Any]) -> list[Any]:
        return self._program.run(self._program.virgin, Point([], [], parameters, 1.0))

    def linearize(self, point: Point) -> list[Any]:
        """All that `apply` needs to know about the point."""
        return self._program.run(self._program.frontier, point)

    def apply(self, linearization: Sequence[Any], direction: Sequence[Any]) -> list[Any]:
        """The tangent times a strain direction."""
        program = self._program
        inputs = zip([*program.frontier, *program.direction], [*linearization, *direction], strict=True)
        return evaluate(program.stress_rate, dict(inputs))

    def pattern(self, a: int, b: int) -> Any:
        """None where stiffness[a][b] is always zero, else a value that equal entries share."""
        if self._unrolled is None:
            return a, b
        return None if is_constant(self._unrolled[a][b], 0) else key(self._unrolled[a][b])

    def stiffness(self, point: Point, entries: Sequence[tuple[int, int]]) -> list[Any]:
        """The chosen entries (a, b) of ∂stress[a]/∂strain[b]."""
        if self._unrolled is not None:
            return self._program.run([self._unrolled[a][b] for a, b in entries], point)
        linearization = self.linearize(point)
        columns = lax.map(lambda unit: self.apply(linearization, list(unit)), jnp.eye(len(point.strain)))
        return [columns[a][b] for a, b in entries]

    def initial_stiffness(self, parameters: Sequence[Any], dt: Any) -> list[list[Any]]:
        """The stiffness matrix of a virgin point at rest."""
        program, components = self._program, self.components
        rest = [np.float64(components.finite_strain and i == j) for i, j in components.local_pairs]
        inputs: list[Node] = [*program.inputs.strain, *program.inputs.history]
        if is_long(self.law):
            matrix = program.elasticity(rest)
        else:
            matrix = program.stiffness(dict(zip(inputs, [*rest, *program.virgin], strict=True)))
        values = iter(program.run([v for row in matrix for v in row], Point([], [], parameters, dt)))
        return [[next(values) for _ in row] for row in matrix]

    @cached_property
    def _program(self) -> Program:
        with jax.core.eval_context():
            return Program(self.open_law, self.components, self.traits.plain)

    def _find_traits(self) -> Traits:
        with jax.core.eval_context():
            self._program = program = _trusted_program(self.open_law, self.components)
            inputs, stress = program.inputs, np.reshape(program.outputs["full stress"], (3, 3))
            constant = set(needed(program.stress_rate)).isdisjoint([*inputs.strain, *inputs.history])
        shear = not self.components.scalar and not all(is_constant(entry, 0) for entry in stress[:2, 2])
        return Traits(program.history_layout, len(inputs.history), constant, shear, program.plain)

    @cached_property
    def _unrolled(self) -> list[list[Any]] | None:
        matrix = self._program.stiffness({})
        return matrix if len(needed(v for row in matrix for v in row)) <= _LONGEST_UNROLLED else None


kernel_of = lru_cache(maxsize=256)(Kernel)


def _trusted_program(law: OpenLaw, components: Components) -> Program:
    """The split law, unless it is a user's that cannot be split or then answers otherwise."""
    if law.description is None:
        return Program(law, components, plain=is_long(law.material))
    with contextlib.suppress(Exception), muted_callbacks():  # if the law is at fault, plain JAX will say so
        program = Program(law, components)
        if agrees_with_plain_jax(program):
            return program
    return Program(law, components, plain=True)
