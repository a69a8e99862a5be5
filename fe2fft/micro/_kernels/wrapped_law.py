"""Any law, seen through a change of its strain. No law need repeat that change."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fe2fft.micro._kernels.components import TEMPERATURE
from fe2fft.micro._kernels.open_law import OpenLaw
from fe2fft.micro._laws.heat import as_matrix
from fe2fft.micro._laws.tensors import I, inv


class WrappedLaw(OpenLaw):
    """The `inner` law, with one more parameter of the given `rank`. Its stress does the same work."""

    def __init__(self, inner: OpenLaw, rank: int) -> None:
        self.inner, self.rank, self.structure = inner, rank, inner.structure
        self.material, self.description = inner.material, inner.description
        self.shapes, self.example = (
            (*inner.shapes, (3,) * rank),
            [*inner.example, I if rank == 2 else np.ones((3,) * rank)],
        )
        self._key = f"{type(self).__name__}({inner}, {rank})"
        self.initial_state = lambda p: inner.initial_state(p[:-1])
        self.energy = lambda strain, p: inner.energy(self.inward(strain, p[-1]), p[:-1])
        self.stored_energy = lambda strain, new, p: inner.stored_energy(
            self.inward(strain, p[-1]), new, p[:-1]
        )
        self.yield_function = lambda strain, p: inner.yield_function(self.inward(strain, p[-1]), p[:-1])
        self.update, self.stress_rate = self._update, self._stress_rate

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.inner, self.rank)

    def inward(self, strain: Any, parameter: Any) -> Any:
        """The strain that the inner law sees."""
        raise NotImplementedError

    def _outward(self, strain: Any, parameter: Any, stress: Any) -> Any:
        return jax.vjp(lambda strain: self.inward(strain, parameter), strain)[1](stress)[0]

    def _update(self, strain: Any, old: Any, p: list[Any], dt: Any) -> Any:
        stress, new = self.inner.update(self.inward(strain, p[-1]), old, p[:-1], dt)
        return self._outward(strain, p[-1], stress), new

    def _stress_rate(self, direction: Any, strain: Any, old: Any, p: list[Any], dt: Any) -> Any:
        seen, change = jax.jvp(lambda strain: self.inward(strain, p[-1]), [strain], [direction])
        rate = self.inner.stress_rate(change, seen, old, p[:-1], dt)
        if self._is_linear:
            return self._outward(strain, p[-1], rate)
        stress = self.inner.update(seen, old, p[:-1], dt)[0]
        return jax.jvp(lambda x, s: self._outward(x, p[-1], s), [strain, stress], [direction, rate])[1]

    @property
    def _is_linear(self) -> bool:
        """Whether `inward` is."""
        return True


class TurnedLaw(WrappedLaw):
    """The parameter's columns are the material's axes. The history is kept in those axes."""

    def inward(self, strain: Any, parameter: Any) -> Any:
        if len(strain) > 3:
            parameter = jnp.pad(parameter, (0, 1)) + np.diag([0.0, 0.0, 0.0, 1.0])
        return parameter.T @ strain @ parameter


class ExpandingLaw(WrappedLaw):
    """The parameter is the thermal strain for each unit of the strain's temperature component."""

    def inward(self, strain: Any, parameter: Any) -> Any:
        finite, own = bool(self.material.finite_strain), strain[:3, :3]
        free = (strain[TEMPERATURE] - finite) * parameter
        if not finite:
            return own - as_matrix(free, self.rank)
        return own @ inv(I + free) if self.rank == 2 else own / (1 + free)

    @property
    def _is_linear(self) -> bool:
        return not self.material.finite_strain
