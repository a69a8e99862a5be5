"""The same answers, and the same errors, on any number of ranks."""

import json
import os

from mpi4py import MPI

import numpy as np
import pytest
from coupling import scenarios
from coupling.problems import CYCLE, beam, composite, fibres, lattice, reactions
from support import python_on_ranks

from fe2fft.coupling._ranks.sharing import destinations

SCENARIOS = {
    2: "cycle load_then_stop one_cell corner_cell two_materials loads broken_law broken_cell "
    "broken_callback full_disk loose_body reuse reuse_in_one_cell buckling reduced",
    3: "cycle unload corner_cell loads misjudged reuse reduced",
}


def on_ranks(ranks, folder, *names, **options):
    python_on_ranks(ranks, "-m", "coupling.scenarios", folder, *names, **options)
    return json.loads((folder / f"{ranks}.json").read_text())


@pytest.fixture(scope="module")
def parallel(tmp_path_factory):
    """Each scenario's result on each rank, by the number of ranks. The form cache starts empty."""
    folder = tmp_path_factory.mktemp("ranks")
    environment = os.environ | {"XDG_CACHE_HOME": str(folder / "cache")}
    results = {}
    for ranks, names in SCENARIOS.items():
        results[ranks] = on_ranks(ranks, folder, *names.split(), env=environment)
        if ranks == 2:
            (folder / "load_then_stop_2").rename(folder / "unload_3")
            for name in ("reuse", "reduced"):
                (folder / f"{name}_2").rename(folder / f"{name}_3")
    return results


def serial(name, folder):
    return getattr(scenarios, name)(MPI.COMM_SELF, folder)


def agreed(results):
    assert all(result == results[0] for result in results)
    return results[0]


def test_plastic_beam_has_the_same_reactions_and_solves_no_point_twice(parallel, tmp_path):
    alone = serial("cycle", tmp_path)
    for ranks in (2, 3):
        for result in parallel[ranks]["cycle"]:
            assert result["ghosts"] > 0
            assert result["reactions"] == pytest.approx(alone["reactions"], rel=1e-7)
            assert result["solves"] == 1 + 32 * result["sweeps"]
            assert result["cells"] == [[32, 32]]


def test_stop_on_two_ranks_and_restart_on_three_leave_the_same_residual_state(parallel, tmp_path):
    steps = list(beam(composite()).run(CYCLE, output=tmp_path))
    assert agreed(parallel[2]["load_then_stop"]) == "stopped"
    result = agreed(parallel[3]["unload"])
    assert result["restored"] == [True, True, False, False]
    assert result["reactions"] == pytest.approx(reactions(steps), rel=1e-7)
    plastic_strain = np.load(tmp_path / "structure.npz")["plastic_strain"]
    assert plastic_strain.max() > 1e-3
    assert result["plastic"] == pytest.approx(plastic_strain, abs=1e-9)


@pytest.mark.parametrize(("name", "ranks"), [("one_cell", 2), ("corner_cell", 2), ("corner_cell", 3)])
def test_cells_that_one_rank_owns_are_solved_by_all(parallel, tmp_path, name, ranks):
    alone = serial(name, tmp_path)
    for result in parallel[ranks][name]:
        assert result["reactions"] == pytest.approx(alone["reactions"], rel=1e-7)
        assert result["solves_here"] > 1


@pytest.mark.parametrize(("name", "ranks"), [("two_materials", 2), ("loads", 2), ("loads", 3)])
def test_regions_and_loads_equal_serial(parallel, tmp_path, name, ranks):
    assert agreed(parallel[ranks][name]) == pytest.approx(serial(name, tmp_path), rel=1e-9)


def test_stability_followers_and_forces_equal_serial(parallel, tmp_path):
    alone, result = serial("buckling", tmp_path), agreed(parallel[2]["buckling"])
    assert result["stable"] == alone["stable"] == [True, False, None, None]
    assert result["moved"] == pytest.approx(alone["moved"], rel=1e-6)


def test_ranks_share_the_solves_of_reuse_and_restart_with_what_they_learned(parallel):
    expected = reactions(beam(lattice(), cells=(16, 4), tip=0.4).run([0.5, 1.0, 0.8]))
    two, three = parallel[2]["reuse"], parallel[3]["reuse"]
    first, second = agreed([result["reuse"] for result in two])
    solves = first["true_solves"] + second["true_solves"]
    assert solves == sum(result["solves_here"] for result in two) < 256
    assert min(result["solves_here"] for result in two) > solves / 4

    *restored, third = agreed([result["reuse"] for result in three])
    assert restored == [first, second]
    assert third["true_solves"] < first["true_solves"]
    assert agreed([result["reactions"] for result in three]) == pytest.approx(expected, rel=1e-5)


