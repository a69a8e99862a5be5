"""Nearly incompressible rubber. Each law is only an energy, in Abaqus's form."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from fe2fft._errors import InputError
from fe2fft.micro._laws.material import Material, Vector, require
from fe2fft.micro._laws.stretch_powers import stretch_powers
from fe2fft.micro._laws.tensors import cofactors, det


class _Rubber(Material):
    """ψ = ψ̄(Ī₁, Ī₂) + K/2 (J − 1)², with the invariants of J^(−2/3) FᵀF."""

    K: float

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        for name, value in vars(self).items():
            require(name, value, np.isfinite, "finite")
        require("K", self.K, lambda x: x > 0, "positive (it is the bulk modulus, 2/D1 in Abaqus)")

    def energy(self, F: Array) -> Array:
        J = det(F)
        scale = jnp.exp(-2 / 3 * jnp.log(J))
        I1, I2 = scale * jnp.sum(F * F), scale**2 * jnp.sum(jnp.array(cofactors(F)) ** 2)
        return self._isochoric(I1, I2) + self.K / 2 * (J - 1) ** 2

    def _isochoric(self, I1: Array, I2: Array) -> Array:
        raise NotImplementedError


class MooneyRivlin(_Rubber):
    """Rubber with ψ = C10 (Ī₁ − 3) + C01 (Ī₂ − 3) + K/2 (J − 1)²."""

    C10: float
    C01: float

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        require("C10 + C01, half the shear modulus,", self.C10 + self.C01, lambda x: x > 0, "positive")

    def _isochoric(self, I1: Array, I2: Array) -> Array:
        return self.C10 * (I1 - 3) + self.C01 * (I2 - 3)


class Yeoh(_Rubber):
    """Rubber with ψ = C10 (Ī₁ − 3) + C20 (Ī₁ − 3)² + C30 (Ī₁ − 3)³ + K/2 (J − 1)²."""

    C10: float
    C20: float
    C30: float

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        require("C10, half the shear modulus,", self.C10, lambda x: x > 0, "positive")

    def _isochoric(self, I1: Array, I2: Array) -> Array:
        return (I1 - 3) * (self.C10 + (I1 - 3) * (self.C20 + (I1 - 3) * self.C30))


class Ogden(_Rubber):
    """Rubber with ψ = Σ 2 mu/alpha² (λ̄₁^alpha + λ̄₂^alpha + λ̄₃^alpha − 3) + K/2 (J − 1)².

    Args:
        mu: One for each term, as in Abaqus: their sum is the shear modulus. Constants for Ogden's own form,
            Σ μ/α (…), become mu = μ α / 2.
        alpha: Any real numbers. 0 stands for the limit, mu Σ (ln λ̄)².
    """

    mu: Vector
    alpha: Vector

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        terms = [np.shape(values)[-1:] for values in (self.mu, self.alpha)]
        if terms[0] != terms[1] or terms[0] in ((), (0,)):
            raise InputError(
                "mu and alpha must be lists with one entry for each term, "
                f"but have the shapes {np.shape(self.mu)} and {np.shape(self.alpha)}."
            )
        require("The sum of mu, the shear modulus,", self.mu.sum(-1), lambda x: x > 0, "positive")

    def _isochoric(self, I1: Array, I2: Array) -> Array:
        return stretch_powers(I1, I2, self.mu / 2, self.alpha / 2)
