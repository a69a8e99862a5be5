"""Taylor moments and Monte Carlo, against distributions whose moments are known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from fe2fft import ConvergenceError, InputError
from fe2fft.micro import RVE, LinearElastic, geometry
from fe2fft.micro.uncertainty import monte_carlo, taylor

MEAN = np.array([1.0, -2.0, 0.5])
ROOT = np.array([[0.3, 0.0, 0.0], [0.2, 0.1, 0.0], [-0.1, 0.4, 0.2]])
A, B = np.array([[2.0, 1.0, 0.0], [1.0, -1.0, 3.0], [0.0, 3.0, 0.5]]), np.array([1.0, 2.0, -1.0])


def quadratic(x):
    return x @ A @ x / 2 + B @ x


@pytest.mark.parametrize("rank", [3, 1, 0])
@pytest.mark.parametrize("units", [np.ones(3), np.array([1e11, 1.0, 1e-9])], ids=["plain", "mixed units"])
def test_the_mean_of_a_quadratic_is_exact(rank, units):
    covariance, slope = ROOT[:, :rank] @ ROOT[:, :rank].T, A @ MEAN + B
    found = taylor(lambda x: quadratic(x / units), MEAN * units, covariance * np.outer(units, units))
    assert found.value == pytest.approx(quadratic(MEAN))
    assert found.mean == pytest.approx(quadratic(MEAN) + np.trace(A @ covariance) / 2)
    assert found.std**2 == pytest.approx(slope @ covariance @ slope)


def test_samples_have_the_covariance_and_do_not_depend_on_the_batch():
    samples = monte_carlo(quadratic, MEAN, ROOT @ ROOT.T, 20_000, batch=7_000)
    np.testing.assert_allclose(np.cov(samples.parameters.T), ROOT @ ROOT.T, atol=5e-3)
    np.testing.assert_allclose(samples.values, [quadratic(x) for x in samples.parameters], atol=1e-12)
    assert abs(samples.mean - taylor(quadratic, MEAN, ROOT @ ROOT.T).mean) < 3 * samples.mean_error
    few = monte_carlo(quadratic, MEAN, ROOT @ ROOT.T, 5, batch=2)
    np.testing.assert_allclose(few.values, samples.values[:5])


def test_the_standard_errors_are_the_scatter_between_seeds_for_a_skewed_result():
    runs = [monte_carlo(lambda x: x[0] ** 2, [0.0], [[1.0]], 1000, seed=n, batch=1000) for n in range(200)]
    for name in "mean", "std":
        scatter = np.std([getattr(run, name) for run in runs])
        assert np.mean([getattr(run, f"{name}_error") for run in runs]) == pytest.approx(scatter, rel=0.15)


def test_what_is_not_finite_is_an_error():
    with pytest.raises(ConvergenceError, match=r"Sample \d+ of 100, at \[-"):
        monte_carlo(lambda x: jnp.log(x[0]), [1.0], [[1.0]], 100)
    with pytest.raises(ConvergenceError, match="derivatives are not finite"):
        taylor(lambda x: jnp.sqrt(x[0]), [0.0], [[1.0]])
    with pytest.raises(ConvergenceError, match="value is not finite"):
        taylor(lambda x: jnp.sqrt(x[0]), [-1.0], [[1.0]])


@pytest.mark.parametrize(
    ("function", "mean", "covariance", "message"),
    [
        (jnp.sum, [1, 2], [1, 1], "np.diag"),
        (jnp.sum, 1, 1, "shape"),
        (jnp.sum, [1, np.nan], np.eye(2), "finite"),
        (jnp.sum, [1, 2], [[1, 2], [2, 1]], "semi-definite"),
        (jnp.sum, [1, 2], [[-1e-20, 0], [0, 1]], "semi-definite"),
        (jnp.sum, [1, 2], [[0, 1e-6], [1e-6, 1]], "semi-definite"),
        (jnp.sum, [1, 2], [[1, 0.5], [0, 1]], "symmetric"),
        (jnp.sin, [1, 2], np.eye(2), "one number"),
        (lambda x: (x[0], x[1]), [1, 2], np.eye(2), "a tuple"),
    ],
)
def test_bad_input(function, mean, covariance, message):
    with pytest.raises(InputError, match=message):
        taylor(function, mean, covariance)
    with pytest.raises(InputError, match=message):
        monte_carlo(function, mean, covariance, 10)


@pytest.mark.parametrize("options", [{"count": 1}, {"count": 2.5}, {"batch": 0}, {"seed": -1}], ids=str)
def test_bad_counts(options):
    with pytest.raises(InputError, match=next(iter(options))):
        monte_carlo(jnp.sum, [1.0], [[1.0]], **{"count": 10} | options)


@pytest.mark.full
def test_the_tangent_of_a_laminate_scatters_as_its_closed_form():
    cell = geometry.laminate((8, 3), 0.5)

    @jax.jit
    def by_solving(x):
        laws = [LinearElastic(E=x[0], nu=0.3), LinearElastic(E=x[1], nu=x[2])]
        return RVE(cell, laws).solve(np.zeros((2, 2))).tangent[0, 1, 0, 1]

    def closed_form(x):
        return 1 / (1.3 / x[0] + (1 + x[2]) / x[1])

    given = [1.0, 5.0, 0.2], 0.01 * ROOT @ ROOT.T
    found, expected = taylor(by_solving, *given), taylor(closed_form, *given)
    assert found.mean - found.value == pytest.approx(expected.mean - expected.value, rel=1e-6)
    assert found.variance == pytest.approx(expected.variance, rel=1e-6)
    np.testing.assert_allclose(*(monte_carlo(f, *given, 8).values for f in (by_solving, closed_form)))
    with pytest.raises(ConvergenceError, match="outside its law's range"):
        monte_carlo(by_solving, [1.0, 5.0, 0.49], np.diag([0, 0, 0.03]) ** 2, 40)
