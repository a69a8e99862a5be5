"""Mesh files, read into plain arrays without dolfinx or MPI."""

from importlib import import_module
from pathlib import Path

from fe2fft._errors import InputError
from fe2fft._text import plain
from fe2fft.macro._formats._data import MeshData

_READERS = {".msh": "_gmsh", ".inp": "_abaqus", ".xdmf": "_xdmf", ".xmf": "_xdmf"}


def is_mesh(path: str | Path) -> bool:
    """Whether the file's suffix is that of a mesh format."""
    return Path(path).suffix.lower() in _READERS


def read_mesh(path: str | Path) -> MeshData:
    """Read and check a gmsh, Abaqus or XDMF mesh. Whatever is wrong with it is an InputError."""
    path = Path(path)
    try:
        if not is_mesh(path):
            raise InputError("meshes are read from gmsh (.msh), Abaqus (.inp) and XDMF (.xdmf) files")
        return import_module(f"{__name__}.{_READERS[path.suffix.lower()]}").read(path)
    except InputError as error:
        raise InputError(
            str(error) if plain(path) in str(error) else f"{plain(path)}: {str(error).rstrip('.')}."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot read {plain(error.filename or path)}: {error.strerror or error}.") from None
