"""The conductivity of a 64³ cell, by fe2fft and by FANS, on one core.

    python benchmarks/conduction.py PATH_TO_THE_FANS_BINARY

FANS stops at a relative L2 residual of 1e-5. Both commands write only the tensor. The call is that of
`RVE.conductivity` in a running program. Errors are against fe2fft at a tolerance of 1e-10.
"""

import json
import statistics
import sys
import tempfile
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from fans import QUICK_START, settings
from measure import error, fe2fft, process, table, use_one_core, warm

CASE = """
materials.matrix = {{ model = "conductor", conductivity = 1.0 }}
materials.spheres = {{ model = "conductor", conductivity = {contrast} }}
output.fields = "none"
[materials.cell]
model = "rve"
scheme = "{scheme}"
cell = {{ file = "phases.npy" }}
phases = {{ 0 = "matrix", 1 = "spheres" }}
"""


def compare(binary: Path, folder: Path, scheme: str, contrast: float, repeats: int = 3) -> list[Any]:
    from fe2fft.micro import RVE, Conductor, geometry

    cell, case = geometry.random_inclusions((64, 64, 64), 0.3), folder / "case.toml"
    cell.save(folder / "phases.npy")
    case.write_text(CASE.format(scheme=scheme, contrast=contrast))
    with h5py.File(folder / "cell.h5", "w") as file:
        file["ms"] = cell.phases.T.astype(np.uint8)
    law = {"matmodel": "LinearThermalIsotropic", "material_properties": {"conductivity": [1.0, contrast]}}
    job = settings([1.0] * 3, scheme) | {
        "problem_type": "thermal",
        "materials": [law | {"phases": [0, 1]}],
        "macroscale_loading": [[[0.01, 0.02, -0.01]]],
        "results": ["homogenized_tangent"],
    }
    (folder / "job.json").write_text(json.dumps(job))

    exact = fe2fft("homogenize", case, "materials.cell.tolerance=1e-10")[1]["conductivity"]
    rve = RVE(cell, [Conductor(conductivity=k) for k in (1.0, contrast)], scheme)
    laps = [
        (
            process(binary, "job.json", "out.h5", cwd=folder, **QUICK_START).seconds,
            fe2fft("homogenize", case)[0].seconds,
            warm(rve.conductivity, 1)[0],
        )
        for _ in range(repeats)
    ]
    theirs, command, call = map(statistics.median, zip(*laps, strict=True))
    with h5py.File(folder / "out.h5") as file:
        found = file[file.visit(lambda name: name if name.endswith("homogenized_tangent") else None)][()]
    errors = f"{error(found, exact):.0e}, {error(rve.conductivity(), exact):.0e}"
    return [f"`{scheme}`", round(contrast), theirs, command, command / theirs, call, call / theirs, errors]


def main(binary: Path) -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
    with tempfile.TemporaryDirectory() as folder:
        rows = [compare(binary, Path(folder), s, c) for s in ("fem", "rotated") for c in (10.0, 1000.0)]
    table(["scheme", "contrast", "FANS, s", "command, s", "share", "call, s", "share", "errors"], rows)


if __name__ == "__main__":
    use_one_core()
    main(Path(sys.argv[1]).resolve())
