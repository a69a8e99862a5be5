"""Gradients of structures against central differences, on one rank and on two."""

import json

import numpy as np
import pytest
from coupling.adjoint import structures
from support import python_on_ranks

pytestmark = pytest.mark.filterwarnings("error::fe2fft.ModelWarning")

ELASTIC = ["elastic_laws", "voxels", "follower", "rubber_cells", "porous", "high_contrast", "solid"]
ELASTIC += ["follower_at_a_free_end", "prestrain", "heated_rubber", "conducting"]
WITH_HISTORY = [
    "plastic_cells",
    "plastic_law",
    "cutbacks",
    "every_cell_solved",
    "cells_beside_a_law",
    "creep",
]
WITH_HISTORY += ["one_element", "backstress", "finite_plasticity", "solid_cells", "crystal", "heated_cells"]
BOUNDS = dict.fromkeys(ELASTIC, 1e-5) | dict.fromkeys(WITH_HISTORY, 1e-3)
QUICK = ["elastic_laws", "plastic_cells"]


def on_two_ranks(what, names):
    done = python_on_ranks(2, "-m", "coupling.adjoint.structures", what, *names, timeout=1800)
    assert "Warning" not in done.stderr
    found = {name: ranks for line in done.stdout.splitlines() for name, ranks in json.loads(line).items()}
    assert all(found[name][0] == found[name][1] for name in names)
    return {name: np.array(found[name][0]) for name in names}


@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.full) for n in BOUNDS]
)
def test_one_rank(name):
    assert structures.errors(getattr(structures, name)).max() < BOUNDS[name]


def test_two_ranks_agree_with_one():
    expected = structures.gradient(structures.plastic_cells)
    np.testing.assert_allclose(
        on_two_ranks("gradient", ["plastic_cells"])["plastic_cells"], expected, rtol=1e-6
    )


@pytest.mark.full
@pytest.mark.parametrize("names", [ELASTIC, WITH_HISTORY], ids=["elastic", "history"])
def test_two_ranks(names):
    assert not {name: e for name, e in on_two_ranks("errors", names).items() if not e.max() < BOUNDS[name]}
