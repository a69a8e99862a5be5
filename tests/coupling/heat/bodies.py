"""Heated bodies that check themselves on any ranks: `python -m coupling.heat.bodies FOLDER NAME...`."""

import os
import sys
import warnings
from pathlib import Path

from mpi4py import MPI

import jax
import numpy as np
import pytest
import shapes
from coupling.problems import CELL, STEEL, box, tagged

from fe2fft import InputError, ModelWarning
from fe2fft.coupling import Simulation
from fe2fft.macro import Boundary, SolverOptions
from fe2fft.micro import J2, RVE, LinearElastic, use_cache

E, NU, ALPHA, K = 200.0, 0.3, 1e-5, 50.0
ROLLERS = [Boundary("xmin", {"x": 0.0}), Boundary("ymin", {"y": 0.0})]
CYCLE = [0.4, 1.0, 0.5, -0.2]


def elastic(**others):
    return LinearElastic(**{"E": E, "nu": NU, "expansion": ALPHA, "conductivity": K} | others)


def metal():
    return J2(**STEEL, expansion=2 * ALPHA, conductivity=K)


def composite(cell=CELL):
    return RVE(cell, [metal(), elastic(E=600.0, nu=0.2, expansion=0.4 * ALPHA, conductivity=K / 5)])


def wall(material, comm=MPI.COMM_SELF, hot=150.0, cells=(4, 2), options=None, **solver):
    """Clamped where it is hot, and cooled along its top."""
    boundaries = [
        Boundary("xmin", shapes.CLAMP, temperature=hot),
        Boundary("xmax", {"y": 0.0}),
        Boundary("ymax", convection={"coefficient": 20.0, "temperature": 0.1 * hot}),
    ]
    options = {"mesh_tolerance": 1, "probes": {"tip": (2.0, 1.0)}} | (options or {})
    domain = box((2.0, 1.0), cells, comm=comm)
    return Simulation(domain, {"all": material}, boundaries, solver=SolverOptions(**solver), **options)


def reactions(steps):
    return np.array([step.reactions["xmax"][1] for step in steps])


def free_expansion(comm, folder):
    """One cell, so that a rank may have none; and back to no temperature at all."""
    simulation = Simulation(
        box((2.0, 1.0), (1, 1), comm=comm),
        {"all": elastic()},
        ROLLERS,
        temperature=100.0,
        probes={"p": (2, 1)},
    )
    for step in simulation.run([1.0, -0.5, 0.0], output=folder):
        strain = (1 + NU) * ALPHA * 100 * step.factor
        assert step.probes["p"]["displacement"] == pytest.approx([2 * strain, strain], abs=1e-15)
        assert np.abs(step.probes["p"]["stress"]).max() < 1e-13
        assert step.probes["p"]["temperature"] == pytest.approx(100 * step.factor)
        assert (step.iterations, step.stable, step.heat_flows) == (1, True, None)
    assert simulation.mesh_error < 1e-6


def bimetal(comm, folder):
    """Timoshenko's curvature, for equal layers; with ν = 0 plane strain is a beam."""
    domain = tagged(box((20.0, 1.0), (40, 4), comm=comm), lambda x: x[:, 1] > 0.5)
    regions = {0: elastic(nu=0.0, expansion=2e-5), 1: elastic(E=2 * E, nu=0.0)}
    probes = {x: (x, 0.5) for x in (6, 10, 14)}
    supports = [Boundary("xmin", shapes.CLAMP)]
    (step,) = Simulation(domain, regions, supports, degree=2, temperature=100.0, probes=probes).run()
    v = [probe["displacement"][1] for probe in step.probes.values()]
    assert (v[0] - 2 * v[1] + v[2]) / 16 == pytest.approx(24 * 1e-5 * 100 / (14 + 2 + 1 / 2), rel=1e-5)


def cylinder(comm, folder, **options):
    """A thick tube in plane strain, hot inside, whose temperature is logarithmic."""
    boundaries = [*shapes.QUARTER, Boundary("s0", temperature=100.0), Boundary("s1", temperature=0.0)]
    radii = np.array([1.0, 2**0.5, 2.0])
    probes = {r: (r, 0.0) for r in radii}
    domain = shapes.ring(1.0, 2.0, (8, 16), comm=comm)
    (step,) = Simulation(domain, {"all": elastic()}, boundaries, degree=2, probes=probes, **options).run()
    size, logs = ALPHA * E * 100 / (2 * (1 - NU) * np.log(2)), np.log(2 / radii)
    radial = size * (-logs - (1 - 4 / radii**2) * np.log(2) / 3)
    hoop = size * (1 - logs - (1 + 4 / radii**2) * np.log(2) / 3)
    found = np.array([np.diag(probe["stress"]) for probe in step.probes.values()])
    assert found == pytest.approx(np.stack([radial, hoop], 1), abs=0.005 * abs(hoop[0]))
    assert [p["temperature"] for p in step.probes.values()] == pytest.approx(100 * logs / np.log(2), abs=1e-3)
    flow = np.pi / 2 * K * 100 / np.log(2)
    assert step.heat_flows == pytest.approx({"s0": flow, "s1": -flow}, rel=1e-5)


