"""A cell's orientations turn any law, as each grain's own `rotation` does."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from micro.mechanics import assert_close, random_cell

from fe2fft import ModelWarning
from fe2fft.micro import RVE, Cell, CubicElastic, Hyperelastic, LinearElastic, Void, geometry
from fe2fft.micro.internal.elastic_constants import bounds

COPPER = {"C11": 168.4, "C12": 121.4, "C44": 75.4}
STRAIN = np.array([[0.01, 0.004], [0.004, -0.002]])


@pytest.mark.parametrize("plane", ["strain", pytest.param("stress", marks=pytest.mark.full)])
def test_grains_among_other_phases_answer_as_laws_with_rotations(plane):
    cell = random_cell(phases=6).with_orientations("random", seed=3)
    first, second, binder = (
        CubicElastic(**COPPER),
        CubicElastic(**COPPER | {"C44": 9.0}),
        LinearElastic(E=50, nu=0.3),
    )
    laws = [first, binder, second, first, Void(), second]
    turned = [
        CubicElastic(C11=law.C11, C12=law.C12, C44=law.C44, rotation=R)
        if isinstance(law, CubicElastic)
        else law
        for law, R in zip(laws, cell.rotations, strict=True)
    ]
    with pytest.warns(ModelWarning, match="thin|thick"):
        ours, known = RVE(cell, laws, plane=plane), RVE(Cell(cell.phases), turned, plane=plane)
    assert_close(ours.solve(STRAIN).tangent, known.solve(STRAIN).tangent, 1e-6)
    assert_close(bounds(ours)[0], bounds(known)[0], 1e-12)


@pytest.mark.full
def test_users_law_with_a_field_is_turned_and_differentiated():
    def energy(F, k, fibre):
        return jnp.sum((F.T @ F - np.eye(3)) ** 2) + k * (jnp.sum((F @ fibre) ** 2) - 1) ** 2

    cell, F = random_cell(phases=3).with_orientations("random"), np.eye(2) + 10 * STRAIN
    k = np.random.default_rng(0).uniform(1, 3, cell.shape)

    def stress(k, cell, fibre):
        rve = RVE(cell, [Hyperelastic(energy, k=k, fibre=fibre)] * 3, tolerance=1e-10)
        return rve.solve(F, tangent=False).stress[0, 1]

    ours = jax.value_and_grad(stress)(k, cell, np.array([1.0, 0, 0]))
    known = jax.value_and_grad(stress)(k, Cell(cell.phases), cell.rotations[cell.phases][..., 0])
    assert_close(ours[0], known[0], 1e-8)
    assert_close(ours[1], known[1], 1e-7)


@pytest.mark.full
def test_random_copper_lies_between_hashin_and_shtrikmans_bounds():
    cell = geometry.voronoi((32, 32, 32), count=1000).with_orientations("random")
    C = np.asarray(RVE(cell, [CubicElastic(**COPPER)] * 1000).solve(np.zeros((3, 3))).tangent)
    assert np.einsum("iijj", C) / 9 == pytest.approx((168.4 + 2 * 121.4) / 3, rel=1e-6)
    assert 46.0 < (3 * np.einsum("ijij", C) - np.einsum("iijj", C)) / 30 < 49.4


def test_orientations_that_turn_nothing_are_named():
    with pytest.warns(ModelWarning, match="orientations change nothing"):
        RVE(random_cell().with_orientations("random"), [LinearElastic(E=1, nu=0.3)] * 2)
