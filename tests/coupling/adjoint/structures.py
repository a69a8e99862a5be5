"""Small differentiable structures, and the comparison of their gradients with central differences.

A structure is a function of a communicator. It returns the response, the regions as a function of factors on
the parameters, and how many factors there are. As a script it takes `gradient` or `errors` and the names of
structures, and prints what each rank finds as JSON.
"""

import json
import os
import sys

from mpi4py import MPI

import jax
import jax.numpy as jnp
import numpy as np
from coupling.problems import CELL, CYCLE, STEEL, Hasty, box, tagged

from fe2fft.coupling import differentiable
from fe2fft.macro import Boundary, SolverOptions
from fe2fft.micro import (
    J2,
    RVE,
    Cell,
    CrystalPlasticity,
    FiniteJ2,
    LinearElastic,
    Material,
    NeoHooke,
    OrthotropicElastic,
    Viscoelastic,
    Void,
    geometry,
    use_cache,
)

CLAMP = Boundary("xmin", displacement={"x": 0.0, "y": 0.0})


def beam(comm, factors=(1.0,), tip=0.06, loads=(), domain=None, **options):
    """Clamped, with its end moved across and a load on its top."""
    boundaries = [CLAMP, Boundary("xmax", displacement={"y": tip}), *loads]
    boundaries += [] if loads else [Boundary("ymax", traction={"y": -0.1 * tip})]
    options = {"mesh_tolerance": 1, "probes": {"inside": (2.3, 0.7)}} | options
    return differentiable(domain or box((4.0, 1.0), (4, 2), comm=comm), boundaries, factors, **options)


