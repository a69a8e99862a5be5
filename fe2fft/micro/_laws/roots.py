"""A law's local equations: solved by Newton's method, and differentiated implicitly."""

from collections.abc import Callable
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from fe2fft._errors import InputError
from fe2fft.micro._laws.material import is_traced

_TOLERANCE = 1e-8  # of a Newton step, which is still taken and leaves the square of that
_NARROWEST = 1e-14  # of a bracket that bisection has to close

type _Map = Callable[[Any], Any]


def find_root(
    residual: _Map,
    guess: Any,
    *,
    scale: Any,
    bracket: tuple[Any, Any] | None = None,
    shorten: Callable[[Any, Any], Any] | None = None,
    max_iterations: int = 100,
) -> Any:
    """The x near `guess` at which `residual(x)` is zero, to round-off; NaN if none is found.

    Its derivatives in all that `residual` closes over come from the equation, not from the iterations, to
    any order and in either mode. Inside a law, a NaN makes the solver halve its step.

    Args:
        residual: It returns as many numbers as it takes, in the same arrangement.
        guess: A number, an array, or a tuple or dict of them.
        scale: A typical size of the unknowns, such as the yield strain: one number, or arranged like `guess`.
            The iteration ends with a step below 1e-8 of it, or of the unknown if that is larger.
        bracket: For one unknown, two values between which the residual changes sign. Bisection then takes
            over wherever Newton's method would fail.
        shorten: `shorten(x, step)` gives the share of a Newton step that is safe to take.
    """
    guess = jax.tree.map(lambda x: jnp.asarray(x, float), guess)
    x, arranged = _flattened(guess)

    def like_guess(name: str, values: Any) -> Array:
        try:
            pairs = zip(
                jax.tree.leaves(jax.tree.broadcast(values, guess)), jax.tree.leaves(guess), strict=True
            )
            return _flattened([jnp.broadcast_to(v, like.shape) for v, like in pairs])[0]
        except (TypeError, ValueError):
            raise InputError(
                f"find_root: {name} must be one number, or be arranged like the guess."
            ) from None

    def flat_residual(x: Array) -> Array:
        r = _flattened(residual(arranged(x)))[0]
        if r.shape != x.shape:
            raise InputError(f"find_root: the residual has {r.size} entries for {x.size} unknowns.")
        return r

    size = like_guess("scale", scale)
    if bracket is None:
        share = shorten and (lambda x, step: shorten(arranged(x), arranged(step)))
        return arranged(newton(flat_residual, x, size, _dense, share, max_iterations))
    if x.size != 1 or shorten:
        raise InputError("find_root: a bracket is for one unknown, and cannot be combined with shorten.")
    return arranged(
        _bracketed(lambda x: flat_residual(x[None])[0], x[0], size[0], bracket, max_iterations)[None]
    )


def newton(
    residual: _Map, guess: Any, scale: Any, inverse: Callable[[_Map, Any], Any], shorten: Any, limit: int
) -> Any:
    """`find_root` for arrays, or tuples of them, where `inverse(J, b)` solves J(x) = b for a linear map J."""

    class Carry(NamedTuple):
        x: Any
        taken: Any  # the step that led to x
        done: Any
        iterations: Array

    def solve(f: _Map, guess: Any) -> Any:
        def iterate(c: Carry) -> Carry:
            r, J = jax.linearize(f, c.x)
            step = jax.tree.map(jnp.negative, inverse(J, r))
            sizes = jax.tree.map(lambda x, s, d: jnp.max(abs(d) / jnp.maximum(abs(x), s)), c.x, scale, step)
            size = sum(jax.tree.leaves(sizes))
            finite = sum(map(jnp.sum, jax.tree.leaves(step))) * 0 == 0
            done = finite & (size <= _TOLERANCE)
            share = jnp.where(done, 1.0, jnp.minimum(shorten(c.x, step), 1.0)) if shorten else 1.0
            # From a point where the law fails, go half of the way back.
            taken = jax.tree.map(lambda d, last: jnp.where(finite, share * d, last / 2), step, c.taken)
            x = jax.tree.map(lambda x, d: x + jnp.where(finite, d, -d), c.x, taken)
            return Carry(x, taken, done, jnp.where(finite | (c.iterations > 0), c.iterations + 1, limit))

        start = Carry(guess, jax.tree.map(jnp.zeros_like, guess), jnp.asarray(False), jnp.zeros(()))
        end = lax.while_loop(lambda c: ~c.done & (c.iterations < limit), iterate, start)
        return jax.tree.map(lambda x: jnp.where(end.done, x, jnp.nan), end.x)

    return _implicit(residual, guess, solve, inverse)


def _implicit(residual: _Map, guess: Any, solve: Callable[[_Map, Any], Any], inverse: Any) -> Any:
    """As `lax.custom_root`, whose primitive is closed to the code that maps a law over many points."""
    f, parameters = _opened(residual, guess)
    iterate, others = _opened(partial(solve, residual), guess)

    @jax.custom_jvp
    def root(parameters: list[Any], others: list[Any], guess: Any) -> Any:
        return iterate(others, guess)

    @partial(root.defjvp, symbolic_zeros=True)
    def _(primals: Any, tangents: Any) -> tuple[Any, Any]:
        x, fixed = root(*primals), dict(enumerate(primals[0]))
        rates = {k: rate for k, rate in enumerate(tangents[0]) if not isinstance(rate, SymbolicZero)}
        moving = {k: fixed[k] for k in rates}
        change = jax.jvp(lambda moving: f(list((fixed | moving).values()), x), [moving], [rates])[1]
        return x, jax.tree.map(jnp.negative, inverse(jax.linearize(partial(f, primals[0]), x)[1], change))

    return root(parameters, *lax.stop_gradient((others, guess)))


