"""`fe2fft run`: a structure along its load path, on any number of ranks. Rank 0 writes and speaks."""

import math
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from fe2fft._errors import ConvergenceError, InputError, ModelWarning
from fe2fft.cli._case.case_tables import StructureCase
from fe2fft.cli._case.read import located, read_case
from fe2fft.cli._case.step_tables import AXES
from fe2fft.cli._display import report
from fe2fft.cli._display.progress import Progress
from fe2fft.cli._display.reuse_hint import ReuseHint
from fe2fft.cli._process import job, life, signals
from fe2fft.cli._results import output_folder
from fe2fft.cli._results.summary import Summary


def run(path: Path, folder: Path, settings: list[str], *, restart: bool, overwrite: bool) -> None:
    """Collective."""
    comm = job.connect()
    job.prepare_jax()
    case = read_case(path, settings, StructureCase)
    _on_first_rank(comm, lambda: output_folder.check_writable(folder))
    simulation = _build(case, path.parent)
    from fe2fft.coupling import Stopped
    from fe2fft.macro import SolverOptions

    factors, arc_length = case.loading.path, case.loading.arc_length
    with_fields = case.output.field_steps(arc_length.max_steps if arc_length else len(factors), "all")
    life.imports_done()

    resume = restart and _on_first_rank(comm, (folder / output_folder.CHECKPOINT).exists)
    if restart and not resume:
        warnings.warn(f"{folder} has no checkpoint, so the run starts anew.", ModelWarning, stacklevel=1)
    _on_first_rank(
        comm, lambda: report.moved_aside(output_folder.claim(folder, overwrite=overwrite, resume=resume))
    )
    progress = Progress(None if arc_length else len(factors), shown=comm.rank == 0)
    summary = Summary(folder, "run", case, "load_displacement.csv")
    summary.data |= {"ranks": comm.size, "gauss_points": simulation.gauss_points, "rve_solves": 0}
    # After a restart the earlier summary stands until all its steps are back, and solving begins.
    reopen = cache(summary.write)
    hint = ReuseHint(len(factors))

    def watch(event: Any) -> None:
        if resume:
            reopen()
        if event.event == "cells" and case.solver.reuse_tolerance is None:
            hint.cells(event.cells_done, event.cells, time.monotonic())
        _show(event, progress, case.solver.tolerance or SolverOptions.tolerance)

    records = simulation.run(
        factors,
        times=case.loading.times,
        arc_length=arc_length and arc_length.given(),
        output=folder,
        restart=resume,
        checkpoint_interval=case.output.checkpoint_interval,
        points=case.output.points,
        fields=with_fields,
        progress=watch if comm.rank == 0 else None,
        stop=lambda: bool(signals.received),
    )
    summary.data["limit_factors"] = simulation.limit_factors
    signals.deferred = True

    def save() -> None:
        summary.data |= {"rve_solves": simulation.rve_solves, "mesh_error": simulation.mesh_error}
        summary.data["seconds"]["micro_by_rank"] = simulation.micro_seconds
        _on_first_rank(comm, summary.write)

    if comm.rank == 0:
        report.structure(case, simulation, comm.size)
    if not resume:
        save()
    try:
        with progress:
            for record in records:
                step = record.as_dict()
                summary.add(step, _row(step))
                if "reuse" in step:
                    summary.data["reuse"] = report.reuse_totals(summary.data["steps"])
                if not record.restored:
                    save()
                progress.step_done(report.step_line(step), restored=record.restored)
    except (ConvergenceError, Stopped) as error:
        summary.data["error"] = str(error) if isinstance(error, ConvergenceError) else "stopped by a signal"
        with suppress(OSError):
            save()
        planned = "" if arc_length else f" of {len(factors)}"
        kept = f"{len(summary.data['steps'])}{planned} steps are kept in {folder}"
        if isinstance(error, ConvergenceError):
            raise ConvergenceError(f"{error}\n{kept}.") from error
        how = "; --restart continues." if case.output.checkpoint_interval else "."
        raise signals.Stopped(max(comm.allgather(signals.received)), kept + how) from None
    except (InputError, MemoryError) as error:
        summary.data["error"] = str(error)
        if comm.rank == 0:  # an error of this kind may not have reached the others
            with suppress(OSError):
                summary.write()
        raise
    summary.data["converged"] = True
    save()
    signals.deferred = False
    if comm.rank == 0:
        report.solved(summary.data)
    _on_first_rank(comm, lambda: report.finish(folder, summary.data, case.output.pictures))


