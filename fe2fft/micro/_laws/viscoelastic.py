"""Linear viscoelasticity in small strain: Maxwell arms beside a spring."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from fe2fft.micro._laws.elastic import Isotropic
from fe2fft.micro._laws.hardening import require_rows
from fe2fft.micro._laws.material import History, Matrix, require
from fe2fft.micro._laws.tensors import I, deviator, exprel


class Viscoelastic(Isotropic):
    """Hooke's law in small strain, whose moduli relax by a Prony series.

    The pair of elastic constants is the instantaneous one. Each step is exact for a strain that is linear
    in time.

    Args:
        prony: Rows of g, k and τ. The shear modulus is G(t) = G₀ (1 − Σ g (1 − exp(−t/τ))), and the bulk
            modulus likewise with k.
    """

    finite_strain = False
    symmetric = True
    prony: Matrix

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        require_rows("prony", self.prony, "g", "k", "τ")
        for column, name in enumerate("gk"):
            shares = self.prony[..., column]
            require(f"Each {name} of prony", shares, lambda x: x >= 0, "zero or positive")
            require(
                f"The sum of prony's {name}",
                shares.sum(-1),
                lambda x: x < 1 + 1e-12,
                "at most 1 (a row is g, k and τ, where g and k are shares of the instantaneous moduli)",
            )
        require("Each τ of prony (a row is g, k and τ)", self.prony[..., 2], lambda x: x > 0, "positive")

    def initial_state(self) -> History:
        return {name: np.zeros((3, 3)) for name in ("total_strain", *self._arms())}

    def update(self, strain: Array, state: History, dt: Array) -> tuple[Array, History]:
        last, new = state["total_strain"], {"total_strain": strain}
        for name, (_, _, tau) in self._arms().items():
            elastic = jnp.exp(-dt / tau) * (last - state[name]) + exprel(-dt / tau) * (strain - last)
            new[name] = strain - elastic
        springs = self._springs(strain, new)
        shear: Any = sum(g * e for g, _, e in springs)
        bulk = sum(k * jnp.trace(e) for _, k, e in springs)
        return 2 * self.mu * deviator(shear) + self.K * bulk * I, new

    def stored_energy(self, strain: Array, state: History) -> Any:
        return sum(
            g * self.mu * jnp.sum(deviator(e) ** 2) + k * self.K / 2 * jnp.trace(e) ** 2
            for g, k, e in self._springs(strain, state)
        )

    def _arms(self) -> dict[str, Any]:
        """g, k and τ, by the name of their viscous strain in the history."""
        return {f"viscous_strain_{n}": row for n, row in enumerate(self.prony, 1)}

    def _springs(self, strain: Array, state: History) -> list[tuple[Any, Any, Any]]:
        """Each spring's share of the shear and of the bulk modulus, and its strain."""
        arms = [(g, k, strain - state[name]) for name, (g, k, _) in self._arms().items()]
        return [(1 - self.prony[:, 0].sum(), 1 - self.prony[:, 1].sum(), strain), *arms]
