"""Engineering constants, and the Voigt and Reuss bounds of a linear cell."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fe2fft.micro._cell_solver import CellSolver
from fe2fft.micro._discretization.grid_fields import Grid
from fe2fft.micro._kernels.compile_cache import compiled
from fe2fft.micro._kernels.components import Components
from fe2fft.micro._kernels.over_slabs import sum_over_slabs
from fe2fft.micro._rve import RVE, solver_of
from fe2fft.micro._solver.problem import stack


def engineering_constants(tangent: np.ndarray) -> dict[str, float]:
    """Young's moduli E_x…, shear moduli G_xy…, Poisson's ratios nu_xy… and the bulk modulus K.

    nu_xy is the contraction along y under a pull along x. In 2D all are those of the plane problem. A
    modulus in which the cell is a mechanism is 0, and the Poisson's ratios for such a pull are left out.
    """
    pairs = Components(len(tangent), False).pairs
    C = np.array([[tangent[(*a, *b)] for b in pairs] for a in pairs])
    S = np.linalg.pinv(C, rtol=1e-12)
    units = dict(zip(pairs, np.eye(len(pairs)), strict=True))
    axes = range(len(tangent))

    def modulus(stress: np.ndarray) -> float:
        carried = np.allclose(C @ S @ stress, stress, atol=1e-3)
        return float(1 / (stress @ S @ stress)) if carried else 0.0

    constants = {f"E_{'xyz'[i]}": modulus(units[i, i]) for i in axes}
    constants |= {f"G_{'xyz'[i]}{'xyz'[j]}": modulus(units[i, j]) for i, j in pairs if i != j}
    for i, j in pairs:
        if i != j and (E := modulus(units[i, i])):
            constants[f"nu_{'xyz'[i]}{'xyz'[j]}"] = float(-E * units[j, j] @ S @ units[i, i])
    return constants | {"K": modulus(np.sum([units[i, i] for i in axes], 0))}


def bounds(rve: RVE) -> tuple[np.ndarray, np.ndarray]:
    """The tangents (d, d, d, d) under uniform strain (Voigt) and under uniform stress (Reuss)."""
    return bounds_of(solver_of(rve))


def bounds_of(solver: CellSolver) -> tuple[np.ndarray, np.ndarray]:
    """The same for any problem; in conduction they are Wiener's."""
    grid, local = solver.grid, solver.setup.components.local_pairs
    components = replace(solver.setup.components, thermal=False)
    n, kept = len(components.pairs), [local.index(pair) for pair in components.local_pairs]
    voigt, compliance = np.zeros((n, n)), np.zeros((n, n))
    counts = [
        np.bincount(np.asarray(g.row)[np.asarray(g.layout.owned)], minlength=g.rows) for g in grid.groups
    ]
    counts = [c if g.rows > 1 else c.sum(keepdims=True) for c, g in zip(counts, grid.groups, strict=True)]
    for rows, count in jax.device_get(_stiffnesses(grid, counts)):
        C = np.moveaxis(rows[kept][:, kept], -1, 0)
        if components.plane_stress:
            C = C[:, :n, :n] - C[:, :n, n:] @ np.linalg.pinv(C[:, n:, n:]) @ C[:, n:, :n]
        fraction = count[:, None, None] / grid.scheme.voxels
        voigt += (fraction * C).sum(0)
        compliance += (fraction * np.linalg.pinv(C)).sum(0)
    reuss = np.zeros((n, n)) if solver.setup.method.has_voids else np.linalg.pinv(compliance)
    return components.tangent(voigt), components.tangent(reuss)


@compiled
def _stiffnesses(grid: Grid, counts: list[np.ndarray]) -> list[tuple[Array, Array]]:
    """For each group (component, component, row of its tables), and the whole cell's voxels in each row."""
    matrices = []
    for group in grid.groups:
        K = group.kernel.initial_stiffness([table[..., None, :] for table in group.tables], 1.0)
        matrices.append(jnp.stack([stack(row, (1, group.rows))[:, 0] for row in K]))
    return list(zip(matrices, sum_over_slabs(counts), strict=True))
