"""Design the cell with the largest shear modulus at volume fraction 0.3, by reverse-mode sensitivities.

The solid has E = 1 and ν = 0.3, in plane stress. The design is saved as results/topology.npz, which a case
file takes as `cell = { file = "topology.npz" }`: phase 1 is the solid and phase 0 a void.
"""

from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np

from fe2fft.micro import RVE, LinearElastic, Void
from fe2fft.micro.optimization import maximize

jax.config.update("jax_enable_x64", True)

SOLID, FRACTION, SHEAR = LinearElastic(E=1.0, nu=0.3), 0.3, 0.01
BOUND = 0.0838  # no cell of square symmetry is stiffer at this volume fraction


def shear_modulus(tangent):
    return tangent[0, 1, 0, 1]


def main(size=80, out=Path("results")):
    design = maximize(shear_modulus, SOLID, (size, size), FRACTION, plane="stress")
    rve = RVE(design.cell, [Void(), SOLID], "fem", plane="stress")
    result = rve.solve([[0.0, SHEAR], [SHEAR, 0.0]])
    thresholded, fraction = float(shear_modulus(result.tangent)), design.cell.volume_fractions[1]
    print(f"densities:   shear modulus {design.value:.4f} after {len(design.history) - 1} iterations")
    print(f"thresholded: shear modulus {thresholded:.4f} at volume fraction {fraction:.4f}")

    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.2), layout="constrained")
    stress = np.where(design.cell.phases, rve.fields(result)["stress"][..., 0, 1], np.nan)
    for axes, field, title, colours in (
        (left, design.density, "Density, 2 × 2 cells", "Greys"),
        (middle, stress, f"Thresholded: σxy at εxy = {SHEAR}", "viridis"),
    ):
        figure.colorbar(axes.imshow(np.tile(field, (2, 2)).T, origin="lower", cmap=colours))
        axes.set(title=title, xticks=[], yticks=[])
    right.plot(design.history, label=f"densities, {design.value:.4f}")
    right.plot(len(design.history) - 1, thresholded, "o", label=f"thresholded, {thresholded:.4f}")
    right.axhline(BOUND, color="grey", linestyle="--", label=f"upper bound, {BOUND}")
    right.set(xlabel="iteration", ylabel="shear modulus")
    right.legend()
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "topology.png", dpi=100)
    design.cell.save(out / "topology.npz")
    return {"shear_modulus": design.value, "thresholded": thresholded, "volume_fraction": fraction}


if __name__ == "__main__":
    main()
