"""Turn a JAX function of small arrays into scalar operations of a `Graph`.

A split array is a NumPy object array of graph values. An operation that `primitives` does not list, or on
an array too large to split, becomes one node that runs under vmap: slower, but any JAX code works.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fe2fft.micro._kernels.frozen import is_literal
from fe2fft.micro._kernels.scalars import primitives
from fe2fft.micro._kernels.scalars.graph import Graph, Node, Value

LARGEST = 243  # entries of an array that is still split


def symbol(graph: Graph, shape: tuple[int, ...], largest: float = LARGEST) -> Any:
    """A new input array."""
    return _array(shape, lambda _: graph.input()) if math.prod(shape) <= largest else graph.input(shape)


def split(graph: Graph, function: Callable[..., Any], *args: Any, last_derivative: bool = False) -> Any:
    """Call `function` on pytrees of float64 split arrays, and return its pytree of split arrays.

    What would lose its derivative if it were split stays whole, unless no further derivative will be taken:
    functions with a custom rule, and maxima, whose derivative is shared equally among ties.
    """
    splitter = _Splitter(graph, last_derivative)
    return _entered(splitter, splitter.run, function, args)


def unsplit(graph: Graph, function: Callable[..., Any], *args: Any) -> Any:
    """Like `split`, but all of the function is one node, which runs under plain vmap."""
    splitter = _Splitter(graph, False)
    return _entered(splitter, splitter.whole, function, args)


def _entered(splitter: "_Splitter", run: Callable[..., Any], function: Callable[..., Any], args: Any) -> Any:
    leaves = [a if isinstance(a, np.ndarray) or _is_whole(a) else _scalar(a) for a in jax.tree.leaves(args)]
    shapes = [jax.ShapeDtypeStruct(a.shape, float) for a in leaves]
    abstract = jax.tree.unflatten(jax.tree.structure(args), shapes)
    # A law may first be needed inside a split cell's program, where JAX would trace it to other operations.
    with jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ())):
        jaxpr, result = jax.make_jaxpr(function, return_shape=True)(*abstract)
        return jax.tree.unflatten(jax.tree.structure(result), map(splitter.entries, run(jaxpr, leaves)))


class _Splitter:
    def __init__(self, graph: Graph, last_derivative: bool) -> None:
        self.graph, self.last_derivative = graph, last_derivative

    def run(self, jaxpr: Any, args: Sequence[Any]) -> list[Any]:
        constants = [self._known(np.asarray(c)) for c in jaxpr.consts]
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *args], strict=True))

        def read(v: Any) -> Any:
            return self._known(np.asarray(v.val, v.aval.dtype)) if is_literal(v) else values[v]

        for equation in jaxpr.eqns:
            outputs = self._by_rule(equation, [read(v) for v in equation.invars])
            if outputs is None:
                alone = primitives.alone(jaxpr, equation)
                outputs = self.whole(alone, [values[v] for v in alone.invars])
            values.update(zip(equation.outvars, outputs, strict=True))
        return [read(v) for v in jaxpr.outvars]

    def whole(self, jaxpr: Any, args: Sequence[Any]) -> list[Any]:
        packed = [self._pack(a, v.aval.dtype) for v, a in zip(jaxpr.invars, args, strict=True)]
        results = self.graph.pointwise(partial(jax.core.eval_jaxpr, jaxpr, jaxpr.consts), packed, None)
        arrays = [
            self.graph.pointwise(itemgetter(k), [results], v.aval.shape) for k, v in enumerate(jaxpr.outvars)
        ]
        return [a if math.prod(a.shape or ()) > LARGEST else self.entries(a) for a in arrays]

    def entries(self, array: Any) -> np.ndarray:
        """The split form of an array that may be whole."""
        if not isinstance(array, Node):
            return array
        return _array(array.shape or (), lambda i: self.graph.pointwise(itemgetter(i), [array], ()))

    def _known(self, array: np.ndarray) -> Any:
        if array.size <= LARGEST:
            return _constant(array)
        return self.graph.pointwise(lambda: jnp.asarray(array), [], array.shape)

    def _by_rule(self, equation: Any, args: list[Any]) -> list[Any] | None:
        name, options = equation.primitive.name, equation.params
        if name == "jit":
            return self.run(primitives.closed_form(equation) or options["jaxpr"], args)
        if name in ("custom_jvp_call", "custom_vjp_call") and self.last_derivative:
            return self.run(options["call_jaxpr"], args)
        arrays = [v.aval for v in (*equation.invars, *equation.outvars)]
        if not primitives.is_understood(equation) or any(not 0 < a.size <= LARGEST for a in arrays):
            return None
        one_type = len({a.dtype for a in arrays}) == 1
        if name == "cond" and not isinstance(args[0][()], Node):
            return self.run(options["branches"][args[0][()]], args[1:])
        if name == "convert_element_type" and one_type:
            return args
        if name in ("add", "add_any", "mul"):
            return [self._each(name.removesuffix("_any"), args)]
        if name in primitives.ELEMENTWISE:
            return [self._each(name, args, equation.primitive.bind, **options)]
        if name in ("reduce_max", "reduce_min") and not self.last_derivative and _varies(args[0]):
            return None
        if name in primitives.REDUCTIONS:
            return [self._reduce(primitives.REDUCTIONS[name], args[0], options["axes"])]
        if name == "dot_general" and one_type and arrays[0].dtype != bool:
            return [self._contract(*args, *options["dimension_numbers"])]
        if name in primitives.REARRANGEMENTS:
            return [primitives.REARRANGEMENTS[name](*args, **options)]
        if name in primitives.CONSTANTS:
            return [_constant(primitives.CONSTANTS[name](**options))]
        if name in primitives.SELECTIONS:
            return _select(equation, args)
        if name == "scatter-add" and arrays[0].dtype == float and not _varies(args[1]):
            return [self._add_at(equation, *args)]
        return None

    def _each(self, name: str, args: Sequence[Any], op: Any = None, **options: Any) -> np.ndarray:
        op = op or getattr(lax, f"bitwise_{name}" if name in ("and", "or") else name)
        arrays = np.broadcast_arrays(*args)
        return _array(
            arrays[0].shape, lambda i: self.graph.elementwise(name, op, [a[i] for a in arrays], **options)
        )

    def _reduce(self, name: str, x: np.ndarray, axes: Sequence[int]) -> np.ndarray:
        terms = np.moveaxis(x, list(axes), range(len(axes)))
        terms = terms.reshape(-1, *terms.shape[len(axes) :])
        return reduce(lambda a, b: self._each(name, [a, b]), (terms[k, ...] for k in range(len(terms))))

    def _contract(self, a: np.ndarray, b: np.ndarray, summed: Any, batch: Any) -> np.ndarray:
        shared = len(summed[0]) + len(batch[0])
        a, b = (np.moveaxis(x, [*summed[k], *batch[k]], range(shared)) for k, x in enumerate((a, b)))
        a, b = a.reshape(a.shape + (1,) * (b.ndim - shared)), np.expand_dims(b, tuple(range(shared, a.ndim)))
        return self._reduce("add", self._each("mul", [a, b]), range(len(summed[0])))

    def _add_at(self, equation: Any, base: np.ndarray, indices: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Scatter each term alone, and so learn which entry it is added to."""
        given = np.zeros(base.shape), indices.astype(equation.invars[1].aval.dtype)
        units, sums = np.eye(terms.size).reshape(-1, *terms.shape), base.copy()
        with jax.ensure_compile_time_eval():
            hits = jax.vmap(lambda unit: equation.primitive.bind(*given, unit, **equation.params))(units)
        for term, *index in np.argwhere(np.asarray(hits)):
            sums[*index] = self.graph.elementwise("add", lax.add, [sums[*index], terms.flat[term]])
        return sums

    def _pack(self, array: Any, dtype: np.dtype) -> Value:
        if _is_whole(array):
            return array
        return self.graph.pointwise(_stacker(array.shape, dtype), list(array.flat), array.shape)


