"""A graph of scalar operations that folds constants, shares repeated work, and evaluates on fields."""

import math
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fe2fft.micro._kernels.scalars.points_last import over_points

Value = Any  # a Node, or a NumPy scalar where the value is a known constant

_FOLD: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "eq", "ne", "lt", "le", "gt")},
    **{"ge": operator.ge, "and": operator.and_, "or": operator.or_, "not": operator.invert},
    **{"max": np.maximum, "min": np.minimum, "abs": abs, "sqrt": np.sqrt, "log": np.log, "exp": np.exp},
}
_WORTH_STORING = (
    24  # operations; XLA would otherwise repeat a shared value's work in every loop that reads it
)


@dataclass(eq=False)
class Node:
    """One value at one point: `op(*args)`, or an input where `op` is None."""

    op: Callable[..., Any] | None
    args: tuple[Value, ...]
    number: int  # arguments have lower numbers
    name: str = ""
    shape: tuple[int, ...] | None = ()  # () for all but arrays that were left whole; None for several
    options: Mapping[str, Any] = field(default_factory=dict)


class Graph:
    def __init__(self) -> None:
        self._known: dict[Any, Node] = {}

    def input(self, shape: tuple[int, ...] = ()) -> Node:
        return self._node(object(), None, (), "", shape)

    def elementwise(self, name: str, op: Callable[..., Any], args: Sequence[Value], **options: Any) -> Value:
        """`op(*args, **options)` on scalars, where `name` is its JAX primitive's."""
        if not any(isinstance(a, Node) for a in args):
            return _fold(name, op, args, options)
        if (simpler := self._identity(name, args)) is not None:
            return simpler
        if name in ("add", "mul"):
            args = sorted(args, key=lambda a: a.number if isinstance(a, Node) else -1)
        return self._node((name, str(options), *map(key, args)), op, args, name, (), options)

    def pointwise(self, op: Callable[..., Any], args: Sequence[Value], shape: tuple[int, ...] | None) -> Node:
        """Any function of one point's values. On fields it is mapped over the points."""
        return self._node((op, *map(key, args)), op, args, "", shape)

    def substitute(self, outputs: Sequence[Value], values: Mapping[Node, Value]) -> list[Value]:
        """The outputs with some nodes replaced, and simplified again."""
        new = dict(values)
        for node in needed(outputs, given=values):
            if node.op:
                args = [new.get(a, a) if isinstance(a, Node) else a for a in node.args]
                if node.name:
                    new[node] = self.elementwise(node.name, node.op, args, **node.options)
                else:
                    new[node] = self.pointwise(node.op, args, node.shape)
        return [new.get(v, v) if isinstance(v, Node) else v for v in outputs]

    def _node(self, identity: Any, op: Any, args: Sequence[Value], *details: Any) -> Node:
        if identity not in self._known:
            self._known[identity] = Node(op, tuple(args), len(self._known), *details)
        return self._known[identity]

    def _identity(self, name: str, args: Sequence[Value]) -> Value | None:
        a, b = args[0], args[-1]
        match name:
            case "add" | "sub" if is_constant(b, 0):
                return a
            case "add" if is_constant(a, 0):
                return b
            case "mul" | "div" if is_constant(a, 0) or is_constant(b, 1):
                return a
            case "mul" if is_constant(b, 0) or is_constant(a, 1):
                return b
            case "select_n" if not isinstance(a, Node):
                return args[1 + int(a)]
            case "select_n" if len({key(case) for case in args[1:]}) == 1:
                return b
        return None


def key(value: Value) -> Any:
    """Equal for values that are certain to be equal."""
    return value if isinstance(value, Node) else (value.dtype.kind, (value + value.dtype.type(0)).tobytes())


def is_constant(value: Any, number: float) -> bool:
    return isinstance(value, np.generic | float) and bool(value == number)


def needed(outputs: Iterable[Value], given: Iterable[Node] = ()) -> list[Node]:
    """The nodes that the outputs depend on, arguments first, not looking behind the `given` ones."""
    found, stop, stack = set[Node](), set(given), list(outputs)
    while stack:
        node = stack.pop()
        if isinstance(node, Node) and node not in found and node not in stop:
            found.add(node)
            stack.extend(node.args)
    return sorted(found, key=lambda node: node.number)


def evaluate(outputs: Sequence[Value], inputs: Mapping[Node, Any]) -> list[Any]:
    """Run the graph. A value has its node's shape, followed by no axes or by the two of a field."""
    values = dict(inputs)
    nodes = needed(outputs, given=inputs)
    readers = Counter(a for node in nodes for a in set(node.args) if isinstance(a, Node))
    readers.update({v for v in outputs if isinstance(v, Node)})
    unstored: dict[Any, set[Node]] = {}
    for node in nodes:
        assert node.op, "an input of the graph was not given"
        args = [values[a] if isinstance(a, Node) else a for a in node.args]
        if not node.name:
            values[node] = _map_over_points(node, args)
            continue
        if node.name in ("select_n", "clamp"):
            args = list(jnp.broadcast_arrays(*args))
        values[node] = node.op(*args, **node.options)
        work = {node}.union(*(unstored.get(a, ()) for a in node.args))
        if readers[node] > 1 and len(work) >= _WORTH_STORING and np.ndim(values[node]):
            values[node] = lax.optimization_barrier(values[node])
        else:
            unstored[node] = work
    return [values[v] if isinstance(v, Node) else v for v in outputs]


def _map_over_points(node: Node, args: list[Any]) -> Any:
    assert node.op
    if isinstance(node.op, operator.itemgetter):  # the point's axes come first, so this needs no vmap
        return node.op(args[0])
    fields = [
        isinstance(a, Node) and np.ndim(v) > len(a.shape or ()) for a, v in zip(node.args, args, strict=True)
    ]
    if not any(fields):
        return node.op(*args)
    points = np.broadcast_shapes(*(v.shape[-2:] for v, field in zip(args, fields, strict=True) if field))
    flat = [
        jnp.broadcast_to(v, v.shape[:-2] + points).reshape(*v.shape[:-2], math.prod(points))
        if f
        else jnp.asarray(v)
        for v, f in zip(args, fields, strict=True)
    ]
    return jax.tree.map(lambda x: x.reshape(x.shape[:-1] + points), over_points(node.op, flat, fields))


def _fold(name: str, op: Callable[..., Any], args: Sequence[Value], options: Mapping[str, Any]) -> Value:
    with np.errstate(all="ignore"):
        if name in _FOLD:
            return _FOLD[name](*args)
        if name == "div" and args[0].dtype.kind == "f":
            return args[0] / args[1]
        if name == "select_n":
            return args[1 + int(args[0])]
        if name == "integer_pow":
            return args[0] ** options["y"]
        if name == "convert_element_type":
            return args[0].astype(options["new_dtype"])
    with jax.ensure_compile_time_eval():
        return np.asarray(op(*args, **options))[()]
