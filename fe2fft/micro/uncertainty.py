"""How scatter in the parameters carries over to a scalar result: by Taylor expansion, or by sampling.

Both take a function of one vector of parameters, written in JAX, which typically builds an RVE from them
and solves it. Decorate it with `jax.jit`, so that the parts of a solve that it does not use are dropped.
"""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from fe2fft._errors import ConvergenceError, InputError

__all__ = ["Moments", "Samples", "monte_carlo", "taylor"]

_CAUSES = "a solve did not converge, or a parameter is outside its law's range"


@dataclass(frozen=True)
class Moments:
    """The result's mean to second order and its variance to first, and its `value` at the mean parameters."""

    mean: float
    variance: float
    value: float

    @property
    def std(self) -> float:
        return self.variance**0.5


@dataclass(frozen=True)
class Samples:
    """The `parameters` that were drawn, (count, n), and the result's `values` for them, (count,)."""

    parameters: np.ndarray
    values: np.ndarray

    @property
    def mean(self) -> float:
        return float(self.values.mean())

    @property
    def variance(self) -> float:
        return float(self.values.var(ddof=1))

    @property
    def std(self) -> float:
        return self.variance**0.5

    @property
    def mean_error(self) -> float:
        """The standard error of `mean`."""
        return self.std / len(self.values) ** 0.5

    @property
    def std_error(self) -> float:
        """The standard error of `std`. It does not assume that the values are normally distributed."""
        squares = (self.values - self.mean) ** 2
        return self.std and float(squares.std(ddof=1) / len(squares) ** 0.5 / (2 * self.std))


def taylor(function: Callable[[Array], Array], mean: ArrayLike, covariance: ArrayLike) -> Moments:
    """The mean f + ½ H:Σ and the variance g·Σ g, from the gradient g and the Hessian H at the mean.

    H is applied by forward-over-reverse AD to one principal axis of Σ at a time, and never stored.

    Args:
        mean: Of the parameters, (n,).
        covariance: Σ, (n, n). For independent parameters it is `np.diag(std**2)`.

    Raises:
        ConvergenceError: If the function or one of these derivatives is not finite.
    """
    mean, axes = _checked(function, mean, covariance)
    (value, gradient), along = jax.linearize(jax.value_and_grad(function), mean)
    curvature = sum(axis @ np.asarray(along(axis)[1]) for axis in axes)
    variance = np.sum((axes @ np.asarray(gradient)) ** 2)
    if not np.isfinite([value, curvature, variance]).all():
        what = "derivatives are" if np.isfinite(value) else "value is"
        raise ConvergenceError(f"The function's {what} not finite at the mean {mean}: {_CAUSES}.")
    return Moments(float(value + curvature / 2), float(variance), float(value))


def monte_carlo(
    function: Callable[[Array], Array],
    mean: ArrayLike,
    covariance: ArrayLike,
    count: int,
    *,
    seed: int = 0,
    batch: int = 4,
) -> Samples:
    """Evaluate the function at `count` normally distributed parameters, `batch` at a time under `jax.vmap`.

    Raises:
        ConvergenceError: At the first sample that is not finite, since leaving it out would bias the rest.
    """
    for name, number, least in ("count", count, 2), ("seed", seed, 0), ("batch", batch, 1):
        if not (isinstance(number, Integral) and number >= least):
            raise InputError(f"{name} must be a whole number of at least {least}, not {number!r}.")
    mean, axes = _checked(function, mean, covariance)
    parameters = mean + np.random.default_rng(seed).standard_normal((count, len(axes))) @ axes
    values, batched = np.empty(count), jax.vmap(function)
    for first in range(0, count, batch):
        chosen = np.minimum(first + np.arange(min(batch, count)), count - 1)  # one shape, so one compilation
        values[chosen] = batched(parameters[chosen])
        if failed := [n for n in chosen if not np.isfinite(values[n])]:
            raise ConvergenceError(
                f"Sample {failed[0] + 1} of {count}, at {parameters[failed[0]]}, is not finite: {_CAUSES}. "
                "A normal distribution has no bounds; to keep a parameter positive, sample its logarithm."
            )
    return Samples(parameters, values)


def _checked(
    function: Callable[[Array], Array], mean: ArrayLike, covariance: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and the covariance as rows A with Aᵀ A = Σ, one for each direction in which it scatters."""
    mean, covariance = np.asarray(mean, float), np.asarray(covariance, float)
    if mean.ndim != 1 or not mean.size or covariance.shape != 2 * mean.shape:
        raise InputError(
            f"The mean must have shape (n,) and the covariance (n, n), not {mean.shape} and "
            f"{covariance.shape}. For independent parameters, the covariance is np.diag(std**2)."
        )
    if not (np.isfinite(mean).all() and np.isfinite(covariance).all()):
        raise InputError("The mean and the covariance must be finite.")
    # Correlations, unlike covariances, do not depend on the units: a modulus in Pa must not drown a ratio.
    std = np.sqrt(abs(np.diag(covariance)))
    unit = np.where(std > 0, std, 1.0)
    correlation = covariance / np.outer(unit, unit)
    weights, vectors = np.linalg.eigh(correlation)
    if abs(correlation - correlation.T).max() > 1e-8 or weights[0] < -1e-8 or covariance[std == 0].any():
        raise InputError("The covariance must be symmetric and positive semi-definite.")
    result = jax.eval_shape(function, jnp.asarray(mean))
    if getattr(result, "shape", None) != ():
        found = f"shape {result.shape}" if hasattr(result, "shape") else f"a {type(result).__name__}"
        raise InputError(f"The function must return one number, such as result.energy, but returned {found}.")
    scatters = weights > 1e-12
    return mean, (vectors[:, scatters] * np.sqrt(weights[scatters])).T * std
