"""Structures under a temperature, with closed-form laws: against textbooks, and in every kind of step."""

import shutil
from itertools import count
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import h5py
import meshio
import numpy as np
import pytest
import shapes
import ufl
from coupling.heat import bodies
from coupling.heat.bodies import ALPHA, NU, ROLLERS, E, K, elastic, metal, reactions, wall
from coupling.problems import STEEL, box
from dolfinx import fem, mesh
from support import python_on_ranks

from fe2fft import ConvergenceError, InputError, ModelWarning
from fe2fft.coupling import QuadratureBridge, Simulation
from fe2fft.coupling._points.regions import Regions
from fe2fft.coupling._simulation import parts_of
from fe2fft.macro import Boundary, Domain, SolverOptions
from fe2fft.micro import J2, Conductor, NeoHooke, Viscoelastic

pytestmark = pytest.mark.filterwarnings("error::fe2fft.ModelWarning")
BODIES = ["free_expansion", "bimetal", "cylinder", "layered_wall", "plastic_restart", "refusals"]
CONFINED = [*ROLLERS, Boundary("xmax", {"x": 0.0}), Boundary("ymax", {"y": 0.0})]


def rubber(**others):
    return NeoHooke(**{"E": E, "nu": NU, "expansion": [ALPHA] * 3} | others)


def on_two_ranks(folder, *names):
    python_on_ranks(2, "-m", "coupling.heat.bodies", folder, *names)


@pytest.mark.parametrize("name", BODIES)
def test_on_one_rank(name, tmp_path):
    getattr(bodies, name)(MPI.COMM_SELF, tmp_path)


def test_on_two_ranks(tmp_path):
    on_two_ranks(tmp_path, *BODIES, "one_cell")


@pytest.mark.full
def test_cells_restart_on_two_ranks(tmp_path):
    on_two_ranks(tmp_path, "cell_restart")


def test_mixed_element_and_iterative_solver(tmp_path):
    bodies.cylinder(MPI.COMM_SELF, tmp_path, formulation="mixed")
    bodies.layered_wall(MPI.COMM_SELF, tmp_path, solver=SolverOptions(linear_solver="iterative"))


@pytest.mark.parametrize("formulation", ["standard", "mixed"])
def test_a_finite_free_expansion_converges_at_once(formulation):
    """It has none across its plane, so that plane strain holds nothing back."""
    regions = {"all": rubber(expansion=[1e-3, 1e-3, 0.0])}
    simulation = Simulation(
        box((2.0, 1.0), (4, 2)), regions, ROLLERS, temperature=200.0, formulation=formulation
    )
    for step in simulation.run([0.5, 1.0, 0.0]):
        assert step.max_displacement == pytest.approx(0.2 * step.factor * 5**0.5, abs=1e-8)
        assert (step.iterations, step.cutbacks, step.stable) == (1, 0, True)
    assert simulation.mesh_error < 1e-4


@pytest.mark.parametrize("law", [elastic, rubber])
def test_a_confined_body_only_presses(law):
    def confined():
        return Simulation(box((2.0, 1.0), (4, 2)), {"all": law()}, CONFINED, temperature=1.0)

    for step in confined().run([0.5, 1.0]):
        assert step.reactions["xmin"][0] == pytest.approx(step.factor * E * ALPHA / (1 - 2 * NU), rel=1e-4)
        assert (step.iterations, step.cutbacks) == (1, 0)
    with pytest.raises(InputError, match="does not move the body"):
        list(confined().run(arc_length={}))


