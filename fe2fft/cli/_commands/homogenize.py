"""`fe2fft homogenize`: one cell along a load path, on any number of ranks. Rank 0 speaks."""

import math
import os
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from fe2fft._atomic import replacing
from fe2fft._errors import ConvergenceError, InputError
from fe2fft.cli._case.case_tables import CellCase
from fe2fft.cli._case.material_tables import RveTable
from fe2fft.cli._case.read import located, read_case
from fe2fft.cli._case.step_tables import AXES, StepTable
from fe2fft.cli._display import report
from fe2fft.cli._display.progress import Progress
from fe2fft.cli._process import job, life
from fe2fft.cli._process.copies import Copies
from fe2fft.cli._results import output_folder
from fe2fft.cli._results.summary import Summary


def homogenize(path: Path, folder: Path, settings: list[str], *, overwrite: bool) -> None:
    """Collective."""
    ranks = Copies((os.path.realpath(path), os.path.realpath(folder), settings))
    job.prepare_jax()
    with ranks.together():
        case = read_case(path, settings, CellCase)
    ranks.on_first(lambda: output_folder.check_writable(folder))
    rve, remark = _build(case, path.parent, ranks)
    if rve is None:
        return
    from fe2fft.cli._commands import cell_heat
    from fe2fft.micro import follow_path
    from fe2fft.micro.internal.heat import has_mechanics

    with located(f"materials.{case.material}"):
        conduction = cell_heat.conduction(rve)
    steps = _steps(case, rve) if has_mechanics(rve) or case.homogenize.steps else []
    with located("homogenize.steps"):
        increments = follow_path(rve, steps, **case.homogenize.given("material", "steps")) if steps else ()
    total = sum(step.increments for step in steps)
    with_fields = case.output.field_steps(total or 1, "last")
    life.imports_done()

    try:
        ranks.on_first(lambda: report.moved_aside(output_folder.claim(folder, overwrite=overwrite)))
    except output_folder.InUse:
        if not ranks.apart:
            raise
        life.say(f"The copies cannot share the cell, so another is writing {folder} alone. {ranks.apart}")
        return
    if ranks.first:
        report.cell(case, case.material, rve, mechanics=bool(steps))
        if remark:
            life.say(remark)
    summary = Summary(folder, "homogenize", case, "path.csv")
    summary.data |= {"ranks": ranks.count, "shape": rve.cell.shape, "size": rve.cell.size}
    summary.data["volume_fractions"] = rve.cell.volume_fractions
    ranks.on_first(summary.write)
    with ranks.together():
        if with_fields and not (folder / output_folder.SUMMARY).exists():
            raise InputError(f"every rank writes its part of the fields, but not all can see {folder}.")
    try:
        if conduction:
            entries, fields = cell_heat.conductivity(conduction, bool(with_fields))
            summary.data |= entries
            if with_fields:
                _write_fields(folder / "fields" / "conduction.vti", rve, fields, ranks)
        with Progress(total, shown=ranks.first) as progress:
            for number, increment in enumerate(increments, 1):
                step = _record(increment, rve.finite_strain)
                summary.add(step, _row(step))
                if number in with_fields:
                    fields = rve.fields(increment.result)
                    _write_fields(folder / "fields" / f"step_{number:04}.vti", rve, fields, ranks)
                ranks.on_first(summary.write)
                progress.step_done(report.increment_line(step))
    except ConvergenceError as error:
        summary.data["error"] = str(error)
        with suppress(OSError):
            ranks.on_first(summary.write)
        raise
    if steps and rve.linear:
        summary.data |= cell_heat.expansion(rve, increment.result)
        if increment.result.tangent is not None:
            summary.data["engineering_constants"] = _engineering_constants(rve, increment.result.tangent)
    summary.data["converged"] = True
    ranks.on_first(summary.write)
    with ranks.together():
        if ranks.first:
            report.homogenized(summary.data)
            report.finish(folder, summary.data, case.output.pictures)


