"""What a differentiable structure returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import jax
import numpy as np

from fe2fft.coupling._records import StepRecord


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ProbeHistory:
    """The `displacement` of a probe, (steps, d)."""

    displacement: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class History:
    """A row for each requested step.

    Attributes:
        reactions, displacements: As in `StepRecord`, each (steps, d).
        work: Done by the loads and the supports until the end of each step, (steps,).
    """

    reactions: dict[str, Any]
    displacements: dict[str, Any]
    probes: dict[str, ProbeHistory]
    work: Any

    @classmethod
    def of(cls, records: Sequence[StepRecord], work: np.ndarray) -> Self:
        first, probes = records[0], [record.probes or {} for record in records]
        return cls(
            {on: np.array([record.reactions[on] for record in records]) for on in first.reactions},
            {on: np.array([record.displacements[on] for record in records]) for on in first.displacements},
            {name: ProbeHistory(np.array([at[name]["displacement"] for at in probes])) for name in probes[0]},
            work,
        )
