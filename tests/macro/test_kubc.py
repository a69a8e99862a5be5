"""Affine-boundary homogenization against closed forms, bounds and invariances."""

import json
import sys

import numpy as np
import pytest
from support import launch

from fe2fft._errors import InputError
from fe2fft.macro import kubc_tangent
from fe2fft.micro import RVE, Cell, LinearElastic


def isotropic(lam, mu, dim):
    I = np.eye(dim)
    shear = np.einsum("ik,jl->ijkl", I, I) + np.einsum("il,jk->ijkl", I, I)
    return np.multiply.outer(lam, np.einsum("ij,kl->ijkl", I, I)) + np.multiply.outer(mu, shear)


def margins(upper, lower):
    """The eigenvalues of upper − lower on symmetric strains."""
    dim = len(upper)
    skew = np.eye(dim * dim) - isotropic(0, 0.5, dim).reshape(dim * dim, -1)
    return np.linalg.eigvalsh((upper - lower).reshape(dim * dim, -1) + skew)


@pytest.mark.parametrize("shape", [(4, 3), (3, 2, 4)])
def test_a_homogeneous_cell_returns_its_own_anisotropic_stiffness(shape):
    dim = len(shape)
    A = np.random.default_rng(0).normal(size=(9, dim, dim))
    C = np.einsum("aij,akl->ijkl", *2 * [A + A.swapaxes(1, 2)])
    found = kubc_tangent(np.broadcast_to(C, shape + C.shape), size=(1e-6, 2e-6, 3e-6)[:dim])
    assert found == pytest.approx(C, abs=1e-11)


@pytest.mark.parametrize(("shape", "size"), [((7, 6), (1.0, 0.7)), ((4, 5, 3), (1.0, 2.0, 1.5))])
def test_it_lies_between_the_periodic_tangent_and_the_voigt_bound(shape, size):

    dim, phases = len(shape), np.random.default_rng(1).integers(2, size=shape)
    lam, mu = np.array([2.0, 10.0])[phases], np.array([1.0, 15.0])[phases]
    rve = RVE(Cell(phases, size), [LinearElastic(lam=2.0, mu=1.0), LinearElastic(lam=10.0, mu=15.0)], "fem")
    periodic = np.asarray(rve.solve(np.zeros((dim, dim))).tangent)
    kubc = kubc_tangent(lam=lam, mu=mu, size=size)
    assert margins(kubc, periodic).min() > 0.05
    assert margins(isotropic(lam.mean(), mu.mean(), dim), kubc).min() > 0.05
    assert kubc_tangent(isotropic(lam, mu, dim), size=size) == pytest.approx(kubc, abs=1e-11)


def test_swapping_axes_swaps_the_tangent():
    mu = np.random.default_rng(2).uniform(1, 20, size=(5, 7))
    swapped = kubc_tangent(lam=1.0, mu=mu.T, size=(3.0, 1.0))
    assert kubc_tangent(lam=1.0, mu=mu, size=(1.0, 3.0)) == pytest.approx(np.flip(swapped), abs=1e-11)


def test_a_long_laminate_reaches_the_closed_form_across_its_layers():
    mu = np.repeat([[1.0], [1.0], [4.0]], 100, axis=1)
    series = 1 / np.mean(1 / (2 * mu))  # the parallel value is 50 % higher
    assert series < kubc_tangent(lam=0.0, mu=mu, size=(1.0, 100.0))[0, 0, 0, 0] < 1.01 * series


def test_a_void_with_a_floating_island_is_the_limit_of_a_soft_phase():
    solid = np.ones((9, 9))
    solid[2:7, 2:7] = 0
    empty = kubc_tangent(lam=solid, mu=solid)
    solid[4, 4] = 1
    assert kubc_tangent(lam=solid, mu=solid) == pytest.approx(empty, abs=1e-12)
    assert kubc_tangent(lam=solid + 1e-10, mu=solid + 1e-10) == pytest.approx(empty, abs=1e-8)


def test_two_ranks_give_the_same():
    call = "kubc_tangent(lam=1.0, mu=np.arange(1.0, 31).reshape(5, 6) ** 2).tolist()"
    code = f"import numpy as np; from fe2fft.macro import kubc_tangent; print(str({call}) + ';', end='')"
    done = launch(sys.executable, "-c", code, ranks=2)
    serial = kubc_tangent(lam=1.0, mu=np.arange(1.0, 31).reshape(5, 6) ** 2)
    assert np.array([json.loads(text) for text in done.stdout.split(";")[:2]]) == pytest.approx(
        np.array([serial, serial]), abs=1e-9
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lam": np.ones((2, 2))}, "both lam and mu"),
        ({"lam": 1.0, "mu": 1.0}, "shape of one 2D or 3D cell"),
        ({"lam": 1.0, "mu": [[1.0, np.nan]]}, "finite"),
        ({"lam": 1.0, "mu": [[1.0, -1.0]]}, r"voxel \[0, 1\] is not positive definite"),
        ({"lam": 1.0, "mu": [[1.0]], "size": (1.0, 1.0, 1.0)}, "sizes"),
        ({"stiffness": np.ones((4, 4, 3, 3, 3, 3))}, "followed by"),
        ({"stiffness": np.arange(16.0).reshape(1, 1, 2, 2, 2, 2)}, "symmetries"),
    ],
)
def test_bad_moduli_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        kubc_tangent(**arguments)
