"""Von Mises plasticity and viscoplasticity. Each law is only a stress update, by one backward-Euler step."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fe2fft.micro._laws.hardening import Hardening, require_rows
from fe2fft.micro._laws.material import History, Matrix, is_traced, require
from fe2fft.micro._laws.roots import find_root
from fe2fft.micro._laws.tensors import I, det, deviator, expm, inv, logm

_RESTING = 1 + 1e-12  # on the squares: a point that rests on the yield surface is elastic


class _Backstress(NamedTuple):
    X: Array
    C: Array
    gamma: Array

    def after(self, flow: Array, dp: Array) -> Array:
        return (self.X + 2 / 3 * self.C * flow) / (1 + self.gamma * dp)


class _VonMises(Hardening):
    symmetric = True
    viscosity: float = None  # type: ignore[assignment]
    rate_exponent: float = None  # type: ignore[assignment]

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        if viscous := self._has_both("viscosity", "rate_exponent"):
            require("viscosity", self.viscosity, lambda x: x > 0, "positive (for none, leave it out)")
            require("rate_exponent", self.rate_exponent, lambda x: x > 0, "positive")
        if not self._uses("curve"):  # with n ≤ 1 and no elastic range, the stress would have a kink at rest
            creeps = viscous and (is_traced(self.rate_exponent) or np.all(self.rate_exponent > 1))
            wanted = "positive, or zero with a rate_exponent above 1" if viscous else "positive"
            require("yield_stress", self.yield_stress, lambda x: (x > 0) | (creeps & (x == 0)), wanted)

    def _return(
        self, trial_strain: Array, p: Array, dt: Array, back: Sequence[_Backstress] = ()
    ) -> tuple[Array, Array, Array]:
        """The stress, the plastic strain increment and that of the equivalent plastic strain."""
        s = 2 * self.mu * deviator(trial_strain)
        linear = not (back or any(map(self._uses, ("curve", "saturation", "viscosity"))))
        flow, dp = self._linear_flow(s, p) if linear else self._flow(s, p, dt, back)
        return s - 2 * self.mu * flow + self.K * jnp.trace(trial_strain) * I, flow, dp

    def _linear_flow(self, s: Array, p: Array) -> tuple[Array, Array]:
        squared, limit = _product(s, s), self._flow_stress(p)
        yields = squared > limit**2 * _RESTING
        mises = jnp.sqrt(jnp.where(yields, squared, limit**2))  # the root has no derivative at zero
        dp = jnp.where(yields, (mises - limit) / (3 * self.mu + self.hardening), 0.0)
        return 1.5 * dp / mises * s, dp

    def _flow(self, s: Array, p: Array, dt: Array, back: Sequence[_Backstress]) -> tuple[Array, Array]:
        """The flow is along s − Σ X / (1 + γ dp), so that dp is the only unknown."""
        parts = [s - sum(b.X for b in back), *(b.X for b in back)]
        products = [[_product(a, b) for b in parts[: i + 1]] for i, a in enumerate(parts)]
        limit = self._flow_stress(p)
        yields = products[0][0] > limit**2 * _RESTING
        if self._uses("viscosity"):
            yields &= dt > 0

        def shares(dp: Any) -> list[Any]:
            return [1.0, *(b.gamma * dp / (1 + b.gamma * dp) for b in back)]

        def mises(dp: Any) -> Array:
            w = shares(dp)
            terms = [
                (1 + (j < i)) * w[i] * w[j] * x for i, row in enumerate(products) for j, x in enumerate(row)
            ]
            return jnp.sqrt(jnp.where(yields, sum(terms), 1.0))

        def overstress(dp: Array) -> Array:
            stiffness = 3 * self.mu + sum(b.C / (1 + b.gamma * dp) for b in back)
            return mises(dp) - stiffness * dp - self._flow_stress(p + dp)

        trial = mises(0.0)
        most = 2 * (trial + sum(jnp.sqrt(lax.stop_gradient(row[-1])) for row in products[1:]))
        if self._uses("viscosity"):
            dp = self._creep(overstress, yields, dt, jnp.where(yields, trial - limit, 1.0), most)
        else:
            reach = lax.stop_gradient(most / (3 * self.mu))
            dp = find_root(
                lambda x: jnp.where(yields, overstress(x), x), 0.0, scale=reach, bracket=(0, reach)
            )
        dp = jnp.where(yields, dp, 0.0)
        return 1.5 * dp / mises(dp) * sum(w * part for w, part in zip(shares(dp), parts, strict=True)), dp

    def _creep(
        self, overstress: Callable[[Array], Array], yields: Array, dt: Array, first: Array, most: Array
    ) -> Array:
        """The dp at which the overstress, `first` at the start, is η (dp/dt)^(1/n).

        The unknown is its logarithm, in which Newton's method converges alike for any n and dt.
        """
        n, log_dt = self.rate_exponent, jnp.log(jnp.where(dt > 0, dt, 1.0))

        def log_dp(drop: Array) -> Array:  # at which the elastic or the viscous stress alone takes up `drop`
            elastic, viscous = jnp.log(drop / (3 * self.mu)), log_dt + n * jnp.log(drop / self.viscosity)
            return lax.stop_gradient(jnp.where(yields, jnp.minimum(elastic, viscous), log_dt - 50 * n))

        def residual(x: Array) -> Array:
            viscous = self.viscosity * jnp.exp((guess + x - log_dt) / n)
            return jnp.where(yields, overstress(jnp.exp(guess + x)) - viscous, x)

        guess = log_dp(first)
        scale = lax.stop_gradient(jnp.sqrt(most / first))  # a small overstress has few digits
        bracket = lax.stop_gradient(-40 * (1 + n)), log_dp(most) - guess
        return jnp.exp(guess + find_root(residual, 0.0, scale=scale, bracket=bracket))

    def _stored(self, elastic_strain: Array, state: History) -> Array:
        return self._hooke(elastic_strain) + self._hardening_energy(state["equivalent_plastic_strain"])


class J2(_VonMises):
    """Von Mises plasticity in small strain, with isotropic and kinematic hardening and viscosity.

    Args:
        yield_stress, hardening, saturation, saturation_rate: σ₀, H, Q and b of the yield stress
            σy = σ₀ + H p + Q (1 − exp(−b p)), where p is the equivalent plastic strain.
        curve: In place of those four, rows of p and σy from p = 0, or the name of a CSV file of them.
        viscosity, rate_exponent: η and n of the overstress σeq − σy = η ṗ^(1/n).
        backstress: Rows of C and γ, each for a term Ẋ = ⅔ C ε̇p − γ X ṗ. σeq is that of σ − ΣX.
    """

    finite_strain = False
    backstress: Matrix = None

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        if self._uses("backstress"):
            require_rows("backstress", self.backstress, "C", "γ")
            C, gamma = self.backstress[..., 0], self.backstress[..., 1]
            require("Each C of backstress", C, lambda x: x > 0, "positive")
            require("Each γ of backstress", gamma, lambda x: x >= 0, "zero or positive")
            # A γ that is zero now may be replaced later, as a leaf of the pytree.
            self._set(symmetric=False if is_traced(gamma) or gamma.any() else None)

    def initial_state(self) -> History:
        tensors = {name: np.zeros((3, 3)) for name in ("plastic_strain", *self._kinematic())}
        return tensors | {"equivalent_plastic_strain": 0.0}

    def update(self, strain: Array, state: History, dt: Array) -> tuple[Array, History]:
        plastic, p = state["plastic_strain"], state["equivalent_plastic_strain"]
        back = {name: _Backstress(state[name], *row) for name, row in self._kinematic().items()}
        stress, flow, dp = self._return(strain - plastic, p, dt, list(back.values()))
        moved = {name: term.after(flow, dp) for name, term in back.items()}
        return stress, {"plastic_strain": plastic + flow, "equivalent_plastic_strain": p + dp} | moved

    def stored_energy(self, strain: Array, state: History) -> Array:
        kinematic = sum(_product(state[X], state[X]) / (2 * row[0]) for X, row in self._kinematic().items())
        return self._stored(strain - state["plastic_strain"], state) + kinematic

    def yield_function(self, strain: Array) -> Array:
        s = 2 * self.mu * deviator(strain)
        return _product(s, s) - self._first_yield() ** 2

    def _kinematic(self) -> dict[str, Any]:
        """C and γ, by the name of their backstress in the history."""
        rows = self.backstress if self._uses("backstress") else ()
        return {f"backstress_{n}": row for n, row in enumerate(rows, 1)}


class FiniteJ2(_VonMises):
    """Finite strain: F = Fe Fp, Hooke's law in the Hencky strain of Fe, and the exponential map for Fp.

    It takes the parameters of `J2` but `backstress`. The yield stress is a Kirchhoff stress.
    """

    def initial_state(self) -> History:
        return {"Fp": I, "equivalent_plastic_strain": 0.0}

    def update(self, F: Array, state: History, dt: Array) -> tuple[Array, History]:
        Fp, p = state["Fp"], state["equivalent_plastic_strain"]
        Fe = F @ inv(Fp)
        mandel, flow, dp = self._return(_hencky(Fe), p, dt)
        return inv(Fe).T @ mandel @ inv(Fp).T, {"Fp": expm(flow) @ Fp, "equivalent_plastic_strain": p + dp}

    def stored_energy(self, F: Array, state: History) -> Array:
        return self._stored(_hencky(F @ inv(state["Fp"])), state)


def _product(a: Array, b: Array) -> Array:
    """Of a deviator with itself, the square of its von Mises stress."""
    return 1.5 * jnp.sum(a * b)


def _hencky(F: Array) -> Array:
    return logm(F.T @ F) * jnp.where(det(F) > 0, 0.5, jnp.nan)
