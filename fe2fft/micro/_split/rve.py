"""An RVE of which each rank holds one slab, and its fields in the order of a file."""

import math
from typing import Any

import jax
import numpy as np
from jax import Array

from fe2fft.micro._discretization.schemes.slab import Slab
from fe2fft.micro._kernels.arrays import reshaped
from fe2fft.micro._kernels.compile_cache import compiled
from fe2fft.micro._rve import RVE


class SplitRVE(RVE):
    """For the ranks that have joined the runtime, at most one for each plane x = constant.

    Building it and solving are collective, and give every rank the same averages. A state holds this rank's
    slab. It has the schemes "rotated" and "fem", and works under no transform.
    """

    def _slabs(self) -> int:
        return jax.process_count()

    def lines(self, fields: dict[str, np.ndarray]) -> tuple[int, dict[str, np.ndarray]]:
        """This rank's share of the `fields`, in whole lines along x, counted with y fastest. Collective.

        Returns the number of its first line, and each field as (x, line, *tensor), in single precision.
        """
        scheme = self._setup.scheme
        assert isinstance(scheme, Slab)
        total = math.prod(scheme.shape[1:])
        share = math.ceil(total / scheme.count)
        first = jax.process_index() * share
        own = np.arange(first, min(first + share, total))
        across = np.unravel_index(own, scheme.shape[1:], order="F")
        lines = {"phase": np.moveaxis(fields.pop("phase"), 0, -1)[across].T}
        for name in list(fields):
            field = fields.pop(name)
            components = np.moveaxis(field.reshape(*scheme.held, -1), -1, 0).astype(np.float32, order="C")
            mine = np.asarray(_to_lines(scheme, components, share=share))[: len(own)]
            lines[name] = mine.reshape(*mine.shape[:2], *field.shape[self.dim :]).swapaxes(0, 1)
        return first, lines


@compiled
def _to_lines(scheme: Slab, field: Any, *, share: int) -> Array:
    """From (component, *slab) to (this rank's line, x, component)."""
    return scheme.to_lines(reshaped(field.swapaxes(2, -1), (*field.shape[:2], -1)), share).T
