"""Files of voxels and of local fields. Importing this loads no JAX."""

from fe2fft.micro._cells.formats.grain_table import UNINDEXED, NoOrientations
from fe2fft.micro._cells.formats.read import UnknownFormat, Voxels, read_voxels
from fe2fft.micro._cells.formats.registry import listing
from fe2fft.micro._cells.formats.segment import is_fractional
from fe2fft.micro._cells.formats.vtk.vti import read_vti_fields, write_vti, write_vti_lines
from fe2fft.micro._damask import read_damask

__all__ = [
    "UNINDEXED",
    "NoOrientations",
    "UnknownFormat",
    "Voxels",
    "is_fractional",
    "listing",
    "read_damask",
    "read_voxels",
    "read_vti_fields",
    "write_vti",
    "write_vti_lines",
]
