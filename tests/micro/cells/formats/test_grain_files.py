"""Grains with their orientations, from DREAM.3D, Neper and EBSD maps, by each format's own description."""

import pickle

import h5py
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import user_file

from fe2fft import InputError, ModelWarning
from fe2fft.micro import Cell

pytestmark = pytest.mark.filterwarnings("error")

ANGLES = np.array([[10.0, 20, 30], [340, 150, 60], [70, 80, 290]])
TURNS = Rotation.from_euler("ZXZ", ANGLES, degrees=True)


def read(path, **options):
    return Cell.read(path, orientations="file", **options)


def field(cell):
    """The rotation of each voxel."""
    return cell.rotations[np.searchsorted(cell.labels, cell.phases)]


def test_dream3d_orientations_give_the_colours_that_it_stored():
    path = user_file("2phase_irregularGrid_v8.dream3d")
    cell = read(path)
    assert cell.with_orientations(None) == Cell.read(path, dataset="FeatureIds")
    with h5py.File(path) as file:
        data = file["DataStructure/SyntheticVolumeDataContainer/CellData"]
        colours, cubic = data["IPFColor"][()].swapaxes(0, 2), data["Phases"][..., 0].T == 1
    assert (
        np.vectorize(cell.phase_names.get)(cell.phases) == np.where(cubic, "Primary", "Precipitate")
    ).all()

    def error(turns):  # of the inverse pole figure's colour for z
        y, x, z = np.sort(abs(turns[cubic][:, 2]), axis=1).T
        eta = np.arctan2(y, x)
        share, blue = np.arccos(z) / np.arccos((2 + np.tan(eta) ** 2) ** -0.5), eta / (np.pi / 4)
        rgb = np.sqrt(np.stack([1 - share, (1 - blue) * share, blue * share], 1).clip(0))
        return abs(255 * rgb / rgb.max(1, keepdims=True) - colours[cubic]).max()

    assert error(field(cell)) < 2 and error(field(cell).swapaxes(-1, -2)) > 50


def test_dream3d_7_by_voxel_or_by_grain(tmp_path):
    with h5py.File(path := tmp_path / "a.dream3d", "w") as file:
        file.attrs["FileVersion"] = b"7.0"
        volume = file.create_group("DataContainers/Volume")
        volume["_SIMPL_GEOMETRY/SPACING"] = [1.0, 2.0, 3.0]
        volume["CellData/FeatureIds"] = np.reshape([2, 2, 1, 0], (1, 2, 2, 1))
        volume["CellData/Phases"] = np.reshape([1, 1, 2, 0], (1, 2, 2, 1))
        volume["CellData/EulerAngles"] = np.radians([*ANGLES, [0, 0, 0]]).reshape(1, 2, 2, 3)
        volume["CellEnsembleData/MaterialName"] = [b"Invalid Phase", b"Iron", b"Iron"]
    with pytest.warns(ModelWarning, match="1 of its 4 voxels .* have the label 0"):
        cell = read(path)
    assert cell.size == (2, 4, 3) and np.allclose(field(cell)[[0, 1, 0], [0, 0, 1], 0], TURNS.as_matrix())
    assert dict(cell.phase_names) == {0: "unindexed", 1: "Iron 1", 2: "Iron 1", 3: "Iron 2"}
    with pytest.raises(InputError, match="has no table"):
        read(path, dataset="FeatureIds")
    with h5py.File(path, "r+") as file:
        file["DataContainers/Volume/Grain Data/AvgEulerAngles"] = np.radians(ANGLES)
    cell = read(path, dataset="FeatureIds", unindexed="fill")
    assert cell.phases[..., 0].tolist() == [[2, 1], [2, 1]] and np.allclose(cell.orientations, ANGLES[1:])
    assert dict(cell.phase_names) == {1: "Iron 2", 2: "Iron 1"}


def tesr(folder, *fields, version="2.2"):
    head = f"***tesr\n **format\n {version}\n **general\n 2\n 3 2\n 0.5 2\n  *origin\n 1 1\n"
    parts = [part if isinstance(part, bytes) else part.encode() for part in (head, *fields, "\n***end\n")]
    (folder / "a.tesr").write_bytes(b"".join(parts))
    return folder / "a.tesr"


def text(rows):
    return " " + " ".join(map(str, np.ravel(rows))) + "\n"


# Neper's manual: the crystal's axes are those of the sample, turned by 30° about x.
MANUAL = {
    "rodrigues": "0.267949192 0 0",
    "euler-bunge": "0 30 0",
    "euler-kocks": "270 30 90",
    "euler-roe": "270 30 90",
    "rotmat": "1 0 0 0 0.866025404 0.5 0 -0.5 0.866025404",
    "axis-angle": "1 0 0 30",
    "quaternion": "0.965925826 0.258819045 0 0",
}


