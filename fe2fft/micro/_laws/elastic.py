"""Isotropic elastic laws. Each is only an energy."""

from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from fe2fft._errors import InputError
from fe2fft.micro._laws.material import Material, require
from fe2fft.micro._laws.tensors import I, det

_MODULI = ("E", "nu", "lam", "mu", "K")
PAIRS = (("E", "nu"), ("lam", "mu"), ("K", "mu"))


class Isotropic(Material):
    """A law with two elastic constants, given as `E, nu` or `lam, mu` or `K, mu`.

    The pair given are the pytree's leaves. The other three can be read as attributes.
    """

    def __init__(self, **parameters: Any) -> None:
        pair = {name: parameters.pop(name) for name in _MODULI if name in parameters}
        super().__init__(**parameters)
        if set(pair) not in map(set, PAIRS):
            raise InputError(
                f"{type(self).__name__} takes one pair of elastic constants: E and nu, lam and mu, "
                f"or K and mu. It was given {', '.join(pair) or 'none'}."
            )
        self._set(**pair)
        for name in pair.keys() & {"E", "mu", "K"}:
            require(name, getattr(self, name), lambda x: x > 0, "positive (for no stiffness use a void)")
        if "nu" in pair:
            require("nu", self.nu, lambda nu: (nu > -1) & (nu < 0.5), "above -1 and below 0.5")
        if "lam" in pair:
            require("lam + 2/3 mu", self.K, lambda K: K > 0, "positive")

    def __getattr__(self, name: str) -> Any:
        given = vars(self)
        if name not in _MODULI or not given.keys() & {"mu", "nu"}:
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        if "nu" in given:
            mu = given["E"] / (2 * (1 + given["nu"]))
            lam = 2 * mu * given["nu"] / (1 - 2 * given["nu"])
        else:
            mu = given["mu"]
            lam = given["lam"] if "lam" in given else given["K"] - 2 / 3 * mu
        nu = lam / (2 * (lam + mu)) if name in ("E", "nu") else 0.0
        return {"lam": lam, "mu": mu, "K": lam + 2 / 3 * mu, "nu": nu, "E": 2 * mu * (1 + nu)}[name]

    def _canonical(self) -> Self:
        law = object.__new__(type(self))
        vars(law).update({k: v for k, v in vars(self).items() if k not in _MODULI}, lam=self.lam, mu=self.mu)
        return law

    def _hooke(self, strain: Array) -> Array:
        return self.lam / 2 * jnp.trace(strain) ** 2 + self.mu * jnp.sum(strain * strain)


class LinearElastic(Isotropic):
    """Hooke's law in small strain."""

    finite_strain = False
    linear = True

    def energy(self, strain: Array) -> Array:
        return self._hooke(strain)


class SaintVenantKirchhoff(Isotropic):
    """Hooke's law in the Green strain. It softens in strong compression and lets a voxel invert."""

    def energy(self, F: Array) -> Array:
        return self._hooke((F.T @ F - I) / 2)


class NeoHooke(Isotropic):
    """The compressible neo-Hookean law."""

    def energy(self, F: Array) -> Array:
        log_J = jnp.log(det(F))
        return self.mu / 2 * (jnp.sum(F * F) - 3) - self.mu * log_J + self.lam / 2 * log_J**2
