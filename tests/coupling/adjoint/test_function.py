"""`differentiable` as a JAX function: its values, its transforms, optimizers, and what it refuses."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from coupling.adjoint.structures import CLAMP, composite, steel
from coupling.problems import CYCLE, STEEL, Hasty, box, without_warnings
from scipy.optimize import minimize
from support import python_on_ranks

from fe2fft import ConvergenceError, InputError, ModelWarning, _memory
from fe2fft.coupling import Simulation, differentiable
from fe2fft.coupling._adjoint import budget, cells
from fe2fft.coupling._adjoint.superposition import Superposition
from fe2fft.coupling._points.regions import Regions
from fe2fft.macro import Boundary, SolverOptions
from fe2fft.macro.internal.structure import Newton
from fe2fft.micro import FiniteJ2, Hyperelastic, LinearElastic

pytestmark = pytest.mark.filterwarnings("error::fe2fft.ModelWarning")

PULLED = [
    Boundary("xmin", displacement={"x": 0.0}),
    Boundary("ymin", displacement={"y": 0.0}),
    Boundary("xmax", force={"x": 3.0}),
]
BENT = [CLAMP, Boundary("xmax", displacement={"y": 0.06})]
ONES = np.ones(5)


@pytest.fixture(scope="module")
def domain():
    return box((4.0, 1.0), (4, 2))


@pytest.fixture(scope="module")
def stretch(domain):
    """That of a bar in plane strain: 12 (1 − ν²) / E."""
    respond = differentiable(domain, PULLED)
    return lambda x: respond({"all": LinearElastic(E=x[0], nu=x[1])}).displacements["xmax"][0, 0]


@pytest.fixture
def force(domain):
    respond = differentiable(domain, BENT, CYCLE, mesh_tolerance=1)
    return lambda x: respond({"all": composite(x)}).reactions["xmax"][-1, 1]


def counting(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(1) or function(*a, **k))
    return calls


def test_a_bar_has_its_closed_form(domain):
    respond = differentiable(domain, PULLED, [0.5, 1.0], probes={"middle": (2.0, 0.3)})

    def outputs(law):
        h = respond({"all": law})
        moved = h.displacements["xmax"][1, 0], h.probes["middle"].displacement[0, 0]
        return jnp.array([*moved, h.work[1], h.reactions["xmin"][1, 0]])

    law, shares = LinearElastic(E=200.0, nu=0.3), np.array([1, 0.25, 1.5, 0])
    np.testing.assert_allclose(outputs(law), 12 * 0.91 / 200 * shares - [0, 0, 0, 3])
    slopes = jax.jacrev(outputs)(law)
    np.testing.assert_allclose(slopes.E, -12 * 0.91 / 200**2 * shares, atol=1e-15)
    np.testing.assert_allclose(slopes.nu, -12 * 0.6 / 200 * shares, atol=1e-13)


def test_values_are_those_of_a_simulation(domain, force):
    *_, last = Simulation(domain, {"all": composite(ONES)}, BENT, mesh_tolerance=1).run(CYCLE)
    assert jax.value_and_grad(force)(ONES)[0] == last.reactions["xmax"][1]
    assert force(ONES) == last.reactions["xmax"][1]


def test_the_next_gradient_starts_from_the_last_and_compiles_nothing(domain, force, monkeypatch):
    sweeps, compilations = counting(monkeypatch, Regions, "update"), []
    cold = jax.value_and_grad(force)(1.01 * ONES)
    jax.grad(force)(ONES)
    sweeps.clear()
    jax.monitoring.register_event_duration_secs_listener(
        listen := lambda event, *_, **__: compilations.extend([event] * ("backend_compile" in event))
    )
    warm, warm_sweeps = jax.value_and_grad(force)(1.01 * ONES), len(sweeps)
    jax.grad(force)(0.97 * ONES)
    jax.monitoring.unregister_event_duration_listener(listen)
    sweeps.clear()
    force(1.01 * ONES)
    assert not compilations
    assert warm_sweeps < len(sweeps)
    np.testing.assert_allclose(np.hstack(warm), np.hstack(cold), rtol=1e-6)


def test_a_run_from_guesses_that_is_cut_back_starts_again(force, monkeypatch):
    expected = force(1.02 * ONES)
    solve = Newton.solve

    def failing_from_a_guess(newton, *args):
        if newton.hint is not None:
            newton.hint = None
            raise ConvergenceError("a poor guess")
        return solve(newton, *args)

    monkeypatch.setattr(Newton, "solve", failing_from_a_guess)
    runs = counting(monkeypatch, Simulation, "run")
    assert jax.value_and_grad(force)(1.02 * ONES)[0] == expected
    assert len(runs) == 2


def test_elastic_cells_take_a_few_products_in_all(monkeypatch):
    respond = differentiable(box((4.0, 1.0), (40, 10)), BENT, [0.01, 0.02, 0.0], mesh_tolerance=1)
    chunks = counting(monkeypatch, cells, "pull_chunk")
    jax.grad(lambda x: respond({"all": composite(x)}).work[1])(ONES)
    assert len(chunks) == 1


def test_superposition_keeps_every_affine_sum():
    random, sums = np.random.default_rng(0), Superposition(np.zeros((2, 2)), 2)
    strain, stress_bar = random.normal(size=(2, 50, 2, 2))
    strain = 1e-6 * (strain + strain.mT)
    for part in np.split(np.arange(50), [1, 30]):
        sums.add(strain[part], stress_bar[part])
    assert len(sums.strain) == 4
    np.testing.assert_allclose(sums.stress_bar.sum(0), stress_bar.sum(0))
    np.testing.assert_allclose(
        np.tensordot(sums.strain.T, sums.stress_bar, 1), np.tensordot(strain.T, stress_bar, 1)
    )


def test_scipy_finds_a_modulus(stretch):
    misfit = jax.value_and_grad(lambda x: jnp.log(stretch([jnp.exp(x[0]), 0.3 + 0 * x[0]]) / 0.0546) ** 2)
    assert np.exp(minimize(misfit, [4.0], jac=True, method="L-BFGS-B").x[0]) == pytest.approx(200)


@pytest.mark.full
def test_optax_finds_a_modulus(domain):
    optax = pytest.importorskip("optax")
    respond, law, optimizer = (
        differentiable(domain, PULLED, [0.01]),
        LinearElastic(E=2.0, nu=0.3),
        optax.adam(0.1, 0.5),
    )

    def misfit(law):
        moved = respond({"all": law}).displacements["xmax"][0, 0]
        return jnp.log(moved / 0.04) ** 2 + 10 * (law.nu - 0.3) ** 2

    state = optimizer.init(law)
    for _ in range(60):
        updates, state = optimizer.update(jax.grad(misfit)(law), state)
        law = optax.apply_updates(law, updates)
    assert pytest.approx(2.73, rel=1e-2) == law.E


@pytest.mark.parametrize(
    ("transform", "reason"),
    [
        (jax.jit, "under jit"),
        (lambda f: jax.jit(jax.grad(f)), "under jit"),
        (lambda f: lambda x: jax.vmap(f)(x[None]), "vmap"),
        (lambda f: lambda x: jax.jit(jax.vjp(f, x)[1])(1.0), "under jit"),
        (jax.jacfwd, "reverse mode only"),
        (jax.hessian, "reverse mode only"),
        (lambda f: jax.grad(lambda x: jax.grad(f)(x)[0]), "reverse mode only"),
    ],
)
def test_transforms_that_are_refused(stretch, transform, reason):
    with pytest.raises(InputError, match=reason):
        transform(stretch)(jnp.array([200.0, 0.3]))


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"arc_length": {"max_steps": 20}}, "depend on the parameters"),
        ({"solver": SolverOptions(reuse_tolerance=1e-3)}, "learning has no gradient"),
        ({"output": "results"}, "Simulation.run"),
        ({"probe": {}}, "probes"),
        ({"regions": {}}, "argument of the function"),
        ({"factors": []}, "one or more"),
    ],
)
def test_options_that_are_refused(domain, options, reason):
    with pytest.raises(InputError, match=reason):
        differentiable(domain, PULLED, **options)


def test_values_that_are_refused(domain, stretch, force):
    with pytest.raises(InputError, match="nu must be above -1 and below"):
        jax.grad(stretch)(np.array([200.0, 0.55]))
    with pytest.raises(InputError, match="E must be finite"):
        jax.grad(stretch)(np.array([np.nan, 0.3]))
    with pytest.raises(InputError, match="yield_stress must be positive"):
        jax.grad(force)(np.array([1.0, 1, -1, 1, 1]))
    with pytest.raises(InputError, match="not finite"):
        jax.grad(lambda x: jnp.sqrt(0 * stretch(x)))(np.array([200.0, 0.3]))
    with pytest.raises(InputError, match="material of each region"):
        differentiable(domain, PULLED)(LinearElastic(E=1.0, nu=0.3))


@pytest.mark.full
def test_a_traced_value_that_is_no_parameter_is_refused(domain):
    def work(law, moved=0.06):
        moving = Boundary("xmax", displacement={"y": lambda x: moved + 0 * x[0]})
        return differentiable(domain, [CLAMP, moving], mesh_tolerance=1)({"all": law}).work[0]

    def closing_over(x, **parameters):
        return Hyperelastic(lambda e, mu=1.0: x * mu * jnp.sum(e * e), finite_strain=False, **parameters)

    for function in (
        lambda x: work(LinearElastic(E=x, nu=0.3), x),
        lambda x: work(LinearElastic(E=1.0, nu=0.3), x),
        lambda x: work(closing_over(x)),
        lambda x: work(closing_over(x, mu=x)),
    ):
        with pytest.raises(InputError, match="is tracing"):
            jax.grad(function)(1.0)


def test_a_failed_solve_raises(domain):
    solver = SolverOptions(max_iterations=1, max_cutbacks=0)
    respond = differentiable(domain, BENT, solver=solver, mesh_tolerance=1)
    with pytest.raises(ConvergenceError, match="Step 1"):
        jax.grad(lambda x: respond({"all": composite(x)}).work[0])(ONES)


def test_memory_is_estimated_before_the_first_step(domain, monkeypatch):
    respond = differentiable(domain, BENT, [1e-3] * 1000, mesh_tolerance=1)
    gradient = jax.grad(lambda x: respond({"all": composite(x)}).work[0])
    sweeps = counting(monkeypatch, Regions, "update")
    monkeypatch.setattr(budget, "available_bytes", lambda: 30e6)
    with pytest.raises(ModelWarning, match="If every point yields, the gradient needs"):
        gradient(ONES)
    monkeypatch.setattr(_memory, "available_bytes", lambda: 12e6)
    with pytest.raises(InputError, match="To keep 1000 steps for the gradient"):
        gradient(ONES)
    assert not sweeps


@pytest.mark.full
def test_a_conductivity_is_refused_under_conduction(domain):
    warm = [Boundary("ymin", temperature=0.0), Boundary("ymax", heat_flux=50.0)]
    respond = differentiable(domain, PULLED + warm, mesh_tolerance=1)
    law = LinearElastic(E=200.0, nu=0.3, expansion=1e-4, conductivity=1.0)
    with pytest.raises(InputError, match="not carried through conduction"):
        jax.grad(lambda law: respond({"all": law}).work[0])(law)

    def held(x):
        law = LinearElastic(E=200 * x, nu=0.3, expansion=1e-4, conductivity=jax.lax.stop_gradient(x))
        return respond({"all": law}).work[0]

    assert jax.grad(held)(1.0) < 0


@pytest.mark.full
def test_the_halved_structure_is_halved(domain):
    steps = Simulation(domain, {"all": Hasty(**STEEL)}, BENT, mesh_tolerance=1).run(CYCLE)
    assert all(step.cutbacks for step in steps)


@pytest.mark.full
def test_a_snap_with_history_is_refused():
    domain = box((20.0, 0.3), (10, 1))
    x = domain.mesh.geometry.x
    x[:, 1] += np.sin(np.pi * x[:, 0] / 20)
    ends = [Boundary(end, displacement={"x": 0.0, "y": 0.0}) for end in ("xmin", "xmax")]
    respond = differentiable(domain, ends, [0.5, 1.0], body_force={"y": -0.02}, degree=2, mesh_tolerance=1)
    with without_warnings(), pytest.raises(InputError, match="followed by arc length"):
        jax.grad(lambda x: respond({"all": steel(x, FiniteJ2, yield_stress=3.0)}).work[1])(ONES)


TROUBLE = """
from mpi4py import MPI
import jax, numpy as np, os, pytest
from coupling.adjoint.structures import beam, composite
from fe2fft import ConvergenceError, InputError
from fe2fft.coupling._adjoint import cells
from fe2fft.micro import use_cache

jax.config.update("jax_enable_x64", True)
use_cache(os.environ["FE2FFT_CACHE"])
comm, x = MPI.COMM_WORLD, np.ones(5)
respond = beam(comm)
work = lambda x: respond({"all": composite(x)}).work[0]
with pytest.raises(InputError, match="parameters are not the same"):
    jax.grad(work)(x + 1e-3 * comm.rank)
with pytest.raises(InputError, match="objective is not the same"):
    jax.grad(lambda x: comm.rank * work(x))(x)
pull = cells.pull_chunk
if comm.rank:
    cells.pull_chunk = lambda *a, **k: jax.tree.map(lambda x: x * np.nan, pull(*a, **k))
with pytest.raises(ConvergenceError, match="gradient failed in step 1"):
    jax.grad(work)(x)
"""


@pytest.mark.full
def test_all_ranks_raise_alike():
    python_on_ranks(2, "-c", TROUBLE)
