"""The formats of a cell's file. A new one needs its reader and a row here; messages and help follow.

`fe2fft inspect --help` imports this module, so it imports no reader until one is needed.
"""

import re
from collections.abc import Callable, Iterable
from importlib import import_module
from typing import NamedTuple


class Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    mark: bytes | None  # a pattern for the start of a file; without one the suffix decides
    reader: str  # "module:function", called with the path and the dataset; it returns a `Stored`
    writer: str | None = None  # called with the path, the labels and the size
    grain_reader: str | None = None  # takes the place of `reader` for orientations = "file"
    saves_grains: bool = False  # the writer takes the arrays of orientations and phases as keywords


_PICTURE = "pictures.stack:open_picture"
_EBSD = "grains.ebsd:open_phases", None, "grains.ebsd:open_grains"

FORMATS = (
    Format("NumPy", (".npy",), rb"\x93NUMPY", "arrays.npy:open_npy", "arrays.npy:write_npy"),
    Format(
        "NumPy", (".npz",), rb"PK[\3\5]", "arrays.npy:open_npz", "arrays.npy:write_npz", saves_grains=True
    ),
    Format(
        "MATLAB v5 to v7.3", (".mat",), rb"MATLAB \d\.\d", "arrays.matlab:open_matlab"
    ),  # v7.3 is HDF5 too
    Format(
        "HDF5",
        (".h5", ".hdf5"),
        rb"(|.{512}|.{1024}|.{2048})\x89HDF",
        "arrays.hdf5:open_hdf5",
        "arrays.hdf5:write_hdf5",
        "grains.dream3d:open_grains",
        saves_grains=True,
    ),
    Format("HDF5", (".dream3d",), None, "arrays.hdf5:open_hdf5", None, "grains.dream3d:open_grains"),
    Format("PNG", (".png",), rb"\x89PNG", _PICTURE, "pictures.write:write_png"),
    Format("BMP", (".bmp",), rb"BM.{12}[\x0c-\x7c]\0\0\0", _PICTURE),
    Format("JPEG", (".jpg", ".jpeg"), rb"\xff\xd8\xff", _PICTURE),
    Format("TIFF", (".tif", ".tiff"), rb"II[*+]\0|MM\0[*+]", _PICTURE, "pictures.write:write_tiff"),
    Format("VTK", (".vti",), rb".*<VTKFile", "vtk.vti:open_vti", "vtk.vti:write_vti_phases"),
    Format("VTK", (".vtk",), rb"(?i).{0,18}# vtk datafile", "vtk.legacy:open_vtk"),
    Format(
        "Neper",
        (".tesr",),
        rb".{0,3}\s*\*\*\*tesr",
        "grains.tesr:open_cells",
        None,
        "grains.tesr:open_grains",
    ),
    Format("EBSD", (".ang",), rb".{0,3}\s*#.*\b(TEM_PIXperUM|MaterialName|NCOLS_ODD)\b", *_EBSD),
    Format("EBSD", (".ang", ".ctf"), None, *_EBSD),
    Format("EBSD", (".ctf",), rb".{0,3}\s*Channel Text File", *_EBSD),
    Format("NRRD", (".nrrd", ".nhdr"), rb".{0,3}NRRD\d", "arrays.nrrd:open_nrrd"),
    Format("MetaImage", (".mha", ".mhd"), rb"(?i).*\b(NDims|DimSize)\s*=", "arrays.metaimage:open_metaimage"),
    Format("raw voxels", (".raw",), None, "arrays.raw:open_raw"),
)
PICTURE_SUFFIXES = tuple(suffix for row in FORMATS if row.reader == _PICTURE for suffix in row.suffixes)


def recognise(head: bytes, suffix: str) -> Format | None:
    """The format of a file by its first bytes, since suffixes vary."""
    marked = (row for row in FORMATS if row.mark and re.match(row.mark, head, re.DOTALL))
    unmarked = (row for row in FORMATS if not row.mark and suffix.lower() in row.suffixes)
    return next(marked, None) or next(unmarked, None)


def function(reference: str) -> Callable:
    """The reader or writer that a row names."""
    module, name = reference.split(":")
    return getattr(import_module(f"{__package__}.{module}"), name)


def listing(rows: Iterable[Format] = FORMATS) -> str:
    """Such as "NumPy (.npy, .npz), PNG (.png)"."""
    suffixes: dict[str, list[str]] = {}
    for row in rows:
        suffixes.setdefault(row.name, []).extend(row.suffixes)
    return ", ".join(f"{name} ({', '.join(dict.fromkeys(ends))})" for name, ends in suffixes.items())