@pytest.mark.parametrize("degree", [1, 2])
def test_a_linear_temperature_stretches_a_free_body_without_stress(degree):
    """It expands along x alone. Linear elements that saw it as it is would have stresses that swing."""
    simulation = Simulation(
        box((2.0, 1.0), (8, 1)),
        {"all": rubber(nu=0.0, expansion=[ALPHA, 0.0, 0.0])},
        ROLLERS,
        degree=degree,
        temperature=lambda x: 50 * x[0],
        probes={"end": (2.0, 0.5)},
    )
    (step,) = simulation.run()
    assert np.abs(parts_of(simulation)[0].element.quadrature.stress_values).max() < 1e-8 * E * ALPHA * 100
    assert step.probes["end"]["displacement"][0] == pytest.approx(ALPHA * 100)
    assert step.probes["end"]["temperature"] == pytest.approx(100)


def test_a_gradient_that_the_elements_cannot_follow_is_a_mesh_error():
    def bent(degree):
        boundaries = [
            Boundary("xmin", shapes.CLAMP),
            Boundary("ymin", temperature=50.0),
            Boundary("ymax", temperature=-50.0),
        ]
        return Simulation(box((10.0, 1.0), (10, 1)), {"all": elastic(nu=0.0)}, boundaries, degree=degree)

    with pytest.warns(ModelWarning, match="Set degree = 2"):
        list(bent(1).run())
    (step,) = bent(2).run()
    assert step.max_displacement == pytest.approx(ALPHA * 100 * 10**2 / 2, rel=0.02)


def test_a_halved_step_equals_two_half_steps(monkeypatch):
    halves, update, sweeps = list(wall(metal()).run([0.5, 1.0])), Regions.update, count()

    def failing_once(*arguments):
        exact = update(*arguments)
        if not next(sweeps):
            raise ConvergenceError("a point failed")
        return exact

    monkeypatch.setattr(Regions, "update", failing_once)
    (halved,) = wall(metal()).run()
    assert halved.cutbacks == 1
    assert reactions([halved]) == pytest.approx(reactions(halves[1:]), rel=1e-9)


def test_a_clamped_bar_buckles_when_heated():
    """At α T = π² h² / (3 L²). With a side load, arc length and load control both find the bowed bar."""
    critical = np.pi**2 / (3 * 50**2) / ALPHA

    def bar(side):
        boundaries = [Boundary("xmin", shapes.CLAMP), Boundary("xmax", shapes.CLAMP)]
        regions, force = {"all": rubber(nu=0.0, expansion=[ALPHA, 0.0, 0.0])}, {"y": side}
        return Simulation(
            box((50.0, 1.0), (20, 1)),
            regions,
            boundaries,
            degree=2,
            temperature=2 * critical,
            body_force=force,
        )

    with pytest.warns(ModelWarning, match=r"unstable from factor 0\.5 \(a temperature of 131\.6"):
        list(bar(0.0).run([0.4, 0.6]))
    bowed = 4 / 12**0.5  # 4 r √(T / critical − 1)
    for steps in (list(bar(1e-7).run(arc_length={})), list(bar(1e-7).run(shapes.evenly(4)))):
        assert steps[-1].max_displacement == pytest.approx(bowed, rel=0.02)
        assert all(step.stable for step in steps)


@pytest.mark.full
def test_orientations_turn_expansion_and_conductivity():
    turn = np.array([[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]])
    alpha, k = np.diag([ALPHA, 3 * ALPHA, ALPHA]), np.diag([K, K / 4, K])
    oriented = wall(
        elastic(expansion=alpha, conductivity=k), options={"orientations": {"all": {"x": [0.8, 0.6]}}}
    )
    turned = wall(elastic(expansion=turn @ alpha @ turn.T, conductivity=turn @ k @ turn.T))
    (first,), (second,) = oriented.run(), turned.run()
    assert reactions([first]) == pytest.approx(reactions([second]))
    assert first.heat_flows == pytest.approx(second.heat_flows)


