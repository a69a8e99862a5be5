"""Time and memory of the three ways to apply a law's tangent by AD, beside a tangent derived on paper.

"stored" keeps every voxel's tangent, "linearize" the values that its derivative needs, and "jvp" nothing.
Each point of the figure is a solver of its own to compile, so this demo takes a few minutes.
"""

import time
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

from fe2fft.micro import J2, RVE, SaintVenantKirchhoff, geometry

jax.config.update("jax_enable_x64", True)

I = np.eye(3)


def split(strain):
    """The strain's value, and a zero that is all AD can see of it: the tangent is the factor of that zero."""
    value = jax.lax.stop_gradient(strain)
    return value, strain - value


class HyperelasticByHand(SaintVenantKirchhoff):
    symmetric = True

    def update(self, strain, state, dt):
        def hooke(green):
            return self.lam * jnp.trace(green) * I + 2 * self.mu * green

        F, dF = split(strain)
        S, dS = hooke((F.T @ F - I) / 2), hooke((F.T @ dF + dF.T @ F) / 2)
        return F @ S + (dF @ S + F @ dS), state


class PlasticByHand(J2):
    def update(self, strain, state, dt):
        value, change = split(strain)
        stress, new = super().update(value, state, dt)
        dp = new["equivalent_plastic_strain"] - state["equivalent_plastic_strain"]
        s = stress - jnp.trace(stress) / 3 * I
        mises = jnp.sqrt(jnp.where(dp > 0, 1.5 * jnp.sum(s * s), 1.0))
        shrink = mises / (mises + 3 * self.mu * dp)  # by which the return scaled the trial stress
        along = jnp.where(dp > 0, shrink - self.hardening / (3 * self.mu + self.hardening), 0.0)
        deviator = change - jnp.trace(change) / 3 * I
        shear = shrink * deviator - 1.5 * along / mises**2 * jnp.sum(s * change) * s
        return stress + self.K * jnp.trace(change) * I + 2 * self.mu * shear, new


def hyperelastic(shape, by_hand):
    law = HyperelasticByHand if by_hand else SaintVenantKirchhoff
    phases = [law(E=E, nu=0.386) for E in (0.57, 5.7)]
    return geometry.corner_inclusion(shape, 1 / 9), phases, np.array([[1.0, 0.1], [0.0, 1.0]])


def plastic(shape, by_hand):
    law = PlasticByHand if by_hand else J2
    phases = [law(K=0.833, mu=0.386, yield_stress=0.003 * n, hardening=0.01 * n) for n in (1, 2)]
    return geometry.random_inclusions(shape, 0.3, count=10, gap=0.15), phases, 0.01 * np.eye(2)


def measure(problem, size, mode):
    """The best of three compiled solves, and the memory of all the arrays that one holds at its peak."""
    cell, phases, strain = problem((size, size), mode == "by hand")
    rve = RVE(cell, phases, "fourier", local_tangent="stored" if mode == "by hand" else mode)
    solve = jax.jit(lambda rve, strain: rve.solve(strain, tangent=False)).lower(rve, strain).compile()
    seconds = np.inf
    for _ in range(3):
        start = time.perf_counter()
        result = jax.block_until_ready(solve(rve, strain))
        seconds = min(seconds, time.perf_counter() - start)
    if not result.converged:
        raise RuntimeError(f"The {problem.__name__} cell of {size}² did not converge with {mode}.")
    memory = solve.memory_analysis()
    megabytes = (memory.temp_size_in_bytes + memory.output_size_in_bytes) / 1e6
    counts = int(result.newton_iterations), int(result.cg_iterations)
    print(
        f"{problem.__name__:12} {size:4}² {mode:9} {seconds:7.3f} s {megabytes:6.1f} MB  iterations {counts}"
    )
    return {"seconds": seconds, "megabytes": megabytes, "counts": counts, "stress": np.asarray(result.stress)}


def main(size=511, out=Path("results")):
    sizes = [n for n in (63, 127, 255) if n < size] + [size]
    modes = ["stored", "linearize", "jvp", "by hand"]
    found = {}
    figure, rows = plt.subplots(2, 2, figsize=(8, 5.6), sharex=True, sharey="row", layout="constrained")
    for problem, column in zip([hyperelastic, plastic], rows.T, strict=True):
        for mode, marker in zip(modes, "os^x", strict=True):
            runs = found[problem.__name__, mode] = [measure(problem, n, mode) for n in sizes]
            for axes, quantity in zip(column, ["seconds", "megabytes"], strict=True):
                axes.loglog(sizes, [run[quantity] for run in runs], marker=marker, label=mode)
                axes.set_xticks(sizes, [f"{n}²" for n in sizes])
                axes.set_xticks([], minor=True)
        column[0].set_title(problem.__name__)
        column[1].set_xlabel("voxels")
    rows[0, 0].set_ylabel("time of a solve (s)")
    rows[1, 0].set_ylabel("peak memory of a solve (MB)")
    rows[0, 0].legend()
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "tangent_modes.png", dpi=100)
    return found


if __name__ == "__main__":
    main()
