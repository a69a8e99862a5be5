"""Hard discs in a J2 matrix past yield, with the consistent tangent by AD and in closed form.

The built-in law is only a radial return, which AD differentiates. The discs have twice the yield stress and
twice the hardening of the matrix, and the same elasticity.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

from fe2fft.micro import J2, RVE, geometry

jax.config.update("jax_enable_x64", True)

I, STRAIN = np.eye(3), 0.01 * np.eye(2)


class ByHand(J2):
    def update(self, strain, state, dt):
        fixed = jax.lax.stop_gradient(strain)
        change = strain - fixed  # zero, and all that AD can see: the tangent is the one written here
        stress, new = super().update(fixed, state, dt)
        dp = new["equivalent_plastic_strain"] - state["equivalent_plastic_strain"]
        s = stress - jnp.trace(stress) / 3 * I
        mises = jnp.sqrt(jnp.where(dp > 0, 1.5 * jnp.sum(s * s), 1.0))
        shrink = mises / (mises + 3 * self.mu * dp)  # by which the return scaled the trial stress
        along = jnp.where(dp > 0, shrink - self.hardening / (3 * self.mu + self.hardening), 0.0)
        deviator = change - jnp.trace(change) / 3 * I
        shear = shrink * deviator - 1.5 * along / mises**2 * jnp.sum(s * change) * s
        return stress + self.K * jnp.trace(change) * I + 2 * self.mu * shear, new


def solve(cell, law):
    phases = [law(K=0.833, mu=0.386, yield_stress=0.003 * n, hardening=0.01 * n) for n in (1, 2)]
    rve = RVE(cell, phases, scheme="fourier")
    result = rve.solve(STRAIN)
    return result, rve.fields(result)


def main(size=199, out=Path("results")):
    cell = geometry.random_inclusions(shape=(size, size), volume_fraction=0.3, count=10, gap=0.15)
    solved = {"AD": solve(cell, J2), "by hand": solve(cell, ByHand)}
    counts = {name: (int(r.newton_iterations), int(r.cg_iterations)) for name, (r, _) in solved.items()}
    (result, ours), (_, theirs) = solved.values()
    difference = max(abs(ours[key] - theirs[key]).max() / abs(ours[key]).max() for key in ours)
    print(f"mean σ = {np.round(result.stress, 8).tolist()}")
    print(f"Newton and CG iterations: {counts}; the fields differ by {difference:.0e}")

    figure, rows = plt.subplots(2, 3, figsize=(10, 5.6), layout="constrained")
    for row, (name, (_, fields)) in zip(rows, solved.items(), strict=True):
        strain = fields["strain"]
        shown = {"plastic strain p": fields["equivalent_plastic_strain"], "εxx": strain[..., 0, 0]}
        for axes, (title, field) in zip(row, (shown | {"εxy": strain[..., 0, 1]}).items(), strict=True):
            figure.colorbar(axes.imshow(field.T, origin="lower"))
            axes.set(title=f"{title}, {name}", xticks=[], yticks=[])
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "plasticity.png", dpi=90)
    found = {"stress": np.asarray(result.stress), "volume_fraction": cell.volume_fractions[1]}
    return found | {"difference": difference, "counts": counts["AD"], "counts_by_hand": counts["by hand"]}


if __name__ == "__main__":
    main()
