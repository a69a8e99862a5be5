"""Laws with axes of their own."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from micro.mechanics import assert_close, central_differences, laminate, layers
from scipy.optimize import fsolve
from scipy.spatial.transform import Rotation

from fe2fft import InputError
from fe2fft.micro import (
    J2,
    RVE,
    AnisotropicElastic,
    Cell,
    CubicElastic,
    FiniteJ2,
    Hyperelastic,
    LinearElastic,
    OrthotropicElastic,
)
from fe2fft.micro.internal.elastic_constants import bounds
from fe2fft.micro.internal.points import solver_of

PLY = {"E1": 140.0, "E2": 10.0, "E3": 12.0, "nu12": 0.3, "nu13": 0.25, "nu23": 0.45}
PLY |= {"G12": 5.0, "G13": 4.0, "G23": 3.0}
TILT = Rotation.from_euler("zxz", [10, 40, 30], degrees=True).as_matrix()


def ply_strain(stress):
    """Hooke's law as the engineering constants define it."""
    E1, E2, E3, nu12, nu13, nu23, G12, G13, G23 = PLY.values()
    strain = stress / (2 * np.array([[1, G12, G13], [G12, 1, G23], [G13, G23, 1]]))
    s1, s2, s3 = np.diag(stress)
    strain[0, 0] = (s1 - nu12 * s2 - nu13 * s3) / E1
    strain[1, 1] = s2 / E2 - nu12 * s1 / E1 - nu23 * s3 / E2
    strain[2, 2] = s3 / E3 - nu13 * s1 / E1 - nu23 * s2 / E2
    return strain


def test_engineering_constants_mean_what_they_say():
    stress = np.array([[3.0, 0.4, -0.7], [0.4, -1.0, 0.2], [-0.7, 0.2, 0.5]])
    strain = TILT @ ply_strain(TILT.T @ stress @ TILT) @ TILT.T
    law = OrthotropicElastic(**PLY, rotation=TILT)
    assert_close(RVE(Cell([[[0]]]), [law]).solve(strain).stress, stress, 1e-12)
    assert_close(jax.jit(lambda law: law.energy(strain))(law), np.sum(stress * strain) / 2, 1e-12)


def test_an_engineering_constant_may_be_a_field():
    C = OrthotropicElastic(**PLY | {"E2": np.array([[10.0, 20.0]])}).C
    assert_close(C[0, 1], OrthotropicElastic(**PLY | {"E2": 20.0}).C, 1e-15)


@pytest.mark.parametrize("decimals", [3, 4, 5])
def test_a_rounded_rotation_is_taken_as_the_nearest(decimals):
    for exact in Rotation.random(50, 0).as_matrix():
        law = AnisotropicElastic(np.eye(6), exact.round(decimals))
        assert_close(law.rotation, exact, 1.5 * 10.0**-decimals)
        assert_close(law.rotation.T @ law.rotation, np.eye(3), 1e-14 if decimals < 5 else 1e-5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"G13": 0.0}, "G13 must be positive"),
        ({"nu23": 0.95}, "nu23² E3/E2 must be below 1"),
        ({"E1": 10.0, "nu12": 0.6, "nu13": 0.6}, "2 ν21 ν32 ν13 must be positive"),
        ({"nu21": 0.02}, "has no parameter nu21"),
        ({"rotation": TILT.round(1)}, "four decimals"),
        ({"rotation": -TILT.round(4)}, "reflection"),
        ({"rotation": np.eye(2)}, "must be 3×3"),
    ],
)
def test_an_impossible_ply_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        OrthotropicElastic(**PLY | change)


STIFFNESS = np.diag([140.0, 12, 10, 3, 4, 5]) + np.pad([[0, 5, 4], [5, 0, 6], [4, 6, 0]], (0, 3))
ROUNDED = [[0.7864, -0.5276, 0.3214], [0.6076, 0.5665, -0.5567], [0.1116, 0.633, 0.766]]


