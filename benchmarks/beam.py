"""The benchmark beam against the paper's method, and the cost of starting: whole processes, one core."""

import os
import sys
import tempfile

from measure import CASES, FE2FFT, HERE, fe2fft, process, table, use_one_core

BEAM = CASES / "beam" / "case.toml"
OTHER_INPUTS = ("materials.wall.E=3.0", "loading.factors=[0.5]", "mesh.cells=[5,1]")


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:  # JAX's solvers, and the forms that FFCx compiles
        os.environ.update(XDG_CACHE_HOME=cache, FE2FFT_CACHE=f"{cache}/solvers")
        cold, _ = fe2fft("run", BEAM)
        ours, summary = fe2fft("run", BEAM, repeats=5)
        compiled = len(os.listdir(os.environ["FE2FFT_CACHE"]))
        fe2fft("run", BEAM, *OTHER_INPUTS)
        new = len(os.listdir(os.environ["FE2FFT_CACHE"])) - compiled
        paper = process(sys.executable, HERE / "paper_method.py")
    runs = [
        ("the paper's method", paper, float(paper.output.split()[-1])),
        ("fe2fft", ours, summary["steps"][0]["reactions"]["xmax"][1]),
        ("fe2fft, empty caches", cold, None),
    ]
    table(
        ["beam", "seconds", "times faster", "peak MB", "reaction"],
        [
            [
                name,
                run.seconds,
                paper.seconds / run.seconds,
                round(run.megabytes),
                f"{force:.7e}" if force else "",
            ]
            for name, run, force in runs
        ],
    )
    print(f"Another modulus, load and mesh compiled {new} new solvers.")
    print(f"fe2fft --help took {process(FE2FFT, '--help', repeats=5).seconds:.2f} s.\n")


if __name__ == "__main__":
    use_one_core()
    main()