def _opened(function: _Map, x: Any) -> tuple[Callable[[list[Any], Any], Any], list[Any]]:
    """The function with the traced values that it closes over as its first argument, and those values."""
    jaxpr, result = jax.make_jaxpr(function, return_shape=True)(x)
    traced = [is_traced(value) for value in jaxpr.consts]

    def opened(values: list[Any], x: Any) -> Any:
        given = iter(values)
        constants = [next(given) if flag else c for c, flag in zip(jaxpr.consts, traced, strict=True)]
        return jax.tree.unflatten(
            jax.tree.structure(result), jax.core.eval_jaxpr(jaxpr, constants, *jax.tree.leaves(x))
        )

    return opened, list(compress(jaxpr.consts, traced))


def _dense(J: _Map, b: Array) -> Array:
    return _inverted(jax.vmap(J)(np.eye(len(b))).T) @ b


def arrow(J: _Map, b: tuple[Array, Array]) -> tuple[Array, Array]:
    """For unknowns (x, y), where the equation of each y holds no other y: those are eliminated first.

    The rest is not pivoted, so its diagonal must be sound.
    """
    zero = jnp.zeros_like(b[0]), jnp.zeros_like(b[1])
    diagonal = J((zero[0], jnp.ones_like(b[1])))[1]
    follow = -jax.vmap(lambda dx: J((dx, zero[1]))[1])(np.eye(len(b[0]))) / diagonal
    complement = jax.vmap(lambda dx, dy: J((dx, dy))[0])(np.eye(len(b[0])), follow).T
    y = b[1] / diagonal
    x = _inverted_in_order(complement) @ (b[0] - J((zero[0], y))[0])
    return x, y + x @ follow


def _inverted_in_order(A: Any) -> Array:
    """By exchanging each unknown for its own equation's right side."""
    for k, unit in enumerate(np.eye(len(A))):
        column, row = jnp.where(unit, 1.0, -A[:, k]), jnp.where(unit, 1.0, A[k]) / A[k, k]
        A = np.outer(1 - unit, 1 - unit) * A + column[:, None] @ row[None]
    return A


def _inverted(A: Array) -> Array:
    """By Gauss-Jordan elimination with row pivoting, in operations that vectorize over many points."""
    n = len(A)
    if n == 1:
        return 1 / A
    rows = np.arange(n, dtype=float)

    def eliminate(carry: tuple[Array, Array], k: Any) -> tuple[tuple[Array, Array], Array]:
        M, unused = carry
        column = M @ (1.0 * (np.arange(2 * n) == k))
        size = lax.stop_gradient(unused * abs(column))
        pivot = 1.0 * (rows == jnp.max(jnp.where(size == size.max(), rows, 0.0)))
        return (M - jnp.outer((column - pivot) / (pivot @ column), pivot @ M), unused - pivot), pivot

    (M, _), pivots = lax.scan(eliminate, (jnp.concatenate([A, np.eye(n)], 1), jnp.ones(n)), np.arange(n))
    return pivots @ M[:, n:]


def _bracketed(residual: _Map, guess: Array, scale: Array, bracket: tuple[Any, Any], limit: int) -> Array:
    class Carry(NamedTuple):
        x: Array
        below: Array  # where the residual is negative
        above: Array
        last: Array  # the length of the last step
        done: Any
        iterations: Array

    def solve(f: _Map, guess: Array) -> Array:
        def iterate(c: Carry) -> Carry:
            r, slope = jax.jvp(f, (c.x,), (jnp.ones(()),))
            below, above = jnp.where(r < 0, c.x, c.below), jnp.where(r > 0, c.x, c.above)
            x, size = c.x - jnp.where(r == 0, 0.0, r / slope), jnp.maximum(abs(c.x), scale)
            close = (abs(x - c.x) <= _TOLERANCE * size) & (jnp.isfinite(slope) | (r == 0))
            trusted = close | (((x - below) * (x - above) <= 0) & (abs(x - c.x) < 0.9 * c.last) & (x != c.x))
            x = jnp.where(trusted, x, (below + above) / 2)
            done = close | (encloses & (abs(above - below) <= _NARROWEST * size))
            return Carry(
                x, below, above, abs(x - c.x), done, jnp.where(jnp.isnan(r), limit, c.iterations + 1)
            )

        low, high = (jnp.asarray(end, float) for end in bracket)
        at_low, at_high = f(low), f(high)
        encloses, rising = jnp.sign(at_low) * jnp.sign(at_high) <= 0, at_low <= at_high
        ends = jnp.where(rising, low, high), jnp.where(rising, high, low)
        guess = jnp.clip(guess, jnp.minimum(low, high), jnp.maximum(low, high))
        start = Carry(guess, *ends, jnp.asarray(jnp.inf), jnp.asarray(False), jnp.zeros(()))
        end = lax.while_loop(lambda c: ~c.done & (c.iterations < limit), iterate, start)
        return jnp.where(end.done, end.x, jnp.nan)

    return _implicit(residual, guess, solve, lambda J, b: b / J(jnp.ones(())))


def _flattened(tree: Any) -> tuple[Array, _Map]:
    """All numbers of a tree as one vector, and the way back."""
    leaves, structure = jax.tree.flatten(tree)
    ends = np.cumsum([np.size(leaf) for leaf in leaves])

    def arranged(x: Array) -> Any:
        parts = [x[end - np.size(leaf) : end] for end, leaf in zip(ends, leaves, strict=True)]
        return jax.tree.unflatten(structure, map(jnp.reshape, parts, map(np.shape, leaves)))

    return jnp.concatenate([jnp.ravel(jnp.asarray(leaf, float)) for leaf in leaves]), arranged
