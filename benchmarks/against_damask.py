"""fe2fft against DAMASK's grid solvers on a polycrystal of 32³ voxels: whole processes, one core.

    python benchmarks/against_damask.py PATH_TO_DAMASK_grid [SOLVER ...]

DAMASK runs at its default tolerances and writes nothing but its log. fe2fft runs with its defaults, and at
DAMASK's own tolerance. Errors are of the mean stress, against a run of the same program
with tight tolerances, since on an even grid the two treat the highest frequency differently.
"""

import base64
import json
import re
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
from fans import QUICK_START
from measure import CASES, Run, error, fe2fft, process, table, use_one_core
from scipy.spatial.transform import Rotation

CASE = CASES / "damask-fcc-32" / "case.toml"
SOLVERS = ["spectral_Galerkin", "spectral_basic", "spectral_polarization"]
MPA = 1e6
GRID = """<?xml version="1.0"?>
<VTKFile type="ImageData" version="0.1" byte_order="LittleEndian" header_type="UInt32">
<ImageData WholeExtent="{extent}" Origin="0 0 0" Spacing="{spacing}" Direction="1 0 0 0 1 0 0 0 1">
<Piece Extent="{extent}">
<CellData>
<DataArray type="Int64" Name="material" format="binary">
{data}
</DataArray>
</CellData>
</Piece>
</ImageData>
</VTKFile>
"""


def write_input(case: Path, folder: Path) -> None:
    """The grid and material.yaml of a case with one fcc phase. JSON is YAML too."""
    materials = tomllib.loads(case.read_text())["materials"]
    cell, law = materials["polycrystal"]["cell"], materials["crystal"]
    grains, (slip,) = np.load(case.parent / cell["file"]), law["slip"]
    data = grains.astype("<i8").tobytes("F")
    (folder / "grid.vti").write_text(
        GRID.format(
            extent=" ".join(f"0 {n}" for n in grains.shape),
            spacing=" ".join(map(str, np.divide(cell["size"], grains.shape))),
            data=base64.b64encode(np.uint32(len(data)).tobytes() + data).decode(),
        )
    )
    plastic = {
        "type": "phenopowerlaw",
        "N_sl": [12],
        "n_sl": [slip["rate_exponent"]],
        "a_sl": [slip["hardening_exponent"]],
        "dot_gamma_0_sl": [slip["rate"]],
        "h_0_sl-sl": [MPA * slip["hardening"]],
        "xi_0_sl": [MPA * slip["initial"]],
        "xi_inf_sl": [MPA * slip["saturation"]],
        "h_sl-sl": [1] + [law["latent"]] * 6,
    }
    elastic = {"type": "Hooke"} | {f"C_{ij}": MPA * law[f"C{ij}"] for ij in (11, 12, 44)}
    turns = Rotation.from_euler("ZXZ", np.loadtxt(case.parent / cell["orientations"]), degrees=True)
    sections = {
        "homogenization": {"one": {"N_constituents": 1, "mechanical": {"type": "pass"}}},
        "phase": {"metal": {"lattice": "cF", "mechanical": {"elastic": elastic, "plastic": plastic}}},
        "material": [
            {"homogenization": "one", "constituents": [{"phase": "metal", "v": 1.0, "O": q}]}
            for q in turns.as_quat(canonical=True, scalar_first=True).tolist()
        ],
    }
    (folder / "material.yaml").write_text(as_yaml(sections))


def as_yaml(sections: dict) -> str:
    return "".join(f"{name}: {json.dumps(value)}\n" for name, value in sections.items()).replace('"', "")


def run_damask(binary: Path, case: Path, folder: Path, solver: str, tight: bool) -> tuple[Run, np.ndarray]:
    """The run, and the mean stress after each increment of a pull along x."""
    (step,) = tomllib.loads(case.read_text())["homogenize"]["steps"]
    rate = (step["F"]["xx"] - 1) / step["time"]
    conditions = {
        "dot_F": [[rate, 0, 0], [0, "x", 0], [0, 0, "x"]],
        "P": [["x", "x", "x"], ["x", 0, "x"], ["x", "x", 0]],
    }
    load = {
        "boundary_conditions": {"mechanical": conditions},
        "discretization": {"t": step["time"], "N": step["increments"]},
        "f_out": "none",
    }
    (folder / "load.yaml").write_text(as_yaml({"solver": {"mechanical": solver}, "loadstep": [load]}))
    limits = {"eps_rel_div(P)": 1e-6, "eps_rel_P": 1e-6, "eps_abs_P": 1.0, "N_iter_max": 500}
    (folder / "numerics.yaml").write_text(as_yaml({"solver": {"grid": {"mechanical": limits}}}))
    for old in folder.glob("*.hdf5"):
        old.unlink()
    files = ["-g", "grid.vti", "-l", "load.yaml", "-m", "material.yaml", *["-n", "numerics.yaml"] * tight]
    run = process(binary, *files, cwd=folder, **QUICK_START)
    increments = re.split(r"increment \d+ converged", run.output)[:-1]
    last = [
        text.rpartition("Piola--Kirchhoff stress")[2].partition("=")[2].split()[:9] for text in increments
    ]
    return run, np.array(last, float).reshape(-1, 3, 3)


def main(binary: Path, solvers: list[str]) -> None:
    def ours(*settings: str) -> tuple[Run, np.ndarray]:
        run, summary = fe2fft("homogenize", CASE, "output.pictures=false", *settings)
        return run, np.array([step["stress"] for step in summary["steps"]])

    our_exact = ours("materials.polycrystal.tolerance=1e-9")[1]  # it also fills the compile cache
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_input(CASE, folder)
        exact = run_damask(binary, CASE, folder, solvers[0], tight=True)[1]
        print("The references are done; the timed runs follow.", file=sys.stderr, flush=True)
        runs = [(f"DAMASK, `{s}`", *run_damask(binary, CASE, folder, s, tight=False), exact) for s in solvers]
    fastest = min(run.seconds for _, run, *_ in runs)
    runs.append(("fe2fft, defaults", *ours(), our_exact))
    runs.append(("fe2fft, `tolerance = 5e-4`", *ours("materials.polycrystal.tolerance=5e-4"), our_exact))
    table(
        ["program", "seconds", "times faster", "stress error", "peak MB"],
        [
            [name, run.seconds, fastest / run.seconds, error(stress, exact), round(run.megabytes)]
            for name, run, stress, exact in runs
        ],
    )


if __name__ == "__main__":
    use_one_core()
    main(Path(sys.argv[1]).resolve(), sys.argv[2:] or SOLVERS)
