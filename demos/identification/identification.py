"""Recover a matrix's yield stress and hardening from a notched plate's load-displacement curve (MPa, mm, N).

The plate is a composite with a plastic cell at every Gauss point, and the gradient of the misfit goes through
both scales and all load steps. The data are made here from known values, with noise, so the fit can be
checked; put your own in `main`. Run it with `python identification.py`, or
`PJRT_NPROC=1 OMP_NUM_THREADS=1 mpirun -n 2 python identification.py`.
"""

from pathlib import Path

from mpi4py import MPI

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize

from fe2fft.coupling import differentiable
from fe2fft.macro import Boundary, Domain
from fe2fft.micro import J2, RVE, LinearElastic, geometry

jax.config.update("jax_enable_x64", True)

TRUE, START = np.array([200.0, 3000.0]), np.array([120.0, 6000.0])  # the yield stress and the hardening
PARTICLE, NOISE = LinearElastic(E=400e3, nu=0.2), 0.002  # the noise is a share of the largest force
PULLS = np.array([0.02, 0.04, 0.08, 0.14, 0.2])  # of the plate's end, from the notch


def quarter(cells, comm):
    """A quarter of the plate, 16 long and 8 wide, whose notch at x = 0 takes 3 of that width."""
    mesh = Domain.box((1.0, 1.0), cells, comm=comm).mesh
    x, y = mesh.geometry.x.T[:2]
    x[:] = 16 * x * (0.3 + 0.7 * x)
    y *= 8 - 3 * np.exp(-((x / 4) ** 2))
    return Domain(mesh)


def main(voxels=16, cells=(8, 2), out=Path("results")):
    comm, cell = MPI.COMM_WORLD, geometry.inclusion(shape=(voxels, voxels), volume_fraction=0.2)
    boundaries = [
        Boundary("xmin", displacement={"x": 0.0}),
        Boundary("ymin", displacement={"y": 0.0}),
        Boundary("xmax", displacement={"x": 1.0}),
    ]
    respond = differentiable(quarter(cells, comm), boundaries, factors=PULLS, degree=2, formulation="mixed")

    def curve(values):
        matrix = J2(E=70e3, nu=0.33, yield_stress=values[0], hardening=values[1])
        return respond({"all": RVE(cell, [matrix, PARTICLE])}).reactions["xmax"][:, 0]

    data = np.array(curve(TRUE))
    data += np.random.default_rng(0).normal(0, NOISE * data.max(), len(data))
    tried, curves = [], []

    def misfit(x):  # in units of the start, and of the largest force
        forces = curve(x * START)
        return jnp.sum((forces - data) ** 2) / data.max() ** 2, forces

    def with_gradient(x):
        (value, forces), gradient = jax.value_and_grad(misfit, has_aux=True)(x)
        tried.append(x * START)
        curves.append(forces)
        if comm.rank == 0:
            print("yield stress {:6.1f}, hardening {:5.0f}:".format(*tried[-1]), f"misfit {value:.2e}")
        return value, gradient

    fit = minimize(with_gradient, [1, 1], jac=True, bounds=[(0.1, 10)] * 2, options={"gtol": 1e-4})
    if not fit.success:
        raise RuntimeError(f"The fit failed: {fit.message}")
    if comm.rank == 0:
        print("made with    {:6.1f}            {:5.0f}".format(*TRUE))
        draw(quarter(cells, MPI.COMM_SELF).mesh, cell, data, curves, np.array(tried), out)
    return {"fitted": fit.x * START, "true": TRUE}


def draw(mesh, cell, data, curves, tried, out):
    figure = Figure(figsize=(11, 3.3), layout="constrained")
    plate, forces, path = figure.subplots(1, 3)
    for corners in mesh.geometry.x[mesh.geometry.dofmaps[0][:, [0, 1, 3, 2]], :2]:
        for mirror in ([1, 1], [1, -1], [-1, 1], [-1, -1]):
            plate.fill(*(corners * mirror).T, color="0.85", ec="0.3" if min(mirror) > 0 else "0.85", lw=0.5)
    plate.set(title="The plate and its cell", aspect="equal", xlabel="x, mm", ylabel="y, mm")
    inset = plate.inset_axes([0.06, 0.2, 0.25, 0.6], xticks=[], yticks=[])
    inset.imshow(cell.phases.T, cmap="Greys", vmin=-0.1, vmax=1.4)
    forces.plot([0, *PULLS], [0, *curves[0]], "C7--", label="start")
    forces.plot([0, *PULLS], [0, *curves[-1]], "C0", label="fit")
    forces.plot(PULLS, data, "k.", label="data")
    forces.set(xlabel="displacement of the end, mm", ylabel="force on the quarter, N per mm")
    path.plot(*tried.T, "C0.-", label=f"{len(tried)} evaluations")
    path.plot(*TRUE, "kx", markersize=10, label="made with")
    path.set(xlabel="yield stress, MPa", ylabel="hardening, MPa")
    forces.legend()
    path.legend()
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "identification.png", dpi=100)


if __name__ == "__main__":
    main()
