"""`find_root` against closed forms, and in a user's law."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from micro.mechanics import assert_close, random_cell

from fe2fft import InputError
from fe2fft.micro import J2, RVE, Material, find_root


@pytest.mark.parametrize("bracket", [None, (0.0, 9.0)])
def test_cube_root_and_its_derivatives(bracket):
    def root(a):
        return find_root(lambda x: x**3 - a, 1.0, scale=1.0, bracket=bracket)

    found = jax.jit(lambda a: (root(a), jax.grad(root)(a), jax.grad(jax.grad(root))(a)))(8.0)
    assert_close(np.array(found), [2, 1 / 12, -1 / 144], 1e-14)


def test_system_that_needs_pivoting():
    def root(a):
        def residual(x):
            return {"a": x["b"].sum() - a, "b": jnp.array([x["a"] ** 2 - x["b"][0], x["b"][1] - 2 * x["a"]])}

        return find_root(residual, {"a": 1.0, "b": jnp.ones(2)}, scale=1.0)["a"]

    assert_close(np.array(jax.jit(jax.value_and_grad(root))(8.0)), [2, 1 / 6], 1e-14)


def test_bracket_and_shorten_rescue_newtons_method_and_failure_is_nan():
    def root(**options):
        return find_root(lambda x: jnp.arctan(x - 1), 30.0, scale=1.0, **options)

    assert np.isnan(root())
    assert root(bracket=(-99, 99)) == root(shorten=lambda x, step: 1 / abs(step)) == 1
    assert np.isnan(find_root(lambda x: x**2 + 1, 1.0, scale=1.0, bracket=(0, 5)))


def test_wrong_shapes_are_refused():
    with pytest.raises(InputError, match="2 entries for 1 unknowns"):
        find_root(lambda x: jnp.array([x, x]), 1.0, scale=1.0)
    with pytest.raises(InputError, match="for one unknown"):
        find_root(lambda x: x, jnp.ones(2), scale=1.0, bracket=(0, 1))


class ByEquations(Material):
    """Perfect J2 plasticity with all seven unknowns left to the solver."""

    finite_strain = False
    mu: float
    yield_stress: float

    def initial_state(self):
        return {"plastic": jnp.zeros((3, 3))}

    def update(self, strain, state, dt):
        trial = 2 * self.mu * (strain - jnp.trace(strain) / 3 * np.eye(3) - state["plastic"])
        yields = 1.5 * jnp.sum(trial**2) > self.yield_stress**2

        def residual(x):
            s, flow = x
            return s * (1 + flow) - trial, jnp.where(
                yields, 1.5 * jnp.sum(s * s) / self.yield_stress**2 - 1, flow
            )

        s, flow = find_root(residual, (trial, 0.0), scale=(self.yield_stress, 1.0))
        return s + 3 * jnp.trace(strain) * np.eye(3), {"plastic": state["plastic"] + flow * s / (2 * self.mu)}


@pytest.mark.full
def test_users_return_map_gives_the_built_in_one():
    def solve(law, y):
        return RVE(random_cell(), [law(y), law(5.0)], tolerance=1e-10).solve(
            np.array([[0.01, 0.02], [0.02, 0]])
        )

    laws = [lambda y: ByEquations(mu=1.0, yield_stress=y), lambda y: J2(K=3.0, mu=1.0, yield_stress=y)]
    own, known = (solve(law, 0.03) for law in laws)
    assert_close(own.tangent, known.tangent, 1e-7)
    assert_close(*(jax.grad(lambda y, law=law: solve(law, y).stress[0, 1])(0.03) for law in laws), 1e-7)
