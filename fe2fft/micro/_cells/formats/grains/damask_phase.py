"""From a phase of DAMASK 3 to the keywords of `CrystalPlasticity`, where these give the same equations."""

import math
import re
from itertools import product
from typing import Any

import numpy as np

from fe2fft._errors import InputError
from fe2fft._text import plain
from fe2fft.micro._cells.formats.grains.damask_material import Section

_ROOM = 293.15  # the temperature of a run without heat
_LATTICES = {"cF": "fcc", "cI": "bcc", "hP": "hcp"}
_FAMILIES = {  # in the order of N_sl, with their numbers of systems
    "fcc": {"{111}<110>": 12, "{110}<110>": 6},
    "bcc": {"{110}<111>": 12, "{112}<111>": 12, "{123}<111>": 24},
    "hcp": {"basal": 3, "prismatic": 3, "pyramidal_a": 6, "pyramidal_ca1": 12, "pyramidal_ca2": 6},
}
_SLIP_KEYS = {
    "initial": "xi_0_sl",
    "saturation": "xi_inf_sl",
    "hardening": "h_0_sl-sl",
    "hardening_exponent": "a_sl",
    "rate": "dot_gamma_0_sl",
    "rate_exponent": "n_sl",
}
_TWIN_KEYS = r".*[_-]tw\b.*|c_[1-4]"  # without effect while nothing twins

# The entries of h_sl-sl, counted from 1, by which the systems of a family (a row) are hardened by those of
# each family (a column). The first on the diagonal is a system's own.
_ENTRIES = {
    "fcc": [["1-7", "10-13"], ["10-13", "1 8 9"]],
    "bcc": [
        ["1-7", "8 9 11 13 14 17 18", "25 28"],
        ["8-10 12 15 16 19", "1 2 20-24", "26 28"],
        ["25 28", "26 28", "1 27 28"],
    ],
    "hcp": [
        ["1 2", "3 4", "9 10", "20-22", "47 48"],
        ["7 8", "5 6", "11 12", "23-25", "49 50"],
        ["18 19", "16 17", "13-15", "26-29", "51 52"],
        ["44-46", "41-43", "37-40", "30-36", "53-56"],
        ["68 69", "66 67", "64 65", "60-63", "57-59"],
    ],
}
_COPLANAR = {"fcc": {2}, "bcc": {3}, "hcp": {2, 26, 31, 37}}


def keywords(phase: Section) -> dict[str, Any]:
    """They are of no use if anything was added to `phase.lacking`."""
    phase.only("lattice", "c/a", "rho", "mechanical")
    mechanical = phase.section("mechanical")
    mechanical.only("elastic", "plastic")
    lattice = _LATTICES.get(str(phase["lattice"]))
    if lattice is None:
        phase.lacks(f"the lattice {plain(phase['lattice'])}")
    law: dict[str, Any] = {
        "lattice": lattice,
        **({"c_over_a": phase.number("c/a")} if lattice == "hcp" else {}),
    }
    law |= _elastic(mechanical.section("elastic"), lattice)
    if "plastic" in mechanical.values:
        plastic = mechanical.section("plastic")
        if (kind := plastic["type"]) not in ("none", "phenopowerlaw"):
            plastic.lacks(f"the model {plain(kind)}")
        elif kind == "phenopowerlaw" and lattice:
            law |= _plastic(plastic, lattice)
    return law


def _elastic(elastic: Section, lattice: str | None) -> dict[str, float]:
    if elastic["type"] != "Hooke":
        elastic.lacks(f"the model {plain(elastic['type'])}")
        return {}
    by_heat = [key for key in elastic.values if re.fullmatch(r"C_\d\d,T(\^\d)?", key)]
    if any(elastic.number(key) for key in by_heat) and elastic.number("T_ref") != _ROOM:
        elastic.lacks(f"constants that depend on temperature ({', '.join(by_heat)}), with T_ref ≠ {_ROOM}")
    names = ["C_11", "C_12", "C_44", *(["C_13", "C_33"] if lattice == "hcp" else [])]
    elastic.only("type", "T_ref", *names, *by_heat, *([] if lattice else elastic.values))
    return {name.replace("_", ""): elastic.number(name) for name in names}


