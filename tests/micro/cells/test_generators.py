"""Random grains and fibres, measured from their voxels."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from fe2fft import InputError, ModelWarning
from fe2fft.micro import RVE, LinearElastic, geometry
from fe2fft.micro._cells.short_fibres.directions import Directions
from fe2fft.micro._cells.short_fibres.packing import pack_fibres

pytestmark = pytest.mark.filterwarnings("error::fe2fft.ModelWarning")

TURN = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()
MOULDED = TURN @ np.diag([0.7, 0.25, 0.05]) @ TURN.T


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


def pieces(cell):
    """The voxel centres of each connected piece of phase 1, which must be shorter than half the cell."""
    voxels, shape = np.argwhere(cell.phases), np.array(cell.shape)
    i, j = KDTree(voxels, boxsize=shape).query_pairs(1.1, output_type="ndarray").T
    count, piece = sparse.csgraph.connected_components(sparse.coo_array((i + 1, (i, j)), (len(voxels),) * 2))
    for k in range(count):
        offsets = (voxels[piece == k] - voxels[piece == k][0] + shape // 2) % shape
        yield (offsets - offsets.mean(axis=0)) * cell.size / shape


def test_dense_continuous_fibres_are_separate_and_round():
    cell = geometry.fibres((400, 400, 1), 0.7, size=(2, 1.5, 7), count=40)
    assert cell.volume_fractions[1] == pytest.approx(0.7, abs=1e-4)
    spreads = np.array([np.cov(piece[:, :2].T) for piece in pieces(cell)])
    radius = np.sqrt(0.7 * 2 * 1.5 / 40 / np.pi)
    np.testing.assert_allclose(spreads / (radius**2 / 4), [np.eye(2)] * 40, atol=0.02)


def test_continuous_fibres_extrude_their_cross_section():
    section = geometry.fibres((60, 45), 0.6, count=9, seed=2)
    assert (geometry.fibres((60, 45, 70), 0.6, count=9, seed=2).phases == section.phases[..., None]).all()
    assert geometry.fibres((60, 45), 0.6, count=9, seed=3) != section


@pytest.mark.parametrize(
    ("given", "tensor"), [(None, np.eye(3) / 3), (MOULDED, MOULDED), ([0.6, 0, 0.4], np.diag([0.6, 0, 0.4]))]
)
def test_short_fibres_as_their_voxels_show_them(given, tensor):
    size, count = (1, 1.2, 0.9), 120
    cell = geometry.short_fibres(
        (100, 100, 100), 0.1, size, aspect_ratio=6, count=count, orientation_tensor=given, gap=0.3
    )
    assert cell.volume_fractions[1] == pytest.approx(0.1, rel=0.005)
    spreads, axes = np.linalg.eigh([np.cov(piece.T) for piece in pieces(cell)])
    diameter = np.cbrt(0.1 * np.prod(size) / count / (6 * np.pi / 4))
    np.testing.assert_allclose(spreads / diameter**2, [[1 / 16, 1 / 16, 6**2 / 12]] * count, rtol=0.25)
    p = axes[..., -1]
    np.testing.assert_allclose(p.T @ p / count, tensor, atol=0.002)
    if given is None:  # not, for one, three families at right angles, which would give 1/3
        np.testing.assert_allclose((p**4).mean(axis=0), 1 / 5, atol=0.007)


def test_fourth_moments_are_those_of_isotropic_fibres_after_a_stretch():
    stretched = np.random.default_rng(0).standard_normal((400_000, 3)) * [3, 1, 0.4] @ TURN.T
    many = stretched / np.linalg.norm(stretched, axis=1, keepdims=True)
    _, p = pack_fibres(np.full(3, 40.0), 300, 5.0, Directions(many.T @ many / len(many)), seed=0)
    pairs = [(q[:, :, None] * q[:, None]).reshape(-1, 9) for q in (many, p.T)]
    np.testing.assert_allclose(*(pair.T @ pair / len(pair) for pair in pairs), atol=0.006)


@pytest.mark.parametrize(("tensor", "fraction", "ratio"), [(np.eye(3) / 3, 0.15, 20), (MOULDED, 0.25, 30)])
def test_the_fibres_of_moulded_parts_keep_their_gap(tensor, fraction, ratio):
    count, length = 300, ratio / 1.1
    box = np.full(3, np.cbrt(count * np.pi / 4 * ratio / fraction) / 1.1)
    centres, p = pack_fibres(box, count, length, Directions(tensor), seed=0)
    np.testing.assert_allclose(p @ p.T / count, tensor, atol=5e-4)
    beads = centres.T[:, None] + np.linspace(-0.5, 0.5, 150)[:, None] * length * p.T[:, None]
    i, j = KDTree(beads.reshape(-1, 3) % box, boxsize=box).query_pairs(1.0, output_type="ndarray").T
    assert (i // 150 == j // 150).all()


def test_a_seed_gives_the_same_short_fibres_on_every_grid():
    def make(n, seed):
        return geometry.short_fibres((n, n, n), 0.15, aspect_ratio=4, count=20, seed=seed).phases

    assert (make(96, 1)[1::3, 1::3, 1::3] == make(32, 1)).all()
    assert (make(32, 2) != make(32, 1)).any()


SHORT = {"shape": (40, 40, 40), "volume_fraction": 0.1, "aspect_ratio": 5, "count": 20}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shape": (40, 40)}, "3D"),
        ({"shape": (16, 16, 16)}, r"1.7 voxels across.*\[28, 28, 28\]"),
        ({"aspect_ratio": 0.5}, "aspect_ratio must"),
        ({"aspect_ratio": 25}, "1.58 times as long as the cell. Raise count to 80"),
        ({"size": (1, 1, 0.1)}, "under 4 fibres"),
        ({"volume_fraction": 0.7, "count": 150}, "no way to place"),
        ({"orientation_tensor": [0.5, 0.5]}, "3 × 3"),
        ({"orientation_tensor": [[1, 0, 0], [0, 0]]}, "3 × 3"),
        ({"orientation_tensor": [np.nan, 0, 0]}, "3 × 3"),
        ({"orientation_tensor": [0.7, 0.2, 0.2]}, "trace 1, not 1.1"),
        ({"orientation_tensor": [[0.5, 0.1, 0], [0, 0.5, 0], [0, 0, 0]]}, "symmetric"),
        ({"orientation_tensor": [[0.5, 0.6, 0], [0.6, 0.5, 0], [0, 0, 0]]}, "eigenvalue -0.1"),
    ],
)
def test_bad_short_fibres(arguments, message):
    with pytest.raises(InputError, match=message):
        geometry.short_fibres(**SHORT | arguments)


def test_doubtful_fibres():
    geometry.short_fibres(**SHORT, orientation_tensor=[0.333, 0.333, 0.333])
    with pytest.warns(ModelWarning, match="2.6 voxels across"):
        geometry.short_fibres(**SHORT | {"shape": (24, 24, 24)})
    with pytest.warns(ModelWarning, match="along z"):
        geometry.short_fibres((80, 80, 24), 0.05, aspect_ratio=8, count=15)
    with pytest.warns(ModelWarning, match=r"matrix between fibres.*\[82, 82\]"):
        geometry.fibres((48, 48), 0.6, count=30)
    geometry.fibres((82, 82), 0.6, count=30)
    with pytest.raises(InputError, match="no room for 20 fibres"):
        geometry.fibres((40, 40), 0.85, count=20)


@pytest.mark.full
def test_aligned_short_fibres_are_as_stiff_as_halpin_and_tsai_say():
    cell = geometry.short_fibres((64, 64, 64), 0.15, aspect_ratio=8, count=50, orientation_tensor=[0, 1, 0])
    laws = [LinearElastic(E=3.0, nu=0.35), LinearElastic(E=72.0, nu=0.22)]
    C = np.asarray(RVE(cell, laws).solve(np.zeros((3, 3))).tangent)
    E = 1 / np.diag(np.linalg.inv(np.einsum("iijj->ij", C)))
    xi = np.array([2, 2 * 8, 2])
    eta = (24 - 1) / (24 + xi)
    np.testing.assert_allclose(E, 3 * (1 + xi * eta * 0.15) / (1 - eta * 0.15), rtol=0.05)
