"""The JAX primitives that the splitter understands, each with the parameters that it understands."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fe2fft.micro._kernels.frozen import Description, is_literal
from fe2fft.micro._laws import tensors

ELEMENTWISE = frozenset(
    """abs acos acosh add and asin asinh atan atan2 atanh cbrt ceil clamp convert_element_type cos cosh div
    eq erf erfc exp exp2 expm1 floor ge gt integer_pow is_finite le log log1p logistic lt max min mul ne neg
    not or pow rem round rsqrt select_n sign sin sinh sqrt square stop_gradient sub tan tanh xor""".split()  # noqa: SIM905
)
REDUCTIONS = {"reduce_sum": "add", "reduce_prod": "mul"} | {
    f"reduce_{name}": name for name in ("max", "min", "and", "or")
}
REARRANGEMENTS: dict[str, Callable[..., Any]] = {
    "reshape": lambda x, dimensions, new_sizes, **_: x.transpose(dimensions or range(x.ndim)).reshape(
        new_sizes
    ),
    "transpose": lambda x, permutation, **_: x.transpose(permutation),
    "squeeze": lambda x, dimensions, **_: x.squeeze(dimensions),
    "concatenate": lambda *xs, dimension, **_: np.concatenate(xs, dimension),
    "slice": lambda x, start_indices, limit_indices, strides, **_: x[
        (*map(slice, start_indices, limit_indices, strides or [1] * x.ndim), ...)
    ],
    "broadcast_in_dim": lambda x, shape, broadcast_dimensions, **_: np.broadcast_to(
        np.expand_dims(x, tuple(a for a in range(len(shape)) if a not in broadcast_dimensions)), shape
    ),
    "copy": lambda x, **_: x,
}
CONSTANTS: dict[str, Callable[..., Any]] = {
    "iota": lambda dtype, shape, dimension, **_: np.indices(shape, dtype)[dimension],
    "platform_index": lambda platforms, **_: np.int32(_this_platform(platforms)),
}
# These only move entries about, once their integer arguments are known.
SELECTIONS = frozenset(
    "gather scatter pad rev split stack unstack tile dynamic_slice dynamic_update_slice".split()  # noqa: SIM905
)

_INDEXING = ("dimension_numbers", "indices_are_sorted", "unique_indices", "mode")
_PARAMETERS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(REDUCTIONS, ("axes",)),
    **dict.fromkeys(("squeeze", "rev"), ("dimensions",)),
    **dict.fromkeys(("stack", "unstack"), ("axis",)),
    "broadcast_in_dim": ("shape", "broadcast_dimensions"),
    "concatenate": ("dimension",),
    "cond": ("branches", "branches_platforms"),
    "convert_element_type": ("new_dtype", "weak_type"),
    "dot_general": ("dimension_numbers", "precision", "preferred_element_type"),
    "dynamic_slice": ("slice_sizes",),
    "gather": (*_INDEXING, "slice_sizes"),
    "integer_pow": ("y",),
    "iota": ("dtype", "shape", "dimension"),
    "pad": ("padding_config",),
    "platform_index": ("platforms",),
    "reshape": ("dimensions", "new_sizes"),
    "round": ("rounding_method",),
    "scatter": _INDEXING,
    "scatter-add": (*_INDEXING, "update_jaxpr"),  # which is always the sum
    "slice": ("start_indices", "limit_indices", "strides"),
    "split": ("sizes", "axis"),
    "tile": ("reps",),
    "transpose": ("permutation",),
}
_CLOSED_FORMS: dict[str, Callable[..., Any]] = {
    "det": tensors.det,
    "inv": tensors.inv,
    "solve": lambda A, b: tensors.inv(A) @ b,
    "slogdet": lambda A: (jnp.sign(tensors.det(A)), jnp.log(abs(tensors.det(A)))),
}


def is_understood(equation: Any) -> bool:
    """Whether it works on real numbers, integers or flags, and has no parameter set that is not listed."""
    known = _PARAMETERS.get(equation.primitive.name, ())
    others = [value for name, value in equation.params.items() if name not in known]
    types = [v.aval.dtype for v in (*equation.invars, *equation.outvars)]
    return all(value is None or (isinstance(value, tuple) and not value) for value in others) and all(
        isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in types
    )


def alone(jaxpr: Any, equation: Any) -> Any:
    """One of its equations as a jaxpr, whose arguments are that equation's distinct variables."""
    variables = list(dict.fromkeys(v for v in equation.invars if not is_literal(v)))
    return jaxpr.replace(
        constvars=[], invars=variables, outvars=equation.outvars, eqns=[equation], effects=equation.effects
    )


def closed_form(call: Any) -> Any:
    """A jaxpr without pivoting or LAPACK for a call of jax.numpy.linalg on a 2×2 or 3×3 matrix, or None.

    The call's name proves nothing, since `vmap` and `grad` keep it. Its body must be that of JAX's function,
    operation for operation.
    """
    name, shapes = call.params["name"], tuple(v.aval for v in call.invars)
    if name not in _CLOSED_FORMS or len(shapes) != 1 + (name == "solve"):
        return None
    if (
        shapes[0].shape not in ((2, 2), (3, 3))
        or shapes[-1].ndim > 2
        or any(s.dtype != float for s in shapes)
    ):
        return None
    if Description([call.params["jaxpr"]]).digest != _body_of(name, shapes):
        return None
    return jax.make_jaxpr(_CLOSED_FORMS[name])(*shapes)


@cache
def _body_of(name: str, shapes: tuple[Any, ...]) -> str | None:
    try:
        (call,) = jax.make_jaxpr(getattr(jnp.linalg, name))(*shapes).eqns
        return Description([call.params["jaxpr"]]).digest
    except (KeyError, TypeError, ValueError):  # JAX's function takes no such arguments, or is not one call
        return None


def _this_platform(platforms: Any) -> int:
    names = {"cuda", "rocm"} if jax.default_backend() == "gpu" else {jax.default_backend()}
    return next(n for n, group in enumerate(platforms) if group is None or names.intersection(group))
