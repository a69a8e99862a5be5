"""Designs against bounds and optima that are known. The topology demo's test covers the shear modulus."""

import jax.numpy as jnp
import numpy as np
import pytest

from fe2fft import InputError, ModelWarning
from fe2fft.micro import J2, RVE, LinearElastic, NeoHooke, Void, geometry
from fe2fft.micro.optimization import maximize

SOLID = LinearElastic(E=1.0, nu=0.3)


def bulk_modulus(C):
    return jnp.einsum("iijj", C) / len(C) ** 2


def thresholded(design, solid=SOLID, **options):
    rve = RVE(design.cell, [Void(), solid], "fem", **options)
    return rve.solve(rve.finite_strain * np.eye(rve.dim)).tangent


@pytest.mark.full
@pytest.mark.parametrize("start", [None, 1 - geometry.inclusion((32, 32), 0.45).phases])
def test_the_bulk_modulus_nears_the_hashin_shtrikman_bound_from_below(start):
    """The default start first settles on a grey area, at 89 % of the bound."""
    design = maximize(bulk_modulus, SOLID, (32, 32), 0.5, start=start)
    k, mu = SOLID.lam + SOLID.mu, SOLID.mu
    bound = 0.5 * k * mu / (0.5 * k + mu)
    assert design.converged and 0.95 * bound < design.value < 1.01 * bound
    assert design.value == pytest.approx(bulk_modulus(design.tangent))
    assert design.density.mean() == pytest.approx(0.5, abs=1e-9)
    assert (np.diff(design.history) > -1e-9).all()
    assert bulk_modulus(thresholded(design)) == pytest.approx(design.value, rel=0.03)


@pytest.mark.full
def test_the_stiffest_cell_along_one_axis_is_a_bar_in_any_unit_and_in_3d():
    solid = NeoHooke(E=2e11, nu=0.0)
    design = maximize(lambda C: C[2, 2, 2, 2], solid, (8, 8, 4), 0.25, size=(1e-3, 1e-3, 0.5e-3))
    assert design.value == pytest.approx(0.25 * 2e11, rel=0.05)
    assert (design.cell.phases == design.cell.phases[..., :1]).all()
    assert design.cell.size == (1e-3, 1e-3, 0.5e-3)


@pytest.mark.full
def test_an_objective_with_sensitivities_of_both_signs_finds_an_auxetic_cell():
    def objective(C):
        return -C[0, 0, 1, 1] + 0.1 * (C[0, 0, 0, 0] + C[1, 1, 1, 1]) / 2

    start = 0.2 + geometry.reentrant((36, 24), 0.4).phases
    design = maximize(objective, SOLID, (36, 24), 0.4, start=start, plane="stress")
    assert design.value > 1.5 * design.history[0] > 0
    assert design.density.mean() == pytest.approx(0.4, abs=1e-9)
    assert thresholded(design, plane="stress")[0, 0, 1, 1] < 0


@pytest.mark.full
def test_the_filter_is_periodic_and_running_out_of_iterations_is_a_warning():
    start = np.random.default_rng(0).uniform(0.2, 1, (10, 8))
    with pytest.warns(ModelWarning, match="after 3 iterations"):
        plain, rolled = (
            maximize(bulk_modulus, SOLID, (10, 8), 0.4, start=x, radius=2.5, iterations=3)
            for x in (start, np.roll(start, (4, 3), (0, 1)))
        )
    assert not plain.converged and len(plain.history) == 4
    np.testing.assert_allclose(np.roll(plain.density, (4, 3), (0, 1)), rolled.density, atol=1e-6)


@pytest.mark.full
def test_a_grey_local_maximum_is_a_warning_and_not_a_checkerboard():
    start = 1 - 0.1 * geometry.inclusion((16, 16), 0.3).phases
    with pytest.warns(ModelWarning, match="mostly grey"):
        design = maximize(bulk_modulus, SOLID, (16, 16), 0.5, start=start)
    assert design.value == pytest.approx(0.5**3 * (SOLID.lam + SOLID.mu), rel=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"volume_fraction": 1.0}, "volume_fraction"),
        ({"shape": (8,)}, "shape"),
        ({"solid": Void()}, "elastic law"),
        ({"solid": J2(E=1.0, nu=0.3, yield_stress=1.0)}, "elastic law"),
        ({"radius": 0.02}, "radius"),
        ({"penalty": 0}, "penalty"),
        ({"contrast": 0.0}, "contrast"),
        ({"iterations": 2.5}, "iterations"),
        ({"gain": -1}, "gain"),
        ({"start": np.ones((3, 3))}, "start"),
        ({"start": np.zeros((8, 8))}, "start"),
        ({"scheme": "fft"}, "scheme"),
        ({"objective": lambda C: C[0, 0]}, "one number"),
        pytest.param({"start": np.ones((8, 8))}, "uneven", marks=pytest.mark.full),
        pytest.param({"objective": lambda C: jnp.log(-C[0, 0, 0, 0])}, "not finite", marks=pytest.mark.full),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(InputError, match=message):
        maximize(
            **{"objective": bulk_modulus, "solid": SOLID, "shape": (8, 8), "volume_fraction": 0.4} | change
        )
