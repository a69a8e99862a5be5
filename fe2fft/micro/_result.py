"""What a solve returns."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from fe2fft.micro._discretization.grid_fields import Unknowns
from fe2fft.micro._laws.material import is_traced
from fe2fft.micro._solver.solution import CellState, Solution
from fe2fft.micro._solver.status import Outcome, Status


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class State:
    """A cell's history and its last solution: a pytree to hand to the next `solve`, and otherwise opaque."""

    _history: tuple[Any, ...]
    _strain: Any
    _solution: Unknowns
    _sensitivities: Unknowns


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Result:
    """The cell's averages at one strain. Where `converged` is false, they and their derivatives are NaN.

    Attributes:
        strain: F or ε, (d, d).
        stress: The first Piola-Kirchhoff stress P or, in small strain, σ; (d, d).
        tangent: ∂stress[i, j]/∂strain[k, l] from the committed history, (d, d, d, d); None unless asked for.
        energy: The stored energy per undeformed volume.
        state: The trial history. Passing it to the next solve commits it.
        min_det_F: The least det F in any solid voxel; None in small strain.
    """

    strain: Any
    stress: Any
    tangent: Any
    energy: Any
    state: State = field(repr=False)
    min_det_F: Any
    _status: Status = field(repr=False)
    _step: Any = field(default=None, repr=False)  # the committed history and dt, from which fields follow
    _heat: Any = field(default=None, repr=False)  # the temperature, and with a tangent ∂stress/∂T

    @property
    def converged(self) -> Any:
        return self._status.outcome == int(Outcome.CONVERGED)

    @property
    def stable(self) -> Any:
        """Whether no periodic disturbance lowers the energy. It is None where that was not tested.

        Only a finite-strain cell with symmetric laws can be tested. Inside a transform, untested is False.
        """
        status = self._status
        if not is_traced(status) and not np.any(status.probed):
            return None
        return status.probed & ~status.negative_curvature

    @property
    def newton_iterations(self) -> Any:
        return self._status.newton_iterations

    @property
    def cg_iterations(self) -> Any:
        """Iterations of all linear solves, the tangent's included."""
        return self._status.cg_iterations


def result_of(solution: Solution, history: Any, dt: Any) -> Result:
    """The result of a step of length `dt` from the committed `history`."""
    s = solution
    return Result(
        s.strain, s.stress, s.tangent, s.energy, State(*s.state), s.min_det_F, s.status, (history, dt)
    )


def heat_of(result: Result) -> tuple[Any, Any]:
    """The temperature, and ∂stress/∂T; None where the cell does not expand, or has no tangent."""
    return result._heat or (None, None)


def contents(state: State) -> CellState:
    return CellState(state._history, state._strain, state._solution, state._sensitivities)


def step_of(result: Result) -> tuple[CellState, Any, Any]:
    """The state that was reached, the committed history that it was reached from, and dt."""
    history, dt = result._step
    return contents(result.state), history, dt
