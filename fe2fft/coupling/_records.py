"""What a run tells its caller."""

from dataclasses import asdict, dataclass
from typing import Any


class Stopped(Exception):
    """The run was asked to stop, and has saved its last converged step if it keeps checkpoints."""


@dataclass(frozen=True)
class StepRecord:
    """The result of one requested load step; the same on all ranks.

    Attributes:
        residuals: The relative residual after each Newton iteration (of the last part of a halved step).
        iterations: How often the materials were asked for the stress, failed attempts included.
        max_displacement: The largest length of a node's displacement.
        reactions: The force that each support puts on the body, d components.
        displacements: The mean displacement of each boundary's nodes.
        forces: The resultant of the loads on each boundary that has any.
        min_det_F: Over all solid voxels and closed-form points; None in small strain.
        restored: Whether the record comes from a checkpoint.
        reuse: With `reuse_tolerance`: the step's `true_solves`, the `max_error` that its last check found,
            relative to the largest stress, and the `fallback_points` that were answered by their own cells.
        stable: Whether the converged tangent stiffness is positive definite; None where that is not known.
        probes: By name, the point it is `at`, its `displacement`, the d×d `stress` recovered there, and any
            `temperature`.
        temperature_range: The lowest and the highest at any node, in a structure that has a temperature.
        heat_flows: With conduction, the heat that enters through each thermal boundary, per time.
    """

    factor: float
    time: float
    residuals: list[float]
    iterations: int
    cutbacks: int
    max_displacement: float
    reactions: dict[str, list[float]]
    displacements: dict[str, list[float]]
    forces: dict[str, list[float]]
    min_det_F: float | None = None
    restored: bool = False
    reuse: dict[str, Any] | None = None
    stable: bool | None = None
    probes: dict[str, dict[str, Any]] | None = None
    temperature_range: list[float] | None = None
    heat_flows: dict[str, float] | None = None

    def as_dict(self) -> dict[str, Any]:
        """The results as JSON holds them."""
        known = {key: value for key, value in asdict(self).items() if key != "restored" and value is not None}
        return known | {"stable": self.stable}


@dataclass(frozen=True)
class Progress:
    """Where a run is.

    Attributes:
        event: "cells" during a sweep, "iteration" at a new residual, "cutback" when a step is halved.
        step: Counted from 0, of `steps`; under arc-length control, of at most so many.
        factor: The one being tried.
        iteration: How many of this attempt are done; `residual` is that of the last.
        cells_done: Of the `cells` that all ranks solve in this sweep.
        message: Why the step is halved.
    """

    event: str = "cells"
    step: int = 0
    steps: int = 0
    factor: float = 0.0
    cutbacks: int = 0
    iteration: int = 0
    residual: float | None = None
    cells_done: int = 0
    cells: int = 0
    message: str = ""
