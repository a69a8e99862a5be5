"""One evaluation of a differentiable structure: an ordinary simulation, which may be recorded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from fe2fft._errors import ConvergenceError, InputError
from fe2fft._ranks import together
from fe2fft.coupling._adjoint.history import History
from fe2fft.coupling._adjoint.parameters import Parameters, require_alike
from fe2fft.coupling._adjoint.tape import Tape
from fe2fft.coupling._adjoint.warm_start import Guesses, WarmStart
from fe2fft.coupling._points.batch import Batch, parts_of_batch
from fe2fft.coupling._simulation import Simulation, parts_of
from fe2fft.macro import Boundary, Domain
from fe2fft.macro.internal.adjoint import Readings
from fe2fft.micro.internal.adjoint import Tables, conducts_by_direction


@dataclass(frozen=True)
class Experiment:
    """All of a run but its materials. The `options` are those of `Simulation`."""

    domain: Domain
    boundaries: Sequence[Boundary]
    factors: Sequence[float]
    times: Sequence[float] | None
    options: Mapping[str, Any]


class _Astray(Exception):
    """A run that began from guesses has met something that they might change."""


class Run:
    """Solved when it is made. Collective.

    Args:
        wanted: Which of the parameters' `values` the gradient is in. With none, nothing is recorded.

    Attributes:
        nbytes: An estimate of the memory that it holds on a rank.
    """

    def __init__(
        self,
        experiment: Experiment,
        parameters: Parameters,
        values: Sequence[Any],
        wanted: Sequence[int],
        guesses: Guesses,
    ) -> None:
        self._experiment, self._parameters, self._values = experiment, parameters, values
        self._wanted, self._comm = wanted, experiment.domain.mesh.comm
        self._opened: list[tuple[list[int], Tables]] = []
        with together(self._comm):
            self._materials = parameters.materials(values)
        require_alike(
            self._comm, self._materials, "The materials' parameters are", "Seed any random numbers."
        )
        try:
            self._solve(guesses)
        except _Astray:
            self._solve(Guesses())

    def gradient(self, cotangent: History) -> list[np.ndarray]:
        """In the wanted values, for this cotangent of the history."""
        assert self._tape is not None
        require_alike(self._comm, cotangent, "The objective is", "Compute it on each, from the same data.")
        bar = jax.tree.map(np.asarray, cotangent)
        with together(self._comm):
            if not all(np.isfinite(part).all() for part in jax.tree.leaves(bar)):
                raise InputError(
                    "The objective's derivative in the structure's response is not finite. sqrt and norm "
                    "have none at zero."
                )
        probes = {name: probe.displacement for name, probe in bar.probes.items()}
        seeds = self._readings.seeds(bar.reactions, bar.displacements, probes, bar.work)
        if not self._opened:
            with together(self._comm):
                self._opened = [self._tables(tape.responder.batch) for tape in self._tape.regions]
        gradient = {n: np.zeros(np.shape(self._values[n])) for n in self._wanted}
        found = self._tape.pull(seeds, [tables for _, tables in self._opened])
        for (places, _), parts in zip(self._opened, found, strict=True):
            gradient.update(zip(places, map(np.asarray, parts), strict=True))
        return list(gradient.values())

    def _solve(self, guesses: Guesses) -> None:
        experiment, regions = self._experiment, self._parameters.regions(self._materials)
        simulation = Simulation(experiment.domain, regions, experiment.boundaries, **experiment.options)
        steps = simulation.run(experiment.factors, experiment.times)
        materials, newton, measures = parts_of(simulation)
        heat = newton.loads.temperature
        if heat is not None and heat.expands and heat.conductivity is not None:
            self._refuse_conductivities()
        self._readings = Readings(materials.element, newton, measures)
        self._tape = Tape(simulation, len(experiment.factors)) if self._wanted else None
        self.nbytes = self._tape.budget.nbytes if self._tape else simulation.memory_bytes
        warm, records = WarmStart(simulation, guesses), []
        try:
            for record in steps:
                warm.note_step(record)
                if warm.is_used and not warm.is_safe:
                    raise _Astray
                self._readings.note_step()
                if self._tape:
                    self._tape.note_step()
                records.append(record)
        except (ConvergenceError, InputError):
            if warm.is_used:
                raise _Astray from None
            raise
        self.history, self.guesses = History.of(records, self._readings.work()), warm.guesses()

    def _refuse_conductivities(self) -> None:
        """The backward pass takes the temperature as given."""
        for n in self._wanted:
            name, material = self._parameters.names[n], self._materials[self._parameters.owners[n]]
            if name == "conductivity" or (name == "rotation" and conducts_by_direction(material)):
                raise InputError(
                    f"The temperature comes from conduction, and so depends on a law's {name}, but a "
                    "gradient is not carried through conduction. Hold that parameter fixed (with "
                    "jax.lax.stop_gradient if it is part of the argument), or prescribe the temperature."
                )

    def _tables(self, batch: Batch) -> tuple[list[int], Tables]:
        """Which of the wanted values are those of a batch's material, and its tables as their function."""
        number = next(n for n, material in enumerate(self._materials) if material is batch.material)
        places = [n for n in self._wanted if self._parameters.owners[n] == number]

        def build(own: Sequence[Any]) -> Any:
            given = dict(zip(places, own, strict=True))
            return self._parameters.material(number, [given.get(n, x) for n, x in enumerate(self._values)])

        return places, Tables(parts_of_batch(batch)[0], build, [self._values[n] for n in places])