def halves(comm):
    return tagged(box((4.0, 1.0), (4, 2), comm=comm), lambda x: x[:, 0] // 1)


def steel(x, kind=J2, **others):
    scaled = {name: value * factor for (name, value), factor in zip(STEEL.items(), x, strict=False)}
    return kind(**scaled | others)


def composite(x, **options):
    """The cell of `problems.composite`, and so its compiled solver."""
    return RVE(CELL, [steel(x), J2(E=600.0 * x[4], nu=0.2, yield_stress=1.5, hardening=12.0)], **options)


def rubber(x):
    return RVE(CELL, [NeoHooke(E=1.0 * x[0], nu=0.4 * x[1]), NeoHooke(E=10.0 * x[2], nu=0.3)])


def elastic_laws(comm):
    """One law serves two regions, and one has no parameter that moves."""

    def regions(x):
        shared = LinearElastic(E=200.0 * x[0], nu=0.3 * x[1])
        return {0: shared, 2: shared, 1: LinearElastic(E=90.0, nu=0.2 * x[2]), 3: LinearElastic(E=50, nu=0.1)}

    return beam(comm, [0.5, 1.0], domain=halves(comm)), regions, 3


def plastic_law(comm):
    return beam(comm, CYCLE, formulation="mixed"), lambda x: {"all": steel(x)}, 4


def plastic_cells(comm):
    """Some points never yield, and the others do in different steps."""
    respond = beam(comm, [0.1, *CYCLE], orientations={"all": {"angle": 25.0}})
    return respond, lambda x: {"all": composite(x)}, 5


def voxels(comm):
    """A field of moduli, varied along random patterns."""
    patterns = np.random.default_rng(0).uniform(-1, 1, (3, *CELL.shape))

    def regions(x):
        E = 200.0 * jnp.exp(jnp.tensordot(x[:3], patterns, 1))
        return {"all": RVE(Cell(0 * CELL.phases), [LinearElastic(E=E, nu=0.3 * x[3])])}

    return beam(comm, orientations={"all": {"angle": 25.0}}), regions, 4


def follower(comm):
    """Its stiffness is symmetric but at the supports."""
    pressure = Boundary("ymax", pressure=0.02, follower=True)
    respond = beam(comm, [0.5, 1.0], tip=0.5, loads=[pressure], formulation="mixed")
    return respond, lambda x: {"all": NeoHooke(E=1.0 * x[0], nu=0.4 * x[1])}, 2


def follower_at_a_free_end(comm):
    """Its stiffness is not symmetric."""
    boundaries = [CLAMP, Boundary("ymax", pressure=0.003, follower=True)]
    respond = differentiable(box((4.0, 1.0), (4, 2), comm=comm), boundaries, [0.5, 1.0], mesh_tolerance=1)
    return respond, lambda x: {"all": NeoHooke(E=1.0 * x[0], nu=0.4 * x[1])}, 2


def rubber_cells(comm):
    """The first step leaves every cell at rest."""
    return beam(comm, [0.0, 0.5, 1.0], tip=0.5, degree=2), lambda x: {"all": rubber(x)}, 3


def cutbacks(comm):
    return beam(comm, CYCLE), lambda x: {"all": steel(x, Hasty)}, 4


def porous(comm):
    cell = geometry.inclusion((16, 16), 0.3)

    def regions(x):
        return {"all": RVE(cell, [LinearElastic(E=200.0 * x[0], nu=0.3 * x[1]), Void()], plane="stress")}

    return beam(comm, plane="stress"), regions, 2


def high_contrast(comm):
    """A larger cell, whose solves stop at their tolerance and not at round-off."""
    cell = geometry.random_inclusions((16, 16), 0.3, count=2, seed=1)

    def regions(x):
        return {"all": RVE(cell, [NeoHooke(E=1.0 * x[0], nu=0.4 * x[1]), NeoHooke(E=300.0 * x[2], nu=0.3)])}

    return beam(comm, tip=0.3), regions, 3


def every_cell_solved(comm):
    respond = beam(comm, CYCLE[:3], solver=SolverOptions(skip_elastic=False, linear_solver="iterative"))
    return respond, lambda x: {"all": composite(x)}, 5


def cells_beside_a_law(comm):
    def regions(x):
        cells, law = composite(x), steel(x[::-1])
        return {0: cells, 1: law, 2: law, 3: cells}

    return beam(comm, CYCLE[:3], domain=halves(comm)), regions, 5


def one_element(comm):
    """On two ranks, one has no points."""
    respond = beam(comm, CYCLE[:3], tip=0.1, domain=box((4.0, 1.0), (1, 1), comm=comm))
    return respond, lambda x: {"all": composite(x)}, 5


def backstress(comm):
    """Cells whose tangents are not symmetric."""

    def regions(x):
        matrix = steel(x, backstress=jnp.array([[30.0 * x[4], 200.0 * x[5]]]))
        return {"all": RVE(CELL, [matrix, LinearElastic(E=600.0, nu=0.2)])}

    return beam(comm, CYCLE), regions, 6


def finite_plasticity(comm):
    respond = beam(comm, CYCLE[:3], tip=0.3, formulation="mixed", degree=2)
    return respond, lambda x: {"all": steel(x, FiniteJ2, hardening=20.0 * x[3])}, 4


def creep(comm):
    def regions(x):
        prony = jnp.array([[0.5 * x[1], 0.2, 1.5 * x[2]]])
        return {"all": Viscoelastic(E=200.0 * x[0], nu=0.3, prony=prony)}

    return beam(comm, [1.0, 1.0, 1.0], times=[0.1, 1.0, 4.0], plane="stress"), regions, 3


def solid(comm):
    """In 3D, turned, and under its own weight."""
    boundaries = [
        Boundary("xmin", displacement={"x": 0.0, "y": 0.0, "z": 0.0}),
        Boundary("xmax", force={"y": 0.1}, factors=[1.0, -1.0]),
    ]
    respond = differentiable(
        box((2.0, 1.0, 1.0), (2, 2, 1), comm=comm),
        boundaries,
        [0.5, 1.0],
        body_force={"z": -0.1},
        orientations={"all": {"x": [1.0, 1.0, 0.0], "y": [0.0, 1.0, 1.0]}},
        mesh_tolerance=1,
    )

    def regions(x):
        shear = {"G12": 5.0 * x[2], "G13": 4.0, "G23": 3.0}
        law = OrthotropicElastic(
            E1=100.0 * x[0], E2=10.0, E3=9.0, nu12=0.3 * x[1], nu13=0.3, nu23=0.4, **shear
        )
        return {"all": law}

    return respond, regions, 3


def solid_cells(comm):
    """3D cells under a 2D mesh."""
    cell = Cell(np.random.default_rng(0).integers(0, 2, (3, 3, 3)))

    def regions(x):
        return {"all": RVE(cell, [steel(x), LinearElastic(E=600.0 * x[4], nu=0.2)], "fourier")}

    return beam(comm, CYCLE[:3]), regions, 5


def crystal(comm):
    """Its initial state is a parameter."""

    def regions(x):
        slip = {"family": "{111}<110>", "initial": 0.2 * x[1], "saturation": 0.6, "hardening": 4.0 * x[2]}
        slip |= {"hardening_exponent": 2.25, "rate": 0.001, "rate_exponent": 5.0}
        return {"all": CrystalPlasticity(lattice="fcc", C11=250.0 * x[0], C12=120.0, C44=80.0, slip=[slip])}

    return beam(comm, [0.5, 1.0], orientations={"all": {"angle": 25.0}}), regions, 3


class Prestrained(Material):
    """Hooke's law from a strain that the state holds from the start."""

    finite_strain = False
    mu: float
    misfit: float

    def initial_state(self):
        return {"misfit": self.misfit}

    def update(self, strain, state, dt):
        elastic = strain - state["misfit"] * jnp.eye(3)
        return 2 * self.mu * elastic + 100.0 * jnp.trace(elastic) * jnp.eye(3), state

    def yield_function(self, strain):
        return jnp.asarray(-1.0)


def prestrain(comm):
    """Skipped cells, with a stress at rest."""

    def regions(x):
        return {
            "all": RVE(CELL, [Prestrained(mu=80.0 * x[0], misfit=0.002 * x[1]), LinearElastic(E=600, nu=0.2)])
        }

    return beam(comm, [0.5, 1.0]), regions, 2


def heated_cells(comm):
    def regions(x):
        matrix = steel(x, expansion=2e-5 * x[4])
        fibre = LinearElastic(E=600.0, nu=0.2, expansion=jnp.array([1e-6, 8e-6, 8e-6]) * x[5])
        return {"all": RVE(CELL, [matrix, fibre])}

    return beam(comm, [0.2, 1.0, 0.0], tip=0.02, temperature=lambda x: 40.0 + 20.0 * x[1]), regions, 6


def heated_rubber(comm):
    respond = beam(comm, [0.5, 1.0], tip=0.3, temperature=lambda x: 100.0 * x[1], formulation="mixed")
    return respond, lambda x: {"all": NeoHooke(E=1.0 * x[0], nu=0.4 * x[1], expansion=5e-4 * x[2])}, 3


def conducting(comm):
    """The conductivity is held fixed, so the temperature is too."""
    warm = [Boundary("ymin", temperature=0.0), Boundary("ymax", heat_flux=50.0)]

    def regions(x):
        return {"all": LinearElastic(E=200.0 * x[0], nu=0.3 * x[1], expansion=1e-4 * x[2], conductivity=1.0)}

    return beam(comm, loads=warm), regions, 3


def objective_of(structure, comm=MPI.COMM_SELF):
    """A random sum of all outputs, and the point at which it is taken."""
    respond, regions, count = structure(comm)
    x, random = np.ones(count), np.random.default_rng(0)
    first = jax.tree.leaves(respond(regions(x)))
    weights = [random.normal(size=part.shape) / (np.abs(part).max() or 1) for part in first]

    def objective(x):
        pairs = zip(weights, jax.tree.leaves(respond(regions(x))), strict=True)
        return sum(jnp.vdot(*pair) for pair in pairs)

    return objective, x


def gradient(structure, comm=MPI.COMM_SELF):
    objective, x = objective_of(structure, comm)
    return np.asarray(jax.grad(objective)(x))


def errors(structure, comm=MPI.COMM_SELF):
    """Of each entry of the gradient, relative to itself."""
    step = 1e-5 if structure is solid_cells else 1e-4  # a longer one takes one of its voxels across a kink
    objective, x = objective_of(structure, comm)
    differences = np.array([objective(x + h) - objective(x - h) for h in step * np.eye(len(x))]) / (2 * step)
    return np.abs(np.asarray(jax.grad(objective)(x)) / differences - 1)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    use_cache(os.environ.get("FE2FFT_CACHE"))
    for name in sys.argv[2:]:
        found = MPI.COMM_WORLD.gather(globals()[sys.argv[1]](globals()[name], MPI.COMM_WORLD).tolist())
        if found:
            print(json.dumps({name: found}), flush=True)
