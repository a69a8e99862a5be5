"""Expansion and conduction in cells, against closed forms, exact relations and differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from micro.mechanics import SCHEMES, assert_close, central_differences, layers, random_cell, rotation
from scipy.spatial.transform import Rotation

from fe2fft import InputError
from fe2fft.micro import (
    J2,
    RVE,
    Cell,
    Conductor,
    Hyperelastic,
    LinearElastic,
    Material,
    NeoHooke,
    OrthotropicElastic,
    Step,
    Void,
    follow_path,
    geometry,
)

full = pytest.mark.full
I2, FREE = np.eye(2), np.zeros((2, 2))
K = np.array([[30.0, 8, -5], [8, 12, 3], [-5, 3, 6]])


def conductors(*values):
    return [Conductor(conductivity=k) for k in values]


def levin(C, laws, alphas, dim):
    """The expansion of two isotropic phases, from the cell's compliance and their bulk compliances."""
    I = np.eye(dim)
    bulk = (np.linalg.pinv(np.reshape(C, (dim**2,) * 2)) @ I.ravel()).reshape(dim, dim)
    first, second = (1 / (3 * law.K) if dim == 3 else (1 - law.nu) / law.E for law in laws)
    return alphas[0] * I + (alphas[1] - alphas[0]) * (bulk - first * I) / (second - first)


@pytest.mark.parametrize(
    ("shape", "scheme"),
    [
        ((8, 9), "rotated"),
        pytest.param((5, 4, 3), "fem", marks=full),
        pytest.param((5, 5, 3), "fourier", marks=full),
    ],
)
def test_expansion_is_levins(shape, scheme):
    alphas = 2.3e-5, 4e-6
    laws = [
        LinearElastic(E=70e3, nu=0.33, expansion=alphas[0]),
        LinearElastic(E=4e5, nu=0.17, expansion=alphas[1]),
    ]
    dim = len(shape)
    rve = RVE(
        random_cell(shape=shape), laws, scheme, plane="stress" if dim == 2 else "strain", tolerance=1e-10
    )
    expansion = rve.expansion()
    assert_close(expansion, levin(rve.solve(0 * np.eye(dim)).tangent, laws, alphas, dim), 1e-8)
    assert np.abs(rve.solve(100 * expansion, temperature=100.0).stress).max() < 1e-6


@full
@pytest.mark.parametrize("law", [NeoHooke(E=1.0, nu=0.3), J2(E=1.0, nu=0.3, yield_stress=1e-4)])
def test_phases_that_expand_alike_stay_free_of_stress(law):
    keys = {name: value for name, value in vars(law).items() if value is not None} | {"expansion": 1e-4}
    rve = RVE(random_cell(), [type(law)(**keys), type(law)(**keys | {"E": 9.0})], plane="stress")
    (increment,) = follow_path(
        rve, [Step(I2, np.where(np.tri(2, k=-1) * law.finite_strain, np.nan, 0), temperature=500.0)]
    )
    assert increment.cutbacks == 0
    assert_close(increment.result.strain, (0.05 + law.finite_strain) * I2, 1e-9)
    assert np.abs(rve.fields(increment.result)["stress"]).max() < 1e-9


@full
def test_users_finite_strain_law_sees_F_over_the_thermal_stretch_in_its_grains_axes():
    def energy(F, mu):
        return mu * jnp.sum((F.T @ F - np.eye(3)) ** 2) + (F[:, 0] @ F[:, 0] - 1) ** 2

    alpha, F = K * 1e-5, np.eye(3) + np.random.default_rng(0).normal(size=(3, 3)) / 20
    cell = Cell(np.zeros((2, 2, 2), int), orientations=[[20, 50, 110]])
    (R,), rve = cell.rotations, RVE(cell, [Hyperelastic(energy, mu=2.0, expansion=alpha)])

    def known(F):
        return energy(F @ R @ np.linalg.inv(np.eye(3) + 200 * alpha), 2.0)

    result = rve.solve(F, temperature=200.0)
    assert_close(result.stress, jax.grad(known)(F), 1e-12)
    assert_close(result.tangent, jax.hessian(known)(F), 1e-6)
    assert_close(rve.expansion(), R @ alpha @ R.T, 1e-6)


@full
def test_laws_own_rotation_turns_both_properties():
    R = Rotation.from_rotvec([0.3, 0.5, -0.2]).as_matrix()
    constants = dict.fromkeys(("nu12", "nu13", "nu23"), 0.2) | dict.fromkeys(
        ("E2", "E3", "G12", "G13", "G23"), 1.0
    )
    law = OrthotropicElastic(E1=9.0, **constants, rotation=R, expansion=[1, 2, 3], conductivity=[4, 5, 6])
    rve = RVE(Cell(np.zeros((1, 1, 1), int)), [law])
    assert_close(rve.expansion(), R * [1, 2, 3] @ R.T, 1e-10)
    assert_close(rve.conductivity(), R * [4, 5, 6] @ R.T, 1e-10)


