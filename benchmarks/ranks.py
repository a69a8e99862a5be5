"""How a plastic FE² run scales with ranks and Gauss points.

    python benchmarks/ranks.py [--voxels 32] [--scale 1.0] [--repeats 5]

The part is a cantilever of a particle composite. It yields near the clamp only, so the plastic zone lies
in the cells of one of two ranks. Each row is the median of several launches of unbound ranks with one compute
thread each, timed over the load steps after a warm-up that compiles. Yielded points are given by the rank
that owns their element, and the seconds in cells by the rank that spent them.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings

FACTORS = [0.7, 1.0, 0.4]


def measure(voxels: int, cells: list[int], tip: float, skip_elastic: bool) -> None:
    """Solve the beam on the ranks of this launch, and print the figures as JSON."""
    from mpi4py import MPI

    import jax
    import numpy as np

    from fe2fft import ModelWarning
    from fe2fft.coupling import Simulation
    from fe2fft.macro import Boundary, Domain, SolverOptions
    from fe2fft.micro import J2, RVE, geometry, use_cache

    jax.config.update("jax_enable_x64", True)
    use_cache(os.environ["FE2FFT_CACHE"])
    warnings.simplefilter("ignore", ModelWarning)
    comm = MPI.COMM_WORLD
    matrix = J2(E=70e3, nu=0.33, yield_stress=150.0, hardening=2e3)
    particle = J2(E=200e3, nu=0.25, yield_stress=600.0, hardening=8e3)
    rve = RVE(geometry.inclusion(shape=(voxels, voxels), volume_fraction=0.25), [matrix, particle])

    def beam(cells: list[int], tip: float) -> Simulation:
        supports = [Boundary("xmin", {"x": 0.0, "y": 0.0}), Boundary("xmax", {"y": tip})]
        solver = SolverOptions(skip_elastic=skip_elastic)
        return Simulation(Domain.box((8.0, 1.0), cells), {"all": rve}, supports, solver=solver)

    list(beam([8, 2], 0.2).run(FACTORS))
    simulation = beam(cells, tip)
    comm.barrier()
    start = time.perf_counter()
    steps = list(simulation.run(FACTORS))
    seconds = time.perf_counter() - start

    regions = simulation._regions
    responder = regions.regions[0].responder
    figures = {
        "points": simulation.gauss_points,
        "yielded": comm.allgather(int(np.count_nonzero(regions.plastic_strain))),
        "seconds": seconds,
        "micro": simulation.micro_seconds,
        "solves": simulation.rve_solves,
        "sweeps": sum(step.iterations for step in steps),
        "state": comm.allreduce(8 * responder.batch.row_size * len(responder._held)),
        "row": 8 * responder.batch.row_size,
        "peak": comm.allreduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, op=MPI.MAX),
        "reactions": [step.reactions["xmax"][1] for step in steps],
    }
    if comm.rank == 0:
        print(json.dumps(figures))


def launch(ranks: int, problem: dict) -> dict:
    """The figures of `measure`, from processes of their own."""
    launcher = ["mpirun", "-n", str(ranks), sys.executable, "-m", "mpi4py"]
    command = [*launcher, __file__, "--measure", json.dumps(problem)]
    threads = {"PJRT_NPROC": "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, env=os.environ | threads, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def medians(launches: list[tuple[int, dict]], repeats: int) -> list[dict]:
    """The run of median time for each launch. They take turns, so that a drift in speed hits all alike."""
    laps = [[launch(*arguments) for arguments in launches] for _ in range(repeats)]
    return [sorted(runs, key=lambda run: run["seconds"])[repeats // 2] for runs in zip(*laps, strict=True)]


def row(name: str, run: dict) -> None:
    """Print a line of the table."""
    yielded = " + ".join(map(str, run["yielded"]))
    print(
        f"| {name} | {len(run['micro'])} | {run['points']:,} | {yielded} | {run['solves']:,} "
        f"| {run['seconds']:.2f} | {', '.join(f'{s:.2f}' for s in run['micro'])} "
        f"| {run['state'] / 1e6:.1f} | {run['peak'] / 1e6:.0f} |",
    )


def gap(a: dict, b: dict) -> float:
    """The largest difference in the reactions, over the largest reaction."""
    pairs = zip(a["reactions"], b["reactions"], strict=True)
    return max(abs(x - y) for x, y in pairs) / max(map(abs, a["reactions"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--voxels", type=int, default=32, help="along each side of the cell")
    parser.add_argument("--scale", type=float, default=1.0, help="of the number of elements along the beam")
    parser.add_argument("--repeats", type=int, default=5, help="launches of each row")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.measure:
        return measure(**json.loads(args.measure))

    cache = tempfile.TemporaryDirectory()
    os.environ.setdefault("FE2FFT_CACHE", cache.name)

    def problem(cells: tuple[int, int], tip: float, skip_elastic: bool) -> dict:
        along = max(round(cells[0] * args.scale), 2)
        return {"voxels": args.voxels, "cells": [along, cells[1]], "tip": tip, "skip_elastic": skip_elastic}

    zone = problem((48, 8), 0.14, True)
    one, two = medians([(1, zone), (2, zone)], args.repeats)
    few, many = medians([(1, problem(cells, 0.1, False)) for cells in ((16, 2), (40, 8))], args.repeats)

    print("| run | ranks | points | yielded | solves | seconds | in cells | state, MB | peak, MB |")
    print("| --- |" + " ---: |" * 8)
    for run in (one, two):
        row("plastic zone at the clamp", run)
    for run in (few, many):
        row("every cell solved", run)

    (micro,), visits = one["micro"], one["sweeps"] * one["points"]
    print(
        f"\nTwo ranks: {one['seconds'] / two['seconds']:.2f}× as fast as one; their times in cells differ "
        f"by {1 - min(two['micro']) / max(two['micro']):.0%}, the reactions by {gap(one, two):.0e}."
        f"\n{many['points'] / few['points']:.0f}× the points: {many['seconds'] / few['seconds']:.1f}× the "
        f"time, {many['state'] / few['state']:.1f}× the state."
        f"\nCost model, {args.voxels}² plastic cell: c = {1e3 * micro / one['solves']:.2f} ms, "
        f"m = {1e6 * (one['seconds'] - micro) / visits:.1f} µs, s = {one['sweeps'] / len(FACTORS):.1f}, "
        f"r = {one['row'] / 1e3:.0f} kB."
    )


if __name__ == "__main__":
    main()