def _plastic(plastic: Section, lattice: str) -> dict[str, Any]:
    def is_set(key: str) -> bool:
        value = plastic.values.get(key, [])
        return any(
            plastic.numbers(key, part).any() for part in (value if isinstance(value, list) else [value])
        )

    twin_keys = [key for key in plastic.values if re.fullmatch(_TWIN_KEYS, key)]
    plastic.only(
        "type", "N_sl", "h_sl-sl", "a_non-Schmid", "atol_xi", "atol_gamma", *_SLIP_KEYS.values(), *twin_keys
    )
    if is_set("N_tw"):
        plastic.lacks("twinning (N_tw)")
    elif is_set("c_1") and "c_2" in plastic.values and (plastic.numbers("c_2") <= 0).any():
        plastic.lacks("c_1 with c_2 ≤ 0")
    if is_set("a_non-Schmid"):
        plastic.lacks("non-Schmid stresses (a_non-Schmid)")
    if not is_set("N_sl"):
        return {}
    counts, families = plastic.numbers("N_sl").ravel(), list(_FAMILIES[lattice].items())
    if len(counts) > len(families):
        raise InputError(
            f"{plastic.place}.N_sl has {len(counts)} families, but {lattice} has {len(families)}."
        )
    slip = {}
    for place in np.flatnonzero(counts).tolist():
        family, whole = families[place]
        if counts[place] != whole:
            plastic.lacks(f"a part of a family (N_sl has {counts[place]:g} of the {whole} systems {family})")
        values = {ours: _of_family(plastic, key, place, len(counts)) for ours, key in _SLIP_KEYS.items()}
        slip[place] = {"family": family, **values}
    return _with_interaction(plastic, lattice, slip)


def _of_family(plastic: Section, key: str, place: int, families: int) -> float:
    value = plastic[key]
    if isinstance(value, list):
        if len(value) != families:
            raise InputError(f"{plastic.place}.{key} has {len(value)} entries, but N_sl has {families}.")
        value = value[place]
    numbers = plastic.numbers(key, value)
    if np.ptp(numbers):
        plastic.lacks(f"{key} that differs between the systems of a family")
    return float(numbers.flat[0])


def _with_interaction(plastic: Section, lattice: str, slip: dict[int, dict[str, Any]]) -> dict[str, Any]:
    """A family's own entry moves into its `hardening`. Relative to it, the others must have two values.

    Only fcc's first family may have any.
    """
    h = plastic.numbers("h_sl-sl").ravel().tolist()
    entries = {(a, b): _expanded(_ENTRIES[lattice][a][b]) for a, b in product(slip, repeat=2)}
    if len(h) < (needed := max(map(max, entries.values()))):
        raise InputError(f"{plastic.place}.h_sl-sl has {len(h)} entries, but its families need {needed}.")
    if lattice == "fcc" and list(slip) == [0] and len(set(h[2:7])) > 1:
        return {"slip": list(slip.values()), "interaction": h[:7]}
    ratios: dict[str, list[tuple[int, float]]] = {"latent": [], "coplanar": []}
    for (a, _), numbers in entries.items():
        own = entries[a, a][0]
        if h[own - 1] <= 0:
            plastic.lacks(f"h_sl-sl whose entry {own}, a system's own, is not positive")
            return {}
        for n in set(numbers) - {own}:
            ratios["coplanar" if n in _COPLANAR[lattice] else "latent"].append((n, h[n - 1] / h[own - 1]))
    for a, table in slip.items():
        table["hardening"] *= h[entries[a, a][0] - 1]
    law: dict[str, Any] = {"slip": list(slip.values())}
    for name, found in ratios.items():
        for n, ratio in sorted(found):
            if not math.isclose(law.setdefault(name, ratio), ratio, rel_tol=1e-12):
                plastic.lacks(
                    "h_sl-sl with more than one value for coplanar pairs and one for all other pairs "
                    f"(relative to a system's own, entry {min(found)[0]} is {law[name]:g} "
                    f"and entry {n} is {ratio:g})"
                )
                break
    coplanar = law.pop("coplanar", None)
    if coplanar is not None and law.setdefault("latent", coplanar) != coplanar:
        law["coplanar"] = coplanar
    return law


def _expanded(ranges: str) -> list[int]:
    bounds = [[int(n) for n in part.split("-")] for part in ranges.split()]
    return [n for part in bounds for n in range(part[0], part[-1] + 1)]
