"""A model of DAMASK's grid solver as a cell and its laws."""

import os
from typing import TYPE_CHECKING

from fe2fft._errors import InputError
from fe2fft._text import plain
from fe2fft.micro._cells.cell import Cell, with_grains
from fe2fft.micro._cells.formats.stored import reading

if TYPE_CHECKING:
    from fe2fft.micro._laws.material import Material

_LISTED = 20  # of the things that fe2fft lacks


def read_damask(
    grid: str | os.PathLike[str] | Cell, material: str | os.PathLike[str]
) -> tuple[Cell, "dict[int, Material]"]:
    """The cell with its orientations, and the law of each label: the first two arguments of `RVE`.

    Hooke's law and phenopowerlaw slip become `CrystalPlasticity`, in the file's units. Whatever else the
    grid's materials have that would change the answer is named in an `InputError`.

    Args:
        grid: DAMASK's .vti file, or any cell whose labels number the materials from 0.
        material: The path of its material.yaml.
    """
    from fe2fft.micro._cells.formats.grains.damask_material import read_materials
    from fe2fft.micro._cells.formats.grains.damask_phase import keywords
    from fe2fft.micro._laws.crystal import CrystalPlasticity

    cell = grid if isinstance(grid, Cell) else Cell.read(grid, dataset="material")
    if cell.orientations is not None:
        raise InputError(
            f"The cell has orientations, and {plain(material)} gives it others. Keep one of them."
        )
    found, laws = read_materials(material, cell.labels), {}
    with reading(material):
        arguments = {name: keywords(phase) for name, phase in found.phases.items()}
        if lacking := list(dict.fromkeys(found.lacking)):
            lacking[_LISTED:] = [f"and {len(lacking) - _LISTED:,} more"] * (len(lacking) > _LISTED)
            raise InputError("\n  ".join(["fe2fft has no equivalent of:", *lacking]))
        for name, given in arguments.items():
            try:
                laws[name] = CrystalPlasticity(**given)
            except InputError as error:
                raise InputError(f"{found.phases[name].place}: {error}") from None
    names = dict(zip(cell.labels, found.phase_names, strict=True))
    return with_grains(cell, found.angles, names), {label: laws[name] for label, name in names.items()}
