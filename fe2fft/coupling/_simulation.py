"""A structure with its materials, supports and loads, taken through a history of load steps."""

import os
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh

from fe2fft._errors import ConvergenceError, InputError
from fe2fft._ranks import greatest
from fe2fft._text import plain
from fe2fft.coupling._assignment import cells_by_material
from fe2fft.coupling._memory_budget import check_memory
from fe2fft.coupling._points.regions import Regions
from fe2fft.coupling._ranks.callbacks import Watch
from fe2fft.coupling._records import Progress, StepRecord
from fe2fft.coupling._storage.checkpoint import Checkpoint
from fe2fft.coupling._storage.field_files import Output
from fe2fft.macro import Boundary, Domain, SolverOptions
from fe2fft.macro.internal.structure import (
    ArcSteps,
    BucklingCheck,
    LoadSteps,
    Measures,
    MeshCheck,
    Newton,
    Orientation,
    Outcome,
    Schedule,
    Structure,
    Validity,
    check_count,
    find_temperature,
    owned,
    stiffness_bytes,
)


class Simulation:
    """An FE² problem. Making it checks the input and finds any temperature, but takes no step.

    It is collective over the mesh's communicator, and raises and warns on all ranks alike.

    Args:
        domain: A Domain, or a dolfinx mesh, whose boundaries are then "xmin" … "zmax".
        regions: The law or RVE of each group of cells, by name or tag, or of "all".
        boundaries: Supports and loads.
        degree: Of the Lagrange element, 1 or 2.
        quadrature_degree: By default twice the degree; on simplices one less, or two if mixed.
        plane: "strain" or "stress", on a 2D mesh.
        body_force: Per undeformed volume, by component; it follows the common load factors.
        formulation: "standard", or "mixed" for an element that does not lock in rubber and plastic flow.
        orientations: The material's axes in a region: `{"x": …, "y": …}`, `{"angle": …}` in 2D,
            `{"origin": …, "axis": …}`, `{"field": name}`, or a function of x, (3, n), that returns one of
            the first two.
        probes: Points of the undeformed body, by name, whose displacement and stress each step reports.
        mesh_tolerance: A `mesh_error` above it gets a warning. 1 accepts any mesh, and hourglass modes.
        temperature: Of the whole body, above that of the stress-free state: a number, or a function of x,
            (3, n). It follows the common load factors. For heat conduction, give the boundaries theirs.

    Attributes:
        u: The displacement, a dolfinx function: that of the last converged step.
        gauss_points: Of all regions and ranks, as are the `unknowns`.
        memory_bytes: An estimate for the rank that needs most, beyond the libraries themselves.
        limit_factors: The load factors at which the load has peaked, or could rise no further.
        mesh_error: The estimated relative error in the energy norm, at the largest load; None until the
            last step.
        rve_solves: Cells solved so far by these processes.
        micro_seconds: The time that each rank has spent in the materials.
    """

    def __init__(
        self,
        domain: Domain | Mesh,
        regions: Mapping[str | int, Any],
        boundaries: Sequence[Boundary],
        *,
        degree: int = 1,
        quadrature_degree: int | None = None,
        plane: str = "strain",
        body_force: Mapping[str, float] | None = None,
        solver: SolverOptions | None = None,
        formulation: str = "standard",
        orientations: Mapping[str | int, Orientation] | None = None,
        probes: Mapping[str, Sequence[float]] | None = None,
        mesh_tolerance: float = 0.15,
        temperature: float | Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        if not isinstance(domain, Domain):
            domain = Domain(domain)
        self.dim, self._comm = domain.dim, domain.mesh.comm
        self._options = solver or SolverOptions()
        materials = cells_by_material(domain, regions)
        structure = Structure(
            domain,
            boundaries,
            degree=degree,
            quadrature_degree=quadrature_degree,
            plane=plane,
            formulation=formulation,
            body_force=body_force,
            orientations=orientations,
            temperature=temperature,
        )
        self.u, self._loads, self._quadrature = structure.u, structure.loads, structure.quadrature
        self._watch = Watch(self._comm)
        self._regions = Regions(
            self._quadrature,
            materials,
            plane,
            self._options,
            self._watch,
            formulation=formulation,
            axes=structure.axes,
        )
        element = self._regions.element
        self.finite_strain = self._regions.finite_strain
        self.gauss_points: int = self._comm.allreduce(len(self._quadrature.keys))
        self.unknowns: int = structure.unknowns
        matrix_bytes = stiffness_bytes(self.u.function_space, self._options)
        self.memory_bytes = check_memory(self._regions, self._quadrature, matrix_bytes)
        structure.warn_of_element(any_mesh_will_do=mesh_tolerance == 1)

        self._measures = Measures(structure, self._regions.region_of_cells(), probes)
        self._mesh_check = MeshCheck(
            element, self._measures, self._loads, self._options, plane, mesh_tolerance
        )
        self._validity = Validity(self._quadrature, self._loads, self.finite_strain, plane)
        self._loads.temperature = find_temperature(structure, self._regions, self._options)
        self._newton = Newton(element, self._regions, self._loads, self._options)
        self._buckling = BucklingCheck(element, self._newton.linear, self._measures, mesh_tolerance < 1)
        self._started = False
        self.limit_factors: list[float] = []
        self.mesh_error: float | None = None
        self._count_work()

    def run(
        self,
        factors: Sequence[float] = (1.0,),
        times: Sequence[float] | None = None,
        *,
        arc_length: Mapping[str, int] | None = None,
        output: str | os.PathLike[str] | None = None,
        restart: bool = False,
        checkpoint_interval: int = 1,
        fields: Container[int] | None = None,
        points: Sequence[Sequence[float]] | None = None,
        progress: Callable[[Progress], None] | None = None,
        stop: Callable[[], bool] | None = None,
    ) -> Iterator[StepRecord]:
        """Check the arguments and read any checkpoint now; then solve a step for each item that is taken.

        Args:
            factors: Scale every load that has no factors of its own, one per step.
            times: At the end of each step; by default 1, 2, 3 …
            arc_length: As in `{"max_steps": 200}`: follow the path of equilibria until the factor, which may
                fall, is 1. Evenly spaced `factors` then only bound its change in a step, and the last step
                counts as number `max_steps` too in `fields`.
            output: A folder for the fields and the checkpoint.
            restart: Continue from the checkpoint there, if it has one; its records come first.
            checkpoint_interval: Steps between checkpoints; the end of the run, for any reason, writes one
                too. 0 writes none.
            fields: The steps, counted from 1, whose fields are written; by default all.
            points: Coordinates; the cell of the Gauss point nearest to each is saved. By default two.
            progress: Called on the ranks that pass it. It must not communicate.
            stop: Polled between chunks of cells. Once it is true on any rank, all raise Stopped.

        Raises:
            ConvergenceError: The cut-backs ran out. The steps before are kept.
        """
        if self._started:
            raise InputError(
                "A Simulation runs once. Make a new one, with restart=True to continue this one."
            )
        if arc_length is None:
            steps = LoadSteps(self._newton, Schedule.of(self._loads, factors, times))
        else:
            steps = ArcSteps(self._newton, arc_length, factors, times)
        self.limit_factors = steps.limits
        fields = None if fields is None else _WithLast(fields, steps)
        check_count(checkpoint_interval, "checkpoint_interval", least=0)
        records: list[StepRecord] = []
        files = checkpoint = None
        if output is None:
            if restart:
                raise InputError("A restart needs the `output` folder that holds the checkpoint.")
        else:
            path = Path(output) / "checkpoint.h5"
            files = Output(Path(output), fields, points, self._quadrature, self._regions, self._measures)
            self._mesh_check.folder = Path(output)
            checkpoint = Checkpoint(path, self._regions, self._newton, steps, self._mesh_check)
            if self._comm.bcast(os.path.exists(path)):
                if not restart:
                    raise InputError(
                        f"{plain(path)} is the checkpoint of an earlier run. Continue it with restart=True, "
                        "delete it, or choose another folder."
                    )
                self._started = True
                if self._loads.temperature is not None:
                    self._unload()
                records = checkpoint.restore()
        self._started = True
        self._watch.listen(progress, stop)
        return self._steps(
            steps, records, files, checkpoint if checkpoint_interval else None, checkpoint_interval
        )

    def _steps(
        self,
        steps: LoadSteps,
        records: list[StepRecord],
        files: Output | None,
        checkpoint: Checkpoint | None,
        interval: int,
    ) -> Iterator[StepRecord]:
        saved = len(records)

        def save() -> None:
            nonlocal saved
            if checkpoint is not None and saved < len(records):
                saved = len(records)
                checkpoint.save(records)

        if records and steps.is_over(len(records)):
            self.mesh_error = self._mesh_check.conclude()
        yield from records
        solves = 0
        if files is not None:
            files.prepare()
        if not records:
            self._unload()
        while not steps.is_over(step := len(records)):
            self._watch.step(step, steps.most_steps)
            sweeps = self._newton.sweeps
            try:
                # A checkpoint holds whole steps only, so one that is due later is written before a part.
                outcome = steps.take(step, self._watch, save)
            except Exception as error:
                save()
                if isinstance(error, ConvergenceError):
                    self.mesh_error = self._mesh_check.conclude()
                raise
            finally:
                self._count_work()
            record = self._record(steps.schedule, step, outcome, self._newton.sweeps - sweeps)
            self._validity.check(record.factor)
            self._buckling.check(record.factor)
            self._mesh_check.observe(steps.schedule.levels[step + 1])
            records.append(replace(record, reuse=self._regions.reuse(solves)))
            solves = self.rve_solves
            if files is not None:
                files.write(records)
            if len(records) - saved >= interval or steps.is_over(len(records)):
                save()
            if steps.is_over(len(records)):
                self.mesh_error = self._mesh_check.conclude()
            yield records[-1]

    def _unload(self) -> None:
        self._regions.unload()
        self._mesh_check.start(self._regions.thermal_stress)

    def _record(self, schedule: Schedule, step: int, outcome: Outcome, sweeps: int) -> StepRecord:
        levels, u = schedule.levels[step + 1], owned(self.u)
        temperature = self._loads.temperature
        return StepRecord(
            factor=float(levels[0]),
            time=float(schedule.times[step + 1]),
            residuals=outcome.residuals,
            iterations=sweeps,
            cutbacks=outcome.cutbacks,
            max_displacement=greatest(self._comm, np.linalg.norm(u, axis=1)),
            reactions=self._loads.reactions(self._newton.out_of_balance()),
            displacements=self._loads.mean_displacements(u),
            forces=self._loads.resultants(levels, u),
            min_det_F=self._regions.min_det_F,
            stable=outcome.stable,
            probes=self._measures.of_new_step(levels),
            temperature_range=temperature.range(levels) if temperature else None,
            heat_flows=temperature.flows(levels) if temperature else None,
        )

    def _count_work(self) -> None:
        seconds = sum(region.responder.seconds for region in self._regions.regions)
        self.rve_solves = self._regions.solves()
        self.micro_seconds: list[float] = self._comm.allgather(seconds)


def parts_of(simulation: Simulation) -> tuple[Regions, Newton, Measures]:
    """The working parts, for the rest of fe2fft."""
    return simulation._regions, simulation._newton, simulation._measures  # noqa: SLF001


@dataclass(frozen=True)
class _WithLast:
    """Numbers of steps, where the highest that a run may have stands for its last."""

    numbers: Container[int]
    steps: LoadSteps

    def __contains__(self, step: Any) -> bool:
        return step in self.numbers or (self.steps.is_over(step) and self.steps.most_steps in self.numbers)
