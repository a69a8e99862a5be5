"""Microstructure files: what all formats share, NumPy and HDF5, and real users' files."""

import json
import struct
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import tifffile
from support import user_file

from fe2fft import InputError, ModelWarning
from fe2fft.micro import RVE, Cell, LinearElastic, geometry

SUFFIXES = [".npy", ".npz", ".vti", ".h5", ".png", ".tif"]
LABELS = np.random.default_rng(0).integers(0, 4, (4, 6, 8))


def saved(folder, values, name="a.npy"):
    np.save(folder / name, values)
    return folder / name


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(("shape", "top"), [((5, 3), 2), ((9, 8), 200), ((9, 8), 60000), ((3, 4, 5), 3)])
def test_a_saved_cell_reads_back(suffix, shape, top, tmp_path):
    cell = Cell(np.random.default_rng(1).integers(0, top, shape), size=(np.sqrt(3), 0.7, 1e-6)[: len(shape)])
    path = tmp_path / f"céll 1{suffix.upper()}"
    if suffix == ".png" and cell.dim == 3:
        with pytest.raises(InputError, match="2D"):
            cell.save(path)
        assert not list(tmp_path.iterdir())
        return
    cell.save(path)
    assert Cell.read(path) == (cell if suffix in (".npz", ".vti", ".h5") else Cell(cell.phases))


def test_a_laminate_stays_softest_along_x_through_every_format(tmp_path):
    cell = geometry.laminate((8, 8), 0.5)
    for suffix in SUFFIXES:
        cell.save(tmp_path / f"a{suffix}")
        cell = Cell.read(tmp_path / f"a{suffix}")
        assert (cell.phases == cell.phases[:, :1]).all()
    tangent = (
        RVE(cell, [LinearElastic(E=1.0, nu=0.0), LinearElastic(E=9.0, nu=0.0)])
        .solve(np.zeros((2, 2)))
        .tangent
    )
    assert [tangent[0, 0, 0, 0], tangent[1, 1, 1, 1]] == pytest.approx([1.8, 5.0])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_cut_file_never_gives_another_array(suffix, tmp_path):
    cell, path = Cell(LABELS[0] if suffix == ".png" else LABELS), tmp_path / f"a{suffix}"
    cell.save(path)
    content = path.read_bytes()
    for length in range(0, len(content), len(content) // 150 + 1):
        path.write_bytes(content[:length])
        try:
            assert Cell.read(path) == cell, length
        except InputError as error:
            assert path.name in str(error)


def huge_files(folder):
    """Small files whose headers claim 10^15 voxels, or 10^12 pixels."""
    n = 100_000
    with (folder / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<i8", "fortran_order": False, "shape": (n, n, n)}
        )
    with zipfile.ZipFile(folder / "a.npz", "w") as archive:
        archive.write(folder / "a.npy", "a.npy")
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("a", (n, n, n), "u1", chunks=(8, 8, 8), fillvalue=7)
    Cell(LABELS).save(folder / "a.vti")
    (folder / "a.vti").write_bytes((folder / "a.vti").read_bytes().replace(b"0 4 0 6 0 8", b"0 100000 " * 3))
    (folder / "a.vtk").write_text(
        f"# vtk DataFile Version 3.0\n\nBINARY\nDATASET STRUCTURED_POINTS\n"
        f"DIMENSIONS {n} {n} {n}\nPOINT_DATA {n**3}\n"
    )
    Cell(LABELS[0]).save(folder / "a.png")
    png = bytearray((folder / "a.png").read_bytes())
    png[16:24] = struct.pack(">II", 10 * n, 10 * n)
    png[29:33] = struct.pack(">I", zlib.crc32(png[12:29]))
    (folder / "a.png").write_bytes(png)
    tifffile.imwrite(folder / "a.tif", LABELS[0].astype("u1"), metadata=None)
    with tifffile.TiffFile(folder / "a.tif", mode="r+") as tiff:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            tiff.pages[0].tags[tag].overwrite(10 * n)
    return sorted(folder.iterdir())


def test_a_header_that_claims_too_much_is_refused_with_the_figures(tmp_path):
    paths = huge_files(tmp_path)
    assert len(paths) == 7
    for path in paths:
        with pytest.raises(InputError, match=r"needs about \S+ [TP]B of memory, but .* available"):
            Cell.read(path)
    assert Cell.read(tmp_path / "a.h5", crop=[[0, 2], [5, 8], [90, 94]]) == Cell(np.full((2, 3, 4), 7))


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_pickles_are_never_loaded(tmp_path):
    objects = np.full((2, 2), Trap(tmp_path / "sprung"))
    np.savez(tmp_path / "a.npz", a=objects)
    np.savez(tmp_path / "b.npz", a=objects, b=LABELS)
    for path in (saved(tmp_path, objects), tmp_path / "a.npz"):
        with pytest.raises(InputError):
            Cell.read(path)
    assert Cell.read(tmp_path / "b.npz") == Cell(LABELS)
    assert not (tmp_path / "sprung").exists()


def test_choosing_among_arrays(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, grains=LABELS, phases=LABELS % 2, origin=[1, 2, 3])
    assert Cell.read(path, dataset="phases") == Cell(LABELS % 2)
    with pytest.raises(InputError, match=r"several arrays.*: grains, phases\."):
        Cell.read(path)
    with pytest.raises(InputError, match="Did you mean 'grains'"):
        Cell.read(path, dataset="grain")


def test_hdf5_axes(tmp_path):
    path = tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        file["fans/plain"], file["fans/permuted"], file["flat"] = LABELS.T, LABELS, LABELS[0].T
        file["fans/permuted"].attrs["permute_order"] = np.bytes_("xyz")
        file["link"] = h5py.SoftLink("/fans/plain")
    for name in ("/fans/plain", "fans/permuted", "plain", "link"):
        assert Cell.read(path, dataset=name) == Cell(LABELS)
    assert Cell.read(path, dataset="flat") == Cell(LABELS[0])
    assert Cell.read(path, dataset="plain", axes="xyz") == Cell(LABELS.T)
    assert Cell.read(saved(tmp_path, LABELS.transpose(1, 2, 0)), axes="YZX") == Cell(LABELS)


def test_dream3d_version_7(tmp_path):
    with h5py.File(tmp_path / "a.dream3d", "w") as file:
        volume = file.create_group("DataContainers/Volume")
        volume["_SIMPL_GEOMETRY/SPACING"] = np.float32([0.1, 0.5, 2])
        volume["CellData/Phases"], volume["Grains/Phases"] = LABELS.T[..., None], np.ones((9, 1))
        volume["CellData/EulerAngles"] = np.ones((8, 6, 4, 3))
        volume["Grains/Phases"].attrs["TupleDimensions"] = [9]
    assert Cell.read(tmp_path / "a.dream3d") == Cell(LABELS, size=(0.4, 3, 16))


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".vti", ".h5", ".tif"])
def test_crop_counts_along_x_y_z(suffix, tmp_path):
    Cell(LABELS).save(tmp_path / f"a{suffix}")
    assert Cell.read(tmp_path / f"a{suffix}", crop=[[1, 3], [0, 3], [2, 6]]) == Cell(LABELS[1:3, :3, 2:6])


