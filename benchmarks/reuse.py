"""What reuse and the skipping of elastic cells save, and the true error of reuse at every point.

    python benchmarks/reuse.py [headline] [errors] [skipping] [scaling] [--picture PNG]

With no part named, all run. Times are of whole commands with one thread a rank, once the solver is compiled.
"""

import argparse
import json
import os
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import measure
import numpy as np
import ranks
from measure import CASES, fe2fft, table

MANY = CASES / "many-points" / "case.toml"
MESHES = [(4, 1), (8, 2), (16, 4), (32, 8), (64, 16), (128, 32), (256, 64), (360, 90)]
MOST_IN_FULL = 1024  # Gauss points; beyond, the time without reuse is extrapolated


def on_ranks(count: int, case: Path, *settings: str) -> tuple[measure.Run, Any]:
    with tempfile.TemporaryDirectory() as out:
        options = [word for setting in settings for word in ("--set", setting)]
        run = measure.process("mpirun", "-n", count, measure.FE2FFT, "run", case, "-o", out, *options)
        return run, json.loads(Path(out, "summary.json").read_text())


def headline() -> None:
    """16,384 points with reuse, against 16 points in full at the same end displacement."""
    fine, bent = "materials.lattice.cell.shape=[169, 169]", "boundary.1.displacement.y=1.2"
    runs = {
        "16 points in full, 169²": (1, CASES / "beam-rotated" / "case.toml", bent),
        "reuse, 169²": (1, MANY, fine),
        "reuse, 169², 2 ranks": (2, MANY, fine),
        "reuse, 41²": (1, MANY),
        "reuse, 41², 2 ranks": (2, MANY),
    }
    turns = [[on_ranks(*run) for run in runs.values()] for _ in range(2)]  # in turn; the first also compiles
    turns.append([on_ranks(*run) for run in list(runs.values())[:2]])
    rows = []
    for i, name in enumerate(runs):
        run, summary = min((turn[i] for turn in turns[1:] if i < len(turn)), key=lambda result: result[0])
        found = summary.get("reuse", {}).get("max_error", "")
        reaction = f"{summary['steps'][0]['reactions']['xmax'][1]:.8e}"
        rows.append([name, summary["rve_solves"], found, reaction, run.seconds, f"{run.megabytes:.0f}"])
    table(["run", "cell solves", "largest error found", "reaction", "seconds", "MB a rank"], rows)
    print(f"With 169² cells, reuse takes {rows[1][4] / rows[0][4]:.2f}× the time of the 16 points.\n")


def errors() -> None:
    """The stress at every point in every step, against a run that solves every cell."""
    from mpi4py import MPI

    import jax

    from fe2fft import ModelWarning
    from fe2fft.coupling import Simulation
    from fe2fft.macro import Boundary, Domain, SolverOptions
    from fe2fft.micro import RVE, Cell, NeoHooke, geometry, use_cache

    jax.config.update("jax_enable_x64", True)
    use_cache(os.environ["FE2FFT_CACHE"])
    warnings.simplefilter("ignore", ModelWarning)

    def solve(
        cell: Cell, size: tuple, cells: tuple, end: dict, factors: list, degree: int = 1, *, reuse: Any
    ) -> Any:
        rve = RVE(cell, [NeoHooke(E=0.01, nu=0.3), NeoHooke(E=1.0, nu=0.3)], tolerance=1e-8)
        boundaries = [Boundary("xmin", dict.fromkeys("xyz"[: cell.dim], 0.0)), Boundary("xmax", **end)]
        domain, solver = Domain.box(size, cells, comm=MPI.COMM_SELF), SolverOptions(reuse_tolerance=reuse)
        simulation = Simulation(domain, {"all": rve}, boundaries, degree=degree, solver=solver)
        steps = [(step, simulation._quadrature.stress_values.copy()) for step in simulation.run(factors)]
        return simulation, *zip(*steps, strict=True)

    wall = np.zeros((21, 21), int)
    wall[:, 9:11] = wall[9:12, 11] = 1  # along x, with a bump
    plane = {
        name: geometry.NAMES[name]((21, 21), 0.3)
        for name in ("honeycomb", "reentrant", "inclusion", "random_inclusions")
    }
    bent = {"displacement": {"y": 1.0}}
    squeezed = {"displacement": {"x": lambda x: -0.18 * x[1], "y": 0.0}}
    problems = {f"{name} beam": (cell, (8, 2), (24, 8), bent, [1]) for name, cell in plane.items()} | {
        "gyroid beam, 3D": (
            geometry.gyroid((8, 8, 8), 0.35),
            (4, 1, 1),
            (8, 3, 3),
            {"displacement": {"y": 0.4, "z": 0.2}},
            [1],
        ),
        "strip under large rotations": (
            plane["inclusion"],
            (30, 1),
            (16, 1),
            {"traction": {"y": 4e-5}},
            [0.05, 0.15, 0.3, 0.6, 1],
            2,
        ),
        "walls that buckle": (Cell(wall), (8, 2), (12, 8), squeezed, [0.2, 0.75, 1]),
    }
    rows = []
    for name, problem in problems.items():
        full, _, expected = solve(*problem, reuse=None)
        for tolerance in (1e-3, 1e-6):
            reused, steps, found = solve(*problem, reuse=tolerance)
            true = max(
                np.linalg.norm(a - b, axis=(1, 2)).max() / np.abs(b).max()
                for a, b in zip(found, expected, strict=True)
            )
            counts = full.gauss_points, full.rve_solves, reused.rve_solves, steps[-1].reuse["fallback_points"]
            rows.append(
                [
                    name,
                    f"{tolerance:.0e}",
                    *counts,
                    f"{max(s.reuse['max_error'] for s in steps):.0e}",
                    f"{true:.0e}",
                ]
            )
            print(*rows[-1], file=sys.stderr)
    table(
        [
            "problem",
            "tolerance",
            "points",
            "solves in full",
            "with reuse",
            "fall-back points",
            "error found",
            "true error",
        ],
        rows,
    )


