"""Any law, seen through a change of its strain that is linear. No law need repeat that change."""

from typing import Any

import jax
import numpy as np

from fe2fft.micro._kernels.open_law import OpenLaw


class WrappedLaw(OpenLaw):
    """The `inner` law, with one more parameter: a 3×3 tensor. Its stress does the same work."""

    def __init__(self, inner: OpenLaw) -> None:
        self.inner, self.structure, self.shapes = inner, inner.structure, (*inner.shapes, (3, 3))
        self.material, self.description = inner.material, inner.description
        self.example = [*inner.example, np.eye(3)]
        self._key = f"{type(self).__name__}({inner})"
        self.initial_state = lambda p: inner.initial_state(p[:-1])
        self.energy = lambda strain, p: inner.energy(self.inward(strain, p[-1]), p[:-1])
        self.stored_energy = lambda strain, new, p: inner.stored_energy(
            self.inward(strain, p[-1]), new, p[:-1]
        )
        self.yield_function = lambda strain, p: inner.yield_function(self.inward(strain, p[-1]), p[:-1])
        self.update, self.stress_rate = self._update, self._stress_rate

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.inner,)

    def inward(self, strain: Any, tensor: Any) -> Any:
        """The strain that the inner law sees."""
        raise NotImplementedError

    def _update(self, strain: Any, old: Any, p: list[Any], dt: Any) -> Any:
        seen, outward = jax.vjp(lambda strain: self.inward(strain, p[-1]), strain)
        stress, new = self.inner.update(seen, old, p[:-1], dt)
        return outward(stress)[0], new

    def _stress_rate(self, direction: Any, strain: Any, old: Any, p: list[Any], dt: Any) -> Any:
        seen, change = jax.linearize(lambda strain: self.inward(strain, p[-1]), strain)
        rate = self.inner.stress_rate(change(direction), seen, old, p[:-1], dt)
        return jax.linear_transpose(change, strain)(rate)[0]


class TurnedLaw(WrappedLaw):
    """The tensor's columns are the material's axes. The history is kept in those axes."""

    def inward(self, strain: Any, tensor: Any) -> Any:
        return tensor.T @ strain @ tensor
