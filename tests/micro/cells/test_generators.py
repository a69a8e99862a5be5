"""Random grains and fibres, measured from their voxels."""

import numpy as np
import pytest

from fe2fft import InputError
from fe2fft.micro import geometry


@pytest.mark.parametrize(("shape", "variance"), [((300, 300), 0.280), ((48, 48, 48), 0.179)])
def test_grains_have_the_sizes_of_a_poisson_voronoi_tessellation(shape, variance):
    cell = geometry.voronoi(shape, count=1000)
    assert cell.labels == tuple(range(1000))
    assert np.var(1000 * np.array([*cell.volume_fractions.values()])) == pytest.approx(variance, rel=0.15)


def test_grains_are_periodic_and_equiaxed_on_oblong_voxels():
    grains = geometry.voronoi((200, 200), size=(1, 2), count=400).phases
    across_x, across_y = (grains != np.roll(grains, 1, axis) for axis in (0, 1))
    assert across_y.mean() / across_x.mean() == pytest.approx(2, rel=0.1)
    assert max(across_x[0].mean(), across_y[:, 0].mean()) < 0.5


def test_a_seed_gives_the_same_grains_on_every_grid():
    coarse, fine = (geometry.voronoi((5 * n, 4 * n, 3 * n), count=9, seed=4) for n in (3, 9))
    assert (fine.phases[1::3, 1::3, 1::3] == coarse.phases).all()
    assert geometry.voronoi(coarse.shape, count=9, seed=5) != coarse


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"count": 60}, "too coarse for 60 grains"), ({"count": 65}, "count"), ({"seed": 0.5}, "seed")],
)
def test_bad_grains(arguments, message):
    with pytest.raises(InputError, match=message):
        geometry.voronoi(**{"shape": (8, 8), "count": 3} | arguments)
