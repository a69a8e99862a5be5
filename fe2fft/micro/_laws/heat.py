"""What any law may have beside its mechanics: an expansion and a conductivity. And laws of conduction."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fe2fft._errors import InputError
from fe2fft.micro._laws.anisotropic import Anisotropic
from fe2fft.micro._laws.checked_calls import name_of
from fe2fft.micro._laws.material import Material, Matrix, Void, is_traced, thermal

_USUAL_EXPANSION = 1e-5


class Conductor(Material):
    """A phase that conducts heat, for a cell whose conductivity alone is wanted."""

    finite_strain = None

    def __init__(self, conductivity: Any = None, **unknown: Any) -> None:
        if conductivity is None or unknown:
            raise InputError("A conductor takes a conductivity, and nothing else.")
        super().__init__(conductivity=conductivity)


class Conduction(Material):
    """Fourier's law as an energy. The "strain" has the temperature's gradient in one row."""

    finite_strain = False
    linear = True
    k: Matrix

    def energy(self, strain: Array) -> Array:
        return jnp.sum(strain @ self.k * strain) / 2


class IsotropicConduction(Material):
    finite_strain = False
    linear = True
    k: float

    def energy(self, strain: Array) -> Array:
        return self.k * jnp.sum(strain * strain) / 2


def conduction_laws(laws: dict[int, Material], cell: tuple[int, ...]) -> dict[int, Material]:
    """The law of conduction of each label's material. A material that serves many labels still does."""
    distinct = {id(law): (label, law) for label, law in reversed(laws.items()) if not isinstance(law, Void)}
    found = {}
    for key, (label, law) in distinct.items():
        if thermal(law, "conductivity") is None:
            where = f"Phase {label} ({name_of(law)})" if np.prod(cell) > 1 else name_of(law)
            raise InputError(f"{where} has no conductivity. Give it one, or make it a void.")
        found[key] = in_law_axes(law, "conductivity", cell)
    isotropic = not any(rank for _, rank in found.values())
    new = {
        key: IsotropicConduction(k=k) if isotropic else Conduction(k=as_matrix(k, rank))
        for key, (k, rank) in found.items()
    }
    return {label: new.get(id(law), law) for label, law in laws.items()}


def in_law_axes(law: Material, name: str, cell: tuple[int, ...]) -> tuple[Any, int]:
    """Its expansion or conductivity in the axes of its strain, and how many axes that has at a point."""
    value = thermal(law, name)
    ranks = [r for r in (2, 1, 0) for front in ((), cell) if np.shape(value) == (*front, *(3,) * r)]
    if not ranks:
        raise InputError(
            f"The {name} of {name_of(law)} has shape {np.shape(value)}. It must be a number, three numbers "
            f"or a 3×3 matrix, or a field of those with the cell's shape, {cell}."
        )
    if ranks[0] and isinstance(law, Anisotropic):
        R = vars(law)["rotation"]
        if is_traced(R) or (np.eye(3) != R).any():
            return R @ as_matrix(value, ranks[0]) @ R.mT, 2
    return value, ranks[0]


def as_matrix(value: Any, rank: int) -> Any:
    """A number or three as a diagonal matrix; a field of them as a field."""
    xp: Any = jnp if is_traced(value) else np
    return value if rank == 2 else xp.expand_dims(xp.asarray(value), (-1, -2)[: 2 - rank]) * np.eye(3)


def expands(laws: Sequence[Material]) -> bool:
    return any(thermal(law, "expansion") is not None for law in laws)


def expansion_unit(laws: Sequence[Material]) -> Any:
    """The solver takes a temperature times this, which is then a strain like the others, in any units.

    It is the change of volume of the phase that expands most, or a bound on it. No result depends on it.
    """
    values = [value for law in laws if (value := thermal(law, "expansion")) is not None]
    if not is_traced(values):
        return 3 * float(max(np.abs(value).max() for value in values)) or _USUAL_EXPANSION
    largest = lax.stop_gradient(jnp.array([jnp.abs(value).max() for value in values]).max())
    return jnp.where(largest > 0, 3 * largest, _USUAL_EXPANSION)
