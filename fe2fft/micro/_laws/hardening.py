"""Isotropic hardening: the yield stress as a function of the equivalent plastic strain p."""

import inspect
import os
from pathlib import Path
from typing import Annotated, Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from fe2fft._errors import InputError
from fe2fft.micro._laws.curves import Place, check_curve, read_curve
from fe2fft.micro._laws.elastic import Isotropic
from fe2fft.micro._laws.material import is_built_in, is_traced, require

Curve = Annotated[Any, list[list[float]] | Path]

_FORMULA = ("yield_stress", "hardening", "saturation", "saturation_rate")
_FEW_ROWS = 12  # up to which comparing p with every row costs less than a search
_MANY_ROWS = 256  # from which the kernels keep a column as one table, and do not compile its entries


class Hardening(Isotropic):
    """σy(p) = `yield_stress` + `hardening` p + `saturation` (1 − exp(−`saturation_rate` p)), or a `curve`."""

    yield_stress: float = None  # type: ignore[assignment]
    hardening: float = 0.0
    saturation: float = None  # type: ignore[assignment]
    saturation_rate: float = None  # type: ignore[assignment]
    curve: Curve = None

    def __init__(self, **parameters: Any) -> None:
        place: Place = _row
        if isinstance(parameters.get("curve"), str | os.PathLike) and not self._is_redefined("curve"):
            parameters["curve"], place = read_curve(parameters["curve"])
        super().__init__(**parameters)
        for name in [k for k, v in vars(self).items() if v is None and getattr(type(self), k, 0) is None]:
            delattr(self, name)  # the class's None stands in, so that only what was given is a parameter

        if self._uses("curve"):
            if others := [name for name in _FORMULA if parameters.get(name) is not None]:
                raise InputError(
                    f"curve gives the yield stress at every strain: drop {' and '.join(others)}."
                )
            require_rows("curve", self.curve, "a plastic strain", "a yield stress")
            if not is_traced(self.curve):
                E, mu = (np.inf, np.inf) if is_traced([self.E, self.mu]) else (self.E, self.mu)
                with np.errstate(invalid="ignore"):
                    check_curve(self.curve, np.mean(E), np.min(mu), place)
            return
        if self.yield_stress is None:
            raise InputError(f"{type(self).__name__} needs the parameter yield_stress, or a curve.")
        require("yield_stress", self.yield_stress, np.isfinite, "finite")
        require("hardening", self.hardening, lambda x: x >= 0, "zero or positive")
        if self._has_both("saturation", "saturation_rate"):
            Q, b = self.saturation, self.saturation_rate
            require("saturation", Q, np.isfinite, "finite")
            require("saturation_rate", b, lambda x: x > 0, "positive")
            require("yield_stress + saturation", self.yield_stress + Q, lambda x: x > 0, "positive")
            require(
                "3 mu + hardening + saturation · saturation_rate",
                3 * self.mu + self.hardening + Q * b,
                lambda x: x > 0,
                "positive, for one strain to have one stress",
            )

    def _canonical(self) -> Self:
        law, rows = super()._canonical(), np.shape(self.curve)[:-1] if is_built_in(self) else ()
        if len(rows) == 1 and _FEW_ROWS < rows[0] < _MANY_ROWS:
            level = self.curve[-1] + np.outer(np.arange(1, 1 + _MANY_ROWS - rows[0]), [1, 0])
            law.curve = (jnp if is_traced(level) else np).concatenate([self.curve, level])
        return law

    def _uses(self, name: str) -> bool:
        return not self._is_redefined(name) and getattr(self, name) is not None

    def _is_redefined(self, name: str) -> bool:
        """Whether a user's subclass declares this parameter for an update of its own to interpret."""
        theirs = [base for base in type(self).__mro__ if not base.__module__.startswith("fe2fft.")]
        declares = any(name in inspect.get_annotations(base) for base in theirs)
        return declares and any("update" in vars(base) for base in theirs)

    def _has_both(self, *names: str) -> bool:
        present = [name for name in names if self._uses(name)]
        if len(present) == 1:
            (missing,) = set(names) - set(present)
            raise InputError(f"{present[0]} needs {missing} as well.")
        return bool(present)

    def _first_yield(self) -> Any:
        return self.curve[0, 1] if self._uses("curve") else self.yield_stress

    def _flow_stress(self, p: Array) -> Array:
        if self._uses("curve"):
            start, stress, slope = _segment(self.curve, p)
            return stress + slope * (p - start)
        linear = self.yield_stress + self.hardening * p
        if not self._uses("saturation"):
            return linear
        return linear + self.saturation * (1 - jnp.exp(-self.saturation_rate * p))

    def _hardening_energy(self, p: Array) -> Array:
        """The integral of σy − σy(0) over p."""
        if self._uses("curve"):
            strain, gain = self.curve[:, 0], self.curve[:, 1] - self.curve[0, 1]
            areas = jnp.cumsum(jnp.diff(strain, prepend=0.0) * (gain + jnp.roll(gain, 1)) / 2)
            start, stress, slope, area = _segment(self.curve, p, areas)
            return area + (stress - self.curve[0, 1] + slope / 2 * (p - start)) * (p - start)
        linear = self.hardening / 2 * p**2
        if not self._uses("saturation"):
            return linear
        return linear + self.saturation * (p + jnp.expm1(-self.saturation_rate * p) / self.saturation_rate)


def _row(index: int) -> str:
    return f"curve, row {index + 1}"


def require_rows(name: str, rows: Any, *columns: str) -> None:
    """Refuse a parameter that is not one or more rows with these columns, or a field of such."""
    shape: tuple[int, ...] = getattr(rows, "shape", ())
    if len(shape) < 2 or shape[-1] != len(columns) or not shape[-2]:
        raise InputError(
            f"{name} must be a list of rows, each of {', '.join(columns[:-1])} and {columns[-1]}: "
            f"[[{', '.join('…' * len(columns))}], …]. It has shape {shape}."
        )


def _segment(curve: Any, p: Array, *columns: Array) -> list[Array]:
    """The strain, stress and slope of the last row that p has reached, and its entry of any other columns."""
    strain, stress = jnp.asarray(curve).T
    columns = (strain, stress, jnp.append(jnp.diff(stress) / jnp.diff(strain), 0.0), *columns)
    if len(strain) > _FEW_ROWS:
        reached = jnp.searchsorted(strain[1:], p, side="right", method="scan_unrolled")
        return [column[reached] for column in columns]
    found = [column[0] for column in columns]
    for row in range(1, len(strain)):
        found = [jnp.where(p >= strain[row], c[row], last) for c, last in zip(columns, found, strict=True)]
    return found
