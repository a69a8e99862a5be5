"""Nonlinear, kinematic and viscous hardening at one point, against the equations of each."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from micro.mechanics import assert_close, central_differences, random_cell
from scipy.integrate import quad

from fe2fft import InputError
from fe2fft.micro import J2, RVE, FiniteJ2, LinearElastic

pytestmark = pytest.mark.filterwarnings("ignore:.*as noise does")

ELASTIC = {"E": 200e3, "nu": 0.3}
MU = 200e3 / 2.6
VOCE = {"yield_stress": 180.0, "hardening": 500.0, "saturation": 90.0, "saturation_rate": 40.0}
SHORT = np.array([[0, 200], [0.002, 200], [0.004, 300], [0.008, 260], [0.012, 340]])
MEASURED = np.linspace(0, 0.1, 2000)
MEASURED = np.column_stack([MEASURED, 200 + 400 * MEASURED**0.5 + np.random.default_rng(0).normal(size=2000)])
CHABOCHE = {"backstress": [[60e3, 500.0], [300e3, 4000.0], [5e3, 0.0]]}
VISCOUS = {"viscosity": 400.0, "rate_exponent": 4.0}
KINDS = {
    "saturating": VOCE,
    "short curve": {"curve": SHORT},
    "kinematic": VOCE | CHABOCHE,
    "all": {"curve": MEASURED} | CHABOCHE | VISCOUS,
}
SHEAR = np.array([[0, 1.0, 0], [1, 0, 0], [0, 0, 0]])
PATH = np.random.default_rng(1).normal(0, 0.002, (12, 3, 3))
PATH += PATH.mT


def hastily(function):
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": 0})


@hastily
def update(law, strain, state, dt):
    return law.update(strain, state, dt)


def virgin(law):
    return jax.tree.map(np.asarray, law.initial_state())


def walk(law, strains, dt=0.1):
    """The strain, the stress, and the state before and after each step."""
    state = virgin(law)
    for strain in strains:
        stress, new = jax.device_get(update(law, strain, state, dt))
        yield strain, stress, state, new
        state = new


def flow_stress(keys, p):
    if "curve" in keys:
        return np.interp(p, *keys["curve"].T)
    return 180 + 500 * p + 90 * (1 - np.exp(-40 * p))


def deviator(A):
    return A - np.trace(A) / 3 * np.eye(3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_step_solves_the_equations_of_backward_euler(kind):
    keys = KINDS[kind]
    law, rows = J2(**ELASTIC, **keys), list(enumerate(keys.get("backstress", []), 1))
    for strain, stress, old, new in walk(law, PATH):
        p, elastic = new["equivalent_plastic_strain"], strain - new["plastic_strain"]
        dp, flow = p - old["equivalent_plastic_strain"], new["plastic_strain"] - old["plastic_strain"]
        assert_close(stress, law.lam * np.trace(elastic) * np.eye(3) + 2 * MU * elastic, 1e-13)
        relative = deviator(stress) - sum(new[f"backstress_{n}"] for n, _ in rows)
        mises = np.sqrt(1.5 * np.sum(relative**2))
        overstress = keys.get("viscosity", 0) * (dp / 0.1) ** (1 / 4)
        assert_close(mises, flow_stress(keys, p) + overstress, 1e-11)
        assert_close(flow, 1.5 * dp * relative / mises, 1e-11)
        for n, (C, gamma) in rows:
            X = new[f"backstress_{n}"]
            assert_close(X - old[f"backstress_{n}"], 2 / 3 * C * flow - gamma * X * dp, 1e-11)
    assert p > 0.02


@pytest.mark.parametrize("kind", ["short curve", pytest.param("all", marks=pytest.mark.full)])
def test_derivatives_in_the_strain_and_in_every_parameter_equal_differences(kind):
    law = J2(**ELASTIC, **KINDS[kind])
    *_, (strain, _, state, _) = walk(law, PATH[:2])
    jacobian = hastily(jax.jacrev(lambda law, e, state: law.update(e, state, 0.1)[0], (0, 1)))
    in_law, tangent = jacobian(law, strain, state)
    assert_close(tangent, central_differences(lambda e: update(law, e, state, 0.1)[0], strain, 1e-9), 1e-7)
    assert np.allclose(tangent.reshape(9, 9), tangent.reshape(9, 9).T) == bool(law.symmetric)
    (leaves, structure), random = jax.tree.flatten(law), np.random.default_rng(0)
    for n, derivative in enumerate(jax.tree.leaves(in_law)):
        change = 1e-6 * leaves[n] * random.uniform(0.5, 1, np.shape(leaves[n]))
        ends = [
            structure.unflatten([*leaves[:n], leaves[n] + c, *leaves[n + 1 :]]) for c in (change, -change)
        ]
        up, down = (update(end, strain, state, 0.1)[0] for end in ends)
        assert_close(np.tensordot(derivative, change, np.ndim(change)), (up - down) / 2, 1e-5)
    assert all(np.isfinite(d).all() for d in jax.tree.leaves(jacobian(law, 0 * strain, virgin(law))))


@pytest.mark.parametrize("kind", ["saturating", "short curve", "all"])
def test_stored_energy_holds_the_area_under_the_hardening(kind):
    keys = KINDS[kind]
    law = J2(**ELASTIC, **keys)
    *_, (strain, stress, _, state) = walk(law, PATH[:5])
    p = np.linspace(0, state["equivalent_plastic_strain"], 200_001)
    expected = np.sum(stress * (strain - state["plastic_strain"])) / 2
    expected += np.trapezoid(flow_stress(keys, p) - flow_stress(keys, 0), p)
    for n, (C, _) in enumerate(keys.get("backstress", []), 1):
        expected += 0.75 / C * np.sum(state[f"backstress_{n}"] ** 2)
    assert_close(hastily(J2.stored_energy)(law, strain, state), expected, 1e-7)
    first = flow_stress(keys, 0) / (12**0.5 * MU) * SHEAR
    assert law.yield_function(0.999 * first) < 0 < law.yield_function(1.001 * first)


def test_a_stabilized_loop_has_the_amplitude_of_armstrong_and_frederick():
    law = J2(**ELASTIC, yield_stress=180.0, backstress=[[60e3, 500.0]])
    cycle = 0.004 * np.sin(np.linspace(0, 6.5 * np.pi, 6501))
    *_, (_, stress, _, state) = walk(law, cycle[:, None, None] * SHEAR)
    amplitude = 2 / 3**0.5 * state["plastic_strain"][0, 1]
    assert_close(3**0.5 * stress[0, 1], 180 + 120 * np.tanh(500 * amplitude), 1e-3)


@pytest.mark.parametrize("n", [0.2, 1.0, 7.5, 50.0])
@pytest.mark.parametrize("yield_stress", [1e-3, 150.0])
def test_viscous_flow_at_any_rate(n, yield_stress):
    for viscosity in (1e-3, 400.0, 1e9):
        law = J2(**ELASTIC, yield_stress=yield_stress, viscosity=viscosity, rate_exponent=n)
        for dt in (0.0, 1e-12, 1.0, 1e30):
            for trial in yield_stress * (1 + np.geomspace(1e-12, 1e3, 16)):
                stress, state = update(law, trial / (12**0.5 * MU) * SHEAR, virgin(law), dt)
                over, dp = 3**0.5 * stress[0, 1] - yield_stress, float(state["equivalent_plastic_strain"])
                if dt == 0 or dp < 1e-300:
                    assert_close(over + yield_stress, trial, 1e-14)
                    assert dp < 1e-300
                else:
                    assert abs(over - viscosity * np.exp((np.log(dp) - np.log(dt)) / n)) < 1e-12 * trial


def test_a_held_strain_relaxes_as_norton_has_it():
    law = J2(**ELASTIC, yield_stress=0.0, viscosity=2000.0, rate_exponent=5.0)
    *_, (_, stress, _, _) = walk(law, [300 / (12**0.5 * MU) * SHEAR] * 2000, dt=0.1)
    time = quad(lambda mises: (2000 / mises) ** 5 / (3 * MU), 3**0.5 * stress[0, 1], 300)[0]
    assert_close(time, 200, 2e-3)


@pytest.mark.full
def test_finite_j2_under_a_stretch_is_j2_in_the_logarithmic_strain():
    keys, strain = ELASTIC | {"curve": MEASURED} | VISCOUS, np.diag([0.08, -0.03, -0.045])
    F = np.diag(np.exp(np.diag(strain)))
    ((_, P, _, _),), ((_, stress, _, _),) = walk(FiniteJ2(**keys), [F]), walk(J2(**keys), [strain])
    assert_close(P @ F, stress, 1e-11)


@pytest.mark.full
@pytest.mark.parametrize(("kind", "plane"), [("kinematic", "strain"), ("all", "stress")])
def test_tangent_of_a_cell_equals_differences(kind, plane):
    keys = KINDS[kind] | ({"curve": MEASURED[::100]} if kind == "all" else {})
    laws = [J2(**ELASTIC, **keys), LinearElastic(E=400e3, nu=0.2)]
    rve = RVE(random_cell(), laws, plane=plane, tolerance=1e-12)
    state, strain = rve.solve(0.004 * SHEAR[:2, :2]).state, np.array([[0.003, 0.005], [0.005, -0.001]])
    differences = central_differences(lambda e: rve.solve(e, state).stress, strain, 1e-8)
    assert_close(rve.solve(strain, state).tangent, differences, 1e-6)


def test_a_subclass_with_its_own_update_keeps_its_own_meaning_of_a_name():
    class DuvautLions(J2):
        viscosity: float

        def update(self, strain, state, dt):
            stress, new = super().update(strain, state, dt)
            return stress + self.viscosity * strain, new

    plain, law = J2(**ELASTIC, yield_stress=1.0), DuvautLions(**ELASTIC, yield_stress=1.0, viscosity=5.0)
    found, expected = (update(x, SHEAR, virgin(x), 1.0)[0] for x in (law, plain))
    assert_close(found, expected + 5 * SHEAR, 1e-10)


def test_only_a_backstress_that_recovers_is_declared_unsymmetric():
    assert J2(**ELASTIC, **VOCE, **VISCOUS).symmetric is True
    assert J2(**ELASTIC, **VOCE, **CHABOCHE).symmetric is False
    linear = J2(**ELASTIC, **VOCE, backstress=[[5e3, 0.0]])
    assert jax.tree.map(lambda x: x + jnp.ones_like(x), linear).symmetric is None


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"yield_stress": 1.0, "saturation": 1.0}, "saturation needs saturation_rate"),
        ({"yield_stress": 1.0, "rate_exponent": 2.0}, "rate_exponent needs viscosity"),
        ({"curve": SHORT, "yield_stress": 1.0, "hardening": 0.0}, "drop yield_stress and hardening"),
        ({"curve": [0.0, 200.0]}, "list of rows"),
        (VOCE | {"saturation": -200.0}, r"yield_stress \+ saturation must be positive"),
        (VOCE | {"saturation": -100.0, "saturation_rate": 1e4}, "one stress"),
        (VOCE | {"backstress": [[1.0, 2.0, 3.0]]}, "rows, each of C and γ"),
        (VOCE | {"backstress": [[1.0, -2.0]]}, "γ of backstress"),
        (VOCE | {"viscosity": 0.0, "rate_exponent": 2.0}, "viscosity must be positive"),
        ({"yield_stress": 0.0, "viscosity": 1.0, "rate_exponent": 1.0}, "rate_exponent above 1"),
        ({"yield_stress": 0.0}, "yield_stress must be positive"),
    ],
)
def test_refusals(keys, cause):
    with pytest.raises(InputError, match=cause):
        J2(**ELASTIC, **keys)
