"""The vector-Jacobian products of one material at many points, as plain NumPy, a chunk at a time."""

from typing import Any

import jax
import numpy as np

from fe2fft._errors import ConvergenceError
from fe2fft.coupling._points.batch import Batch, parts_of_batch
from fe2fft.micro.internal.adjoint import SolvedStep, Tables, pull_chunk
from fe2fft.micro.internal.points import CellState

_TIGHTEST, _LOOSEST = 1e-10, 1e-2
_AS_IT_IS = 1e30  # an accuracy at which a solve keeps its guess


def kept_size(batch: Batch) -> int:
    """How much of a state's row the products need: all but the sensitivities, which come last."""
    virgin = parts_of_batch(batch)[1].unpack(np.empty(batch.row_size))
    return batch.row_size - sum(leaf.size for leaf in jax.tree.leaves(virgin.sensitivities))


class CellPullback:
    """Not collective. It raises ConvergenceError where a product fails.

    Attributes:
        gradient: The cotangents of the `tables` that move, summed over all the points so far.
    """

    def __init__(self, batch: Batch, tables: Tables) -> None:
        self._batch, self._tables = batch, tables
        self._solver, self._rows = parts_of_batch(batch)
        self._components, self.history_size = self._solver.setup.components, self._rows.history_size
        self._accuracy = max(self._solver.accuracy.stress / 30, _TIGHTEST)
        self.gradient = [np.zeros(shape) for shape in tables.shapes]

    def of_states(
        self,
        rows: np.ndarray,
        before: np.ndarray,
        is_first: np.ndarray,
        stress_bar: np.ndarray,
        history_bar: np.ndarray,
        dt: float,
        share: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cotangents of the strain and of the history `before` the step that ended in these `rows`.

        They will count for this `share` of a sum, and need only the digits that that leaves them.
        """
        states = self._unpack(rows)
        step = SolvedStep(
            states.strain,
            states.solution,
            self._unpack(before).history,
            is_first,
            self._embedded(stress_bar),
            self._unpack(history_bar).history,
            jax.tree.map(np.zeros_like, states.solution),
        )
        strain_bar, history = self._pull(step, dt, min(self._accuracy / min(share, 1), _LOOSEST))
        d, flat = self._batch.dim, [part.reshape(len(rows), part[0].size) for part in history]
        return strain_bar[:, :d, :d], np.hstack(flat)

    def of_linear(self, strain: np.ndarray, stress_bar: np.ndarray) -> None:
        """For virgin points whose cells are linear up to these strains, as the responder takes them.

        The unloaded cell's sensitivities give their solutions, and where K is symmetric their multipliers.
        """
        batch, components, n, d = self._batch, self._components, len(strain), self._batch.dim
        rest, setup = self._rows.unpack(batch.unloaded.state[0]), self._solver.setup
        whole = components.unloaded + self._embedded(strain[:, :d, :d] - components.unloaded[:d, :d])
        if len(strain[0]) > d:  # the temperature
            whole[:, -1, -1] = strain[:, -1, -1]
        mean, stress_bar = components.of_strain(whole), self._embedded(stress_bar)
        known = batch.symmetric and batch.has_elastic_domain

        def superposed(weights: np.ndarray) -> Any:
            return jax.tree.map(lambda X: np.tensordot(weights[:, : len(X)], X, 1), rest.sensitivities)

        nothing = self._unpack(np.zeros((n, 0))).history
        step = SolvedStep(
            mean,
            jax.tree.map(np.add, rest.solution, superposed(mean - rest.strain)),
            nothing,
            np.ones(n, bool),
            stress_bar,
            nothing,
            superposed(known * components.of_strain(stress_bar) / setup.scheme.voxels),
        )
        self._pull(step, 1.0, _AS_IT_IS if known else self._accuracy)

    def _pull(self, steps: SolvedStep, dt: float, accuracy: float) -> tuple[np.ndarray, Any]:
        """The last chunk is filled up with repeats that have no cotangents."""
        n, size, tables, results = len(steps.strain), self._batch.chunk, self._tables, []
        wanted, method = self._solver.accuracy._replace(stress=accuracy), self._solver.setup.method
        for start in range(0, n, size):
            chosen = np.arange(start, start + size)
            part = jax.tree.map(lambda x, chosen=chosen: x[np.minimum(chosen, n - 1)], steps)
            for cotangent in jax.tree.leaves((part.stress_bar, part.history_bar, part.multiplier)):
                cotangent[chosen >= n] = 0
            found = pull_chunk(tables.grid, part, float(dt), wanted, method=method, moving=tables.moving)
            strain, history, gradient = jax.device_get(found)
            if not all(np.isfinite(x).all() for x in jax.tree.leaves((strain, history, gradient))):
                raise ConvergenceError(self._why_not_finite())
            for total, term in zip(self.gradient, gradient, strict=True):
                total += term
            results.append((strain, history))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:n], *results)

    def _why_not_finite(self) -> str:
        law = (
            "a law's derivative is not finite, as that of sqrt or norm at zero is even in the unused branch "
            "of a jnp.where"
        )
        return (
            f"the adjoint of a cell reached the RVE's max_iterations, or {law}" if self._batch.is_rve else law
        )

    def _unpack(self, rows: np.ndarray) -> CellState:
        """Of the first columns of states; the others are zero."""
        whole = np.zeros((len(rows), self._batch.row_size))
        whole[:, : rows.shape[1]] = rows
        return self._rows.unpack(whole)

    def _embedded(self, tensors: np.ndarray) -> np.ndarray:
        more = len(self._components.unloaded) - self._batch.dim
        return np.pad(tensors, [(0, 0), (0, more), (0, more)])
