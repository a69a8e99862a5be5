"""How one cell's cost grows with its voxels, and shrinks with cores.

    python benchmarks/scaling.py [PICTURE.png]

Each figure is from a process of its own: the time of a warm solve with its tangent, and the peak memory,
that of compiling included.
"""

import json
import os
import sys

import numpy as np
from measure import process, table, warm

SIZES = (16, 24, 32, 48, 64, 96, 128)


def solve(n, cores):
    """A linear sphere ten times as stiff as its matrix, in shear."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-cores:])
    import jax

    from fe2fft.micro import RVE, LinearElastic, geometry

    jax.config.update("jax_enable_x64", True)
    laws = [LinearElastic(E=E, nu=0.3) for E in (1.0, 10.0)]
    rve = RVE(geometry.inclusion(shape=(n, n, n), volume_fraction=0.27), laws)
    seconds, iterations = warm(lambda: rve.solve(0.01 * np.eye(3, k=1)).cg_iterations, 3 if n < 96 else 1)
    print(json.dumps({"seconds": seconds, "iterations": int(iterations)}))


def measured(n, cores=1):
    run = process(sys.executable, __file__, "--solve", n, cores)
    return json.loads(run.output.splitlines()[-1]) | {"megabytes": run.megabytes}


def draw(runs, path):
    import matplotlib.pyplot as plt

    voxels = np.array(SIZES) ** 3
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    growth = voxels * np.log(voxels)
    left.loglog(voxels, growth * runs[4]["seconds"] / growth[4], "--", color="grey", label="N log N")
    left.loglog(voxels, [run["seconds"] for run in runs], "o-", label="stress and tangent")
    left.set(xlabel="voxels N", ylabel="seconds")
    left.legend()
    right.semilogx(voxels, counts := [run["iterations"] for run in runs], "o-")
    right.set(xlabel="voxels N", ylabel="CG iterations of all seven solves", ylim=(0, 1.3 * max(counts)))
    figure.savefig(path, dpi=90)


def main(picture=None):
    runs = [measured(n) for n in SIZES]
    rows = [
        [
            f"{n}³",
            r["iterations"],
            r["seconds"],
            1e9 * r["seconds"] / (n**3 * np.log2(n**3)),
            round(r["megabytes"]),
        ]
        for n, r in zip(SIZES, runs, strict=True)
    ]
    table(["linear cell", "CG iterations", "seconds", "ns per N log₂ N", "peak MB"], rows)
    if picture:
        draw(runs, picture)

    cores = len(os.sched_getaffinity(0))
    shared = measured(128, cores)["seconds"]
    print(f"128³ on {cores} cores: {shared:.3g} s, {runs[-1]['seconds'] / shared:.2f} times as fast.\n")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--solve"]:
        solve(*map(int, sys.argv[2:]))
    else:
        main(*sys.argv[1:])
