"""Design the cell that makes a bracket stiffest at volume fraction 0.4, by gradients through both scales.

The bracket is bolted through two holes and pulled down by its eye (MPa, mm, N). Each voxel of its cell has a
density, and one backward pass gives the gradient of the load's work in all of them. The design is
thresholded, checked by a plain run with true voids, and saved as results/cell_design.npz.
"""

from pathlib import Path

from mpi4py import MPI

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq

from fe2fft.coupling import Simulation, differentiable
from fe2fft.macro import Boundary, Domain
from fe2fft.micro import RVE, Cell, LinearElastic, Void, geometry

jax.config.update("jax_enable_x64", True)

E, NU, FRACTION, FORCE = 2000.0, 0.3, 0.4, 5.0
BOUNDARIES = [
    Boundary("top", displacement={"x": 0.0, "y": 0.0}),
    Boundary("bottom", displacement={"x": 0.0, "y": 0.0}),
    Boundary("eye", force={"y": -FORCE}),
]
OPTIONS = {"degree": 2, "plane": "stress"}


def density(x, steepness):
    """The design variables, smoothed by a periodic cone so that no checkerboard grows, and then sharpened."""
    offsets = np.fft.fftfreq(len(x), 1 / len(x))
    cone = np.maximum(2.0 - np.hypot(*np.ix_(offsets, offsets)), 0)
    smooth = jnp.fft.irfft2(jnp.fft.rfft2(x) * np.fft.rfft2(cone / cone.sum()), x.shape)
    return 0.5 + jnp.tanh(steepness * (smooth - 0.5)) / (2 * np.tanh(steepness / 2))


def improved(x, slope, steepness):
    """A step of the optimality criteria, at constant volume."""
    gain = np.maximum(-slope, 1e-12 * abs(slope).max()) / jax.grad(lambda x: density(x, steepness).sum())(x)

    def moved(log_factor):
        trial = x * np.sqrt(gain / np.median(gain)) * np.exp(log_factor)
        return np.clip(np.clip(trial, x - 0.15, x + 0.15), 0.01, 1)

    return moved(brentq(lambda f: density(moved(f), steepness).mean() - FRACTION, -30, 30, xtol=1e-4))


def plain_run(domain, cell):
    """The stiffness of the bracket with this cell, whose phase 0 is a void."""
    rve = RVE(cell, [Void(), LinearElastic(E=E, nu=NU)], "fem", plane="stress")
    (step,) = Simulation(domain, {"all": rve}, BOUNDARIES, **OPTIONS).run()
    return -FORCE / step.displacements["eye"][1]


def main(size=48, iterations=60, out=Path("results")):
    domain = Domain.read(Path(__file__).with_name("bracket.msh"))
    respond, box = differentiable(domain, BOUNDARIES, **OPTIONS), Cell(np.zeros((size, size), int))

    def work(x, steepness):
        law = LinearElastic(E=E * (1e-3 + density(x, steepness) ** 3), nu=NU)
        return respond({"all": RVE(box, [law], "fem", plane="stress", tolerance=1e-4)}).work[0]

    start = geometry.inclusion(shape=(size, size), volume_fraction=1 - FRACTION)
    x, stiffness = np.where(start.phases, 0.25, 0.625), []
    for steepness in np.geomspace(1, 8, iterations):
        value, slope = jax.value_and_grad(work)(x, steepness)
        stiffness.append(FORCE**2 / (2 * float(value)))
        x = improved(x, slope, steepness)

    grey = np.asarray(density(x, steepness))
    design = Cell((grey > np.quantile(grey, 1 - FRACTION)).astype(int))
    cells = {
        "design, thresholded": design,
        "round holes": Cell(1 - start.phases),
        "honeycomb": geometry.honeycomb(shape=(104, 60), volume_fraction=FRACTION),
    }
    found = {name: plain_run(domain, cell) for name, cell in cells.items()}
    if MPI.COMM_WORLD.rank == 0:
        print(f"{'densities':20} {stiffness[-1]:6.2f} N/mm after {iterations} gradients in {x.size} voxels")
        for name, cell in cells.items():
            print(f"{name:20} {found[name]:6.2f} N/mm at volume fraction {cell.volume_fractions[1]:.3f}")
        out.mkdir(parents=True, exist_ok=True)
        design.save(out / "cell_design.npz")
    draw(design, stiffness, found, out)
    return found | {"densities": stiffness[-1], "volume_fraction": design.volume_fractions[1]}


def draw(design, stiffness, found, out):
    if MPI.COMM_WORLD.rank:
        return
    mesh = Domain.read(Path(__file__).with_name("bracket.msh"), MPI.COMM_SELF).mesh
    figure = Figure(figsize=(11, 3.3), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    triangles = mesh.geometry.dofmaps[0]
    left.tripcolor(*mesh.geometry.x.T[:2], triangles, np.ones(len(triangles)), cmap="Greys", vmin=0, vmax=3)
    left.plot([0, 0], [0, 70], "kx")
    left.annotate("", (110, 25), (110, 60), arrowprops={"arrowstyle": "->", "color": "C3", "linewidth": 2})
    left.set(title="The bracket", aspect="equal", xlabel="x, mm", ylabel="y, mm")
    middle.imshow(np.tile(design.phases, (2, 2)).T, origin="lower", cmap="Greys")
    middle.set(title="The design, 2 × 2 cells", xticks=[], yticks=[])
    right.plot(stiffness, color="k", label="densities")
    for number, (name, value) in enumerate(found.items()):
        right.axhline(value, color=f"C{number}", linestyle="--", label=f"{name}: {value:.1f}")
    right.set(xlabel="iteration", ylabel="stiffness at the eye, N/mm", ylim=(0, 1.1 * max(found.values())))
    right.legend()
    figure.savefig(out / "cell_design.png", dpi=100)


if __name__ == "__main__":
    main()
