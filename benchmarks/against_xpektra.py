"""Stress and tangent of the 169² honeycomb against xpektra: warm calls from a zero guess, one core.

It needs xpektra 0.5, and soldis (smec-ethz/soldis), whose Newton solver xpektra's examples use.
"""

import json
from importlib.util import find_spec

import jax
import jax.numpy as jnp
import numpy as np
from measure import CASES, error, table, use_one_core, warm

from fe2fft.micro import RVE, SaintVenantKirchhoff, geometry

F = np.array([[1.0, 0.02], [0.0, 1.0]])
CELL = geometry.honeycomb(shape=(169, 169), volume_fraction=0.3)
LAWS = [SaintVenantKirchhoff(E=0.01, nu=0.3), SaintVenantKirchhoff(E=1.0, nu=0.3)]


def xpektra_solver():
    """F ↦ (tangent, stress), with a loose Newton tolerance that saves it a step, and some digits."""
    from soldis.linear import CG
    from soldis.newton import NewtonSolver, NewtonSolverOptions
    from xpektra import SpectralSpace
    from xpektra.projection_operator import GalerkinProjection
    from xpektra.scheme import FourierScheme
    from xpektra.spectral_operator import SpectralOperator
    from xpektra.transform import FFTTransform

    space = SpectralSpace(lengths=CELL.size, shape=CELL.shape, transform=FFTTransform(dim=2))
    op = SpectralOperator(scheme=FourierScheme(space=space), space=space, projection=GalerkinProjection())
    lam, mu = (np.array([getattr(law, name) for law in LAWS])[CELL.phases] for name in ("lam", "mu"))

    def energy(F):
        E = (op.dot(op.trans(F), F) - np.eye(2)) / 2
        return jnp.sum(lam / 2 * op.trace(E) ** 2 + mu * op.trace(op.dot(E, E)))

    def stress(fluctuation, mean):
        return jax.grad(energy)(fluctuation.reshape(*CELL.shape, 2, 2) + mean)

    def residual(fluctuation, mean):
        return op.inverse(op.project(op.forward(stress(fluctuation, mean)))).real.ravel()

    newton = NewtonSolver(residual, lin_solver=CG(), options=NewtonSolverOptions(tol=1e-3, maxiter=20))

    def mean_stress(mean):
        P = stress(newton.root(jnp.zeros(4 * CELL.phases.size), mean).value, mean).mean((0, 1))
        return P, P

    return jax.jit(jax.jacfwd(mean_stress, has_aux=True))


def main() -> None:
    if not (find_spec("xpektra") and find_spec("soldis")):
        print("xpektra or soldis is not installed, so that comparison is left out.\n")
        return
    (expected,) = json.loads((CASES / "xpektra-honeycomb" / "expected.json").read_text())["steps"]
    rve, theirs = RVE(CELL, LAWS, "fourier"), xpektra_solver()

    def ours(F):
        result = rve.solve(F)
        return result.tangent, result.stress

    runs = {"xpektra": warm(lambda: theirs(F), 3), "fe2fft": warm(lambda: ours(F), 9)}
    rows = [
        [name, seconds, runs["xpektra"][0] / seconds]
        + [f"{error(x, expected[key]):.0e}" for x, key in ((P, "stress"), (C, "tangent"))]
        for name, (seconds, (C, P)) in runs.items()
    ]
    table(["169² honeycomb", "seconds", "times faster", "stress error", "tangent error"], rows)


if __name__ == "__main__":
    use_one_core()
    jax.config.update("jax_enable_x64", True)
    main()
