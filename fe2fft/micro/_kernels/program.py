"""One law as a scalar graph: its response, and the derivative of its stress in a direction."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fe2fft.micro._kernels.components import Components
from fe2fft.micro._kernels.open_law import OpenLaw
from fe2fft.micro._kernels.scalars.graph import Graph, Node, Value, evaluate, key, needed
from fe2fft.micro._kernels.scalars.split import split, symbol, unsplit
from fe2fft.micro._laws.tensors import det


class Point(NamedTuple):
    """A law's arguments, at one point or as fields with two trailing axes (Gauss point, site)."""

    strain: Sequence[Any]  # one entry a component
    history: Sequence[Any]  # one entry a slot
    parameters: Sequence[Any]  # the law's leaves
    dt: Any


# Each history variable as an object array of slot numbers (int) and constants (float). Entries that
# always equal another, as in a symmetric tensor, share a slot; those that never change take none.
HistoryLayout = dict[str, np.ndarray]


class Program:
    """With `plain`, the law is not split: its response is one node of the graph, and its tangent another."""

    def __init__(self, law: OpenLaw, components: Components, plain: bool = False) -> None:
        self.graph = graph = Graph()
        self.law, self.components, self.plain = law, components, plain
        enter = unsplit if plain else split
        strain = [graph.input() for _ in components.local_pairs]
        parameters, dt = [symbol(graph, shape) for shape in law.shapes], graph.input()
        virgin = enter(graph, law.initial_state, parameters)
        old = {name: symbol(graph, value.shape, largest=np.inf) for name, value in virgin.items()}
        outputs = enter(graph, self.plain_response if plain else self._respond, strain, old, parameters, dt)

        slots, replacements = self._compress(_flat(virgin), _flat(old), _flat(outputs["history"]))
        self.inputs = Point(strain, list(slots), parameters, dt)
        self.virgin = [_flat(virgin)[entry] for entry in slots.values()]
        number = {node: n for n, node in enumerate(slots)}
        place = np.frompyfunc(
            lambda v: number[v] if isinstance(v := replacements[v], Node) else float(v), 1, 1
        )
        self.history_layout: HistoryLayout = {name: np.array(place(v), object) for name, v in old.items()}
        self.outputs = {name: graph.substitute(_flat(v), replacements) for name, v in outputs.items()}
        self.outputs["history"] = [self.outputs["history"][entry] for entry in slots.values()]

    def run(self, outputs: Sequence[Value], point: Point, direction: Sequence[Any] = ()) -> list[Any]:
        along = dict(zip(self.direction, direction, strict=True)) if direction else {}
        return evaluate(outputs, _bindings(self.inputs, point) | along)

    @cached_property
    def direction(self) -> list[Node]:
        return [self.graph.input() for _ in self.inputs.strain]

    @cached_property
    def stress_rate(self) -> list[Value]:
        """The derivative of the stress along `direction`, by forward-mode AD."""
        if self.plain:
            matrix = unsplit(self.graph, self._plain_stiffness, self.inputs)
            return _flat(split(self.graph, lambda K, d: K @ jnp.stack(d), matrix, self.direction))

        def rate(point: Point, direction: list[Any]) -> list[Any]:
            def stress(strain: list[Any]) -> list[Any]:
                return [
                    jnp.asarray(s) for s in self.run(self.outputs["stress"], point._replace(strain=strain))
                ]

            return jax.jvp(stress, [point.strain], [direction])[1]

        return _flat(split(self.graph, rate, self.inputs, self.direction, last_derivative=True))

    @cached_property
    def frontier(self) -> list[Node]:
        """What `stress_rate` reads that does not depend on the direction."""
        varying, frontier = set(self.direction), dict[Node, None]()
        for node in needed(self.stress_rate):
            if varying.intersection(a for a in node.args if isinstance(a, Node)):
                varying.add(node)
                frontier.update({a: None for a in node.args if isinstance(a, Node) and a not in varying})
        return [*frontier, *(v for v in self.stress_rate if isinstance(v, Node) and v not in varying)]

    def stiffness(self, at: dict[Node, Value]) -> list[list[Value]]:
        """The matrix ∂stress[a]/∂strain[b], simplified for the inputs given in `at`."""
        units = [at | dict(zip(self.direction, unit, strict=True)) for unit in np.eye(len(self.direction))]
        columns = [self.graph.substitute(self.stress_rate, unit) for unit in units]
        return [list(row) for row in zip(*columns, strict=True)]

    def elasticity(self, local: list[Any]) -> list[list[Value]]:
        """The second derivative of a virgin point's stored energy at this strain, which takes no update."""

        def energy(local: Any, parameters: list[Any]) -> Any:
            strain = jnp.array(self.components.tensor(list(local)))
            return self.law.stored_energy(strain, self.law.initial_state(parameters), parameters)

        hessian = unsplit(self.graph, partial(jax.hessian(energy), np.array(local)), self.inputs.parameters)
        return [list(row) for row in hessian]

    def plain_response(self, local: list[Any], old: dict[str, Any], parameters: list[Any], dt: Any) -> Any:
        """All outputs at one point, in plain JAX."""
        strain = jnp.array(self.components.tensor(local))
        stress, new = self.law.update(strain, old, parameters, dt)
        return self._outputs(strain, stress, new, parameters)

    def plain_rate(self, direction: list[Any], local: list[Any], *rest: Any) -> Any:
        """`stress_rate` at one point, in plain JAX."""
        strain, change = jax.jvp(lambda x: jnp.array(self.components.tensor(x)), [local], [direction])
        stress = self._conjugate(self.law.stress_rate(change, strain, *rest))
        return jnp.stack([stress[pair] for pair in self.components.local_pairs])

    def _plain_stiffness(self, point: Point) -> Any:
        def entries(places: np.ndarray) -> Any:
            values = [point.history[p] if isinstance(p, int) else p for p in places.flat]
            return jnp.array(values, float).reshape(places.shape)

        old = {name: entries(places) for name, places in self.history_layout.items()}
        given = (list(point.strain), old, point.parameters, point.dt)
        return jax.vmap(lambda unit: self.plain_rate(list(unit), *given))(jnp.eye(len(point.strain))).T

    def _respond(self, local: list[Any], old: dict[str, Any], parameters: list[Any], dt: Any) -> Any:
        if not self.law.is_energy:
            return self.plain_response(local, old, parameters, dt)
        strain = jnp.array(self.components.tensor(local))
        stress = jax.grad(_simplified(self.law.energy))(strain, parameters)  # closed forms first
        return self._outputs(strain, stress, old, parameters)

    def _outputs(self, strain: Any, stress: Any, new: dict[str, Any], parameters: list[Any]) -> Any:
        stress = self._conjugate(stress)
        return {
            "stress": [stress[pair] for pair in self.components.local_pairs],
            "history": new,
            "energy": self.law.stored_energy(strain, new, parameters),
            "det": det(strain[:3, :3]),
            "yield": self.law.yield_function(strain, parameters),
            "full stress": stress[:3, :3],
        }

    def _conjugate(self, stress: Any) -> Any:
        """The part of a stress that does work on the strain."""
        if not self.components.symmetric:
            return stress
        return jnp.array([[_mean(stress, i, j) for j in range(len(stress))] for i in range(len(stress))])

    def _compress(
        self, virgin: list[Value], old: list[Node], new: list[Value]
    ) -> tuple[dict[Node, int], Any]:
        """Find the history entries that stay constant or equal: split classes until the update keeps them.

        Returns the entry that each slot stands for, and the slot or constant that replaces each entry.
        """
        classes = [(not isinstance(v, Node), key(v)) for v in virgin]  # (is constant, identity)
        while True:
            first = {c: classes.index(c) for c in classes}
            values = [virgin[n] if c[0] else old[first[c]] for n, c in enumerate(classes)]
            replacements = dict(zip(old, values, strict=True))
            updated = self.graph.substitute(new, replacements)
            finer = [
                (c[0] and key(after) == key(before), (first[c], key(after)))
                for c, before, after in zip(classes, values, updated, strict=True)
            ]
            if len(set(finer)) == len(first) and [c[0] for c in finer] == [c[0] for c in classes]:
                return {old[n]: n for c, n in first.items() if not c[0]}, replacements
            classes = finer


def _simplified(function: Callable[..., Any]) -> Callable[..., Any]:
    def scalar_form(*args: Any) -> Any:
        graph = Graph()
        symbols = jax.tree.map(lambda x: symbol(graph, x.shape), args)
        return jnp.asarray(evaluate(_flat(split(graph, function, *symbols)), _bindings(symbols, args))[0])

    return scalar_form


def _bindings(symbols: Any, values: Any) -> dict[Node, Any]:
    """The value of each input node. Trailing parts of a `Point` that nothing reads may be empty."""
    bindings = {}
    for group, given in zip(symbols, values, strict=True):
        for nodes, value in zip(
            *((group, given) if isinstance(group, list) else ([group], [given])), strict=False
        ):
            if isinstance(nodes, Node):
                bindings[nodes] = value
            else:
                bindings.update({nodes[i]: value[i] if i else value for i in np.ndindex(nodes.shape)})
    return bindings


def _flat(tree: Any) -> list[Any]:
    return [entry for array in jax.tree.leaves(tree) for entry in np.ravel(array)]


def _mean(stress: Any, i: int, j: int) -> Any:
    return stress[i, i] if i == j else (stress[min(i, j), max(i, j)] + stress[max(i, j), min(i, j)]) * 0.5
