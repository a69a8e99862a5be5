"""Writes the files beside it with DAMASK 3.1, from conda-forge, and the stress of its grid solver."""

import json
import subprocess
import tempfile
from pathlib import Path

import damask
import numpy as np

HERE = Path(__file__).parent


def phase(lattice, elastic, h, **slip):
    plastic = {"type": "phenopowerlaw", "h_sl-sl": h, "n_sl": 8, "a_sl": 2, "dot_gamma_0_sl": 1e-3}
    plastic |= {"h_0_sl-sl": 4e9, "xi_inf_sl": 4e8, **slip}
    return lattice | {
        "mechanical": {"output": ["P"], "elastic": {"type": "Hooke"} | elastic, "plastic": plastic}
    }


hexagonal = np.full(69, 1.6)
hexagonal[[0, 4, 12, 29, 56]], hexagonal[[1, 25, 30, 36]] = 1, 0.3
phases = {
    "austenite": phase(
        {"lattice": "cF"},
        {"C_11": 204e9, "C_12": 137e9, "C_44": 126e9},
        [2, 0.5, *[3] * 5],
        N_sl=[12],
        xi_0_sl=[6e7],
    ),
    "ferrite": phase(
        {"lattice": "cI"},
        {"C_11": 233e9, "C_12": 135e9, "C_44": 118e9},
        [1, 1.4, 0.5, *[1.4] * 21],
        N_sl=[12, 12],
        xi_0_sl=[9e7, 1e8],
    ),
    "titanium": phase(
        {"lattice": "hP", "c/a": 1.587},
        {"C_11": 162e9, "C_12": 92e9, "C_44": 47e9, "C_13": 69e9, "C_33": 181e9},
        hexagonal.tolist(),
        N_sl=[3, 0, 6, 12],
        xi_0_sl=[7e7, 0, 8e7, 1.1e8],
    ),
}
turns = damask.Rotation.from_random(6, rng_seed=1)
config = damask.ConfigMaterial(
    phase=phases, homogenization={"one": {"N_constituents": 1, "mechanical": {"type": "pass"}}}
)
config = config.material_add(O=turns, phase=[*phases] * 2, homogenization="one")
config.save(HERE / "material.yaml")
labels = np.random.default_rng(1).integers(0, 6, (5, 3, 3))
size = [1e-5, 0.9e-5, 0.6e-5]
damask.GeomGrid(labels, size).save(HERE / "grid.vti")

rate = [[1e-3, 4e-4, 0], [0, -5e-4, 2e-4], [0, 0, -5e-4]]
step = {
    "boundary_conditions": {"mechanical": {"dot_F": rate}},
    "discretization": {"t": 4, "N": 8},
    "f_out": 8,
}
tight = {"eps_abs_div(P)": 1e-4, "eps_rel_div(P)": 1e-9, "N_iter_max": 1000}


def stress(labels):
    with tempfile.TemporaryDirectory() as folder:
        config.save(f"{folder}/material.yaml")
        damask.GeomGrid(labels, size).save(f"{folder}/grid.vti")
        damask.LoadcaseGrid(solver={"mechanical": "spectral_basic"}, loadstep=[step]).save(
            f"{folder}/load.yaml"
        )
        plastic = {"eps_rel_Lp": 1e-10, "eps_abs_Lp": 1e-14, "eps_rel_state": 1e-10}
        numerics = {"solver": {"grid": {"mechanical": tight}}, "phase": {"mechanical": {"plastic": plastic}}}
        damask.YAML(numerics).save(f"{folder}/numerics.yaml")
        command = "DAMASK_grid -g grid.vti -l load.yaml -m material.yaml -n numerics.yaml -j job"
        subprocess.run(command.split(), cwd=folder, check=True)
        return damask.Result(f"{folder}/job.hdf5").view(increments=-1).place("P").mean(axis=0)


expected = {
    "g": turns.as_matrix(),
    "labels": labels,
    "F": np.eye(3) + 4 * np.array(rate),
    "P": stress(labels),
}
config["phase"]["austenite"]["mechanical"]["plastic"]["h_sl-sl"] = [1, 0.8, 2.5, 0.574, 1.5, 0.3, 1.1]
expected["P_single"] = stress(0 * labels)
(HERE / "expected.json").write_text(
    json.dumps({key: value.tolist() for key, value in expected.items()}) + "\n"
)
