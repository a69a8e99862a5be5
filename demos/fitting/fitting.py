"""Fit a matrix's modulus, yield stress and hardening to a composite's cyclic stress-strain curve (MPa).

The Jacobian of the whole curve comes from forward-mode AD through every load step and the history between
them. The data are made here from known values, with noise, so the fit can be checked; put your own in `main`.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import least_squares

from fe2fft.micro import J2, RVE, LinearElastic, geometry

jax.config.update("jax_enable_x64", True)

NAMES = ["E", "yield_stress", "hardening"]
TRUE, START = np.array([70_000.0, 200.0, 5_000.0]), np.array([40_000.0, 100.0, 12_000.0])
FIBRE, NOISE = LinearElastic(E=380_000.0, nu=0.2), 1.0
SHEARS = np.interp(np.arange(1, 25), [0, 8, 24], [0, 0.008, -0.008])  # εxy: there, and back past zero


def main(size=48, out=Path("results")):
    cell = geometry.inclusion(shape=(size, size), volume_fraction=0.3)

    def curve(logarithms):  # which keep the parameters positive and alike in size
        rve = RVE(cell, [J2(nu=0.33, **dict(zip(NAMES, jnp.exp(logarithms), strict=True))), FIBRE])

        def step(state, shear):
            result = rve.solve(shear * (1 - np.eye(2)), state, tangent=False)
            return result.state, result.stress[0, 1]

        return jax.lax.scan(step, rve.initial_state(), SHEARS)[1]

    model, jacobian = jax.jit(curve), jax.jit(jax.jacfwd(curve))
    data = model(np.log(TRUE)) + np.random.default_rng(0).normal(0, NOISE, len(SHEARS))
    fit = least_squares(lambda x: np.array(model(x) - data), np.log(START), lambda x: np.array(jacobian(x)))
    if not fit.success:
        raise RuntimeError(f"The fit failed: {fit.message}")
    fitted = np.exp(fit.x)
    errors = fitted * NOISE * np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
    print(f"{fit.nfev} curves and {fit.njev} Jacobians")
    for name, value, error, true in zip(NAMES, fitted, errors, TRUE, strict=True):
        print(f"{name:12} = {value:7.1f} ± {error:5.1f}, made with {true:g}")

    figure, (curves, slopes) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    curves.plot(SHEARS, data, "k.", label="data", zorder=3)
    for name, values, style in ("start", START, "C7--"), ("fit", fitted, "C0"):
        curves.plot([0, *SHEARS], [0, *model(np.log(values))], style, label=name)
    curves.set(xlabel="εxy", ylabel="σxy (MPa)", xticks=[-0.008, -0.004, 0, 0.004, 0.008])
    slopes.plot(np.arange(1, len(SHEARS) + 1), fit.jac, ".-", label=NAMES)
    slopes.set(xlabel="load step", ylabel="∂σxy / ∂ ln(parameter) (MPa)")
    curves.legend()
    slopes.legend()
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "fitting.png", dpi=100)
    return {"fitted": fitted, "errors": errors, "true": TRUE}


if __name__ == "__main__":
    main()
