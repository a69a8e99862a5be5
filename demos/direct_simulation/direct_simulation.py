"""FE² against a direct dolfinx simulation that resolves every cell of a composite block.

A 2 × 1 block is clamped at both ends, and stretched by a fifth of its length. FE² is the
limit of infinitely small cells, so the direct reaction must approach it as the cells shrink. Both use one
bilinear element for each voxel, which leaves the size of the cells as the only difference in the model.
"""

from pathlib import Path

from mpi4py import MPI

import jax
import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem

from fe2fft.coupling import Simulation
from fe2fft.macro import Boundary, Domain
from fe2fft.micro import RVE, NeoHooke, geometry

jax.config.update("jax_enable_x64", True)

SIZE, SHIFT = (2.0, 1.0), 0.4
LAM, MU = np.array([1.5, 0.15]), np.array([1.0, 0.1])  # of the matrix and of the soft inclusions
CELL = geometry.inclusion(shape=(12, 12), volume_fraction=0.35)


def two_scale(rows):
    """The reaction by FE², on `rows` quadratic elements over the height."""
    rve = RVE(CELL, [NeoHooke(lam=lam, mu=mu) for lam, mu in zip(LAM, MU, strict=True)], scheme="fem")
    supports = [Boundary("xmin", {"x": 0.0, "y": 0.0}), Boundary("xmax", {"x": SHIFT, "y": 0.0})]
    simulation = Simulation(Domain.box(SIZE, (2 * rows, rows)), {"all": rve}, supports, degree=2)
    (step,) = simulation.run([1.0])
    return step.reactions["xmax"][0]


def direct(rows):
    """The reaction with `rows` cells over the height, and the phases and displacement, by dolfinx alone."""
    phases = np.tile(CELL.phases, (2 * rows, rows))
    body = mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), SIZE], phases.shape, mesh.CellType.quadrilateral)
    lam, mu = (fem.Function(fem.functionspace(body, ("DG", 0))) for _ in range(2))
    for field, values in (lam, LAM), (mu, MU):
        field.interpolate(lambda x, v=values: v[phases[tuple((x[:2] * phases.shape[1]).astype(int))]])

    V = fem.functionspace(body, ("Lagrange", 1, (2,)))
    u = fem.Function(V)
    F = ufl.Identity(2) + ufl.grad(u)
    log_J = ufl.ln(ufl.det(F))
    energy = (mu / 2 * (ufl.inner(F, F) - 2) - mu * log_J + lam / 2 * log_J**2) * ufl.dx(degree=2)
    residual = ufl.derivative(energy, u)
    left, right = (fem.locate_dofs_geometrical(V, lambda x, a=a: np.isclose(x[0], a)) for a in (0, SIZE[0]))
    bcs = [fem.dirichletbc(np.zeros(2), left, V), fem.dirichletbc(np.array([SHIFT, 0]), right, V)]
    options = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps", "snes_linesearch_type": "basic"}
    options |= {"ksp_type": "preonly", "snes_rtol": 1e-10, "snes_error_if_not_converged": True}
    NonlinearProblem(residual, u, bcs=bcs, petsc_options=options, petsc_options_prefix="direct_").solve()

    reaction = fem.assemble_vector(fem.form(residual)).array.reshape(-1, 2)[right, 0].sum()
    x = V.tabulate_dof_coordinates()[:, :2]
    deformed = (x + u.x.array.reshape(-1, 2))[np.lexsort(x.round(9).T[::-1])]
    return float(reaction), phases, deformed.reshape(*np.add(phases.shape, 1), 2)


def main(size=16, out=Path("results")):
    """From two cells over the height, halve them until `size` of them span the height."""
    rows = [2**k for k in range(1, size.bit_length())]
    limit = two_scale(size)
    reactions, phases, deformed = zip(*map(direct, rows), strict=True)
    gaps = np.array(reactions) / limit - 1
    if MPI.COMM_WORLD.rank == 0:
        print(f"FE² reaction {limit:.6f}")
        for n, reaction, gap in zip(rows, reactions, gaps, strict=True):
            print(f"{n:3} cells over the height: direct reaction {reaction:.6f} ({gap:+.2%})")

        figure, (body, curve) = plt.subplots(
            1, 2, figsize=(10, 3.6), width_ratios=[3, 2], layout="constrained"
        )
        shown = min(1, len(rows) - 1)
        body.pcolormesh(
            *np.moveaxis(deformed[shown], 2, 0), phases[shown], cmap="Blues_r", vmin=-0.4, vmax=1.2
        )
        body.set(aspect="equal", title=f"Direct simulation, {rows[shown]} cells over the height")
        curve.plot(1 / np.array(rows), reactions, "o-", label="direct")
        curve.axhline(limit, color="C1", label="FE²")
        curve.set_xticks([0, *(1 / n for n in rows)], ["0", *(f"1/{n}" for n in rows)])
        curve.set(xlabel="cell size / height", ylabel="reaction")
        curve.legend()
        out.mkdir(parents=True, exist_ok=True)
        figure.savefig(out / "direct_simulation.png", dpi=120)
    return {"fe2": limit} | {f"direct_{n}": reaction for n, reaction in zip(rows, reactions, strict=True)}


if __name__ == "__main__":
    main()
