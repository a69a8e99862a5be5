"""A honeycomb's stiffness as its filler vanishes, against affine boundary displacements in dolfinx.

The walls have E = 1 and ν = 0.3, in plane strain, and the filler `contrast` times their stiffness. Both
solvers use one bilinear element a voxel, so they differ only in the boundary: affine displacements (KUBC)
constrain the cell more than periodic ones, and must give the stiffer answer.
"""

from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np

from fe2fft.macro import kubc_tangent
from fe2fft.micro import RVE, LinearElastic, Void, geometry

jax.config.update("jax_enable_x64", True)

WALL, STRAIN = LinearElastic(E=1.0, nu=0.3), -0.001 * np.eye(2)
CONTRASTS = [1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8, 1e-10]
ENTRIES = {"xxxx": (0, 0, 0, 0), "xxyy": (0, 0, 1, 1), "xyxy": (0, 1, 0, 1)}


def affine(cell, contrast):
    share = np.where(cell.phases, 1.0, contrast)
    return kubc_tangent(lam=share * WALL.lam, mu=share * WALL.mu, size=cell.size)


def main(size=169, out=Path("results")):
    cell = geometry.honeycomb(shape=(size, size), volume_fraction=0.3)
    fillers = [LinearElastic(E=contrast * WALL.E, nu=WALL.nu) for contrast in CONTRASTS]
    periodic = np.array([RVE(cell, [filler, WALL], "fem").solve(STRAIN).tangent for filler in fillers])
    kubc = np.array([affine(cell, contrast) for contrast in CONTRASTS])
    hollow = RVE(cell, [Void(), WALL], "fem")
    limit = hollow.solve(STRAIN)

    print(f"{'contrast':8}  {'periodic ' + ', '.join(ENTRIES):29}  KUBC")
    for contrast, *pair in zip(
        [*CONTRASTS, 0], [*periodic, limit.tangent], [*kubc, affine(cell, 0)], strict=True
    ):
        print(
            f"{contrast:8.0e}", *(" ".join(f"{C[i]:9.6f}" for i in ENTRIES.values()) for C in pair), sep="  "
        )

    figure, (picture, curves) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
    stress = np.where(cell.phases, hollow.fields(limit)["stress"][..., 0, 0], np.nan)
    image = picture.imshow(stress.T, origin="lower", extent=(0, cell.size[0], 0, cell.size[1]))
    figure.colorbar(image, shrink=0.7)
    picture.set(title="σxx without filler, at ε = −0.001 I", xticks=[], yticks=[])
    for n, (name, index) in enumerate(ENTRIES.items()):
        curves.loglog(CONTRASTS, periodic[:, *index], f"C{n}o-", label=f"C{name}")
        curves.loglog(CONTRASTS, kubc[:, *index], f"C{n}x--")
    curves.set(xlabel="contrast", ylabel="stiffness", title="Periodic (solid) and KUBC (dashed)")
    curves.legend()
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "lattice.png", dpi=100)
    return {"contrasts": CONTRASTS, "periodic": periodic, "kubc": kubc, "void": np.asarray(limit.tangent)}


if __name__ == "__main__":
    main()
