"""Scatter of the strain energy from scatter in the moduli: a Taylor expansion by AD against Monte Carlo.

The cell is a stiff square in a soft matrix under a shear of 0.1. E and ν of both phases are independent and
normally distributed. The expansion takes one solve and its derivatives, Monte Carlo a solve a sample,
which makes this demo last a few minutes. Batches pay only for small cells.
"""

import time
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

from fe2fft.micro import RVE, SaintVenantKirchhoff, geometry
from fe2fft.micro.uncertainty import monte_carlo, taylor

jax.config.update("jax_enable_x64", True)

F = np.array([[1.0, 0.1], [0.0, 1.0]])
MEAN = np.array([0.57, 0.386, 5.7, 0.386])  # E and ν of the matrix, then of the inclusion
COVARIANCE = np.diag([0.01, 0.03, 0.01, 0.03]) ** 2


def timed(function, *args, **options):
    start = time.perf_counter()
    return function(*args, **options), time.perf_counter() - start


def main(size=299, out=Path("results"), count=600):
    cell = geometry.corner_inclusion(shape=(size, size), volume_fraction=1 / 9)

    @jax.jit
    def energy(parameters):
        laws = [SaintVenantKirchhoff(E=E, nu=nu) for E, nu in parameters.reshape(2, 2)]
        return RVE(cell, laws, scheme="fourier").solve(F, tangent=False).energy

    _, first = timed(taylor, energy, MEAN, COVARIANCE)
    moments, again = timed(taylor, energy, MEAN, COVARIANCE)
    samples, sampling = timed(monte_carlo, energy, MEAN, COVARIANCE, count, batch=16 if size < 100 else 1)
    print(f"At the mean parameters the energy is {moments.value:.5e}.")
    print(
        f"Taylor:      mean {moments.mean:.5e}, sd {moments.std:.3e}; {again:.1f} s, {first:.1f} s at first"
    )
    print(f"Monte Carlo: mean {samples.mean:.5e}, sd {samples.std:.3e}; {sampling:.1f} s")
    print(f"its standard errors {samples.mean_error:.1e}     {samples.std_error:.1e}")

    figure, (density, running) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    density.hist(samples.values, 30, density=True, color="C0", alpha=0.6, label=f"{count} samples")
    x = moments.mean + moments.std * np.linspace(-4, 4, 200)
    density.plot(x, norm.pdf(x, moments.mean, moments.std), "C1", label="Taylor")
    density.set(xlabel="strain energy", ylabel="probability density")
    n = np.arange(1, count + 1)
    means, error = np.cumsum(samples.values) / n, 2 * samples.std / np.sqrt(n)
    running.fill_between(n, means - error, means + error, alpha=0.2)
    running.plot(n, means, label="Monte Carlo ± 2 standard errors")
    running.axhline(moments.mean, color="C1", label="Taylor, second order")
    running.axhline(moments.value, color="grey", linestyle="--", label="at the mean parameters")
    running.set(xlabel="samples", ylabel="mean energy", ylim=moments.mean + np.array([-4, 4]) * error[-1])
    for axes in density, running:
        axes.ticklabel_format(scilimits=(-2, 4))
        axes.legend()
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "uncertainty.png", dpi=100)
    return {"taylor": moments, "monte_carlo": samples, "speed_up": sampling / again}


if __name__ == "__main__":
    main()
