"""Prony series against the hereditary integral."""

import jax
import numpy as np
import pytest
from micro.mechanics import assert_close, hooke, laminate, layers

from fe2fft import InputError
from fe2fft.micro import RVE, LinearElastic, Viscoelastic

PRONY = np.array([[0.2, 0.1, 1e-9], [0.4, 0.2, 0.5], [0.1, 0.0, 300.0], [0.1, 0.3, 1e12]])
LAW = Viscoelastic(K=5.0, mu=2.0, prony=PRONY)
STRAIN = np.array([[1.0, 0.3, -0.2], [0.3, -0.4, 0.5], [-0.2, 0.5, 0.1]])
update = jax.jit(Viscoelastic.update)


def moduli(ramp, hold):
    """λ and μ after a ramp of the strain, and a time at which it is held."""
    g, k, tau = PRONY.T
    left = np.exp(-hold / tau) * (-np.expm1(-ramp / tau) * tau / ramp if ramp else 1)
    mu, K = 2 * (1 - g @ (1 - left)), 5 * (1 - k @ (1 - left))
    return K - 2 / 3 * mu, mu


@pytest.mark.parametrize("steps", [1, 7])
@pytest.mark.parametrize(("ramp", "hold"), [(0.0, 0.0), (0.0, 0.7), (0.25, 0.0), (2.0, 400.0), (1e20, 0.0)])
def test_a_ramp_and_a_hold_are_exact_in_any_steps(ramp, hold, steps):
    state = LAW.initial_state()
    for share in np.arange(1, 2 * steps + 1) / steps:
        stress, state = update(LAW, min(share, 1) * STRAIN, state, (ramp if share <= 1 else hold) / steps)
    assert_close(stress, np.tensordot(hooke(*moduli(ramp, hold), 3), STRAIN), 1e-13)


def test_a_sudden_strain_stores_all_its_work():
    stress, state = update(LAW, STRAIN, LAW.initial_state(), 0.0)
    assert_close(jax.jit(LAW.stored_energy)(STRAIN, state), np.sum(stress * STRAIN) / 2, 1e-14)


@pytest.mark.full
def test_the_tangent_of_a_cell_follows_the_time_step():
    rve, strain = RVE(layers(), [LAW, LinearElastic(lam=30.0, mu=20.0)]), STRAIN[:2, :2]
    assert not rve.linear
    state, last = None, np.inf
    for dt in (0.0, 1.0, 1e4):
        result = rve.solve(strain, state, dt=dt)
        expected = laminate([hooke(*moduli(dt, 0.0)), hooke(30.0, 20.0)], [0.75, 0.25])
        assert_close(result.tangent, expected, 1e-5)
        assert result.stress[0, 1] < 0.9 * last
        state, last = result.state, result.stress[0, 1]


@pytest.mark.parametrize(
    ("prony", "cause"),
    [
        ([[0.5, 1.0]], "each of g, k and τ"),
        ([[0.7, 0.0, 1.0], [0.4, 0.0, 2.0]], "sum of prony's g must be at most 1"),
        ([[0.5, -0.1, 1.0]], "Each k"),
        ([[0.5, 0.5, 0.0]], "Each τ"),
    ],
)
def test_refusals(prony, cause):
    with pytest.raises(InputError, match=cause):
        Viscoelastic(E=1.0, nu=0.3, prony=prony)