def _build(case: StructureCase, folder: Path) -> Any:
    """Read and check everything, writing nothing. Collective."""
    from fe2fft._ranks import together
    from fe2fft.cli._case.build_materials import build_materials
    from fe2fft.coupling import Simulation
    from fe2fft.macro import Boundary, SolverOptions

    boundaries = []
    for index, table in enumerate(case.boundary):
        with located(f"boundary[{index}]"):
            boundaries.append(Boundary(**table.keywords()))
    with located("solver"):
        solver = SolverOptions(**case.solver.given())
    with located("mesh"):
        domain = case.mesh.build(folder)
    for point in case.output.points or []:
        if len(point) != domain.dim:
            raise InputError(
                f"output.points: {point} has {len(point)} coordinates, but the mesh is {domain.dim}D."
            )
    with together(domain.mesh.comm):  # a node may lack a file that the others have
        materials = build_materials(case, folder, list(case.regions.values()))
    return Simulation(
        domain,
        regions={region: materials[name] for region, name in case.regions.items()},
        boundaries=boundaries,
        plane=case.plane,
        body_force=case.loading.body_force,
        temperature=case.loading.temperature,
        solver=solver,
        orientations={region: table.given() for region, table in (case.orientations or {}).items()},
        probes={probe.name: probe.at for probe in case.probe or []},
        **case.element.given(),
    )


def _on_first_rank[T](comm: Any, work: Callable[[], T]) -> T:
    """Do `work` on rank 0, and give all ranks its value or its error. Collective."""
    from fe2fft._ranks import together

    with together(comm):
        value = work() if comm.rank == 0 else None
    return comm.bcast(value)


def _show(event: Any, progress: Progress, tolerance: float) -> None:
    if event.event == "cells":
        progress.cells(event.cells_done, event.cells)
    elif event.event == "cutback":
        progress.cutback(f"  cut back in step {event.step + 1}: {event.message}")
    elif event.residual is not None:
        # Newton doubles its digits at every iteration, so the work goes with their logarithm.
        wanted = -math.log10(tolerance)
        digits = -math.log10(min(max(event.residual, tolerance), 1))
        part = (1 + math.log2(1 + digits)) / (2 + math.log2(1 + wanted))
        progress.newton(event.iteration, event.residual, part)


def _row(step: dict[str, Any]) -> dict[str, float]:
    columns = {"displacement": "displacements", "reaction": "reactions", "force": "forces"}
    row = {key: step[key] for key in ("factor", "time", "max_displacement")}
    for column, key in columns.items():
        for on, vector in step.get(key, {}).items():
            row |= {f"{column}_{axis}[{on}]": value for axis, value in zip(AXES, vector, strict=False)}
    for name, probe in step.get("probes", {}).items():
        axes = list(enumerate(AXES[: len(probe["at"])]))
        row |= {f"probe_displacement_{a}[{name}]": probe["displacement"][i] for i, a in axes}
        row |= {f"probe_stress_{a}{b}[{name}]": probe["stress"][i][j] for i, a in axes for j, b in axes}
        if "temperature" in probe:
            row[f"probe_temperature[{name}]"] = probe["temperature"]
    row |= dict(zip(("min_temperature", "max_temperature"), step.get("temperature_range", ()), strict=False))
    row |= {f"heat_flow[{on}]": flow for on, flow in step.get("heat_flows", {}).items()}
    return row
