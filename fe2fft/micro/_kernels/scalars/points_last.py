"""`vmap` for the parts of a law that stay whole, with the points on the last axis of every array.

JAX's own moves them to the first, where the innermost loops are as short as a law's tensors and do not
vectorize. An operation without a rule here runs under JAX's.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero

from fe2fft.micro._kernels.arrays import joined, reshaped
from fe2fft.micro._kernels.frozen import Description, is_literal
from fe2fft.micro._kernels.scalars import primitives

CHUNK = 64  # points that iterate together: their arrays stay in the cache, and few wait for the slowest
_UNROLLED = 64  # the most terms of a sum that is written out


class _Value(NamedTuple):
    array: Any
    varies: bool  # if so, the array has a last axis over the points


def over_points(function: Callable[..., Any], args: Sequence[Any], varies: Sequence[bool]) -> Any:
    """`function` at each point. Its results, and the arguments that vary, have a last axis over them."""
    n = next(a.shape[-1] for a, v in zip(args, varies, strict=True) if v)
    points = [
        jax.ShapeDtypeStruct(np.shape(a)[: np.ndim(a) - v], a.dtype)
        for a, v in zip(args, varies, strict=True)
    ]
    jaxpr, result = jax.make_jaxpr(function, return_shape=True)(*points)
    chunks = math.ceil(n / CHUNK) if "while" in Description([jaxpr]).primitives else 1
    size = n if chunks == 1 else 8 * math.ceil(n / chunks / 8)

    def run(fields: list[Any]) -> list[Any]:
        given = iter(fields)
        values = [_Value(next(given) if v else a, v) for a, v in zip(args, varies, strict=True)]
        return _Mapper(size).fields(jaxpr, values)

    def cut(a: Any) -> Any:
        a = jnp.pad(a, [(0, 0)] * (a.ndim - 1) + [(0, chunks * size - n)], "edge")
        return jnp.moveaxis(a.reshape(*a.shape[:-1], chunks, size), -2, 0)

    fields = [a for a, v in zip(args, varies, strict=True) if v]
    if chunks == 1:
        return jax.tree.unflatten(jax.tree.structure(result), run(fields))
    outputs = lax.map(run, list(map(cut, fields)))
    outputs = [jnp.moveaxis(a, 0, -2).reshape(*a.shape[1:-1], chunks * size)[..., :n] for a in outputs]
    return jax.tree.unflatten(jax.tree.structure(result), map(lax.optimization_barrier, outputs))


class _Mapper:
    """With `final`, no derivative will be taken of what it computes."""

    def __init__(self, n: int, final: bool = False) -> None:
        self.n, self.final = n, final

    def fields(self, jaxpr: Any, args: Sequence[_Value]) -> list[Any]:
        return [self._field(value) for value in self._run(jaxpr, args)]

    def _run(self, jaxpr: Any, args: Sequence[_Value]) -> list[_Value]:
        constants = [_Value(c, False) for c in jaxpr.consts]
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *args], strict=True))

        def read(v: Any) -> _Value:
            return _Value(np.asarray(v.val, v.aval.dtype), False) if is_literal(v) else values[v]

        for equation in jaxpr.eqns:
            given, name = [read(v) for v in equation.invars], equation.primitive.name
            if not any(value.varies for value in given):
                outputs = [_Value(a, False) for a in _alone(jaxpr, equation)(*(a for a, _ in given))]
            elif name == "jit":
                outputs = self._run(primitives.closed_form(equation) or equation.params["jaxpr"], given)
            else:
                arrays = self._by_rule(jaxpr, equation, given)
                if arrays is None:
                    axes = [-1 if value.varies else None for value in given]
                    arrays = jax.vmap(_alone(jaxpr, equation), axes, -1)(*(a for a, _ in given))
                outputs = [_Value(a, True) for a in arrays]
            values.update(zip(equation.outvars, outputs, strict=True))
        return [read(v) for v in jaxpr.outvars]

    def _by_rule(self, jaxpr: Any, equation: Any, args: list[_Value]) -> Sequence[Any] | None:
        name, options = equation.primitive.name, equation.params
        if equation.effects or not all(isinstance(v.aval.dtype, np.dtype) for v in equation.invars):
            return None
        if name == "custom_jvp_call":
            return self._with_rule(_alone(jaxpr, equation), options["call_jaxpr"], args)
        if name == "while":
            return self._while(args, **options)
        if name == "scan":
            return self._scan(equation, args)
        if not primitives.is_understood(equation):
            return None
        x, shape = args[0].array, (*equation.outvars[0].aval.shape, self.n)
        last = np.ndim(x) - 1
        if name in primitives.ELEMENTWISE or name == "add_any":
            arrays = [jnp.broadcast_to(self._field(value), shape) for value in args]
            return [equation.primitive.bind(*arrays, **options)]
        if name == "broadcast_in_dim":
            return [lax.broadcast_in_dim(x, shape, (*options["broadcast_dimensions"], len(shape) - 1))]
        if name == "reshape" and options["dimensions"] is None:
            return [reshaped(x, shape)]
        if name == "squeeze":
            return [lax.squeeze(x, options["dimensions"])]
        if name == "slice":
            strides = options["strides"] and (*options["strides"], 1)
            return [
                lax.slice(x, (*options["start_indices"], 0), (*options["limit_indices"], self.n), strides)
            ]
        if name == "transpose":
            return [lax.transpose(x, (*options["permutation"], last))]
        if name == "concatenate":
            return [joined([self._field(value) for value in args], options["dimension"])]
        if name == "stack":
            return [joined([jnp.expand_dims(self._field(v), options["axis"]) for v in args], options["axis"])]
        if name == "reduce_sum" or (self.final and name in ("reduce_max", "reduce_min")):
            x = jnp.moveaxis(x, options["axes"], range(len(options["axes"])))
            return _folded(getattr(lax, primitives.REDUCTIONS[name]), x, len(options["axes"]))
        if name == "dot_general" and all(
            v.aval.dtype == float for v in (*equation.invars, *equation.outvars)
        ):
            return self._contract(args, *options["dimension_numbers"])
        return None

    def _field(self, value: _Value) -> Any:
        if value.varies:
            return value.array
        return lax.broadcast_in_dim(
            value.array, (*np.shape(value.array), self.n), range(np.ndim(value.array))
        )

    def _contract(self, args: list[_Value], summed: Any, batch: Any) -> list[Any] | None:
        shapes = [np.shape(array)[: np.ndim(array) - varies] for array, varies in args]
        lengths = [shapes[0][axis] for axis in summed[0]]
        if not 0 < math.prod(lengths) <= _UNROLLED:
            return None
        free = [[a for a in range(len(s)) if a not in (*summed[k], *batch[k])] for k, s in enumerate(shapes)]
        shape = [shapes[0][a] for a in (*batch[0], *free[0])] + [shapes[1][a] for a in free[1]] + [self.n]

        def factor(k: int, index: tuple[int, ...]) -> Any:
            array, varies = operands[k]
            first = len(batch[0]) + k * len(free[0])
            kept = [*range(len(batch[0])), *range(first, first + len(free[k])), *[len(shape) - 1] * varies]
            return lax.broadcast_in_dim(array[index], shape, kept)

        operands = [
            (
                lax.optimization_barrier(
                    jnp.transpose(array, (*summed[k], *batch[k], *free[k], *[-1] * varies))
                ),
                varies,
            )
            for k, (array, varies) in enumerate(args)
        ]
        return [
            lax.optimization_barrier(
                reduce(lax.add, (factor(0, i) * factor(1, i) for i in np.ndindex(*lengths)))
            )
        ]

    def _with_rule(self, call: Callable[..., Any], body: Any, args: list[_Value]) -> Sequence[Any]:
        """A function with a custom derivative becomes one whose derivative is that rule, mapped."""
        varies, final = [value.varies for value in args], _Mapper(self.n, final=True)
        if self.final:
            return final.fields(body, args)
        mapped = jax.custom_jvp(lambda *arrays: final.fields(body, list(map(_Value, arrays, varies))))

        @partial(mapped.defjvp, symbolic_zeros=True)
        def _(primals: Any, tangents: Any) -> tuple[list[Any], list[Any]]:
            moving = [k for k, rate in enumerate(tangents) if not isinstance(rate, SymbolicZero)]

            def rule(at: list[Any], rates: list[Any]) -> Any:
                def of_moving(*values: Any) -> Any:
                    return call(*(dict(enumerate(at)) | dict(zip(moving, values, strict=True))).values())

                return jax.jvp(of_moving, [at[k] for k in moving], rates)

            points = [v.aval for v in body.invars]
            jaxpr = jax.make_jaxpr(rule)(points, [points[k] for k in moving])
            given = [*map(_Value, primals, varies), *(_Value(tangents[k], varies[k]) for k in moving)]
            outputs = self.fields(jaxpr, given)
            return outputs[: len(outputs) // 2], outputs[len(outputs) // 2 :]

        return mapped(*(value.array for value in args))

    def _while(
        self, args: list[_Value], cond_jaxpr: Any, cond_nconsts: int, body_jaxpr: Any, body_nconsts: int
    ) -> Sequence[Any]:
        """It runs until all points have finished, and those that have keep their values."""
        of_cond, of_body = args[:cond_nconsts], args[cond_nconsts : cond_nconsts + body_nconsts]

        def with_flags(carry: list[Any]) -> tuple[Any, list[Any]]:
            return self.fields(cond_jaxpr, of_cond + _varying(carry))[0], carry

        def step(state: tuple[Any, list[Any]]) -> tuple[Any, list[Any]]:
            running, old = state
            new = self.fields(body_jaxpr, of_body + _varying(old))
            return with_flags([jnp.where(running, a, b) for a, b in zip(new, old, strict=True)])

        start = [self._field(value) for value in args[cond_nconsts + body_nconsts :]]
        return lax.while_loop(lambda state: state[0].any(), step, with_flags(start))[1]

    def _scan(self, equation: Any, args: list[_Value]) -> Sequence[Any] | None:
        options = equation.params
        if options.keys() != {"jaxpr", "length", "reverse", "unroll", "ft_in", "ft_out"}:
            return None
        constants, carried, _ = map(len, options["ft_in"].unpack())
        rows = args[constants + carried :]

        def step(carry: list[Any], row: list[Any]) -> tuple[list[Any], list[Any]]:
            given = [*args[:constants], *_varying(carry), *map(_Value, row, [r.varies for r in rows])]
            outputs = self.fields(options["jaxpr"], given)
            return outputs[:carried], outputs[carried:]

        start = [self._field(value) for value in args[constants : constants + carried]]
        carry, stacked = lax.scan(step, start, [r.array for r in rows], options["length"], options["reverse"])
        return [*carry, *stacked]


def _varying(arrays: Sequence[Any]) -> list[_Value]:
    return [_Value(array, True) for array in arrays]


def _folded(op: Callable[..., Any], x: Any, axes: int) -> list[Any] | None:
    """The reduction over the first `axes`."""
    if not 0 < math.prod(x.shape[:axes]) <= _UNROLLED:
        return None
    x = lax.optimization_barrier(x)
    return [lax.optimization_barrier(reduce(op, (x[index] for index in np.ndindex(x.shape[:axes]))))]


def _alone(jaxpr: Any, equation: Any) -> Callable[..., Any]:
    """One equation as a function of all its arguments."""
    places = {v: k for k, v in enumerate(equation.invars) if not is_literal(v)}
    alone = primitives.alone(jaxpr, equation)
    return lambda *args: jax.core.eval_jaxpr(alone, alone.consts, *(args[k] for k in places.values()))