@pytest.mark.parametrize("labels", [LABELS, LABELS + 100 * (np.arange(8) // 2)], ids=["few", "many"])
def test_coarsening_takes_the_most_frequent_label_and_keeps_the_size(labels, tmp_path):
    cell = Cell.read(saved(tmp_path, labels), coarsen=[2, 3, 2])
    assert (cell.shape, cell.size) == ((2, 2, 4), (4, 6, 8))
    for i, j, k in np.ndindex(cell.shape):
        block = labels[2 * i : 2 * i + 2, 3 * j : 3 * j + 3, 2 * k : 2 * k + 2].ravel().tolist()
        assert cell.phases[i, j, k] == max(block, key=block.count)


def test_coarsening_favours_no_phase(tmp_path):
    path = saved(tmp_path, np.random.default_rng(0).integers(0, 2, (200, 200)))
    assert Cell.read(path, coarsen=2).volume_fractions[1] == pytest.approx(0.5, abs=0.02)


def test_threshold(tmp_path):
    path = saved(tmp_path, [[0.1, 0.2], [0.8, 0.9]])
    assert Cell.read(path, threshold=0.2) == Cell([[0, 0], [1, 1]])
    with pytest.raises(InputError, match=r"threshold = 0\.5 "):
        Cell.read(path)
    with pytest.warns(ModelWarning, match="one phase"):
        Cell.read(path, threshold=127)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([[0, np.nan]], {"threshold": 0.5}, r"voxel \(0, 1\) is NaN"),
        ([[1j]], {}, "not real numbers"),
        ([1, 2], {}, "2D or 3D"),
        (LABELS, {"threshold": np.nan}, "finite"),
        (LABELS, {"axes": "xy"}, "axes"),
        (LABELS, {"dataset": "a"}, "no names"),
        (LABELS, {"crop": [[0, 5], [0, 6], [0, 8]]}, r"within \[\[0, 4\]"),
        (LABELS, {"crop": [[0, 2], [0]]}, "crop must be"),
        (LABELS, {"coarsen": 3}, r"Crop it to \[3, 6, 6\]"),
        (LABELS, {"coarsen": 0}, "coarsen must be"),
    ],
)
def test_bad_options_and_values(values, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        Cell.read(saved(tmp_path, values), **options)


def test_files_that_are_no_microstructure(tmp_path):
    (tmp_path / "empty.npy").touch()
    (tmp_path / "pointer.h5").write_text("version https://git-lfs")
    (tmp_path / "grains.tess").write_text("***tess")
    np.savez(tmp_path / "later.npz", phases=LABELS, fe2fft_format=3)
    messages = {
        "absent.npy": "No such file",
        "empty.npy": "empty",
        "pointer.h5": "LFS",
        "later.npz": "format 3",
        "grains.tess": r"it is not a microstructure in a format that is read: NumPy .*NRRD \(\.nrrd",
    }
    for name, message in (messages | {".": "no slices", "*.png": "no slices"}).items():
        with pytest.raises(InputError, match=message):
            Cell.read(tmp_path / name)


def test_real_files():
    expectations = json.loads(user_file("expected.json").read_text())["microstructures"]
    assert expectations
    for name, expected in expectations.items():
        cell = Cell.read(user_file(name), dataset=expected["dataset"], threshold=expected.get("threshold"))
        assert list(cell.shape) == expected["shape"], name
        assert cell.size == pytest.approx(expected["size"] or expected["shape"], rel=1e-9), name
        assert {str(k): (cell.phases == k).sum() for k in cell.labels} == expected["values"], name
        for voxel, label in expected["probes"]:
            assert cell.phases[tuple(voxel[: cell.dim])] == label, name
        if "threshold" in expected:
            with pytest.raises(InputError, match=r"25\d different values.*threshold = 1\d\d "):
                Cell.read(user_file(name))