def _build(case: CellCase, folder: Path, ranks: Copies) -> tuple[Any, str]:
    """The RVE, split among as many ranks as it can use, and what to say of that. The others get None."""
    from fe2fft.cli._case.build_materials import build_cell, build_materials

    name, started, reason = case.material, ranks.count, ""
    table = case.materials[name]
    assert isinstance(table, RveTable)
    if table.scheme == "fourier":
        reason = 'the "fourier" scheme cannot be split; "rotated" and "fem" can'
        if not ranks.keep_first(1):
            return None, ""
    cell = ranks.shared_cell(lambda: build_cell(name, table, folder))
    if cell.shape[0] < ranks.count:
        reason = f"each needs a layer of voxels, and the cell has {cell.shape[0]} along x"
        if not ranks.keep_first(cell.shape[0]):
            return None, ""
    kind = None
    if ranks.count > 1:
        from fe2fft.micro.internal.slabs import SplitRVE

        ranks.start_jax()
        kind = SplitRVE
    remark = f"Split along x among {started} ranks" if started > 1 else ""
    if ranks.count < started:
        remark = f"Using only {ranks.count} of the {started} ranks: {reason}"
    return build_materials(case, folder, [name], cell, kind)[name], remark


def _steps(case: CellCase, rve: Any) -> list[Any]:
    import numpy as np

    from fe2fft.micro import Step

    steps = []
    for index, table in enumerate(case.homogenize.steps or [StepTable()]):
        with located(f"homogenize.steps[{index}]"):
            strain, stress = table.targets(rve.dim, rve.finite_strain)
        steps.append(
            Step(
                strain=np.array(strain),
                stress=None if stress is None else np.array(stress),
                increments=table.increments,
                time=table.time,
                temperature=table.temperature or 0.0,
            )
        )
    return steps


def _record(increment: Any, finite_strain: bool) -> dict[str, Any]:
    """An entry of `steps` in summary.json."""
    from fe2fft.micro.internal.heat import heat_of

    result, temperature = increment.result, heat_of(increment.result)[0]
    size = result.stress.size
    step = {
        "time": float(increment.time),
        "temperature": None if temperature is None else round(float(temperature), 9) + 0.0,
        "F" if finite_strain else "strain": result.strain.tolist(),
        "stress": result.stress.tolist(),
        "tangent": None if result.tangent is None else result.tangent.reshape(size, size).tolist(),
        "energy": float(result.energy) if math.isfinite(result.energy) else None,
        "newton_iterations": int(result.newton_iterations),
        "cg_iterations": int(result.cg_iterations),
        "cutbacks": int(increment.cutbacks),
        "min_det_F": float(result.min_det_F) if finite_strain else None,
    }
    stable = {"stable": None if result.stable is None else bool(result.stable)} if finite_strain else {}
    return {key: value for key, value in step.items() if value is not None} | stable


def _row(step: dict[str, Any]) -> dict[str, float]:
    return {key: step[key] for key in ("time", "temperature") if key in step} | {
        f"{key}_{AXES[i]}{AXES[j]}": value
        for key in ("F", "strain", "stress")
        for i, row in enumerate(step.get(key, []))
        for j, value in enumerate(row)
    }


def _write_fields(path: Path, rve: Any, fields: dict[str, Any], ranks: Copies) -> None:
    """One file, of which each rank writes its own part."""
    from fe2fft.micro.internal.files import write_vti, write_vti_lines

    ranks.on_first(lambda: path.parent.mkdir(exist_ok=True))
    if ranks.count == 1:
        write_vti(path, rve.cell.size, fields)
        return
    first, lines = rve.lines(fields)
    with ExitStack() as renaming:

        def create() -> Path:
            temporary = renaming.enter_context(replacing(path))
            temporary.write_bytes(b"")
            return temporary

        temporary = ranks.on_first(create)
        with ranks.together():
            write_vti_lines(temporary, rve.cell.size, rve.cell.shape, first, lines)
        ranks.on_first(renaming.close)


def _engineering_constants(rve: Any, tangent: Any) -> dict[str, dict[str, float]]:
    from fe2fft.micro.internal.elastic_constants import bounds, engineering_constants

    voigt, reuss = bounds(rve)
    tangents = {"cell": tangent, "reuss": reuss, "voigt": voigt}
    return {name: engineering_constants(tensor) for name, tensor in tangents.items()}
