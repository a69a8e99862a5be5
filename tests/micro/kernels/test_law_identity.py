"""A law is told by what it computes: in memory, on disk, and by a restart."""

import copy
import json
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import Primitive
from micro.mechanics import assert_close

from fe2fft import InputError
from fe2fft.micro import J2, RVE, Cell, Hyperelastic, LinearElastic, Material
from fe2fft.micro._identity.fingerprint import fingerprint, has_fingerprint
from fe2fft.micro._kernels import compile_cache
from fe2fft.micro._kernels.open_law import OpenLaw

POINT, PULL, KNOTS = Cell([[0]]), np.diag([0.01, 0]), np.linspace(0, 1, 200)
MODULUS = 100.0


def name(law):
    leaves, structure = jax.tree.flatten(law)
    return repr(OpenLaw(structure, tuple(map(np.shape, leaves)), leaves))


def small(energy, **parameters):
    return Hyperelastic(energy, finite_strain=False, **parameters)


def stress(rve):
    return float(rve.solve(PULL, tangent=False).stress[0, 0])


def by_global(strain):
    return MODULUS * jnp.sum(strain * strain)


def by_table(moduli):
    return small(lambda e: jnp.interp(jnp.sum(e * e), KNOTS, moduli) * jnp.sum(e * e))


def by_callback(modulus):
    def look_up(strain):
        if np.abs(strain).max() > 0.02:
            raise ValueError("beyond the table")
        return np.full(np.shape(strain), modulus)

    def energy(strain):
        at = jax.lax.stop_gradient(strain[0, 0])
        value = jax.pure_callback(look_up, at, at, vmap_method="expand_dims")
        return value * jnp.sum(strain * strain)

    return small(energy)


def by_attribute(value):
    class Law(Material):
        modulus = value

        def energy(self, F):
            return self.modulus * jnp.sum(F * F)

    return Law()


def by_history(start):
    class Law(Material):
        def initial_state(self):
            return {"damage": start}

        def update(self, F, state, dt):
            return F * state["damage"], state

    return Law()


def by_rule(slope):
    """Only the derivative with respect to a parameter tells these apart."""
    times = jax.custom_jvp(lambda a, x: a * x)
    times.defjvp(lambda v, rate: (times(*v), slope * rate[0] * v[1] + v[0] * rate[1]))

    class Law(Material):
        mu: float

        def update(self, F, state, dt):
            return F * times(self.mu, 1.0), state

    return Law(mu=1.0)


def by_inner_table(value):
    table = np.full(300, value)
    inner = jax.jit(lambda x: jax.lax.fori_loop(0, 3, lambda n, y: y * jnp.asarray(table)[n], x))
    return small(lambda e: inner(jnp.sum(e * e)))


def by_last_weight(value):
    weights = jnp.ones((40, 9)).at[-1, -1].set(value)
    return Hyperelastic(lambda F: jnp.sum(jax.nn.softplus(weights @ F.ravel())))


@pytest.mark.parametrize(
    "make",
    [lambda v: by_table(np.full(200, v)), by_attribute, by_history, by_rule, by_inner_table, by_last_weight],
)
def test_every_constant_is_part_of_a_law(make):
    assert name(make(1.0)) == name(make(1.0)) != name(make(1.0 + 1e-15))


def test_what_cannot_be_looked_into_is_never_shared():
    foreign = Primitive("sin")
    foreign.def_abstract_eval(lambda x: x)
    for law in (by_callback(1.0), small(lambda e: foreign.bind(e[0, 0]))):
        assert name(law) != name(law)
        assert compile_cache.UNIDENTIFIED in name(law)


def test_an_rve_has_the_law_as_it_was_when_it_was_built(monkeypatch):
    first = RVE(POINT, [small(by_global)])
    monkeypatch.setitem(globals(), "MODULUS", 300.0)
    second = RVE(POINT, [small(by_global)])
    assert jax.tree.structure(first) != jax.tree.structure(
        second
    )  # so a jitted function of it is traced anew
    assert [stress(jax.tree.map(lambda x: x, first)), stress(second)] == pytest.approx([2, 6])


