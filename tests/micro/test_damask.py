"""DAMASK's grid and material.yaml, against files that DAMASK wrote and a stress that it found."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
import yaml

from fe2fft import InputError
from fe2fft.micro import RVE, Step, follow_path
from fe2fft.micro._damask import read_damask

FILES = Path(__file__).parent / "damask"
EXPECTED = {key: np.array(value) for key, value in json.loads((FILES / "expected.json").read_text()).items()}
PLASTIC, ELASTIC = "phase austenite mechanical plastic", "phase austenite mechanical elastic"


def changed(folder, **changes):
    """The model with other values; each keyword is a path of keys, with spaces between them."""
    config = yaml.safe_load((FILES / "material.yaml").read_text())
    for path, value in changes.items():
        *parents, last = (int(key) if key.isdigit() else key for key in path.split())
        node = config
        for key in parents:
            node = node[key]
        node[last] = value
    (folder / "material.yaml").write_text(yaml.safe_dump(config))
    return read_damask(FILES / "grid.vti", folder / "material.yaml")


def test_the_cell_has_damasks_voxels_and_the_transposes_of_its_matrices():
    cell, laws = read_damask(FILES / "grid.vti", FILES / "material.yaml")
    assert (cell.phases == EXPECTED["labels"]).all() and np.allclose(
        cell.size, [1e-5, 0.9e-5, 0.6e-5], atol=0
    )
    assert np.allclose(cell.rotations, EXPECTED["g"].swapaxes(1, 2), atol=1e-12)
    assert not np.allclose(cell.rotations, EXPECTED["g"], atol=0.1)
    assert list(cell.phase_names.values()) == ["austenite", "ferrite", "titanium"] * 2
    assert laws[0] is laws[3] and laws[0].slip[0]["hardening"] == 8e9
    assert [(laws[n].latent, laws[n].coplanar) for n in range(3)] == [(1.5, 0.25), (1.4, 0.5), (1.6, 0.3)]


@pytest.mark.full
def test_three_lattices_with_coplanar_hardening_give_damasks_stress():
    rve = RVE(*read_damask(FILES / "grid.vti", FILES / "material.yaml"), scheme="fourier", tolerance=1e-9)
    *_, last = follow_path(rve, [Step(EXPECTED["F"], increments=8, time=4)], tangent=False, stability=False)
    assert abs(last.result.stress - EXPECTED["P"]).max() < 1e-6 * abs(EXPECTED["P"]).max()


@pytest.mark.full
def test_seven_kinds_of_pairs_harden_a_crystal_as_in_damask(tmp_path):
    cell, laws = changed(tmp_path, **{f"{PLASTIC} h_sl-sl": [1, 0.8, 2.5, 0.574, 1.5, 0.3, 1.1]})
    law, R = laws[0], cell.rotations[0]
    state, update = law.initial_state(), jax.jit(law.update)
    for share in np.arange(1, 9) / 8:
        P, state = update(R.T @ (np.eye(3) + share * (EXPECTED["F"] - np.eye(3))) @ R, state, 0.5)
    assert abs(R @ P @ R.T - EXPECTED["P_single"]).max() < 1e-6 * abs(EXPECTED["P_single"]).max()


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (f"{PLASTIC} type", "dislotwin", "austenite.mechanical.plastic: the model dislotwin"),
        (f"{PLASTIC} N_tw", [12], "twinning"),
        (f"{PLASTIC} N_sl", [6], "6 of the 12 systems"),
        (f"{PLASTIC} a_non-Schmid", [[0.9, 0.1], []], "non-Schmid"),
        (
            "phase ferrite mechanical plastic h_sl-sl",
            [1, 1, 1, 0.574, *[1] * 20],
            "entry 2 is 1 and entry 4 is 0.574",
        ),
        (f"{PLASTIC} h_sl-sl", [1, 1, 1.4], "has 3 entries, but its families need 7"),
        (f"{PLASTIC} xi_0_sl", [[1e8] * 11 + [2e8]], "xi_0_sl that differs"),
        (f"{PLASTIC} xi_0_sl", [1e8, 1e8], "has 2 entries, but N_sl has 1"),
        (f"{PLASTIC} h_int", [0.1], "plastic: h_int"),
        (f"{ELASTIC} C_11", "stiff", "C_11 must be a number"),
        (f"{ELASTIC} C_11", 1e9, "phase.austenite: .*stable"),
        ("phase austenite lattice", "tI", "the lattice tI"),
        ("phase ferrite mechanical eigen", [{"type": "thermalexpansion"}], r"eigen \(thermalexpansion\)"),
        ("phase titanium damage", {"type": "isobrittle"}, r"damage \(isobrittle\)"),
        ("homogenization one thermal", {"type": "pass"}, "one: thermal"),
        ("homogenization one mechanical type", "RGC", "RGC"),
        ("material 2 constituents 0 v", 0.5, r"material\[2\]: several constituents"),
        ("material 2 constituents 0 V_e", (1.01 * np.eye(3)).tolist(), "V_e"),
        ("material 2 constituents 0 O", [1, 1, 0, 0], "not a unit quaternion"),
        ("material 2 constituents 0 phase", "Ferrite", "Did you mean 'ferrite'"),
        ("material", [{}], "lists 1 materials"),
    ],
)
def test_what_would_change_the_answer_is_named(tmp_path, path, value, message):
    with pytest.raises(InputError, match=message):
        changed(tmp_path, **{path: value})


def test_all_that_is_lacking_is_named_at_once(tmp_path):
    with pytest.raises(InputError, match=r"depend on temperature \(C_11,T\).*\n.*twinning"):
        changed(tmp_path, **{f"{ELASTIC} C_11,T": -3e7, f"{ELASTIC} T_ref": 0, f"{PLASTIC} N_tw": [12]})


def test_what_has_no_effect_in_damask_is_accepted(tmp_path):
    harmless = {
        f"{ELASTIC} C_11,T": -3e7,
        f"{ELASTIC} T_ref": 293.15,
        f"{ELASTIC} C_44": "126e9",  # not a number to YAML 1.1
        f"{PLASTIC} N_tw": [0],
        f"{PLASTIC} xi_0_tw": [1e8],
        "phase unused": {"lattice": "tI"},
        "phase ferrite mechanical plastic": {"type": "none"},
        "material 0 constituents 0 V_e": np.eye(3).tolist(),
    }
    _, laws = changed(tmp_path, **harmless)
    assert (laws[0].C11, laws[0].C44) == (204e9, 126e9) and not laws[1].slip
