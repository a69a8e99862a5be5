"""How a computation that JAX cannot trace, because it runs in dolfinx and MPI, takes part in reverse mode."""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching

from fe2fft._errors import InputError

# From values, and which of them a gradient is wanted in, to a pytree and its pullback to those.
type Evaluate = Callable[[list[np.ndarray], list[int]], tuple[Any, Callable[[Any], list[np.ndarray]]]]

_FIRST_ORDER = (
    "A structure has first derivatives in reverse mode only: use jax.grad, value_and_grad, vjp or jacrev, "
    "not jvp, jacfwd or hessian."
)
_ONLY_LEAVES = (
    "A load, an orientation or a law uses a value that JAX is tracing, but which is no parameter of a law. "
    "A structure has a gradient in those parameters only."
)
_NOT_COMPILED = (
    "A structure is solved by dolfinx and MPI, outside JAX, so it cannot be called under jit, vmap, scan or "
    "another compiled loop, such as optax's line searches. Call it from plain Python: its cells are compiled "
    "anyway, and the rest of the objective may be."
)


def in_reverse_mode(evaluate: Evaluate, leaves: Sequence[Any]) -> Any:
    """`evaluate` of the leaves, as a JAX function."""
    for leaf in leaves:
        if isinstance(leaf, ad.JVPTracer) and not type(leaf.tangent).__name__.endswith("JaxprTracer"):
            raise InputError(_FIRST_ORDER)

    def call(values: Sequence[Any], wanted: list[int]) -> tuple[Any, Callable[[Any], list[np.ndarray]]]:
        for value in values:
            if isinstance(value, jax.core.Tracer):
                raise InputError(_NOT_COMPILED if value.to_concrete_value() is None else _FIRST_ORDER)
        with jax.core.eval_context():
            try:
                result, pull = evaluate([np.asarray(value) for value in values], wanted)
            except (jax.errors.UnexpectedTracerError, jax.errors.TracerArrayConversionError) as error:
                raise InputError(_ONLY_LEAVES) from error
            return jax.device_put(result), pull

    def forward(*primals: Any) -> tuple[Any, Any]:
        wanted = [n for n, primal in enumerate(primals) if primal.perturbed]
        result, pull = call([primal.value for primal in primals], wanted)
        return result, _Residual(wanted, pull)

    def backward(residual: "_Residual", cotangent: Any) -> tuple[Any, ...]:
        parts, structure = jax.tree.flatten(cotangent)
        parts = [np.zeros(part.shape) if isinstance(part, SymbolicZero) else part for part in parts]
        found = _pull.bind(*parts, pull=lambda *parts: residual.pull(jax.tree.unflatten(structure, parts)))
        return tuple(map(dict(zip(residual.wanted, found, strict=True)).get, range(count)))

    count, function = len(leaves), jax.custom_vjp(lambda *values: call(values, [])[0])
    function.defvjp(forward, backward, symbolic_zeros=True)
    return function(*(jnp.asarray(leaf, float) for leaf in leaves)) if leaves else call([], [])[0]


@jax.tree_util.register_static
class _Residual:
    def __init__(self, wanted: list[int], pull: Callable[[Any], list[np.ndarray]]) -> None:
        self.wanted, self.pull = wanted, pull


def _pull_each(parts: Sequence[Any], axes: Sequence[int | None], *, pull: Any) -> tuple[list[Any], list[int]]:
    """`jacrev` maps the pullback over its rows, which are taken one after the other."""
    pairs = list(zip(parts, axes, strict=True))
    count = next(part.shape[axis] for part, axis in pairs if axis is not None)
    rows = [
        _pull.bind(*(part if axis is None else jnp.take(part, n, axis) for part, axis in pairs), pull=pull)
        for n in range(count)
    ]
    return [jnp.stack(column) for column in zip(*rows, strict=True)], [0] * len(rows[0])


def _refusing(message: str) -> Callable[..., NoReturn]:
    def refuse(*args: Any, **options: Any) -> NoReturn:
        raise InputError(message)

    return refuse


_pull = Primitive("structure_pullback")
_pull.multiple_results = True
_pull.def_impl(lambda *parts, pull: jax.device_put(pull(*parts)))
_pull.def_abstract_eval(_refusing(_NOT_COMPILED))
ad.primitive_jvps[_pull] = _refusing(_FIRST_ORDER)
batching.primitive_batchers[_pull] = _pull_each
