"""A beam of fibre-reinforced aluminium, cooled until its matrix yields and then bent (MPa, mm, K).

Aluminium shrinks five times as much as silicon carbide, so cooling leaves the matrix at its yield stress in
tension, in a beam that has no mean stress at all. Its lower side then yields under the least load. The same
beam is bent without the cooling. Run it with `python cooling.py`, or
`PJRT_NPROC=1 OMP_NUM_THREADS=1 mpirun -n 2 python cooling.py`.
"""

from pathlib import Path

from mpi4py import MPI

import jax
import numpy as np
from dolfinx.mesh import locate_entities_boundary, meshtags
from matplotlib.figure import Figure

from fe2fft.coupling import Simulation
from fe2fft.macro import Boundary, Domain, SolverOptions
from fe2fft.micro import J2, RVE, LinearElastic, Step, follow_path, geometry

jax.config.update("jax_enable_x64", True)

ALUMINIUM = J2(E=70e3, nu=0.33, yield_stress=120.0, hardening=1500.0, expansion=23e-6)
CARBIDE = LinearElastic(E=400e3, nu=0.2, expansion=4.5e-6)
WIDTH, DEPTH, LENGTH = 2.0, 10.0, 60.0  # of a quarter of the beam; z runs along the fibres, from mid-span
COOLING, PRESSURE = -150.0, 4.0
COOL, LOAD = [0.5, 0.75, 1.0], [0.2, 0.4, 0.6, 0.8, 1.0, 0.5, 0.0]


def bend(composite, temperature, cells, out):
    """The deflection of a simply supported beam that is cooled, pressed from above and let go."""
    mesh = Domain.box((WIDTH, DEPTH, LENGTH), (1, *cells)).mesh
    edge = locate_entities_boundary(mesh, 1, lambda x: np.isclose(x[1], 0) & np.isclose(x[2], 0))
    load = [0.0] * len(COOL) + LOAD
    simulation = Simulation(
        Domain(mesh, facet_tags=meshtags(mesh, 1, edge, 1), names={"middle": 1}),
        regions={"all": composite},
        boundaries=[  # none of which keeps it from shrinking
            Boundary("xmin", displacement={"x": 0.0}),
            Boundary("zmin", displacement={"z": 0.0}),
            Boundary("middle", displacement={"y": 0.0}),
            Boundary("ymax", pressure=PRESSURE, factors=load),
            Boundary("zmax", force={"y": PRESSURE * WIDTH * LENGTH}, factors=load),
        ],
        temperature=temperature,
        degree=2,
        solver=SolverOptions(reuse_tolerance=1e-2),
    )
    steps = simulation.run(COOL + [1.0] * len(LOAD), output=out, checkpoint_interval=0)
    lift = np.array([step.displacements["zmax"][1] for step in steps])[len(COOL) - 1 :]
    return lift - lift[0]


def draw(composite, deflections, out):
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    axes = figure.subplot_mosaic(
        [["cell", "curves", name] for name in deflections], width_ratios=[1, 1.1, 1.35]
    )
    free = [Step(np.zeros((3, 3)), stress=np.zeros((3, 3)), temperature=COOLING * share) for share in COOL]
    *_, cold = follow_path(composite, free, tangent=False)
    along = composite.fields(cold.result)["stress"][:, :, 0, 2, 2]
    image = axes["cell"].imshow(along.T, origin="lower", cmap="RdBu_r", vmin=-300, vmax=300)
    axes["cell"].set(title=f"A cell, cooled by {-COOLING:g} K", xticks=[], yticks=[])
    figure.colorbar(image, label="stress along the fibres, MPa", location="bottom")

    results = {name: np.load(out / name / "structure.npz") for name in deflections}
    most = 100 * max(result["plastic_strain"].max() for result in results.values())
    for name, result in results.items():
        label = name.replace("_", " ")
        axes["curves"].plot(deflections[name], PRESSURE * np.array([0, *LOAD]), ".-", label=label)
        _, y, z = result["nodes"][result["cells"][:, :8]].mean(1).T.round(6)
        (ys, row), (zs, column) = (np.unique(x, return_inverse=True) for x in (y, z))
        plastic = np.zeros((len(ys), len(zs)))
        plastic[row, column] = 100 * result["plastic_strain"]
        image = axes[name].pcolormesh(zs, ys, plastic, cmap="YlOrRd", vmin=0, vmax=most)
        axes[name].set(
            title=f"{label.capitalize()}: half of the beam, let go", aspect="equal", ylabel="y, mm"
        )
    axes["not_cooled"].set(xlabel="from mid-span, mm")
    figure.colorbar(image, ax=axes["not_cooled"], label="mean plastic strain, %", location="bottom")
    axes["curves"].set(xlabel="deflection, mm", ylabel="pressure, MPa")
    axes["curves"].legend()
    figure.savefig(out / "cooling.png", dpi=100)


def main(size=36, cells=(8, 12), out=Path("results")):
    composite = RVE(geometry.fibres((size, size, 1), 0.35, count=2, seed=1, gap=0.2), [ALUMINIUM, CARBIDE])
    deflections = {
        name: bend(composite, temperature, cells, out / name)
        for name, temperature in (("cooled", COOLING), ("not_cooled", None))
    }
    if MPI.COMM_WORLD.rank == 0:
        for name, path in deflections.items():
            print(f"{name}: deflects by {path.max():.3f} mm, and keeps {path[-1]:.3f} mm")
        draw(composite, deflections, out)
    return deflections


if __name__ == "__main__":
    main()
