"""Turn a JAX function of small arrays into scalar operations of a `Graph`.

A split array is a NumPy object array of graph values. An operation with no rule here, or on an array
too large to split, becomes one node that runs under vmap: slower, but any JAX code works.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, reduce
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fe2fft.micro import _tensor
from fe2fft.micro._tuning.graph import Graph, Node, Value

LARGEST = 243  # entries of an array that is still split

_ELEMENTWISE = frozenset(
    """abs acos acosh add and asin asinh atan atan2 atanh cbrt ceil clamp convert_element_type cos cosh div
    eq erf erfc exp exp2 expm1 floor ge gt integer_pow is_finite le log log1p logistic lt max min mul ne neg
    not or pow rem round rsqrt select_n sign sin sinh sqrt square stop_gradient sub tan tanh xor""".split()  # noqa: SIM905
)
_REDUCTIONS = {"reduce_sum": "add", "reduce_prod": "mul"} | {
    f"reduce_{name}": name for name in ("max", "min", "and", "or")
}
_REARRANGEMENTS: dict[str, Callable[..., Any]] = {
    "reshape": lambda x, dimensions, new_sizes, **_: x.transpose(dimensions or range(x.ndim)).reshape(
        new_sizes
    ),
    "transpose": lambda x, permutation: x.transpose(permutation),
    "squeeze": lambda x, dimensions: x.squeeze(dimensions),
    "concatenate": lambda *xs, dimension: np.concatenate(xs, dimension),
    "slice": lambda x, start_indices, limit_indices, strides: x[
        (*map(slice, start_indices, limit_indices, strides or [1] * x.ndim), ...)
    ],
    "broadcast_in_dim": lambda x, shape, broadcast_dimensions, **_: np.broadcast_to(
        np.expand_dims(x, tuple(a for a in range(len(shape)) if a not in broadcast_dimensions)), shape
    ),
    "iota": lambda dtype, shape, dimension, **_: _constant(np.indices(shape, dtype)[dimension]),
    "platform_index": lambda platforms: _constant(np.int32(len(platforms) - 1)),  # the default branch
    "copy": lambda x: x,
}
# These only move entries about, once their integer arguments are known.
_SELECTIONS = frozenset(
    ("gather", "scatter", "pad", "rev", "split", "stack", "unstack", "dynamic_slice", "dynamic_update_slice")
)
_CLOSED_FORMS: dict[str, Callable[..., Any]] = {
    "det": _tensor.det,
    "inv": _tensor.inv,
    "solve": lambda A, b: _tensor.inv(A) @ b,
    "slogdet": lambda A: (jnp.sign(_tensor.det(A)), jnp.log(abs(_tensor.det(A)))),
}


def symbol(graph: Graph, shape: tuple[int, ...]) -> Any:
    """A new input array."""
    return _array(shape, lambda _: graph.input()) if math.prod(shape) <= LARGEST else graph.input(shape)


def split(graph: Graph, function: Callable[..., Any], *args: Any, inline_rules: bool = False) -> Any:
    """Call `function` on pytrees of float64 split arrays, and return its pytree of split arrays.

    Functions with a custom derivative stay whole, so that they keep it, unless `inline_rules` is set.
    """
    leaves = [a if isinstance(a, np.ndarray) or _is_whole(a) else _scalar(a) for a in jax.tree.leaves(args)]
    shapes = [jax.ShapeDtypeStruct(a.shape, float) for a in leaves]
    abstract = jax.tree.unflatten(jax.tree.structure(args), shapes)
    jaxpr, result = jax.make_jaxpr(function, return_shape=True)(*abstract)
    return jax.tree.unflatten(jax.tree.structure(result), _Splitter(graph, inline_rules).run(jaxpr, leaves))


class _Splitter:
    def __init__(self, graph: Graph, inline_rules: bool) -> None:
        self.graph, self.inline_rules = graph, inline_rules

    def run(self, jaxpr: Any, args: Sequence[Any]) -> list[Any]:
        constants = [self._known(np.asarray(c)) for c in jaxpr.consts]
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *args], strict=True))

        def read(v: Any) -> Any:
            return self._known(np.asarray(v.val, v.aval.dtype)) if _is_literal(v) else values[v]

        for equation in jaxpr.eqns:
            inputs = [read(v) for v in equation.invars]
            outputs = self._by_rule(equation, inputs)
            if outputs is None:
                outputs = self._whole(jaxpr, equation, inputs)
            values.update(zip(equation.outvars, outputs, strict=True))
        return [read(v) for v in jaxpr.outvars]

    def _known(self, array: np.ndarray) -> Any:
        if array.size <= LARGEST:
            return _constant(array)
        return self.graph.pointwise(lambda: jnp.asarray(array), [], array.shape)

    def _by_rule(self, equation: Any, args: list[Any]) -> list[Any] | None:
        name, options = equation.primitive.name, equation.params
        if name == "jit":
            return self.run(_closed_form(equation) or options["jaxpr"], args)
        if name in ("custom_jvp_call", "custom_vjp_call") and self.inline_rules:
            return self.run(options["call_jaxpr"], args)
        if any(v.aval.size > LARGEST or v.aval.size == 0 for v in (*equation.invars, *equation.outvars)):
            return None
        if name == "cond" and not isinstance(args[0][()], Node):
            return self.run(options["branches"][args[0][()]], args[1:])
        if name == "convert_element_type" and options["new_dtype"] == equation.invars[0].aval.dtype:
            return args
        if name in ("add", "add_any", "mul"):
            return [self._each(name.removesuffix("_any"), args)]
        if name in _ELEMENTWISE:
            return [self._each(name, args, equation.primitive.bind, **options)]
        if name in _REDUCTIONS:
            return [self._reduce(_REDUCTIONS[name], args[0], options["axes"])]
        if name == "dot_general" and equation.invars[0].aval.dtype == equation.invars[1].aval.dtype:
            return [self._contract(*args, *options["dimension_numbers"])]
        if name in _REARRANGEMENTS:
            return [_REARRANGEMENTS[name](*args, **options)]
        if name in _SELECTIONS:
            return _select(equation, args)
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

    def _whole(self, jaxpr: Any, equation: Any, args: list[Any]) -> list[Any]:
        from jax.extend.core import jaxpr_as_fun  # slow to import, and seldom needed

        variables = {v: a for v, a in zip(equation.invars, args, strict=True) if not _is_literal(v)}
        alone = jaxpr.replace(
            constvars=[],
            invars=list(variables),
            outvars=equation.outvars,
            eqns=[equation],
            effects=equation.effects,
        )
        packed = [self._pack(a, v.aval.dtype) for v, a in variables.items()]
        results = self.graph.pointwise(jaxpr_as_fun(alone), packed, None)
        return [self._unpack(results, k, v.aval.shape) for k, v in enumerate(equation.outvars)]

    def _pack(self, array: Any, dtype: np.dtype) -> Value:
        if _is_whole(array):
            return array
        return self.graph.pointwise(_stacker(array.shape, dtype), list(array.flat), array.shape)

    def _unpack(self, results: Node, k: int, shape: tuple[int, ...]) -> Any:
        whole = self.graph.pointwise(itemgetter(k), [results], shape)
        if math.prod(shape) > LARGEST:
            return whole
        return _array(shape, lambda i: self.graph.pointwise(itemgetter(i), [whole], ()))


def _closed_form(equation: Any) -> Any:
    """A jaxpr without pivoting or LAPACK for a call of jax.numpy.linalg on a 2×2 or 3×3 matrix."""
    form = _CLOSED_FORMS.get(equation.params["name"])
    shapes = [v.aval for v in equation.invars]
    from_jax = "jax/_src/numpy/linalg.py" in (equation.params["jaxpr"].debug_info.func_src_info or "")
    if form and from_jax and shapes[0].shape in ((2, 2), (3, 3)) and shapes[-1].ndim <= 2:
        jaxpr = jax.make_jaxpr(form)(*shapes)
        if [v.aval.shape for v in equation.outvars] == [v.shape for v in jaxpr.out_avals]:
            return jaxpr
    return None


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
        elif any(isinstance(entry, Node) for entry in array.flat):
            return None
        else:
            positions.append(array.astype(variable.aval.dtype))
    with jax.ensure_compile_time_eval():
        moved = [
            np.asarray(m) for m in jax.tree.leaves(equation.primitive.bind(*positions, **equation.params))
        ]
    if not entries:
        return [_constant(m) for m in moved]
    if equation.params.get("fill_value") is not None or any(np.isnan(m).any() for m in moved):
        return None
    return [_array(m.shape, lambda i, m=m: entries[int(m[i])]) for m in moved]


@cache
def _stacker(shape: tuple[int, ...], dtype: np.dtype) -> Callable[..., Any]:
    return lambda *entries: jnp.array(entries, dtype).reshape(shape)


def _is_literal(variable: Any) -> bool:
    return hasattr(variable, "val")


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