def _select(equation: Any, args: list[np.ndarray]) -> list[np.ndarray] | None:
    """Run a selection on the positions of the entries, and so learn where each one goes."""
    entries: list[Value] = []
    positions = []
    for variable, array in zip(equation.invars, args, strict=True):
        if variable.aval.dtype.kind == "f":
            positions.append(
                np.arange(len(entries), len(entries) + array.size, dtype=float).reshape(array.shape)
            )
            entries += list(array.flat)
        elif _varies(array):
            return None
        else:
            positions.append(array.astype(variable.aval.dtype))
    with jax.ensure_compile_time_eval():
        moved = [
            np.asarray(m) for m in jax.tree.leaves(equation.primitive.bind(*positions, **equation.params))
        ]
    if not entries:
        return [_constant(m) for m in moved]
    if any(np.isnan(m).any() for m in moved):  # an index was out of range
        return None
    return [_array(m.shape, lambda i, m=m: entries[int(m[i])]) for m in moved]


@cache
def _stacker(shape: tuple[int, ...], dtype: np.dtype) -> Callable[..., Any]:
    return lambda *entries: jnp.array(entries, dtype).reshape(shape)


def _varies(array: np.ndarray) -> bool:
    return any(isinstance(entry, Node) for entry in array.flat)


def _is_whole(array: Any) -> bool:
    return isinstance(array, Node) and bool(array.shape)


def _array(shape: tuple[int, ...], entry: Callable[..., Value]) -> np.ndarray:
    array = np.empty(shape, object)
    for index in np.ndindex(shape):
        array[index] = entry(index)
    return array


def _scalar(value: Value) -> np.ndarray:
    return _array((), lambda _: value)


def _constant(array: Any) -> np.ndarray:
    return _array(array.shape, lambda index: array[index])
