"""Save a cell in the format that its suffix names."""

import os
from pathlib import Path

from numpy.typing import NDArray

from fe2fft._atomic import replacing
from fe2fft._errors import InputError
from fe2fft._text import plain


def write_phases(path: str | os.PathLike[str], phases: NDArray, size: tuple[float, ...]) -> None:
    suffix = Path(path).suffix.lower()
    with replacing(path) as temporary:
        if suffix == ".vti":
            from fe2fft.micro._formats.vti import write_vti

            write_vti(temporary, size, {"phase": phases})
        elif suffix in (".npy", ".npz"):
            from fe2fft.micro._formats.npy import write_npy, write_npz

            write_npy(temporary, phases) if suffix == ".npy" else write_npz(temporary, phases, size)
        elif suffix in (".h5", ".hdf5"):
            from fe2fft.micro._formats.hdf5 import write_hdf5

            write_hdf5(temporary, phases, size)
        elif suffix in (".png", ".tif", ".tiff"):
            from fe2fft.micro._formats.pictures import write_png, write_tiff

            (write_png if suffix == ".png" else write_tiff)(temporary, phases)
        else:
            raise InputError(f"Cannot save a cell as {plain(path)}: use .npy, .npz, .vti, .h5, .png or .tif.")
