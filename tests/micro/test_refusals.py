"""Bad input is refused by name before any solve, and a failed solve is never a result."""

import sys

import numpy as np
import pytest
from micro.mechanics import random_cell
from support import launch

from fe2fft import ConvergenceError, InputError
from fe2fft.micro import J2, RVE, AnisotropicElastic, LinearElastic, NeoHooke, Step, Void, follow_path

CELL, LINEAR, FINITE = random_cell(), LinearElastic(E=1.0, nu=0.3), NeoHooke(E=1.0, nu=0.3)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: LinearElastic(E=-1.0, nu=0.3), "E must be positive"),
        (lambda: NeoHooke(E=1.0, nu=0.5), "nu must be above -1 and below 0.5, but is 0.5"),
        (lambda: NeoHooke(E=1.0, mu=0.5), "one pair of elastic constants"),
        (lambda: NeoHooke(lam=-1.0, mu=1.0), "lam . 2/3 mu must be positive"),
        (lambda: NeoHooke(E=np.nan, nu=0.3), "E must be finite"),
        (lambda: J2(E=1.0, nu=0.3), "needs the parameter yield_stress"),
        (lambda: J2(E=1.0, nu=0.3, yield_stress=1.0, hardening=-1.0), "hardening must be zero or positive"),
        (lambda: AnisotropicElastic(np.eye(3)), "C must be 6×6"),
        (lambda: AnisotropicElastic(-np.eye(6)), "eigenvalue of C must be positive"),
        (lambda: AnisotropicElastic(np.eye(6), 2 * np.eye(3)), "rotation must be orthogonal"),
        (lambda: RVE(CELL, [LINEAR]), "the value 1, which has no material"),
        (lambda: RVE(CELL, [LINEAR, FINITE]), "Small and finite strain cannot be mixed"),
        (lambda: RVE(CELL, [Void(), Void()]), "Every phase"),
        (lambda: RVE(CELL, [Void(), LINEAR], "fourier"), 'voids. Use scheme = "rotated" or "fem"'),
        (lambda: RVE(CELL, [LINEAR, LINEAR], "willot"), "scheme must be one of"),
        (lambda: RVE(CELL, [LINEAR, LinearElastic(E=np.ones(5), nu=0.3)]), "must have the cell's shape"),
        (lambda: RVE(random_cell(0, (2, 2, 2)), [LINEAR] * 2, plane="stress"), "needs a 2D cell"),
        (lambda: RVE(CELL, [FINITE] * 2).solve(np.diag([1, -1])), "det F must be positive"),
        (lambda: RVE(CELL, [FINITE] * 2).solve(np.eye(3)), "must be 2×2"),
        (lambda: RVE(CELL, [FINITE] * 2).solve(np.full((2, 2), np.nan)), "must be finite"),
        (
            lambda: RVE(CELL, [FINITE] * 2).solve(np.eye(2), RVE(CELL, [LINEAR] * 2).initial_state()),
            "another",
        ),
        (
            lambda: follow_path(RVE(CELL, [FINITE] * 2), [Step(np.eye(2)), Step(0 * np.eye(2))]),
            "Step 2: det F",
        ),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_the_state_of_another_scheme_is_refused():
    state = RVE(CELL, [FINITE] * 2, "rotated").initial_state()
    with pytest.raises(InputError, match="guess comes from an RVE with another grid, scheme"):
        RVE(CELL, [FINITE] * 2, "fourier").solve(np.eye(2), guess=state)


@pytest.mark.parametrize(("strain", "which"), [(1e-3, "stress"), (0.0, "tangent")])
def test_an_iteration_limit_is_reported(strain, which):
    rve = RVE(CELL, [LINEAR, LinearElastic(E=1e6, nu=0.3)], max_iterations=3)
    with pytest.raises(ConvergenceError, match=f"solve for the {which}.*max_iterations"):
        rve.solve(strain * np.eye(2))


def test_float64_is_asked_for_and_never_set():
    script = "from fe2fft.micro import *; RVE(Cell([[0]]), [NeoHooke(E=1, nu=0)])"
    done = launch("env", "-u", "JAX_ENABLE_X64", sys.executable, "-c", script)
    assert 'jax.config.update("jax_enable_x64", True)' in done.stderr
