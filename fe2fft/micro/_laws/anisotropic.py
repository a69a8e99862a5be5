"""Hooke's law in small strain for materials with axes of their own."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from fe2fft._errors import InputError
from fe2fft.micro._laws.material import Material, Matrix, is_traced, require
from fe2fft.micro._laws.tensors import I, cofactors, det

VOIGT = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))
_ORTHOGONAL = 1e-5  # RᵀR − I of a matrix that is used as it is given
_ROUNDED = 2e-3  # and of a rotation that was typed to three decimals


class Anisotropic(Material):
    """A law with a stiffness `C` in the material's axes, and a `rotation` from those to the cell's."""

    finite_strain = False
    linear = True

    def energy(self, strain: Array) -> Array:
        law: Any = self
        local = law.rotation.T @ strain @ law.rotation
        voigt = jnp.array([local[i, j] if i == j else 2 * local[i, j] for i, j in VOIGT])
        return voigt @ law.C @ voigt / 2


class AnisotropicElastic(Anisotropic):
    """Hooke's law in small strain with any stiffness.

    Args:
        C: 6×6 in Voigt's order xx, yy, zz, yz, xz, xy, so that C[5][5] is the shear modulus in the xy plane.
        rotation: 3×3, whose columns are the material's axes in the cell's coordinates. If its entries are
            rounded, the nearest rotation is taken.
    """

    C: Matrix
    rotation: Matrix = None

    def __init__(self, C: Any = None, rotation: Any = None, **unknown: Any) -> None:
        super().__init__(C=C, rotation=I if rotation is None else rotation, **unknown)
        _require_square("C", self.C, 6)
        if not is_traced(self.C):
            if np.abs(self.C - self.C.mT).max() > 1e-6 * np.abs(self.C).max():
                raise InputError("C must be symmetric.")
            require("Every eigenvalue of C", np.linalg.eigvalsh(self.C), lambda x: x > 0, "positive")
        self._set(rotation=_nearest_rotation(self.rotation, may_mirror=True))


class OrthotropicElastic(Anisotropic):
    """Hooke's law in small strain with three planes of symmetry, from Abaqus's engineering constants.

    `nu12` is the contraction along axis 2 under a pull along axis 1: ε₂₂ = −ν₁₂ σ₁₁/E₁. The optional
    `rotation` is that of `AnisotropicElastic`.
    """

    E1: float
    E2: float
    E3: float
    nu12: float
    nu13: float
    nu23: float
    G12: float
    G13: float
    G23: float
    rotation: Matrix = None

    def __init__(self, rotation: Any = None, **constants: Any) -> None:
        super().__init__(rotation=I if rotation is None else rotation, **constants)
        self._set(rotation=_nearest_rotation(self.rotation))
        for name in ("E1", "E2", "E3", "G12", "G13", "G23"):
            require(name, getattr(self, name), lambda x: x > 0, "positive")
        for i, j in ("12", "13", "23"):
            require(f"nu{i}{j}", getattr(self, f"nu{i}{j}"), np.isfinite, "finite")
            product = getattr(self, f"nu{i}{j}") ** 2 * getattr(self, f"E{j}") / getattr(self, f"E{i}")
            require(f"nu{i}{j}² E{j}/E{i}", product, lambda x: x < 1, "below 1 for a stable material")
        require(
            "1 − ν12 ν21 − ν13 ν31 − ν23 ν32 − 2 ν21 ν32 ν13",
            det(self._normal_compliance()) * self.E1 * self.E2 * self.E3,
            lambda x: x > 1e-12,
            "positive for a stable material",
        )

    @property
    def C(self) -> Any:
        """The 6×6 stiffness in the material's axes, in the order of `AnisotropicElastic`."""
        S = self._normal_compliance()
        normal = [[entry / det(S) for entry in row] for row in cofactors(S)]
        return _stiffness(normal, [self.G23, self.G13, self.G12])

    def _normal_compliance(self) -> np.ndarray:
        S = np.empty((3, 3), object)
        S[0, 0], S[1, 1], S[2, 2] = 1 / self.E1, 1 / self.E2, 1 / self.E3
        S[0, 1] = S[1, 0] = -self.nu12 / self.E1
        S[0, 2] = S[2, 0] = -self.nu13 / self.E1
        S[1, 2] = S[2, 1] = -self.nu23 / self.E2
        return S

    def _canonical(self) -> Any:
        return _as_anisotropic(self) if type(self) is OrthotropicElastic else self


class CubicElastic(Anisotropic):
    """Hooke's law in small strain for a cubic crystal.

    `C44` is the shear modulus on the cube's faces. The optional `rotation` is that of `AnisotropicElastic`.
    """

    C11: float
    C12: float
    C44: float
    rotation: Matrix = None

    def __init__(self, rotation: Any = None, **constants: Any) -> None:
        super().__init__(rotation=I if rotation is None else rotation, **constants)
        self._set(rotation=_nearest_rotation(self.rotation))
        for name in ("C11", "C12"):
            require(name, getattr(self, name), np.isfinite, "finite")
        moduli = {"C44": self.C44, "C11 − C12": self.C11 - self.C12, "C11 + 2 C12": self.C11 + 2 * self.C12}
        for name, modulus in moduli.items():
            require(name, modulus, lambda x: x > 0, "positive for a stable crystal")

    @property
    def C(self) -> Any:
        """The 6×6 stiffness in the crystal's axes, in the order of `AnisotropicElastic`."""
        normal = [[self.C11 if i == j else self.C12 for j in range(3)] for i in range(3)]
        return _stiffness(normal, [self.C44] * 3)

    def _canonical(self) -> Any:
        return _as_anisotropic(self) if type(self) is CubicElastic else self


def _as_anisotropic(law: Any) -> AnisotropicElastic:
    general = object.__new__(AnisotropicElastic)
    vars(general).update(C=law.C, rotation=law.rotation)
    return general


def _stiffness(normal: list[list[Any]], shear: list[Any]) -> Any:
    """The 6×6 matrix, or field of them, with this upper left block and this rest of its diagonal."""
    xp: Any = jnp if is_traced([normal, shear]) else np
    rows = [row + [0.0] * 3 for row in normal] + [
        [G * (i == j) for j in range(6)] for i, G in enumerate(shear, 3)
    ]
    entries = xp.stack(xp.broadcast_arrays(*(entry for row in rows for entry in row)), -1)
    return entries.reshape(*entries.shape[:-1], 6, 6)


def _nearest_rotation(R: Any, may_mirror: bool = False) -> Any:
    """The rotation, or field of them, that R is a rounded copy of. With `may_mirror`, any orthogonal R."""
    _require_square("rotation", R, 3)
    if is_traced(R):
        return R
    gap = np.abs(R.mT @ R - I).max()
    if gap > _ROUNDED:
        raise InputError(
            f"rotation must be orthogonal, but RᵀR is {gap:.1e} off the identity. Its columns are the "
            "material's axes: give them as unit vectors, to four decimals or more."
        )
    if (np.linalg.det(R) < 0).any() and not (may_mirror and gap <= _ORTHOGONAL):
        raise InputError("rotation is a reflection: its determinant is -1. Reverse one of its columns.")
    if gap <= _ORTHOGONAL:
        return R
    U, _, Vt = np.linalg.svd(R)
    return U @ Vt


def _require_square(name: str, matrix: Any, n: int) -> None:
    if np.shape(matrix)[-2:] != (n, n):
        raise InputError(f"{name} must be {n}×{n}, but has shape {np.shape(matrix)}.")
