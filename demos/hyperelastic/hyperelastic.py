"""A stiff square in a soft matrix under finite shear, with the tangent by AD and by hand.

The law is only its energy. The same law with its stress and tangent derived on paper must give the same
fields in the same number of iterations.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

from fe2fft.micro import RVE, Hyperelastic, Material, geometry

jax.config.update("jax_enable_x64", True)

I, F = np.eye(3), np.array([[1.0, 0.1], [0.0, 1.0]])
E, NU = np.array([0.57, 5.7]), 0.386  # of the matrix and the inclusion
MODULI = [{"lam": e * NU / (1 + NU) / (1 - 2 * NU), "mu": e / 2 / (1 + NU)} for e in E]
TOLERANCES = 10.0 ** -np.arange(1, 11)


def saint_venant_kirchhoff(F, lam, mu):
    green = (F.T @ F - I) / 2
    return lam / 2 * jnp.trace(green) ** 2 + mu * jnp.sum(green * green)


class ByHand(Material):
    symmetric = True
    lam: float
    mu: float

    def update(self, strain, state, dt):
        def hooke(green):
            return self.lam * jnp.trace(green) * I + 2 * self.mu * green

        F = jax.lax.stop_gradient(strain)
        dF = strain - F  # zero, and all that AD can see: the tangent is the one written here
        S, dS = hooke((F.T @ F - I) / 2), hooke((F.T @ dF + dF.T @ F) / 2)
        return F @ S + (dF @ S + F @ dS), state


def solve(cell, laws):
    """The local P, and the Newton and CG iterations that it takes to reach each tolerance."""
    counts = []
    for tolerance in TOLERANCES:
        rve = RVE(cell, laws, scheme="fourier", tolerance=tolerance)
        result = rve.solve(F, tangent=False)
        counts.append([result.newton_iterations, result.cg_iterations])
    return rve.fields(result)["stress"], np.array(counts)


def main(size=299, out=Path("results")):
    cell = geometry.corner_inclusion(shape=(size, size), volume_fraction=1 / 9)
    P, counts = solve(cell, [Hyperelastic(saint_venant_kirchhoff, **moduli) for moduli in MODULI])
    P_by_hand, counts_by_hand = solve(cell, [ByHand(**moduli) for moduli in MODULI])
    mean, difference = P.mean((0, 1))[:2, :2], abs(P - P_by_hand).max() / abs(P).max()
    print(f"mean P = {mean.round(7).tolist()}; the local P by AD and by hand differ by {difference:.0e}")
    for tolerance, ours, theirs in zip(TOLERANCES, counts, counts_by_hand, strict=True):
        print(f"to {tolerance:.0e}: Newton and CG iterations {ours} by AD, {theirs} by hand")

    figure, (*pictures, curve) = plt.subplots(1, 3, figsize=(11, 3.2), layout="constrained")
    for axes, name, field in zip(pictures, ["Pxy", "Pxx"], [P[..., 0, 1], P[..., 0, 0]], strict=True):
        low, high = np.percentile(field, [0.2, 99.8])  # the corners are singular
        figure.colorbar(axes.imshow(field.T, origin="lower", vmin=low, vmax=high), extend="both")
        axes.set(title=name, xticks=[], yticks=[])
    curve.semilogy(counts[:, 1], TOLERANCES, "o-", label="AD")
    curve.semilogy(counts_by_hand[:, 1], TOLERANCES, "x", label="by hand")
    curve.set(xlabel="CG iterations of all Newton steps", ylabel="relative residual reached")
    curve.legend()
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "hyperelastic.png", dpi=100)
    return {"stress": mean, "difference": difference, "counts": counts, "counts_by_hand": counts_by_hand}


if __name__ == "__main__":
    main()
