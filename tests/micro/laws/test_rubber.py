"""Rubbers against their energies in the principal stretches."""

import math

import jax
import numpy as np
import pytest
from micro.mechanics import assert_close
from scipy.spatial.transform import Rotation

from fe2fft import InputError
from fe2fft.micro import MooneyRivlin, Ogden, Yeoh

ROTATION = Rotation.from_rotvec([0.3, -1.0, 2.0]).as_matrix()
MODES = [(1, -0.5, -0.5), (1, 1, -2), (1, 0, -1), (1, -0.49, -0.5), (0.7, 0.2, -0.8)]
HASTILY = {"xla_backend_optimization_level": 0}


def derivatives(law, F, direction):
    """The energy along a line, and its first three derivatives."""
    functions = [lambda t: law.energy(F + t * direction)]
    for _ in range(3):
        functions.append(lambda t, f=functions[-1]: jax.jvp(f, (t,), (1.0,))[1])
    return [f(0.0) for f in functions]


def by_cauchy(alpha, F, direction):
    """The same for Ogden's law, from eigenvalues on a circle in the complex plane."""
    G = F + 0.1 * np.exp(2j * np.pi * np.arange(64) / 64)[:, None, None] * direction
    logs = np.log(np.sort(np.linalg.eigvals(G.mT @ G))) / 2
    logs[:, 0] = np.log(np.linalg.det(G)) - logs[:, 1:].sum(1)  # the smallest would lack digits
    logs -= logs.mean(1, keepdims=True)
    terms = 2 / alpha**2 * np.expm1(alpha * logs) if alpha else logs**2
    coefficients = np.fft.fft(terms.sum(1) + (np.linalg.det(G) - 1) ** 2 / 2).real / 64
    return [coefficients[k] * math.factorial(k) / 0.1**k for k in range(4)]


@pytest.mark.parametrize("alpha", [0.0, 1.3, -2.0, 5.0, -8.5, 20.0])
def test_ogden_is_exact_to_third_order_from_rest_to_a_stretch_of_twelve(alpha):
    law, random = Ogden(mu=[1.0], alpha=[alpha], K=1.0), np.random.default_rng(0)
    for size in [0.0, 1e-6, *np.geomspace(1e-3, 2.5, 30)]:
        for logs in size * np.array(MODES):
            F = ROTATION * np.exp(logs)
            direction = ROTATION @ random.uniform(-0.5, 0.5, (3, 3)) * np.exp(logs.min())
            found = jax.jit(derivatives, compiler_options=HASTILY)(law, F, direction)
            assert_close(found, by_cauchy(alpha, F, direction), 1e-9)


def test_ogden_has_its_derivative_in_alpha_at_zero():
    logs = np.array([0.5, -0.1, -0.4])
    gradient = jax.jit(jax.grad(Ogden.energy), compiler_options=HASTILY)
    found = gradient(Ogden(mu=[1.0], alpha=[0.0], K=1.0), np.diag(np.exp(logs)))
    assert_close(found.alpha, np.sum(logs**3) / 3, 1e-12)


def test_energies_in_the_principal_stretches():
    stretches = np.array([2.5, 0.7, 0.6])
    J = stretches.prod()
    I1, I2 = (np.sum((stretches / J ** (1 / 3)) ** power) - 3 for power in (2, -2))
    for law, expected in [
        (MooneyRivlin(C10=0.4, C01=0.1, K=20.0), 0.4 * I1 + 0.1 * I2),
        (Ogden(mu=[0.8, 0.2], alpha=[2.0, -2.0], K=20.0), 0.4 * I1 + 0.1 * I2),
        (Yeoh(C10=0.5, C20=-0.02, C30=0.01, K=20.0), 0.5 * I1 - 0.02 * I1**2 + 0.01 * I1**3),
    ]:
        energy = jax.jit(law.energy, compiler_options=HASTILY)
        assert_close(energy(ROTATION * stretches @ ROTATION), expected + 10 * (J - 1) ** 2, 1e-13)
        assert np.isnan(energy(-np.eye(3)))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: MooneyRivlin(C10=0.1, C01=-0.2, K=1.0), r"C10 \+ C01"),
        (lambda: Yeoh(C10=0.1, C20=0.0, C30=0.0, K=0.0), "K must be positive"),
        (lambda: Ogden(mu=[1.0, 2.0], alpha=[2.0], K=1.0), "one entry for each term"),
        (lambda: Ogden(mu=1.0, alpha=2.0, K=1.0), "must be lists"),
        (lambda: Ogden(mu=[-1.0], alpha=[-2.0], K=1.0), "sum of mu"),
    ],
)
def test_refusals(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
