"""Structures of cells under an uneven temperature, however their points are served."""

import numpy as np
import pytest
from coupling.heat.bodies import ALPHA, CYCLE, ROLLERS, K, composite, elastic, reactions, wall
from coupling.problems import CELL, box

from fe2fft.coupling import Simulation
from fe2fft.micro import RVE, Cell, NeoHooke, geometry

pytestmark = [pytest.mark.full, pytest.mark.filterwarnings("error::fe2fft.ModelWarning")]


def rubbers():
    phases = (1.0, 5e-4), (5.0, 1e-4)
    return RVE(CELL, [NeoHooke(E=E, nu=0.3, expansion=alpha, conductivity=K) for E, alpha in phases])


def metals():
    return composite(geometry.random_inclusions((16, 16), 0.3, count=2, seed=1))


def test_skipping_elastic_cells_changes_nothing(tmp_path):
    skipping, solving = wall(composite()), wall(composite(), skip_elastic=False)
    steps = list(skipping.run(CYCLE, output=tmp_path))
    assert reactions(steps) == pytest.approx(reactions(solving.run(CYCLE)), rel=1e-6)
    assert 10 < skipping.rve_solves < solving.rve_solves


def test_a_composite_that_yields_as_it_cools_freely_has_no_mean_stress():
    simulation = Simulation(box((2.0, 1.0), (2, 1)), {"all": composite()}, ROLLERS, temperature=-200.0)
    steps = list(simulation.run([0.1, 1.0, 0.0]))
    assert steps[-1].max_displacement > 1e-3 * steps[1].max_displacement
    assert not any(step.cutbacks for step in steps)


def test_a_laminate_equals_its_homogenized_law():
    """Layers of one stiffness and ν = 0: the mean expansion, and the two means of the conductivity."""
    phases = [elastic(nu=0.0), elastic(nu=0.0, expansion=3 * ALPHA, conductivity=K / 4)]
    rve = RVE(Cell(np.indices((4, 4))[0] // 2), phases)
    law = elastic(nu=0.0, expansion=2 * ALPHA, conductivity=[0.4 * K, 0.625 * K, 0.625 * K])
    turned = {"orientations": {"all": {"angle": 30.0}}}
    (found,), (expected,) = (wall(material, options=turned).run() for material in (rve, law))
    assert reactions([found]) == pytest.approx(reactions([expected]), rel=1e-6)
    assert found.heat_flows == pytest.approx(expected.heat_flows, rel=1e-6)
    assert found.probes["tip"]["temperature"] == pytest.approx(
        expected.probes["tip"]["temperature"], rel=1e-6
    )


def test_reuse_without_history():
    rve = rubbers()
    reused, solved = wall(rve, cells=(16, 8), reuse_tolerance=1e-4), wall(rve, cells=(16, 8))
    assert reactions(reused.run([0.5, 1.0])) == pytest.approx(reactions(solved.run([0.5, 1.0])), rel=1e-3)
    assert reused.rve_solves < solved.rve_solves / 4


def test_reuse_with_history():
    rve = metals()
    reused, solved = wall(rve, cells=(12, 6), reuse_tolerance=1e-2), wall(rve, cells=(12, 6))
    expected = reactions(solved.run(CYCLE))
    assert reactions(reused.run(CYCLE)) == pytest.approx(expected, abs=1e-2 * np.abs(expected).max())
    assert reused.rve_solves < solved.rve_solves / 4


@pytest.mark.parametrize("history", [True, False])
def test_reuse_restarts(tmp_path, history):
    rve = metals() if history else rubbers()

    def run(factors, **options):
        return reactions(wall(rve, cells=(12, 6), reuse_tolerance=1e-2).run(factors, **options))

    run(CYCLE[:2], output=tmp_path)
    expected = run(CYCLE)
    assert run(CYCLE, output=tmp_path, restart=True) == pytest.approx(
        expected, abs=1e-2 * abs(expected).max()
    )
