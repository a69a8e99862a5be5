"""Elastic laws. Each is only an energy."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from fe2fft._errors import InputError
from fe2fft.micro._material import Material, is_traced, require
from fe2fft.micro._tensor import I, det

_MODULI = ("E", "nu", "lam", "mu", "K")
VOIGT = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))


class Isotropic(Material):
    """A law with two elastic constants, given as `E, nu` or `lam, mu` or `K, mu`.

    The pair given are the pytree's leaves. The other three can be read as attributes.
    """

    def __init__(self, **parameters: Any) -> None:
        pair = {name: parameters.pop(name) for name in _MODULI if name in parameters}
        super().__init__(**parameters)
        if set(pair) not in ({"E", "nu"}, {"lam", "mu"}, {"K", "mu"}):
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


class AnisotropicElastic(Material):
    """Hooke's law in small strain with any stiffness.

    Args:
        C: 6×6 in Voigt's order xx, yy, zz, yz, xz, xy, so that C[5][5] is the shear modulus in the xy plane.
        rotation: 3×3, whose columns are the material's axes in the cell's coordinates.
    """

    finite_strain = False
    linear = True
    C: Any
    rotation: Any

    def __init__(self, C: Any = None, rotation: Any = None, **unknown: Any) -> None:
        super().__init__(C=C, rotation=I if rotation is None else rotation, **unknown)
        for name, n in (("C", 6), ("rotation", 3)):
            if np.shape(getattr(self, name))[-2:] != (n, n):
                raise InputError(f"{name} must be {n}×{n}, but has shape {np.shape(getattr(self, name))}.")
        if not is_traced(self.C):
            if np.abs(self.C - self.C.mT).max() > 1e-6 * np.abs(self.C).max():
                raise InputError("C must be symmetric.")
            require("Every eigenvalue of C", np.linalg.eigvalsh(self.C), lambda x: x > 0, "positive")
        if not is_traced(self.rotation):
            gap = np.abs(self.rotation.mT @ self.rotation - I).max()
            if gap > 1e-5:
                raise InputError(f"rotation must be orthogonal, but RᵀR is {gap:.1e} off the identity.")

    def energy(self, strain: Array) -> Array:
        local = self.rotation.T @ strain @ self.rotation
        voigt = jnp.array([local[i, j] if i == j else 2 * local[i, j] for i, j in VOIGT])
        return voigt @ self.C @ voigt / 2