def test_files_have_the_temperature_only_with_heat(tmp_path):
    (step,) = wall(elastic()).run(output=tmp_path / "hot")
    temperature = meshio.read(tmp_path / "hot/structure/step_0001.vtu").point_data["temperature"]
    assert [temperature.min(), temperature.max()] == step.temperature_range
    assert np.load(tmp_path / "hot/structure.npz")["temperature"].max() == 150

    cold = Simulation(box((2.0, 1.0), (1, 1)), {"all": elastic()}, [*ROLLERS, Boundary("xmax", {"x": 1e-3})])
    assert not {"temperature_range", "heat_flows"} & next(cold.run(output=tmp_path)).as_dict().keys()
    with h5py.File(tmp_path / "checkpoint.h5") as file:
        assert file.attrs["format"] == 2
        assert "temperature" not in file["cells/columns"]


def test_each_part_needs_its_temperature_fixed():
    x = np.array([[0.0, 0], [1, 0], [0, 1], [2, 0], [3, 0], [2, 1]])
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    domain = Domain(mesh.create_mesh(MPI.COMM_SELF, np.arange(6).reshape(2, 3), element, x))
    with pytest.raises(InputError, match=r"temperature: the part around \(2.333, 0.3333\), one of 2"):
        Simulation(domain, {"all": elastic()}, [Boundary("xmin", temperature=1.0)])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"temperature": 1.0, "heat_flux": 1.0}, "would do nothing"),
        ({"heat_flux": float("nan")}, "finite number"),
        ({"convection": {"coefficient": 1.0}}, "temperature of the surroundings"),
        ({"convection": {"coefficient": 0.0, "temperature": 1.0}}, "must be above 0"),
    ],
)
def test_bad_boundaries(keys, message):
    with pytest.raises(InputError, match=message):
        Boundary("xmin", **keys)


def test_the_bridge_reads_its_temperature_at_each_update():
    body = box((2.0, 1.0), (2, 1)).mesh
    u = fem.Function(fem.functionspace(body, ("Lagrange", 1, (2,))))
    T, level = fem.Function(fem.functionspace(body, ("Lagrange", 1))), fem.Constant(body, 0.0)
    bridges = [QuadratureBridge(u, elastic(), temperature=given) for given in (T, level, 2 * T - level, 30)]
    T.interpolate(lambda x: 30 * x[0])
    level.value = 30.0
    for bridge in bridges:
        bridge.update()
        mean = bridge.stress.x.array[::4].mean()
        assert mean == pytest.approx(-30 * E * ALPHA / (1 - 2 * NU))
        bridge.rollback()
        assert not bridge.stress.x.array.any()

    T.x.array[0] = np.nan
    with pytest.raises(InputError, match="not finite at Gauss point"):
        bridges[0].update()
    other = fem.Function(fem.functionspace(box((2.0, 1.0), (2, 1)).mesh, ("Lagrange", 1)))
    for material, given, message in [
        (elastic(expansion=None), T, "no expansion"),
        (elastic(), u, "must be a scalar"),
        (elastic(), other, "another mesh"),
    ]:
        with pytest.raises(InputError, match=message):
            QuadratureBridge(u, material, temperature=given)


@pytest.mark.full
@pytest.mark.parametrize(("cells", "cell_type"), [((2, 2), "triangle"), ((1, 1, 1), "tetrahedron")])
@pytest.mark.parametrize(("degree", "formulation"), [(1, "standard"), (2, "standard"), (2, "mixed")])
def test_simplices_that_conduct_to_a_uniform_temperature_expand_freely(cells, cell_type, degree, formulation):
    dim = len(cells)
    boundaries = [Boundary(f"{axis}min", {axis: 0.0}) for axis in "xyz"[:dim]]
    boundaries.append(Boundary("xmax", convection={"coefficient": 5.0, "temperature": 100.0}))
    domain, regions = box((1.0,) * dim, cells, cell_type), {"all": rubber(expansion=1e-3, conductivity=K)}
    simulation = Simulation(domain, regions, boundaries, degree=degree, formulation=formulation)
    for step in simulation.run([0.5, 1.0]):
        assert np.abs(list(step.reactions.values())).max() < 1e-8 * E
        if dim == 3:
            assert step.max_displacement == pytest.approx(0.1 * step.factor * 3**0.5)
            assert step.iterations == 1
    assert simulation.mesh_error < 1e-3


