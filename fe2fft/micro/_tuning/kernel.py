"""A law, ready to be evaluated on component fields."""

import hashlib
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fe2fft.micro._checked import checked_state, checked_update
from fe2fft.micro._compile import remembered
from fe2fft.micro._components import Components
from fe2fft.micro._material import Material
from fe2fft.micro._tuning.graph import Node, evaluate, is_constant, key, needed
from fe2fft.micro._tuning.program import HistoryLayout, Point, Program

_LONGEST_UNROLLED = 2500  # operations; a longer stiffness is computed in a loop over its columns


class Traits(NamedTuple):
    history_layout: HistoryLayout
    slots: int
    constant_tangent: bool


class Kernel:
    """One kind of law with its parameters left open. Kernels that compute the same are equal.

    Methods take a `Point` of fields and return lists of fields, or of scalars where nothing varies.
    """

    def __init__(self, structure: Any, shapes: tuple[tuple[int, ...], ...], components: Components) -> None:
        self._definition = structure, shapes, components
        self.law: Material = structure.unflatten([None] * len(shapes))
        self._key = f"{_identity(structure, shapes)}, {shapes}, {components}"

    def __repr__(self) -> str:
        return f"Kernel({self._key})"

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Kernel) and self._key == other._key

    @cached_property
    def traits(self) -> Traits:
        """What is known about the law without its parameters. Raises if it returns wrong shapes."""

        def find() -> Traits:
            inputs = self._program.inputs
            read = set(needed(self._program.stress_rate))
            constant = read.isdisjoint([*inputs.strain, *inputs.history])
            return Traits(self._program.history_layout, len(inputs.history), constant)

        return remembered(self._key, find)

    @property
    def symmetric(self) -> bool | None:
        """True for an energy, else as declared."""
        return self.law.symmetric if self.law._defines("update") else True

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
        program, components = self._program, self._definition[2]
        rest = [np.float64(components.finite_strain and i == j) for i, j in components.local_pairs]
        inputs: list[Node] = [*program.inputs.strain, *program.inputs.history]
        matrix = program.stiffness(dict(zip(inputs, [*rest, *program.virgin], strict=True)))
        values = iter(program.run([v for row in matrix for v in row], Point([], [], parameters, dt)))
        return [[next(values) for _ in row] for row in matrix]

    @cached_property
    def _program(self) -> Program:
        with jax.core.eval_context():
            return Program(*self._definition)

    @cached_property
    def _unrolled(self) -> list[list[Any]] | None:
        matrix = self._program.stiffness({})
        return matrix if len(needed(v for row in matrix for v in row)) <= _LONGEST_UNROLLED else None


kernel_of = lru_cache(maxsize=256)(Kernel)


def _identity(structure: Any, shapes: Sequence[tuple[int, ...]]) -> str:
    """A name for what the law computes. The cache knows fe2fft's own sources; other code is traced."""
    law = structure.unflatten([None] * len(shapes))
    if type(law).__module__.startswith("fe2fft.") and not any(map(callable, vars(law).values())):
        return f"{type(law).__name__}{structure.node_data()[1]}"

    def at_any_state(strain: Any, state: Any, parameters: list[Any], dt: Any) -> Any:
        law = structure.unflatten(parameters)
        return law.initial_state(), jax.jvp(lambda x: _outputs(law, x, state, dt), [strain[0]], [strain[1]])

    arguments = [jax.ShapeDtypeStruct(shape, float) for shape in shapes]
    state = jax.eval_shape(lambda p: checked_state(structure.unflatten(p)), arguments)
    lowered = jax.jit(at_any_state, keep_unused=True).lower(np.zeros((2, 3, 3)), state, arguments, 1.0)
    declared = (law.symmetric, law.linear, law._defines("update"), law._defines("yield_function"))
    return f"{hashlib.sha256(lowered.as_text().encode()).hexdigest()}{declared}"


def _outputs(law: Material, strain: Any, state: Any, dt: Any) -> Any:
    stress, new = checked_update(law, strain, state, dt)
    return stress, new, law.stored_energy(strain, new), law.yield_function(strain)