def test_ranks_share_the_true_cells_of_a_reduced_one_and_restart_from_the_histories(parallel):
    expected = reactions(beam(composite(), cells=(12, 4)).run(CYCLE))
    two, three = parallel[2]["reduced"], parallel[3]["reduced"]
    loading, steps = (agreed([result["reuse"] for result in results]) for results in (two, three))
    solves = sum(step["true_solves"] for step in loading)
    assert solves == sum(result["solves_here"] for result in two) < 192
    assert min(result["solves_here"] for result in two) > 0
    assert steps[:2] == loading
    assert not any(step["fallback_points"] for step in steps)
    found = agreed([result["reactions"] for result in three])
    assert found == pytest.approx(expected, abs=3e-3 * max(expected))


@pytest.mark.full
def test_a_reduced_cell_serves_with_an_empty_rank_and_falls_back_on_all(tmp_path):
    results = on_ranks(2, tmp_path, "reduced_in_one_corner", "reduced_in_vain")
    alone = serial("reduced_in_one_corner", tmp_path / "alone")["reactions"]
    for result in results["reduced_in_one_corner"]:
        assert result["reactions"] == pytest.approx(alone, abs=3e-3 * max(alone))
    expected = reactions(beam(fibres(), cells=(12, 4), tip=0.15).run(CYCLE))
    found = agreed(results["reduced_in_vain"])
    assert found["reactions"] == pytest.approx(expected, abs=3e-3 * max(expected))
    assert found["fallback_points"][-1] > 0


def test_reuse_with_an_empty_rank_equals_serial(parallel, tmp_path):
    alone = serial("reuse_in_one_cell", tmp_path)
    assert agreed(parallel[2]["reuse_in_one_cell"]) == pytest.approx(alone, rel=1e-5)


def test_a_law_that_fails_on_one_rank_ends_all_and_names_the_point(parallel):
    gives_nan, raises = agreed(parallel[2]["broken_law"])
    for message in (gives_nan, raises):
        assert "of cell 3 at (3." in message
        assert "beyond factor 0.5" in message
    assert "the law is broken" in raises


def test_a_cell_that_fails_ends_all_and_names_the_point(parallel):
    unloaded, yielding = agreed(parallel[2]["broken_cell"])
    assert unloaded.startswith("Gauss point")
    assert "Step 1 (factor 1) did not converge" in yielding
    assert "Gauss point" in yielding


def test_a_rank_that_runs_out_of_work_takes_over_from_the_others(parallel):
    results = parallel[3]["misjudged"]
    assert sorted(key for result in results for key in result["solved"]) == list(range(90))
    for result in results:
        assert result["held"] == result["solved"]
        assert any(key < 30 for key in result["solved"])


def test_an_error_in_one_ranks_callback_reaches_all(parallel):
    assert agreed(parallel[2]["broken_callback"]) == "nobody listens"


def test_an_input_error_that_rank_0_finds_reaches_all(parallel):
    assert "move along y" in agreed(parallel[2]["loose_body"])


def test_a_full_disk_is_an_error_on_all_ranks_and_leaves_the_checkpoint(parallel):
    for result in parallel[2]["full_disk"]:
        assert "Cannot write the checkpoint" in result["message"]
        assert result["whole"]
    assert parallel[2]["full_disk"][0]["files"] == ["checkpoint.h5"]


@pytest.mark.parametrize("counts", [(400, 0), (0, 0, 300, 20), (50, 50, 51), (900, *[0] * 15)])
def test_one_trade_levels_the_loads_to_within_a_point_or_two(counts):
    generator = np.random.default_rng(0)
    costs = [generator.uniform(1, 10, count) for count in counts]
    loads = np.array([cost.sum() for cost in costs])
    goes_to = np.concatenate([destinations(cost, loads, rank) for rank, cost in enumerate(costs)])
    after = np.bincount(goes_to, np.concatenate(costs), minlength=len(counts))
    assert np.abs(after - loads.mean()).max() < 20
    moved = np.concatenate(costs)[goes_to != np.repeat(np.arange(len(counts)), counts)].sum()
    assert moved < np.maximum(loads - loads.mean(), 0).sum() + 10
