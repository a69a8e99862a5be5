"""The bracket demo, whose points are served by reuse."""

from mpi4py import MPI

import numpy as np
import pytest
from demos.scripts import load, run


def test_the_mesh_has_over_100_000_gauss_points_and_no_slivers():
    nodes, cells = load("bracket")["triangles"](0.9)
    areas = np.abs(np.linalg.det(nodes[cells[:, 1:]] - nodes[cells[:, :1]])) / 2
    assert 6 * len(cells) > 100_000
    assert areas.min() > np.median(areas) / 10
    assert len(load("bracket")["bracket"](3.0, MPI.COMM_SELF).surface("eye")) > 10


@pytest.mark.full
def test_a_coarse_bracket_sinks_as_with_every_cell_solved(tmp_path):
    reused = run("bracket", tmp_path / "reused", h=5.0, voxels=15)[-1]
    full = run("bracket", tmp_path / "full", h=5.0, voxels=15, reuse_tolerance=None)[-1]
    assert reused.displacements["eye"] == pytest.approx(full.displacements["eye"], rel=1e-4)
    assert reused.reuse["true_solves"] < 100