def layered_wall(comm, folder, **options):
    """Conduction alone, with no supports: a flux by its own factors, and convection by the common ones."""
    domain = tagged(box((2.0, 1.0), (4, 1), comm=comm), lambda x: x[:, 0] > 1)
    regions = {tag: elastic(expansion=None, conductivity=k) for tag, k in enumerate([50.0, 5.0])}
    boundaries = [
        Boundary("xmin", heat_flux=300.0, factors=[0.0, 1.0, -2.0]),
        Boundary("xmax", convection={"coefficient": 10.0, "temperature": 20.0}),
    ]
    simulation = Simulation(domain, regions, boundaries, probes={x: (x, 0.3) for x in (0, 1, 2)}, **options)
    for step, flux in zip(simulation.run([1.0, 0.5, 0.5]), [0, 300, -600], strict=True):
        expected = 20 * step.factor + flux * np.cumsum([1 / 10, 1 / 5, 1 / 50])[::-1]
        assert [probe["temperature"] for probe in step.probes.values()] == pytest.approx(expected)
        assert step.temperature_range == pytest.approx([expected.min(), expected.max()])
        assert step.heat_flows == pytest.approx({"xmin": flux, "xmax": -flux}, abs=1e-4)
        assert (step.max_displacement, step.reactions) == (0, {})


def one_cell(comm, folder):
    """Conduction where a rank may have no cell."""
    (alone,), (shared,) = (wall(elastic(), ranks, cells=(1, 1)).run() for ranks in (MPI.COMM_SELF, comm))
    assert reactions([shared]) == pytest.approx(reactions([alone]))
    assert shared.heat_flows == pytest.approx(alone.heat_flows)


def plastic_restart(comm, folder, material=metal, **solver):
    """Written by one rank, and continued through a reversal by all."""
    whole = wall(material(), **solver)
    expected = list(whole.run(CYCLE))
    if comm.rank == 0:
        list(wall(material(), **solver).run(CYCLE[:2], output=folder))
    comm.barrier()
    with pytest.raises(InputError, match="other supports, loads, temperatures or times in step 1"):
        wall(material(), comm, hot=151.0, **solver).run(CYCLE, output=folder, restart=True)
    simulation = wall(material(), comm, **solver)
    steps = list(simulation.run(CYCLE, output=folder, restart=True))
    assert [step.restored for step in steps] == [True, True, False, False]
    assert reactions(steps) == pytest.approx(reactions(expected), rel=1e-6)
    assert [step.iterations for step in steps] == [step.iterations for step in expected]
    assert simulation.mesh_error == pytest.approx(whole.mesh_error, rel=1e-5)


def cell_restart(comm, folder):
    plastic_restart(comm, folder, composite)


def refusals(comm, folder):
    hot, flux = Boundary("xmin", temperature=1.0), Boundary("xmax", heat_flux=1.0)
    film = Boundary("xmin", convection={"coefficient": 1e-14, "temperature": 0.0})
    for message, material, boundaries, temperature in [
        ("no material has an expansion", elastic(expansion=None), ROLLERS, 1.0),
        ("conductivity", elastic(conductivity=None), [*ROLLERS, hot], None),
        ("Nothing fixes the temperature: the body has no", elastic(), [*ROLLERS, flux], None),
        ("next to no heat can flow", elastic(), [*ROLLERS, flux, film], None),
        ("Keep one of the two", elastic(), [*ROLLERS, hot], 1.0),
        ("rigid-body motion free", elastic(), [hot], None),
        (r"at \(0, 1\), to 1 and to 2", elastic(), [*ROLLERS, hot, Boundary("ymax", temperature=2.0)], None),
        ("by different factors", elastic(), [hot, Boundary("ymax", temperature=1.0, factors=[2.0])], None),
        ("would do nothing", elastic(), [*ROLLERS, hot, Boundary("xmin", heat_flux=1.0)], None),
        ("not finite", elastic(), ROLLERS, lambda x: np.where(x[0] > 1.9, np.nan, 1)),
        ("one number for each column", elastic(), ROLLERS, lambda x: x),
        ("must be a finite number", elastic(), ROLLERS, "hot"),
    ]:
        with pytest.raises(InputError, match=message):
            Simulation(
                box((2.0, 1.0), (4, 1), comm=comm), {"all": material}, boundaries, temperature=temperature
            )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    use_cache(os.environ["FE2FFT_CACHE"])
    warnings.simplefilter("error", ModelWarning)
    for name in sys.argv[2:]:
        globals()[name](MPI.COMM_WORLD, Path(sys.argv[1]) / name)
