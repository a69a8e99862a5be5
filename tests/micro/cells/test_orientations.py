"""A cell's orientations: their convention, random ones, text files of them, and what keeps them."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fe2fft import InputError, ModelWarning
from fe2fft.micro import Cell
from fe2fft.micro._cells.orientations import bunge_angles, rotations
from fe2fft.micro._split.shared_cell import mapped, offered

pytestmark = pytest.mark.filterwarnings("error")

PLAIN = Cell([[7, 7], [2, 2], [5, 5]], size=(3, 1))
ANGLES = np.array([[10.5, 20, 30], [340, 150.25, 60], [70, 80, 290.125]])
TURNED = Cell(PLAIN.phases, PLAIN.size, ANGLES)


def test_rotations_are_scipys_and_give_the_brass_texture():
    assert np.allclose(TURNED.rotations, Rotation.from_euler("ZXZ", ANGLES, degrees=True).as_matrix())
    (brass,) = Cell([[0]], orientations=[35.26439, 45, 0]).rotations  # (011) normal to z, [2-11] along x
    assert np.allclose(brass @ [0, 1, 1], [0, 0, 2**0.5]) and np.allclose(
        brass @ [2, -1, 1], [6**0.5, 0, 0], atol=1e-6
    )


@pytest.mark.parametrize("tilt", [0, 1e-9, 1e-5, 90, 180 - 1e-9, 180])
def test_angles_are_found_again_also_at_the_poles(tilt):
    turns = Rotation.from_euler("ZXZ", [[40, tilt, 250]], degrees=True).as_matrix()
    assert abs(rotations(bunge_angles(turns)) - turns).max() < 1e-12


def test_random_orientations_are_uniform_and_never_change():
    turns = Cell(np.arange(40_000).reshape(200, 200)).with_orientations("random").rotations
    assert abs(turns.mean(0)).max() < 0.015 and abs((turns**2).mean(0) - 1 / 3).max() < 0.008
    assert PLAIN.with_orientations("random", 1).orientations[0].tolist() == [16.833194, 108.504995, 54.934396]


def test_copies_keep_orientations_and_the_digest_covers_them():
    with offered(TURNED) as offer:
        shared = mapped(pickle.loads(pickle.dumps(offer)))
    for copy in (shared, pickle.loads(pickle.dumps(TURNED)), PLAIN.with_orientations(ANGLES)):
        assert copy == TURNED != PLAIN and (copy.orientations == ANGLES).all()
        assert not copy.orientations.flags.writeable
    assert TURNED.with_orientations(None) == PLAIN and PLAIN.with_orientations(ANGLES[::-1]) != TURNED


@pytest.mark.parametrize("suffix", ["npz", "h5"])
def test_saving_keeps_orientations(tmp_path, suffix):
    TURNED.save(path := tmp_path / f"a.{suffix}")
    assert Cell.read(path) == Cell.read(path, orientations="file") == TURNED
    assert (Cell.read(path, crop=[[0, 2], [0, 2]]).orientations == ANGLES[[0, 2]]).all()
    assert Cell.read(path, orientations="random") == PLAIN.with_orientations("random")
    with pytest.raises(InputError, match="mirror its grains"):
        Cell.read(path, axes="yx" if suffix == "npz" else "xy")
    PLAIN.save(path)
    with pytest.raises(InputError, match="holds no orientations"):
        Cell.read(path, orientations="file")


def test_a_format_that_would_lose_orientations_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"cannot keep .* \(\.npz\)"):
        TURNED.save(tmp_path / "a.vti")


@pytest.mark.parametrize(
    "text",
    [
        "# Bunge\n10.5 20 30\n\n340 150.25 60 # twin\n70 80 290.125",
        "\ufeffGrains of 3 March\r\nphi1;Phi;phi2\r\n10,5;20;30\r\n340;150,25;60\r\n70;80;290,125\r\n;;\r\n",
        '"10,5","20","30"\n"340","150,25","60"\n"70","80","290,125"\n',
        "10,5\t20\t30\n340\t150,25\t60\n70\t80\t290,125\n",
        ",phi1,Phi,phi2\n0,10.5,20,30\n1,340,150.25,60\n2,70,80,290.125\n",
        "7 70 80 290.125\n2 10.5 20 30\n3 0 0 0\n5 340 150.25 60\n",
        "grain;phi1;Phi;phi2;phase\n2;10,5;20;30;Fe\n5;340;150,25;60;Fe\n7;70;80;290,125;Ni3Al\n",
        "area, φ2 (°), φ1 (°), Φ (°)\n9, 30, 10.5, 20\n9, 60, 340, 150.25\n9, 290.125, 70, 80\n",
    ],
)
def test_text_is_read_as_people_save_it(tmp_path, text):
    (tmp_path / "a.txt").write_text(text, newline="")
    assert PLAIN.with_orientations(tmp_path / "a.txt") == TURNED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("10 20 30\n40 50 60", "2 rows of angles, but the cell has 3 labels"),
        ("10 20 30\n40 50\n70 80 90", "line 2, '40 50', has 2 numbers"),
        ("10 20 30\n40 5O 60\n70 80 90", "line 2.*'5O'"),
        ("1;10;;30\n2;40;;60\n3;70;;90", "line 1 has an empty cell"),
        ("0.5 0.5 0.5 0.5\n" * 3, "first must be a label"),
        ("2 10 20 30\n5 40 50 60\n8 70 80 90", "lacks the label 7"),
        ("phi1 [rad],Phi [rad],phi2 [rad]\n" + "1,2,3\n" * 3, "header says 'rad'"),
        ("10 20 nan\n" * 3, "not finite"),
        ("grain,phi1,Phi\n2,10,20\n5,40,50\n7,70,80", "only two for the angles"),
        ("", "no rows"),
    ],
)
def test_bad_text_is_refused(tmp_path, text, message):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match=f"a.txt: .*{message}"):
        PLAIN.with_orientations(tmp_path / "a.txt")


def test_radians_give_a_warning_and_small_tilts_none():
    with pytest.warns(ModelWarning, match="look like radians"):
        Cell(PLAIN.phases, orientations=np.radians(ANGLES))
    PLAIN.with_orientations([[0, 0, 0], [2.5, 0, 0], [5, 0, 0]])


def test_rows_stay_with_their_labels_when_a_crop_removes_some(tmp_path):
    PLAIN.save(tmp_path / "a.npz")
    np.savetxt(tmp_path / "a.txt", ANGLES)
    cell = Cell.read(tmp_path / "a.npz", crop=[[0, 2], [0, 2]], orientations=tmp_path / "a.txt")
    assert cell.labels == (2, 7) and (cell.orientations == ANGLES[[0, 2]]).all()
    for unused in ({"seed": 1}, {"euler_axes": "x y z"}, {"unindexed": "fill"}):
        with pytest.raises(InputError, match=f"{next(iter(unused))}.* for"):
            Cell.read(tmp_path / "a.npz", orientations=tmp_path / "a.txt", **unused)


@pytest.mark.parametrize("suffix", ["npz", "h5"])
def test_a_stored_cell_of_format_2_opens(suffix):
    assert Cell.read(Path(__file__).with_name(f"cell_format_2.{suffix}")) == TURNED