@full
def test_finite_strain_tangent_and_derivatives_in_temperature_and_expansion():
    def stress(x, F, tangent=False):
        laws = [NeoHooke(E=1.0, nu=0.3, expansion=x[0] * 1e-4), NeoHooke(E=5.0, nu=0.2)]
        result = RVE(random_cell(), laws, tolerance=1e-11).solve(F, temperature=100 * x[1], tangent=tangent)
        return result.tangent if tangent else result.stress

    x, F = np.array([2.0, 3.0]), np.array([[1.1, 0.2], [-0.1, 1.0]])
    assert_close(stress(x, F, True), central_differences(lambda F: stress(x, F), F), 1e-6)
    differences = [(stress(x + 1e-4 * e, F) - stress(x - 1e-4 * e, F)) / 2e-4 for e in I2]
    assert_close(jax.jacrev(stress)(x, F), np.stack(differences, -1), 1e-6)


@pytest.mark.parametrize("scheme", [s if s == "rotated" else pytest.param(s, marks=full) for s in SCHEMES])
def test_laminate_has_the_two_means_and_their_fluxes(scheme):
    rve = RVE(layers(), conductors(1.0, 1e3), scheme, tolerance=1e-10)
    series, parallel = 1 / (0.75 + 0.25e-3), 0.75 + 250
    np.testing.assert_allclose(rve.conductivity(), np.diag([series, parallel]), rtol=1e-9, atol=1e-9)
    flux = rve.heat_flux([1.0, 2.0])
    assert_close(flux[..., 0], np.full((8, 9), -series), 1e-5)
    assert_close(flux[..., 1], -2 * np.where(rve.cell.phases, 1e3, 1), 1e-9)


@pytest.mark.parametrize(("contrast", "shape"), [(20.0, (8, 9)), pytest.param(1e7, (15, 17), marks=full)])
def test_swapping_the_phases_of_a_2d_cell_gives_kellers_dual(contrast, shape):
    """The rotated scheme is its own dual."""
    cell, turn = random_cell(shape=shape), rotation(np.pi / 2)
    one, other = (
        RVE(cell, conductors(*k), tolerance=1e-10).conductivity() for k in [(1, contrast), (contrast, 1)]
    )
    assert_close(one @ turn @ other @ turn.T, contrast * I2, 1e-7)


@full
@pytest.mark.parametrize("scheme", ["rotated", "fem"])
def test_pores_conduct_as_rayleigh_says(scheme):
    cell = geometry.inclusion((128, 128), 0.3)
    f = cell.volume_fractions[1]
    k = RVE(cell, [Conductor(conductivity=2.0), Void()], scheme).conductivity()
    assert_close(k, 2 * (1 - 2 * f / (1 + f - 0.3058 * f**4)) * I2, 1e-2)


@full
def test_insulated_faces_free_the_gradient_across_the_plane():
    rve = RVE(random_cell(), conductors(K, K), plane="stress")
    assert_close(rve.conductivity(), np.linalg.inv(np.linalg.inv(K)[:2, :2]), 1e-6)


@full
def test_both_properties_are_differentiable():
    def properties(x):
        laws = [
            LinearElastic(E=x[0], nu=0.3, expansion=x[1], conductivity=x[2]),
            LinearElastic(E=9.0, nu=0.2, conductivity=K),
        ]
        rve = RVE(random_cell(), laws, tolerance=1e-11)
        return rve.expansion()[0, 0] + rve.conductivity()[1, 1]

    x = np.array([1.0, 2.0, 3.0])
    differences = [(properties(x + 1e-4 * e) - properties(x - 1e-4 * e)) / 2e-4 for e in np.eye(3)]
    np.testing.assert_allclose(jax.grad(properties)(x), differences, rtol=1e-6)


def test_users_own_parameter_of_that_name_stays_theirs():
    class Swelling(Material):
        expansion: float

    assert vars(Swelling(expansion=2.0)) == {"expansion": 2.0}
    assert vars(Hyperelastic(lambda F, conductivity: 0.0, conductivity=2.0))["conductivity"] == 2
    with pytest.raises(InputError, match="needs the parameter expansion"):
        Swelling()


def test_bad_input_is_refused():
    plain = LinearElastic(E=1.0, nu=0.3)
    for make, message in [
        (
            lambda: RVE(random_cell(), [plain] * 2).solve(FREE, temperature=5.0),
            "no phase .* has an expansion",
        ),
        (
            lambda: RVE(random_cell(), [*conductors(1.0), plain]),
            r"Phase 1 \(LinearElastic\) has no conductivity",
        ),
        (lambda: RVE(random_cell(), conductors(1.0, 2.0)).solve(FREE), "no stiffness"),
        (lambda: RVE(random_cell(), conductors([1, 2], 2.0)), "three numbers"),
        (lambda: Conductor(conductivity=K - 9 * np.eye(3)), "positive in every direction"),
        (lambda: LinearElastic(E=1.0, nu=0.3, expansion=np.triu(K)), "symmetric"),
        (lambda: Void(conductivity=1.0), "void has no conductivity"),
    ]:
        with pytest.raises(InputError, match=message):
            make()