def plane_stress_stiffness(law):
    """The inverse of the in-plane part of the compliance."""
    C = np.asarray(jax.jit(jax.hessian(lambda e: law.energy((e + e.T) / 2)))(np.zeros((3, 3))))
    S = np.linalg.pinv(C.reshape(9, 9)).reshape(C.shape)[:2, :2, :2, :2]
    return np.linalg.pinv(S.reshape(4, 4)).reshape(S.shape)


def test_plane_stress_frees_the_transverse_shear_of_a_tilted_phase():
    laws = [AnisotropicElastic(STIFFNESS, ROUNDED), LinearElastic(E=20.0, nu=0.3)]
    rve = RVE(layers((3, 1), 1), laws, plane="stress")
    result, stiffnesses = rve.solve([[0.01, 0.003], [0.003, 0]]), list(map(plane_stress_stiffness, laws))
    assert_close(
        stiffnesses[0][[0, 1, 0], [0, 1, 1], [0, 1, 0], [0, 1, 1]], [48.2502, 22.1390, 24.8783], 2e-4
    )
    assert_close(result.tangent, laminate(stiffnesses, [2 / 3, 1 / 3]), 1e-5)
    assert_close(bounds(rve)[0], (2 * stiffnesses[0] + stiffnesses[1]) / 3, 1e-12)
    assert np.abs(rve.fields(result)["stress"][..., 2]).max() < 1e-5 * np.abs(result.stress).max()


def test_plane_stress_with_a_tilted_fibre_in_finite_strain():
    def energy(F):
        stretch = jnp.sum((F @ TILT[:, 0]) ** 2)
        return jnp.sum((F.T @ F - np.eye(3)) ** 2) + 5 * (stretch - 1) ** 2

    F, P = np.array([[1.2, 0.1], [-0.2, 0.95]]), jax.jit(jax.grad(energy))

    def plane_stress(F):
        def whole(director):
            return np.column_stack([np.pad(F, ((0, 1), (0, 0))), director])

        return P(whole(fsolve(lambda director: P(whole(director))[:, 2], [0, 0, 1], xtol=1e-12)))[:2, :2]

    result = RVE(Cell([[0]]), [Hyperelastic(energy)], plane="stress", tolerance=1e-11).solve(F)
    assert_close(result.stress, plane_stress(F), 1e-9)
    assert_close(result.tangent, central_differences(plane_stress, F, 1e-5), 1e-6)


@pytest.mark.parametrize("law", [J2, FiniteJ2])
def test_an_isotropic_law_gets_no_further_unknowns_in_plane_stress(law):
    rve = RVE(Cell([[0]]), [law(E=1.0, nu=0.3, yield_stress=1.0)], plane="stress")
    assert solver_of(rve).setup.components.face_pairs == [(2, 2)]


def test_a_cubic_crystal_has_its_moduli_along_an_edge_and_a_diagonal():
    C11, C12, C44 = 168.4, 121.4, 75.4
    diagonal = Rotation.align_vectors([1, 0, 0], [1, 1, 1])[0].as_matrix()
    along_edge = (C11 - C12) * (C11 + 2 * C12) / (C11 + C12)
    along_diagonal = 3 * C44 * (C11 + 2 * C12) / (C11 + 2 * C12 + C44)
    for rotation, E in ((None, along_edge), (diagonal, along_diagonal)):
        law = CubicElastic(C11=C11, C12=C12, C44=C44, rotation=rotation)
        C = np.asarray(RVE(Cell(np.zeros((1, 1, 1), int)), [law]).solve(np.zeros((3, 3))).tangent)
        assert_close(1 / np.linalg.pinv(C.reshape(9, 9), 1e-10)[0, 0], E, 1e-12)
    with pytest.raises(InputError, match="C11 − C12 must be positive"):
        CubicElastic(C11=C12, C12=C11, C44=C44)