def test_an_rve_can_be_copied_and_sent_to_another_process():
    rve = RVE(POINT, [small(by_global)])
    assert [stress(copy.deepcopy(rve)), stress(pickle.loads(pickle.dumps(rve)))] == pytest.approx([2, 2])


def test_a_table_that_is_changed_in_place_leaves_the_earlier_law_alone():
    moduli = np.full(200, 100.0)
    law = OpenLaw(jax.tree.structure(by_table(moduli)), (), [])
    moduli *= 3
    assert law.update(0.01 * np.eye(3), {}, [], 1.0)[0][0, 0] == pytest.approx(2)


def test_a_callback_is_neither_shared_nor_stored(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(compile_cache, "_directory", tmp_path)
    soft, stiff = (RVE(POINT, [by_callback(modulus)]) for modulus in (100.0, 300.0))
    assert [stress(soft), stress(stiff)] == pytest.approx([2, 6])
    assert has_fingerprint(soft, fingerprint(soft)) and not has_fingerprint(stiff, fingerprint(soft))
    assert not caplog.records  # of the trial strains that it refuses
    assert not list(tmp_path.iterdir())


def test_a_traced_value_must_be_a_parameter():
    with pytest.raises(InputError, match="none of its parameters"):
        jax.grad(lambda mu: stress(RVE(POINT, [small(lambda e: mu * jnp.sum(e * e))])))(1.0)


def test_layers_of_weights_are_parameters_whatever_the_shape_of_the_cell():
    def energy(strain, layers):
        x = strain[0, :2]
        for W, b in layers:
            x = W @ x + b
        return jnp.sum(x * x) + jnp.sum(strain * strain)

    law = small(
        energy, layers=[(np.array([[1.0, 2.0], [0.0, 3.0]]), np.zeros(2)), (np.ones((1, 2)), np.zeros(1))]
    )
    assert_close(stress(RVE(Cell(np.zeros((2, 2), int)), [law])), 0.04, 1e-9)


def test_a_new_response_does_not_inherit_what_a_built_in_law_declares():
    class Stiffening(LinearElastic):
        def energy(self, strain):
            return super().energy(strain) ** 2

    class Softening(J2):
        def update(self, strain, state, dt):
            return strain, state

    assert not Stiffening.linear
    assert Softening.symmetric is None
    assert Softening.yield_function is Material.yield_function


def test_the_cache_knows_every_source_at_any_depth(tmp_path):
    (tmp_path / "laws" / "metals").mkdir(parents=True)
    digests = set()
    for text in ("", "E = 1"):
        (tmp_path / "laws" / "metals" / "steel.py").write_text(text)
        digests.add(compile_cache._digest_of.__wrapped__(tmp_path))
    assert len(digests) == 2


def stored(law):
    return json.loads(json.dumps(fingerprint(RVE(POINT, [law])), allow_nan=False))


def test_a_restart_goes_by_what_a_law_computes(monkeypatch):
    def rewritten(e):
        return jnp.trace(e @ e.T) * 50 * 2

    before, same, stiffer = (
        stored(small(by_global)),
        small(rewritten),
        small(lambda e: 300.0 * jnp.sum(e * e)),
    )
    for version in (jax.__version__, "99.0"):
        monkeypatch.setattr(jax, "__version__", version)
        assert has_fingerprint(RVE(POINT, [small(by_global)]), before)
        assert has_fingerprint(RVE(POINT, [same]), before)
        assert not has_fingerprint(RVE(POINT, [stiffer]), before)


def test_a_restart_sees_an_edit_that_no_trial_strain_reaches():
    def capped(limit):
        return small(lambda e: jnp.sum(jnp.minimum(e, limit) ** 2))

    assert not has_fingerprint(RVE(POINT, [capped(11.0)]), stored(capped(10.0)))


def test_a_built_in_law_may_gain_a_parameter_with_a_default(monkeypatch):
    steel = {"E": 100.0, "nu": 0.3, "yield_stress": 1.0}
    before = stored(J2(**steel))
    monkeypatch.setattr(J2, "__annotations__", {"recovery": float})
    monkeypatch.setattr(J2, "recovery", 0.0, raising=False)
    assert has_fingerprint(RVE(POINT, [J2(**steel)]), before)
    assert not has_fingerprint(RVE(POINT, [J2(**steel, recovery=5.0)]), before)