@pytest.mark.parametrize("descriptor", MANUAL)
def test_nepers_descriptors_in_both_senses_and_formats(tmp_path, descriptor):
    senses = {"2.2": {"": 1, ":passive": 1, ":active": -1}, "2.1": {"": 1, ":passive": -1, ":active": 1}}
    for version, signs in senses.items():
        for sense, sign in signs.items():
            fields = f"**cell 1 *ori {descriptor}{sense} {MANUAL[descriptor]} **data ascii 1 1 1 1 1 1"
            (turn,) = read(tesr(tmp_path, fields, version=version)).rotations
            assert np.allclose(turn[:, 1], [0, 0.75**0.5, sign / 2]) and np.allclose(turn[:, 0], [1, 0, 0])


def test_roes_and_kocks_angles_are_turns_about_z_y_and_z(tmp_path):
    for descriptor, third in (("euler-roe", 30), ("euler-kocks", 180 - 30)):
        cell = read(tesr(tmp_path, f"**cell 1 *ori {descriptor} 10 20 30 **data ascii 1 1 1 1 1 1"))
        assert np.allclose(
            cell.rotations, Rotation.from_euler("ZYZ", [10, 20, third], degrees=True).as_matrix()
        )


@pytest.mark.parametrize(
    ("encoding", "code"), [("binary8", "u1"), ("binary16", "<i2"), ("binary32_big", ">i4"), ("ascii", None)]
)
def test_nepers_cells_with_identifiers_groups_and_a_void(tmp_path, encoding, code):
    rows, ids = np.array([10, 1, 42, 0, 1, 1]), np.arange(50, 0, -1)  # 10 is a line feed, and 42 a star
    data = rows.astype(code).tobytes() if code else text(rows).encode()
    angles = np.column_stack([ids, 0 * ids + 40, 2 * ids])
    cells = f"**cell 50 *id {text(ids)} *ori e {text(angles)} *group {text(1 + (ids == 9))} *crysym cubic\n"
    (tmp_path / "a.raw").write_bytes(data)
    for source in (data, "  *file a.raw"):
        path = tesr(tmp_path, cells, f"**data\n {encoding}\n", source)
        cell = read(path, unindexed="keep")
        assert cell.phases.T.tolist() == [[41, 50, 9], [0, 50, 50]] and cell.size == (1.5, 4)
        assert np.allclose(cell.orientations[1:], [[9, 40, 18], [41, 40, 82], [50, 40, 100]])
        assert list(cell.phase_names.values()) == ["unindexed", "group 2", "group 1", "group 1"]
        assert Cell.read(path) == cell.with_orientations(None)


def test_nepers_voxels_have_their_own_orientations_or_their_cells(tmp_path):
    own = TURNS.as_quat(scalar_first=True)[[0, 1, 1, 0, 0, 0]].tobytes()
    fields = f"**cell 1 *ori e {text(ANGLES[2])} **data ascii 1 1 1 1 1 1 **oridata quaternion\n binary16\n"
    path = tesr(tmp_path, fields, own, "\n **oridef\n binary16\n", bytes([1, 1, 1, 1, 1, 0]))
    assert np.allclose(field(read(path)), TURNS.as_matrix()[[[0, 0], [1, 0], [1, 2]]])
    assert np.allclose(read(path, dataset="data").orientations, ANGLES[2])


def test_a_real_tesr_of_format_2_1_has_rodrigues_vectors_of_the_crystals_turn():
    path = user_file("refused/n2.tesr")
    vector = np.array([0.450508625443, 0.778380114981, -0.314292142975])  # the second row
    turn = Rotation.from_quat([*vector, 1]).as_matrix()
    assert read(path).shape == (4, 3) and np.allclose(field(read(path))[1, 0], turn)
    with pytest.raises(InputError, match='Set orientations = "file"'):
        Cell.read(path)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ("**data ascii 1 1 1 1 1 1", "no orientations"),
        ("**data ascii 1 1 1", "3 numbers, where 6 are needed"),
        ("**data binary32\n1234", "bytes, where its grid needs 24"),
        ("**cell 1 *ori e 1 2 3 **data ascii 1 1 1 1 1 2", "lists only 1"),
        ("**cell 1 *ori miller 1 2 3", "none of rodrigues"),
        ("**cell 1 *ori q 1 2 3 4 **data ascii 1 1 1 1 1 1", "not rotations"),
    ],
)
def test_a_bad_tesr_is_refused(tmp_path, fields, message):
    with pytest.raises(InputError, match=message):
        read(tesr(tmp_path, fields))


def ang(folder, rows, phases=("Nickel",), head=""):
    """Rows of three angles in degrees, x, y, the confidence index and the phase."""
    names = [f"# Phase {n}\n# MaterialName  \t{name}\n" for n, name in enumerate(phases, 1)]
    lines = [text([*np.radians(row[:3]), *row[3:5], 99.5, *row[5:], 1, 0.7]) for row in rows]
    (folder / "a.ang").write_text("".join(["# TEM_PIXperUM 1\n", *names[::-1], head, "#\n", *lines]))
    return folder / "a.ang"