def skipping() -> None:
    """A plastic cantilever that yields at its clamp, with every cell solved and with elastic ones skipped."""
    problem = {"voxels": 32, "cells": [40, 8], "tip": 0.1}
    every, some = ranks.medians([(1, problem | {"skip_elastic": skip}) for skip in (False, True)], repeats=3)
    print(
        f"With {some['yielded'][0] / some['points']:.1%} of {some['points']:,} points yielded, "
        f"skipping takes {some['seconds']:.1f} s for {every['seconds']:.1f} s "
        f"({every['seconds'] / some['seconds']:.1f}× as fast) and {some['state'] / every['state']:.1%} "
        f"of the state; the reactions differ by {ranks.gap(every, some):.0e}.\n"
    )


def scaling(picture: Path) -> None:
    """The beam of 41² cells on ever finer meshes."""
    from matplotlib.figure import Figure

    def run(cells: tuple[int, int], *settings: str) -> tuple[float, int]:
        done, summary = fe2fft("run", MANY, f"mesh.cells={list(cells)}", "output.fields=none", *settings)
        return done.seconds, summary["rve_solves"]

    run(MESHES[0])  # compiles
    points = np.array([4 * nx * ny for nx, ny in MESHES])
    reused = [run(cells) for cells in MESHES]
    full = [run(cells, "solver={}") for cells, n in zip(MESHES, points, strict=True) if n <= MOST_IN_FULL]
    known = len(full)
    slope = (full[-1][0] - full[0][0]) / (points[known - 1] - points[0])
    line = full[-1][0] + slope * (points - points[known - 1])
    rows = [
        [f"{n:,}", *(full[i][::-1] if i < known else ["", f"({line[i]:.0f})"]), *reused[i][::-1]]
        for i, n in enumerate(points)
    ]
    table(["points", "solves in full", "seconds (extrapolated)", "solves with reuse", "seconds"], rows)

    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.add_subplot(
        xscale="log", yscale="log", xlabel="Gauss points", ylabel="seconds, whole command"
    )
    axes.plot(points[:known], [seconds for seconds, _ in full], "o-", color="C3", label="every cell solved")
    axes.plot(points[known - 1 :], line[known - 1 :], ":", color="C3", label="the same, extrapolated")
    axes.plot(
        points,
        [seconds for seconds, _ in reused],
        "o-",
        color="C0",
        label="reuse to 1e-6, with its cell solves",
    )
    for n, (seconds, solves) in zip(points, reused, strict=True):
        axes.annotate(solves, (n, seconds), (0, -14), textcoords="offset points", ha="center", color="C0")
    axes.margins(y=0.1)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(picture, dpi=130)


def main() -> None:
    parts = {
        "headline": headline,
        "errors": errors,
        "skipping": skipping,
        "scaling": lambda: scaling(args.picture),
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", choices=list(parts))
    parser.add_argument(
        "--picture", type=Path, default=Path("reuse.png"), help="of time against Gauss points"
    )
    args = parser.parse_args()
    os.environ.update(PJRT_NPROC="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with tempfile.TemporaryDirectory() as cache:
        os.environ.setdefault("FE2FFT_CACHE", cache)
        for name in args.parts or ["headline", "skipping", "scaling", "errors"]:  # MPI starts here last
            parts[name]()


if __name__ == "__main__":
    main()
