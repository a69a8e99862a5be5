"""How far a trial u is from equilibrium, and how far to go along a direction.

The residual is measured as a stress: the root mean square of the part of P that is not in equilibrium,
which the Green operator picks out. That bounds the error of the mean stress whatever the contrast.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fe2fft.micro._discretization.grid_fields import Unknowns
from fe2fft.micro._solver.krylov import add, dot, scaled
from fe2fft.micro._solver.problem import Evaluation, Problem
from fe2fft.micro._solver.reference import Green

MAX_CUTS = 15
PATIENCE = 4  # cuts, after which any step that is still downhill will do
EPSILON = float(np.finfo(float).eps)


class Trial(NamedTuple):
    """A point u, with all that is known about it."""

    u: Unknowns
    evaluation: Evaluation
    norm: Array  # of the residual r
    unit: Array  # a stress that brings r into float32's range
    b: Unknowns  # -r / unit
    Gb: Unknowns

    @property
    def stress_scale(self) -> Array:
        """What a tolerance is relative to. The mean stress may vanish where the local one does not."""
        return jnp.maximum(jnp.linalg.norm(self.evaluation.stress), 0.01 * self.evaluation.rms_stress)


class _End(NamedTuple):
    """One end of an interval of step lengths, with the energy's slope there."""

    length: Any
    slope: Any


class Search:
    def __init__(self, problem: Problem, guess: Unknowns, G: Green) -> None:
        self.problem, self.guess, self.G, self.voxels = problem, guess, G, problem.grid.scheme.voxels
        self.prescribed = 0.0 if problem.free is None else jnp.linalg.norm(problem.free * problem.stress)
        self.guessed = jnp.sqrt(dot(guess, guess) / self.voxels)
        # An iterate that runs away, as beyond the limit load, must not excuse its own residual.
        given = jnp.linalg.norm(problem.strain) + self.prescribed / (G.medium.stiffest * G.medium.softest)
        self.reach = 1e3 * max(problem.grid.scheme.shape) * given

    def origin(self) -> Trial:
        """u = 0, which any trial with a finite residual improves on."""
        shapes = jax.eval_shape(lambda u: self._visit(u, self.problem.blank_evaluation(u)), self.guess)
        blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
        return blank._replace(
            norm=jnp.inf, evaluation=blank.evaluation._replace(history=self.problem.history)
        )

    def wanted(self, last: Trial, at: Trial, tolerance: Array) -> Array:
        """The residual that ends the solve. Once progress has stalled, round-off is given more room."""
        stalled = at.norm > 0.5 * last.norm
        return jnp.maximum(tolerance * at.stress_scale, self._round_off(at.u) * jnp.where(stalled, 30, 1))

    def along(self, start: Trial, direction: Unknowns) -> tuple[Trial, Array]:
        """The next trial and the length of the step to it, which is zero if no step was any good.

        Where there is an energy, a step that overshoots is cut until the energy's slope has halved.
        In a plastic cell that slope changes at kinks, so the cuts close in on its zero from both sides.
        """
        problem, symmetric = self.problem.guided(start.evaluation), self.problem.method.symmetric
        downhill = dot(start.evaluation.residual, direction)

        def attempt(carry: Any) -> Any:
            _, _, length, short, long, cuts = carry
            u = add(start.u, length, direction)
            trial = self._visit(u, problem.evaluate(u))
            slope = dot(trial.evaluation.residual, direction)
            if not symmetric:
                return trial, length * (trial.norm < start.norm), length / 2, short, long, cuts + 1

            finite = trial.norm < jnp.inf
            too_short = finite & (slope < 0.5 * downhill) & (cuts > 0) & (cuts < PATIENCE)
            flatter = finite & (slope <= -0.5 * downhill) & ~too_short
            good = flatter | (trial.norm < jnp.where(downhill < 0, 0.5, 1.0) * start.norm)
            good |= (trial.norm < start.norm) & (cuts >= PATIENCE)
            here = _End(length, jnp.where(finite, slope, jnp.nan))
            short, long = _choose(too_short, here, short), _choose(too_short, long, here)
            secant = jnp.nan_to_num(short.slope / (short.slope - long.slope), nan=0.3)
            following = short.length + (long.length - short.length) * jnp.clip(secant, 0.2, 0.8)
            return trial, length * good, following, short, long, cuts + 1

        first: Any = start, 0.0, 1.0, _End(0.0, downhill), _End(1.0, jnp.nan), 0
        return lax.while_loop(lambda carry: (carry[1] == 0) & (carry[5] < MAX_CUTS), attempt, first)[:2]

    def _visit(self, u: Unknowns, evaluation: Evaluation) -> Trial:
        unit = evaluation.rms_stress + self.prescribed + self._round_off(u) + 1e-300
        b = scaled(-1 / unit, evaluation.residual, self.problem.dtype)
        Gb = self.G(b)
        return Trial(u, evaluation, unit * jnp.sqrt(abs(dot(b, Gb)) / self.voxels), unit, b, Gb)

    def _round_off(self, u: Unknowns) -> Array:
        size = jnp.linalg.norm(self.problem.mean_strain(u)) + jnp.sqrt(dot(u, u) / self.voxels)
        return 2 * EPSILON * self.G.medium.stiffest * (jnp.minimum(size, self.reach) + self.guessed)


def _choose(condition: Array, one: _End, other: _End) -> _End:
    return _End(*(jnp.where(condition, a, b) for a, b in zip(one, other, strict=True)))