def test_ang_in_edaxs_setting_2(tmp_path):
    places = [(0, 0), (0.5, 0), (0, 0.25), (0.5, 0.25)]
    rows = [[*angles, *place, 0.9, 0] for angles, place in zip([*ANGLES, [720] * 3], places, strict=True)]
    with pytest.warns(ModelWarning) as caught:
        cell = read(ang(tmp_path, rows))
    assert "setting 2" in str(caught[0].message) and "join the nearest grain" in str(caught[1].message)
    setting_2 = Rotation.from_rotvec(np.pi * np.array([1, -1, 0]) / 2**0.5)  # as MTEX defines it
    assert cell.size == (1, 0.5) and np.allclose(
        field(cell), (setting_2 * TURNS).as_matrix()[[[0, 2], [1, 1]]]
    )
    assert cell == read(tmp_path / "a.ang", euler_axes="-y, -x, -z", unindexed="fill")
    cell = read(tmp_path / "a.ang", euler_axes="y z x", unindexed="keep")
    assert cell.phases[1, 1] == 0 and np.allclose(field(cell)[0, 0, [1, 2, 0]], TURNS[0].as_matrix())
    for options, message in [
        ({"euler_axes": "y x z"}, "left-handed"),
        ({"axes": "xy"}, "mirror"),
        ({"threshold": 1}, "merge"),
    ]:
        with pytest.raises(InputError, match=message):
            read(tmp_path / "a.ang", **options)


def test_ang_on_a_hexagonal_grid_with_two_phases(tmp_path):
    points = [(x + y % 2 / 2, y * 0.86603) for y in range(3) for x in range(3 - y % 2)]
    rows = [[10 * n, 50, 0, x, y, 0.9, 1 + (x > 1)] for n, (x, y) in enumerate(points)]
    path = ang(tmp_path, rows, ["Ferrite", "Austenite"], "# NCOLS_ODD: 3\n# NCOLS_EVEN: 2\n# NROWS: 3\n")
    cell = read(path, euler_axes="x y z")
    assert cell.phases.T.tolist() == [[1, 2, 3], [4, 5, 5], [6, 7, 8]] and np.allclose(
        cell.size, [3, 2.59809]
    )
    assert [label for label, name in cell.phase_names.items() if name == "Austenite"] == [3, 5, 8]
    assert dict(Cell.read(path).phase_names) == {1: "Ferrite", 2: "Austenite"}
    for suffix in ("npz", "h5"):
        cell.save(tmp_path / f"b.{suffix}")
        assert Cell.read(tmp_path / f"b.{suffix}").phase_names == cell.phase_names
    assert pickle.loads(pickle.dumps(cell)).phase_names == cell.phase_names
    path.write_text(path.read_text().rpartition("\n ")[0])
    with pytest.warns(ModelWarning, match="announces 8 points, but it has 7"):
        Cell.read(path)


def test_coarsening_does_not_favour_the_phase_with_fewer_labels(tmp_path):
    rows = [[10 * n, 50, 0, n % 3, n // 3, -1 if n < 2 else 0.9, 0] for n in range(9)]
    cell = read(ang(tmp_path, rows), euler_axes="x y z", unindexed="keep", coarsen=3)
    assert np.allclose(cell.orientations, [[30, 50, 0]])


def ctf(folder, tilt=0, rows="1 0 0 10 20 30\n2 0,5 0 10 20 30\n0 0 0,5 0 0 0\n1 0,5 0,5 0 0 0\n"):
    head = (
        f"Channel Text File\nPrj\tä.cpr\nXCells\t2\nYCells\t2\nAcqE1\t0\nAcqE2\t{tilt}\nPhases\t2\n"
        "3,21;3,21;5,21\t90;90;120\tMagnesium\t9\t194\n2,87;2,87;2,87\t90;90;90\tIron bcc\t11\t229\n"
        "Phase\tX\tY\tEuler1\tEuler2\tEuler3\n"
    )
    (folder / "a.ctf").write_text(head + rows.replace(" ", "\t"), "cp1252", newline="\r\n")
    return folder / "a.ctf"


def test_ctf_has_x_normal_to_a_prism_plane(tmp_path):
    cell = read(ctf(tmp_path), euler_axes="x y z", unindexed="keep")
    assert list(cell.phase_names.values()) == ["unindexed", "Magnesium", "Iron bcc", "Magnesium"]
    turns, prism = field(cell), [0.75**0.5, 0.5, 0]  # (10-10), where x is along a1
    assert np.allclose(turns[1, 0], TURNS[0].as_matrix())
    assert np.allclose(turns[0, 0] @ prism, TURNS[0].as_matrix()[:, 0])
    with pytest.warns(ModelWarning, match='euler_axes = "x -y -z"'):
        assert np.allclose(
            field(read(ctf(tmp_path), unindexed="keep"))[1, 0], np.diag([1, -1, -1]) @ turns[1, 0]
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tilt": 90}, "turned against the sample"),
        ({"rows": "1 0 0 9 9 9\n1 1 0 9 9 9\n1 2,5 0 9 9 9\n"}, "do not lie on an even"),
        ({"rows": "1 0 0 9 9 9\n1 0 0 9 9 9\n"}, "same x and y"),
        ({"rows": "3 0 0 9 9 9\n"}, "phase 3"),
        ({"rows": "1 0 0 9 9 9\n1 1 0 9"}, "line 12"),
    ],
)
def test_a_bad_map_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        read(ctf(tmp_path, **options))
