"""A bracket of honeycomb with over 100,000 Gauss points, served by a few dozen cell solves (MPa, mm).

The bracket is printed in rubber, bolted through two holes, and pulled down by its eye. The fields go to
results/ for ParaView, with a picture. Run it with `python bracket.py`, or
`PJRT_NPROC=1 OMP_NUM_THREADS=1 mpirun -n 2 python bracket.py`.
"""

import time
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import jax
import numpy as np
import ufl
from dolfinx.mesh import create_mesh, locate_entities_boundary, meshtags
from matplotlib.figure import Figure
from scipy.spatial import Delaunay, KDTree

from fe2fft.coupling import Simulation
from fe2fft.macro import Boundary, Domain, SolverOptions
from fe2fft.micro import RVE, NeoHooke, geometry

HOLES = {"top": 70j, "bottom": 0j, "eye": 110 + 60j}  # points of the plane are complex numbers here
BORE, RIM, ARM, FILLET = 6.0, 15.0, 9.0, 4.0


def outside(z):
    """About the distance to the bracket, negative inside: arms and rims, blended, less the holes."""
    centres = list(HOLES.values())
    parts = [abs(z - centre) - RIM for centre in centres]
    for start, end in zip(centres, np.roll(centres, 1), strict=True):
        along = ((z - start) / (end - start)).real.clip(0, 1)
        parts.append(abs(z - start - along * (end - start)) - ARM)
    body = -FILLET * np.logaddexp.reduce(-np.array(parts) / FILLET)
    return np.max([body, *(BORE - abs(z - centre) for centre in centres)], axis=0)


def triangles(h):
    """Nodes and cells: a lattice of side h, whose nodes near the outline are moved onto it."""
    i, j = np.ogrid[-40 / h : 160 / h, -30 / h : 110 / h]
    z = (h * (i + np.round(j - j.min()) % 2 / 2 + 0.75**0.5 * 1j * j)).ravel()
    z = z[outside(z) < 0.4 * h]
    near = outside(z) > -0.5 * h
    for _ in range(4):
        slope = (outside(z + 1e-6) - outside(z) + 1j * (outside(z + 1e-6j) - outside(z))) / 1e-6
        z[near] -= outside(z[near]) / slope[near].conj()
    nodes = np.column_stack([z.real, z.imag])
    nodes = np.delete(nodes, KDTree(nodes).query_pairs(0.4 * h, output_type="ndarray")[:, 1], axis=0)
    cells = Delaunay(nodes).simplices
    return nodes, cells[outside(nodes[cells].mean(1) @ [1, 1j]) < -0.05 * h]


def bracket(h, comm):
    """The mesh, with the rim of each hole named."""
    nodes, cells = triangles(h) if comm.rank == 0 else (np.empty((0, 2)), np.empty((0, 3), int))
    mesh = create_mesh(comm, cells, ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))), nodes)
    rims = [
        locate_entities_boundary(mesh, 1, lambda x, centre=centre: abs(x[0] + 1j * x[1] - centre) < BORE + h)
        for centre in HOLES.values()
    ]
    edges, first = np.unique(np.concatenate(rims), return_index=True)
    tags = np.repeat(np.arange(3, dtype=np.int32), [len(rim) for rim in rims])[first]
    names = {name: (1, tag) for tag, name in enumerate(HOLES)}
    return Domain(mesh, facet_tags=meshtags(mesh, 1, edges, tags), names=names)


def draw(out):
    result = np.load(out / "structure.npz")
    (xx, xy), (yx, yy) = result["stress"].transpose(1, 2, 0)
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes = figure.add_subplot(aspect="equal", xlabel="x, mm", ylabel="y, mm")
    corners, size = result["cells"][:, :3], np.sqrt(xx**2 + xy**2 + yx**2 + yy**2)
    axes.tripcolor(*result["nodes"].T, corners, np.zeros(len(corners)), cmap="Greys", vmin=-1, vmax=6)
    colours = axes.tripcolor(*(result["nodes"] + result["displacement"]).T, corners, size, vmin=0)
    figure.colorbar(colours, label="size of the stress P, MPa")
    figure.savefig(out / "bracket.png", dpi=130)


def main(h=0.9, voxels=64, out=Path("results"), reuse_tolerance=1e-4):
    jax.config.update("jax_enable_x64", True)
    comm, start = MPI.COMM_WORLD, time.perf_counter()
    cell = geometry.honeycomb(shape=(voxels, voxels), volume_fraction=0.4)
    lattice = RVE(cell, [NeoHooke(E=0.5, nu=0.3), NeoHooke(E=25.0, nu=0.4)])
    bolted = [Boundary(hole, displacement={"x": 0.0, "y": 0.0}) for hole in ("top", "bottom")]
    simulation = Simulation(
        bracket(h, comm),
        regions={"all": lattice},
        boundaries=[*bolted, Boundary("eye", traction={"y": -0.04})],
        degree=2,
        solver=SolverOptions(reuse_tolerance=reuse_tolerance),
    )
    steps = list(simulation.run([0.5, 1.0], output=out, checkpoint_interval=0))
    if comm.rank == 0:
        for step in steps:
            print(f"factor {step.factor}: the eye sinks {-step.displacements['eye'][1]:.4f} mm; {step.reuse}")
        print(
            f"{simulation.gauss_points:,} Gauss points, {simulation.rve_solves:,} cell solves, "
            f"{time.perf_counter() - start:.0f} s"
        )
        draw(out)
    return steps


if __name__ == "__main__":
    main()
