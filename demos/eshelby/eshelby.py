"""The stiffness of a matrix with one small stiff disc, against Eshelby's closed form.

The disc takes 0.7 % of the area, in plane strain. At that fraction the discs of neighbouring cells hardly
feel one another, and the Mori-Tanaka estimate, which is built on Eshelby's solution, is nearly exact.
"""

from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np

from fe2fft.micro import RVE, LinearElastic, geometry

jax.config.update("jax_enable_x64", True)

MATRIX, DISC = LinearElastic(lam=2.0, mu=1.0), LinearElastic(lam=10.0, mu=5.0)
SHEAR = 0.01
ENTRIES = {"xxxx": (0, 0, 0, 0), "yyyy": (1, 1, 1, 1), "xxyy": (0, 0, 1, 1), "xyxy": (0, 1, 0, 1)}


def mori_tanaka(fraction):
    """The entries of the stiffness, and the shear strain in the disc over the mean."""

    def mix(outside, inside, constraint):
        ratio = (outside + constraint) / (inside + constraint)  # of the strains in the disc and the matrix
        concentration = ratio / (1 - fraction + fraction * ratio)
        return outside + fraction * (inside - outside) * concentration, concentration

    k0, mu0 = MATRIX.lam + MATRIX.mu, MATRIX.mu
    k, _ = mix(k0, DISC.lam + DISC.mu, mu0)
    mu, concentration = mix(mu0, DISC.mu, k0 * mu0 / (k0 + 2 * mu0))
    return {"xxxx": k + mu, "yyyy": k + mu, "xxyy": k - mu, "xyxy": mu}, concentration


def main(size=199, out=Path("results")):
    cell = geometry.inclusion(shape=(size, size), volume_fraction=0.007)
    rve = RVE(cell, [MATRIX, DISC], scheme="fourier")
    result = rve.solve([[0.0, SHEAR], [SHEAR, 0.0]])
    found = {name: float(result.tangent[index]) for name, index in ENTRIES.items()}
    fraction = cell.volume_fractions[1]
    expected, concentration = mori_tanaka(fraction)
    print(f"The disc has {fraction:.4%} of the voxels.")
    for name in ENTRIES:
        print(f"C{name} = {found[name]:.5f}, closed form {expected[name]:.5f}")

    strain = rve.fields(result)["strain"][..., 0, 1] / SHEAR
    figure, (picture, profile) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    figure.colorbar(picture.imshow(strain.T, origin="lower", extent=(0, 1, 0, 1)))
    picture.set(title="εxy over its mean", xlabel="x", ylabel="y")
    profile.plot((np.arange(size) + 0.5) / size, strain[:, size // 2], label="y = 0.5")
    profile.axhline(concentration, color="C1", linestyle="--", label="Eshelby")
    title = f"Cxyxy = {found['xyxy']:.4f}, closed form {expected['xyxy']:.4f}"
    profile.set(xlabel="x", ylabel="εxy over its mean", title=title)
    profile.legend(loc="center left", fontsize="small")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "eshelby.png", dpi=100)
    return {"volume_fraction": fraction, "stiffness": found, "closed_form": expected}


if __name__ == "__main__":
    main()