@pytest.mark.full
def test_a_follower_pressure_acts_on_the_expanded_face():
    """The rollers carry the pressure times the bore's radius, which heat has widened by a fifth."""
    regions, load = {"all": rubber(expansion=[1e-3, 1e-3, 0.0])}, Boundary("s0", pressure=1e-3, follower=True)
    domain = shapes.ring(1.0, 2.0, (4, 6))
    (step,) = Simulation(domain, regions, [*shapes.QUARTER, load], degree=2, temperature=200.0).run()
    assert step.reactions["t0"][1] == pytest.approx(-1.2e-3, rel=1e-4)


@pytest.mark.full
def test_plane_stress_is_free_across_its_plane():
    body = box((2.0, 1.0), (1, 1))
    (step,) = Simulation(body, {"all": elastic()}, CONFINED, plane="stress", temperature=1.0).run()
    assert step.reactions["xmin"][0] == pytest.approx(E * ALPHA / (1 - NU))


@pytest.mark.full
def test_arc_length_restarts_and_another_conductivity_does_not(tmp_path):
    expected = list(wall(metal()).run(arc_length={}))
    with pytest.warns(ModelWarning, match="short of 1"):
        list(wall(metal()).run(arc_length={"max_steps": 6}, output=tmp_path))
    with pytest.raises(InputError, match="different material"):
        wall(J2(**STEEL, expansion=2 * ALPHA, conductivity=2 * K)).run(output=tmp_path, restart=True)
    steps = list(wall(metal()).run(arc_length={}, output=tmp_path, restart=True))
    assert reactions(steps) == pytest.approx(reactions(expected), rel=1e-6)


def test_a_free_expansion_hides_neither_a_slight_load_nor_a_coarse_mesh():
    def bent(temperature):
        boundaries = [*ROLLERS[:1], Boundary("xmax", {"y": 0.0}), Boundary("ymax", pressure=1e-6)]
        regions = {"all": rubber(nu=0.0, expansion=[ALPHA, 0.0, 0.0])}
        simulation = Simulation(box((10.0, 1.0), (5, 1)), regions, boundaries, temperature=temperature)
        with pytest.warns(ModelWarning, match="Set degree = 2"):
            (step,) = simulation.run()
        return step.displacements["xmin"][1], simulation.mesh_error

    assert bent(50.0) == pytest.approx(bent(None), rel=0.01)


@pytest.mark.full
def test_a_thermal_stress_relaxes():
    """A Maxwell body that is heated at once and held, in steps that the law integrates exactly."""
    law = Viscoelastic(E=E, nu=NU, prony=[[0.5, 0.5, 1.0]], expansion=ALPHA)
    simulation = Simulation(box((2.0, 1.0), (2, 1)), {"all": law}, CONFINED, temperature=1.0)
    found = [step.reactions["xmin"][0] for step in simulation.run([1.0] * 3, times=[1e-9, 1.0, 2.0])]
    assert found == pytest.approx(E * ALPHA / (1 - 2 * NU) * (1 + np.exp([0, -1, -2])) / 2)


def test_a_checkpoint_of_format_3_restarts(tmp_path):
    """It is of the first two steps."""
    shutil.copy(Path(__file__).with_name("checkpoint_format_3.h5"), tmp_path / "checkpoint.h5")
    steps = list(wall(metal()).run(bodies.CYCLE, output=tmp_path, restart=True))
    assert [step.restored for step in steps] == [True, True, False, False]
    assert reactions(steps) == pytest.approx(reactions(wall(metal()).run(bodies.CYCLE)), rel=1e-6)


def test_a_conductor_is_no_material_for_a_region():
    with pytest.raises(InputError, match="conductor has no stiffness"):
        wall(Conductor(conductivity=K))
