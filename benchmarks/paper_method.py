"""The benchmark beam by the method of Pundir and Kammer, written as efficiently as that method allows.

Strain unknowns, complex FFTs, plain CG to 1e-6 in a Newton loop to 1e-5, every cell from a zero guess,
and the tangent by jacfwd through that loop. It is jitted, keeps its fields by component, and projects
through the wave vector. It shares only the cell's geometry with fe2fft, and prints the reaction.
"""

from mpi4py import MPI

import basix.ufl
import jax
import jax.numpy as jnp
import numpy as np
import ufl
from dolfinx import fem, mesh
from jax.scipy.sparse.linalg import cg

from fe2fft.micro import geometry

jax.config.update("jax_enable_x64", True)

CELL = geometry.honeycomb(shape=(169, 169), volume_fraction=0.3)
YOUNG = np.where(CELL.phases == 1, 1.0, 0.01)
LAM, MU = YOUNG * 0.3 / (1.3 * 0.4), YOUNG / 2.6
WAVE = np.array(np.meshgrid(*(np.fft.fftfreq(169, size / 169) for size in CELL.size), indexing="ij"))
NORMAL = WAVE / np.maximum(np.hypot(*WAVE), 1e-300)


def energy(F):
    xx, xy, yx, yy = F
    E_xx, E_yy, E_xy = (xx * xx + yx * yx - 1) / 2, (xy * xy + yy * yy - 1) / 2, (xx * xy + yx * yy) / 2
    return jnp.sum(LAM / 2 * (E_xx + E_yy) ** 2 + MU * (E_xx**2 + E_yy**2 + 2 * E_xy**2))


def project(A):
    """The compatible part of a field, given by its four components."""
    xx, xy, yx, yy = (jnp.fft.fft2(component) for component in A)
    rows = (xx * NORMAL[0] + xy * NORMAL[1], yx * NORMAL[0] + yy * NORMAL[1])
    return tuple(jnp.fft.ifft2(row * n).real for row in rows for n in NORMAL)


def norm(A):
    return jnp.sqrt(sum(jnp.sum(component**2) for component in A))


def mean_stress(mean):
    def residual(F):
        return project(jax.grad(energy)(F))

    def step(carry):
        F, _, count = carry
        r, linearized = jax.linearize(residual, F)
        correction, _ = cg(linearized, r, tol=1e-6)
        F = tuple(f - df for f, df in zip(F, correction, strict=True))
        return F, norm(correction) / norm(F), count + 1

    F = tuple(jnp.full(CELL.shape, component) for component in mean)
    start = F, jnp.where(norm(residual(F)) > 1e-12, jnp.inf, 0.0), 0
    F = jax.lax.while_loop(lambda carry: (carry[1] > 1e-5) & (carry[2] < 20), step, start)[0]
    P = jnp.array([component.mean() for component in jax.grad(energy)(F)])
    return P, P


def main():
    beam = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [8, 2]], [8, 2], mesh.CellType.quadrilateral)
    V = fem.functionspace(beam, ("Lagrange", 1, (2,)))
    u, du, v = fem.Function(V), ufl.TrialFunction(V), ufl.TestFunction(V)
    P, C = (
        fem.Function(fem.functionspace(beam, basix.ufl.quadrature_element("quadrilateral", shape, degree=1)))
        for shape in ((2, 2), (2, 2, 2, 2))
    )
    dx, (i, j, k, l) = ufl.dx(metadata={"quadrature_degree": 1}), ufl.indices(4)
    forces = fem.form(ufl.inner(P, ufl.grad(v)) * dx)
    stiffness = fem.form(C[i, j, k, l] * du[k].dx(l) * v[i].dx(j) * dx)
    F = fem.Expression(ufl.Identity(2) + ufl.grad(u), np.array([[0.5, 0.5]]))

    x = V.tabulate_dof_coordinates()[:, 0]
    moved = np.outer(np.isclose(x, 8), [False, True]).ravel()
    free = ~(moved | np.repeat(np.isclose(x, 0), 2))
    cell = jax.jit(jax.jacfwd(mean_stress, has_aux=True))
    for _ in range(20):
        answers = [cell(point) for point in F.eval(beam, np.arange(16, dtype=np.int32)).reshape(16, 4)]
        C.x.array[:], P.x.array[:] = (np.ravel(column) for column in zip(*answers, strict=True))
        f, gap = fem.assemble_vector(forces).array.copy(), moved * (0.08 - u.x.array)
        if not gap.any() and np.linalg.norm(f[free]) < 1e-8 * np.linalg.norm(f):
            print(f"reaction {f[moved].sum():.12e}")
            return
        K = fem.assemble_matrix(stiffness).to_dense()
        u.x.array[free] -= np.linalg.solve(K[free][:, free], (f + K @ gap)[free])
        u.x.array[moved] = 0.08
    raise SystemExit("The beam did not converge.")


if __name__ == "__main__":
    main()
