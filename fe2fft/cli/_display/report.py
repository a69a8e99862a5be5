"""What the commands print before, during and after a solve. Plain text, from the summary's own data."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fe2fft._text import plain
from fe2fft.cli._case.case_tables import Case, StructureCase
from fe2fft.cli._case.material_tables import RveTable
from fe2fft.cli._case.phase_keys import materials_by_label
from fe2fft.cli._case.step_tables import AXES
from fe2fft.cli._display.progress import duration
from fe2fft.cli._process.life import say

Data = dict[str, Any]
_COARSE = 0.15  # the default mesh_tolerance
_VOIGT = {2: ["xx", "yy", "xy"], 3: ["xx", "yy", "zz", "yz", "xz", "xy"]}


def moved_aside(aside: Path | None) -> None:
    if aside:
        say(f"The earlier result is now in {min(str(aside), os.path.relpath(aside), key=len)}")


def cell(case: Case, name: str, rve: Any, mechanics: bool = True) -> None:
    table, fractions = case.materials[name], rve.cell.volume_fractions
    assert isinstance(table, RveTable)
    shares: dict[str, float] = {}
    for label, material in materials_by_label(table.phases, rve.cell).items():
        shares[material] = shares.get(material, 0) + fractions[label]
    kind = _kinematics(case, rve) if mechanics else "conduction"
    phases = ", ".join(f"{share:.1%} {plain(material)}" for material, share in shares.items())
    say(
        f"{plain(name)}: {'×'.join(map(str, rve.cell.shape))} voxels, {table.scheme} scheme, "
        f"{kind}; {phases if len(shares) <= 6 else _count(len(shares), 'material')}"
    )


def structure(case: StructureCase, simulation: Any, ranks: int) -> None:
    say(
        f"{_count(simulation.gauss_points, 'Gauss point')}, {_count(simulation.unknowns, 'unknown')}, "
        f"{_kinematics(case, simulation)}, {_count(ranks, 'rank')}"
    )


def increment_line(step: Data) -> str:
    largest = max((value for row in step["stress"] for value in row), key=abs)
    return (
        f"largest stress {largest:<11.5g} {step['newton_iterations']} Newton, "
        f"{step['cg_iterations']} CG iterations{_cutbacks(step)}"
    ) + ", unstable" * (step.get("stable") is False)


def step_line(step: Data) -> str:
    residuals = step["residuals"] or [0.0]
    return (
        f"factor {step['factor']:<8.4g} max displacement {step['max_displacement']:<10.4g} "
        f"residual {residuals[-1]:.1e} after {_count(len(step['residuals']), 'iteration')}{_cutbacks(step)}"
        f"{', unstable' * (step['stable'] is False)}"
    )


def homogenized(summary: Data) -> None:
    if summary["steps"]:
        _mechanics(summary)
    axes = list(AXES[: len(summary["shape"])])
    for key in ("expansion", "conductivity"):
        if key in summary:
            _matrix(key.capitalize(), axes, summary[key])
    if bounds := summary.get("conductivity_bounds"):
        kinds = summary["conductivity"], bounds["reuss"], bounds["voigt"]
        rows = [[f"k_{axis}", *(f"{k[i][i]:.6g}" for k in kinds)] for i, axis in enumerate(axes)]
        _table(["Bounds", "cell", "Reuss", "Voigt"], rows)


def _mechanics(summary: Data) -> None:
    last = summary["steps"][-1]
    axes = list(AXES[: len(last["stress"])])
    finite = "F" in last
    if any(map(any, last["stress"])):
        key = "F" if finite else "strain"
        _matrix("F" if finite else "Strain", axes, last[key])
        _matrix("Stress P" if finite else "Stress", axes, last["stress"])
    if "tangent" in last:
        pairs = [i + j for i in axes for j in axes]
        shown = pairs if finite else _VOIGT[len(axes)]
        rows = [[last["tangent"][pairs.index(a)][pairs.index(b)] for b in shown] for a in shown]
        _matrix("Tangent", shown, rows)
    if constants := summary.get("engineering_constants"):
        kinds = [constants[kind] for kind in ("cell", "reuss", "voigt")]
        rows = [
            [name, *(f"{kind[name]:.6g}" if name in kind else "-" for kind in kinds)] for name in kinds[0]
        ]
        _table(["Constants", "cell", "Reuss", "Voigt"], rows)


def solved(summary: Data) -> None:
    reactions = summary["steps"][-1]["reactions"]
    forces = (force for step in summary["steps"] for force in step["reactions"].values())
    largest = max((abs(value) for force in forces for value in force), default=0)
    if reactions:  # a body that only conducts has no supports
        _table(
            ["Reaction", *AXES[: max(map(len, reactions.values()))]],
            [[plain(on), *(_number(x, largest, 7) for x in force)] for on, force in reactions.items()],
        )
        for name, probe in summary["steps"][-1].get("probes", {}).items():
            _probe(plain(name), probe)
    _heat(summary["steps"][-1])
    _mesh_error(summary)
    if limits := summary["limit_factors"]:
        say(f"\nThe load peaked at factor {', '.join(f'{factor:.5g}' for factor in limits)}")
    if reuse := summary.get("reuse"):
        say(
            f"\nReuse: {_count(reuse['true_solves'], 'true solve')} for "
            f"{_count(summary['gauss_points'], 'Gauss point')}; largest error found {reuse['max_error']:.1e}"
        )
    elif summary["rve_solves"]:
        say(f"\n{_count(summary['rve_solves'], 'cell solve')}")


def _heat(step: Data) -> None:
    if "temperature_range" in step:
        say("\nTemperature " + " to ".join(dict.fromkeys(f"{T:.6g}" for T in step["temperature_range"])))
        for name, probe in step.get("probes", {}).items():
            say(f"  at probe {plain(name)}: {probe['temperature']:.6g}")
        for on, flow in step.get("heat_flows", {}).items():
            say(f"  heat flow in through {plain(on)}: {flow:.6g}")


def _probe(name: str, probe: Data) -> None:
    axes = AXES[: len(probe["at"])]
    rows = {"displacement": probe["displacement"]}
    rows |= {f"stress {axis}": row for axis, row in zip(axes, probe["stress"], strict=True)}
    sizes = [max(map(abs, probe["displacement"])), max(abs(x) for row in probe["stress"] for x in row)]
    texts = [[key, *(_number(x, sizes[key != "displacement"]) for x in row)] for key, row in rows.items()]
    _table([f"Probe {name}", *axes], texts)


def _mesh_error(summary: Data) -> None:
    """One line, unless a warning has said it."""
    error, accepted = summary["mesh_error"], summary["case"]["element"].get("mesh_tolerance", _COARSE)
    if error is not None and error <= accepted:
        note = ": a coarse mesh, which this case accepts" if error > _COARSE else ""
        say(f"\nMesh error about {100 * error:.{0 if error > 0.1 else 1}f}% in the energy norm{note}")


def reuse_totals(steps: list[Data]) -> Data:
    """The figures of reuse over all steps."""
    records = [step["reuse"] for step in steps if "reuse" in step]
    return {
        "true_solves": sum(record["true_solves"] for record in records),
        "max_error": max(record["max_error"] for record in records),
    }


def finish(folder: Path, summary: Data, pictures: bool) -> None:
    """Draw the curve of a path of several steps, and say where the result is."""
    if pictures and len(summary["steps"]) > 1:
        from fe2fft.cli._display.drawing import curves

        curves.save(folder, summary)
    say(f"\nDone in {duration(summary['seconds']['total'])}. Results are in {folder}")


def _kinematics(case: Case, model: Any) -> str:
    plane = f"plane {case.plane}, " if model.dim == 2 else ""
    return f"{plane}{'finite' if model.finite_strain else 'small'} strain"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _cutbacks(step: Data) -> str:
    return f", {_count(step['cutbacks'], 'cut-back')}" if step["cutbacks"] else ""


def _number(value: float, largest: float, digits: int = 6) -> str:
    """What is far below the accuracy of the largest entry is noise, and shown as 0."""
    return f"{value:.{digits}g}" if abs(value) > 1e-8 * largest else "0"


def _matrix(title: str, names: list[str], rows: list[list[float]]) -> None:
    largest = max(abs(value) for row in rows for value in row)
    texts = [[_number(value, largest) for value in row] for row in rows]
    _table([title, *names], [[name, *row] for name, row in zip(names, texts, strict=True)])


def _table(head: list[str], rows: Iterable[list[str]]) -> None:
    lines = [head, *([f"  {name}", *rest] for name, *rest in rows)]
    first = max(10, *(len(line[0]) for line in lines))
    width = max(10, *(len(text) for line in lines for text in line[1:])) + 2
    say("\n" + "\n".join(name.ljust(first) + "".join(t.rjust(width) for t in rest) for name, *rest in lines))
