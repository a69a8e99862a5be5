"""The record of a run, and the backward pass through it: the adjoint of each commit, from the last."""

from functools import partial

from mpi4py import MPI

import numpy as np

from fe2fft._errors import ConvergenceError, InputError
from fe2fft.coupling._adjoint.budget import Budget
from fe2fft.coupling._adjoint.region_tape import RegionPullback, RegionTape
from fe2fft.coupling._simulation import Simulation, parts_of
from fe2fft.macro.internal.adjoint import Adjoint, Equilibrium, Seeds
from fe2fft.macro.internal.structure import turned
from fe2fft.micro.internal.adjoint import Tables


class Tape:
    """Records a simulation that has yet to take its `steps`. Collective.

    The parts of a halved step count singly if a material has a history, and otherwise not at all.

    Attributes:
        regions: A tape for each of the simulation's materials.
    """

    def __init__(self, simulation: Simulation, steps: int) -> None:
        self._materials, self._newton, _ = parts_of(simulation)
        self._comm, self._adjoint = self._newton.comm, Adjoint(self._materials.element, self._newton)
        self.regions = [RegionTape(region.responder) for region in self._materials.regions]
        self._commits: list[Equilibrium] = []
        self._ends: list[int] = []  # the commit that ends each step
        each = sum(tape.commit_bytes() for tape in self.regions) + 2 * self._adjoint.equilibrium().nbytes
        self.budget = Budget(self._comm, np.asarray(each), steps, simulation.memory_bytes)
        if self._materials.has_history:
            self._materials.on_commit = self._record

    def note_step(self) -> None:
        """Take the last commit as the end of a step."""
        if not self._materials.has_history:
            self._record()
        self._ends.append(len(self._commits) - 1)

    def pull(self, seeds: list[Seeds], tables: list[Tables]) -> list[list[np.ndarray]]:
        """From each step's seeds to the gradient in the parameters of each region's tables."""
        pullbacks = [RegionPullback(*pair) for pair in zip(self.regions, tables, strict=True)]
        by_commit, none = dict(zip(self._ends, seeds, strict=True)), Seeds(*[0 * seeds[0].u] * 3)
        for number, at in reversed(list(enumerate(self._commits))):
            given = by_commit.get(number, none)
            matters = any(part.any() for part in (given.u, given.reactions, given.internal))
            if not self._comm.allreduce(matters or any(p.carries_history() for p in pullbacks), op=MPI.LOR):
                continue
            solved = [pullback.begin(number) for pullback in pullbacks]
            try:
                self._adjoint.pull(at, given, partial(self._defect, at, pullbacks, solved))
            except ConvergenceError as error:
                step = np.searchsorted(self._ends, number) + 1
                raise ConvergenceError(f"The gradient failed in step {step}: {error}.") from None
            for pullback in pullbacks:
                pullback.end()
        try:
            return [pullback.gradient() for pullback in pullbacks]
        except ConvergenceError as error:
            raise ConvergenceError(f"The gradient failed at the elastic points: {error}.") from None

    def _record(self) -> None:
        materials = self._materials
        if materials.has_history and self._newton.on_arc:
            raise InputError(
                f"Step {len(self._ends) + 1} had to be followed by arc length, past a peak or a knee of "
                "the load. The loads on that way depend on the parameters, and the materials' history on "
                "those loads, so there is no gradient. Prescribe a displacement, or take smaller steps."
            )
        self._commits.append(self._adjoint.equilibrium())
        strain, added = materials.strain(), self._commits[-1].nbytes
        for tape, region in zip(self.regions, materials.regions, strict=True):
            added += tape.record(materials.inputs(region, strain), materials.dt)
        self.budget.require_more(added, len(self._commits))

    def _defect(
        self,
        at: Equilibrium,
        pullbacks: list[RegionPullback],
        solved: list[np.ndarray],
        stress_bar: np.ndarray,
        share: float,
    ) -> np.ndarray:
        """See `Defect`. A point without a state has none: its stored tangent is exact."""
        axes, defect = self._materials.axes, np.zeros_like(stress_bar)
        own_bar = stress_bar if axes is None else axes.to_material(stress_bar)
        for region, pullback, has_state in zip(self._materials.regions, pullbacks, solved, strict=True):
            points, strain_bar = (
                region.points[has_state],
                pullback.pull(own_bar[region.points], share)[has_state],
            )
            if axes is not None:
                strain_bar = turned(strain_bar, axes.R[points])
            defect[points] = strain_bar - np.einsum("nij,nijkl->nkl", stress_bar[points], at.tangent[points])
        return defect
