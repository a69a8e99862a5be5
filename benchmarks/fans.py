"""fe2fft against FANS on a sphere in a cube: whole processes, one core.

    python benchmarks/fans.py PATH_TO_THE_FANS_BINARY

FANS stops at a relative L2 residual of 1e-5 and writes only averages; fe2fft runs with its defaults and
also writes the local fields. Both errors are against fe2fft at a tolerance of 1e-10.
"""

import json
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from measure import CASES, Run, error, fe2fft, process, table, use_one_core

NO_PICTURES = "output.pictures=false"
QUICK_START = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}  # or Open MPI looks for a network first
MODELS = {
    "linear_elastic": "LinearElasticIsotropic",
    "saint_venant_kirchhoff": "SaintVenantKirchhoff",
    "j2": "J2PlasticityNew_LinearIsotropicHardening",
}
PARAMETERS = {
    "K": "bulk_modulus",
    "mu": "shear_modulus",
    "yield_stress": "yield_stress",
    "hardening": "isotropic_hardening_parameter",
}
MANDEL = np.zeros((6, 3, 3))
for row, (i, j) in enumerate([(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)]):
    MANDEL[row, i, j] = MANDEL[row, j, i] = 1 if i == j else 0.5**0.5
MANDEL = MANDEL.reshape(6, 9)


def sphere64(folder: Path, model: str, scheme: str) -> Path:
    """Write the case of a sphere of radius 0.4, ten times as stiff as its matrix, on 64³ voxels."""
    x = (np.indices((64, 64, 64)) + 0.5) / 64 - 0.5
    np.save(folder / "phases.npy", ((x**2).sum(0) < 0.4**2).astype(np.uint8))
    strain = (np.array([1, -2, 3, 1.5, -2.5, 1]) / 1000 @ MANDEL).reshape(3, 3).tolist()
    linear = model == "linear_elastic"
    (folder / "case.toml").write_text(f"""
        materials.phase0 = {{ model = "{model}", K = 62.5, mu = 28.8462 }}
        materials.phase1 = {{ model = "{model}", K = 625.0, mu = 288.462 }}
        [materials.cell]
        model = "rve"
        scheme = "{scheme}"
        cell = {{ file = "phases.npy", size = [1.0, 1.0, 1.0] }}
        phases = {{ 0 = "phase0", 1 = "phase1" }}
        [homogenize]
        tangent = {str(linear).lower()}
        [[homogenize.steps]]
        {f"strain = {strain}" if linear else "F = [[1.0, 0.1, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]"}
    """)
    return folder / "case.toml"


def settings(size: list[float], scheme: str) -> dict[str, Any]:
    """What all of FANS's jobs have in common."""
    return {
        "microstructure": {"filepath": "cell.h5", "datasetname": "/ms", "L": size},
        "FE_type": {"fem": "HEX8", "rotated": "HEX8R"}[scheme],
        "method": "cg",
        "error_parameters": {"measure": "L2", "type": "relative", "tolerance": 1e-5},
        "n_it": 1000,
    }


def run_fans(binary: Path, path: Path, folder: Path) -> tuple[Run, list[np.ndarray]]:
    """Translate a case, run it, and read back the stress of each step."""
    case = tomllib.loads(path.read_text())
    cell, steps = case["materials"]["cell"], case["homogenize"]["steps"]
    finite = "F" in steps[0]
    basis = np.eye(9) if finite else MANDEL
    with h5py.File(folder / "cell.h5", "w") as file:
        file["ms"] = np.load(path.parent / cell["cell"]["file"]).T.astype(np.uint8)
    groups: dict[str, Any] = {}
    for label, name in cell["phases"].items():
        law = dict(case["materials"][name])
        model = MODELS[law.pop("model")]
        group = groups.setdefault(model, {"matmodel": model, "phases": [], "material_properties": {}})
        group["phases"].append(int(label))
        for key, value in law.items():
            group["material_properties"].setdefault(PARAMETERS[key], []).append(value)
    job = settings(cell["cell"]["size"], cell["scheme"]) | {
        "problem_type": "mechanical",
        "strain_type": "large" if finite else "small",
        "materials": list(groups.values()),
        "macroscale_loading": [
            [(basis @ np.ravel(step["F" if finite else "strain"])).tolist() for step in steps]
        ],
        "results": ["stress_average"] + ["homogenized_tangent"] * case["homogenize"]["tangent"],
    }
    (folder / "job.json").write_text(json.dumps(job))
    run = process(binary, "job.json", "out.h5", cwd=folder, **QUICK_START)
    with h5py.File(folder / "out.h5") as file:
        names: list[str] = []
        file.visit(names.append)
        found = {int(n.split("time_step")[1].split("/")[0]): n for n in names if n.endswith("stress_average")}
        return run, [np.ravel(file[found[step]]) @ basis for step in sorted(found)]


def compare(
    binary: Path, case: Path, folder: Path, variants: dict[str, list[str]], repeats: int
) -> list[Any]:
    """A row for each of the variants of a case, by their names and settings. FANS runs the case as it is."""

    def stresses(summary: Any) -> list[Any]:
        return [step["stress"] for step in summary["steps"]]

    def lap() -> list[Any]:
        return [fe2fft("homogenize", case, *settings, NO_PICTURES) for settings in variants.values()]

    lap()  # fills the compile cache
    exact = stresses(fe2fft("homogenize", case, "materials.cell.tolerance=1e-10")[1])
    laps = [[run_fans(binary, case, folder), *lap()] for _ in range(repeats)]
    (theirs, found), *medians = (
        sorted(runs, key=lambda run: run[0].seconds)[repeats // 2] for runs in zip(*laps, strict=True)
    )
    rows = []
    for name, (ours, summary) in zip(variants, medians, strict=True):
        errors = ", ".join(f"{error(x, exact):.0e}" for x in (found, stresses(summary)))
        memory = f"{theirs.megabytes:.0f}, {ours.megabytes:.0f}"
        rows.append([name, theirs.seconds, ours.seconds, theirs.seconds / ours.seconds, errors, memory])
    return rows


def main(binary: Path, repeats: int = 3) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for title, model in (
            ("linear, with tangent", "linear_elastic"),
            ("finite strain", "saint_venant_kirchhoff"),
        ):
            for scheme in ("fem", "rotated"):
                case = sphere64(folder, model, scheme)
                rows += compare(binary, case, folder, {f"64³ {title}, `{scheme}`": []}, repeats)
        variants = {
            "32³ J2, 12 steps, `fem`": [],
            "the same, with tangents from fe2fft": ["homogenize.tangent=true"],
        }
        rows += compare(binary, CASES / "fans-sphere32-j2-cyclic" / "case.toml", folder, variants, repeats)
    table(["case", "FANS, s", "fe2fft, s", "ratio", "stress errors", "peak MB"], rows)


if __name__ == "__main__":
    use_one_core()
    main(Path(sys.argv[1]).resolve())
