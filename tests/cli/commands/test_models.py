"""A law or a geometry is defined in one place, and its table, help and messages follow."""

from typing import Annotated, Any, Literal

import numpy as np
import pytest
from cli.command import write_case

from fe2fft import InputError, micro
from fe2fft.cli._case.build_materials import build_materials
from fe2fft.cli._case.case_tables import CellCase
from fe2fft.cli._case.read import read_case
from fe2fft.cli._commands.models import models


class FibreBundle(micro.Material):
    """Stiff along a few directions."""

    finite_strain = False
    modulus: float
    directions: Annotated[Any, list[list[float]]] = None
    slack: float = 0.25
    weave: Literal["plain", "twill"] = "plain"


def stripes(shape, size=None, *, period: int = 2):
    """Layers of equal thickness."""
    return micro.Cell(np.indices(shape)[0] // period % 2, size)


@pytest.fixture
def build(tmp_path, monkeypatch):
    monkeypatch.setitem(vars(micro), "FibreBundle", FibreBundle)
    monkeypatch.setattr(micro, "__all__", [*micro.__all__, "FibreBundle"])
    monkeypatch.setitem(micro.geometry.NAMES, "stripes", stripes)
    case = write_case(tmp_path)
    return lambda name, *settings: build_materials(read_case(case, settings, CellCase), tmp_path, [name])[
        name
    ]


def test_an_exported_law_is_a_model(build):
    law = build("fibre", "materials.fibre={ model = 'Fibre Bundle', modulus = 3, weave = 'Twill' }")
    assert (type(law), law.modulus, law.slack, law.weave) == (FibreBundle, 3, 0.25, "twill")


def test_the_orthotropic_law_has_its_table(build):
    constants = "E1 = 9, E2 = 4, E3 = 2, nu12 = 0, nu13 = 0, nu23 = 0, G12 = 3, G13 = 5, G23 = 7"
    law = build("fibre", f"materials.fibre={{ model = 'orthotropic_elastic', {constants} }}")
    np.testing.assert_allclose(law.C, np.diag([9, 4, 2, 7, 5, 3]))


def test_an_exported_geometry_has_its_own_keys(build):
    rve = build("composite", "materials.composite.cell={ geometry = 'stripes', shape = [6, 1], period = 3 }")
    assert rve.cell.phases.ravel().tolist() == [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("fibre={ model = 'fibre_bundle' }", "materials.fibre.modulus is missing"),
        ("fibre={ model = 'fiber_bundle' }", "Did you mean 'fibre_bundle'"),
        ("fibre={ model = 'fibre_bundle', modulos = 1 }", "Did you mean 'modulus'"),
        (
            "fibre={ model = 'fibre_bundle', modulus = 1, directions = [1] }",
            r"directions\[0\] must be a list",
        ),
        ("fibre={ model = 'fibre_bundle', modulus = 1, weave = 'satin' }", "Known: plain, twill"),
        ("fibre={ model = 'anisotropic_elastic' }", "materials.fibre.C is missing"),
        ("fibre={ model = 'anisotropic_elastic', C = 1 }", "materials.fibre.C must be a list"),
        ("fibre={ model = 'hyperelastic' }", "unknown model"),
        ("composite.cell={ geometry = 'stripes', shape = [4, 4], period = 0.5 }", "period must be a whole"),
        ("composite.cell={ geometry = 'laminate', shape = [4, 4] }", "cell.volume_fraction is missing"),
        ("composite.cell={ shape = [4, 4] }", "neither a file nor a geometry.*stripes"),
    ],
)
def test_mistakes_follow_from_the_definition(build, setting, message):
    with pytest.raises(InputError, match=message):
        build("composite", f"materials.{setting}")


def test_the_list_follows_from_the_definition(build, capsys):
    models()
    text = " ".join(capsys.readouterr().out.split())
    assert (
        'model = "fibre_bundle" (small strain) Stiff along a few directions. '
        "keys: modulus, [directions], [slack = 0.25], [weave = plain]"
    ) in text
    assert 'geometry = "stripes" Layers of equal thickness. keys: shape, [size], [period = 2]' in text
    assert "keys: E and nu or lam and mu or K and mu; [yield_stress], [hardening = 0.0]" in text
