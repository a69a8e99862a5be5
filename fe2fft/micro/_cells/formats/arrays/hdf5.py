"""HDF5 from FANS, DREAM.3D, ilastik, netCDF and VTK: indexed [z, y, x] unless the file names its axes."""

import json
import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from fe2fft._errors import InputError
from fe2fft._text import plain
from fe2fft.micro._cells.formats.grain_table import from_arrays
from fe2fft.micro._cells.formats.layout import even_step, in_one_unit, name_axes, set_spacing
from fe2fft.micro._cells.formats.stored import (
    FORMAT,
    GRAINS_FORMAT,
    Stored,
    Window,
    check_format,
    choose,
    passed_over,
)
from fe2fft.micro._cells.formats.tags import colour_channels, is_tag, unread

_AXIS_TAGS = ("axistags", "permute_order", "DIMENSION_LABELS", "_ARRAY_DIMENSIONS", "axes", "axis_order")
_BOOKKEEPING = (
    "DIMENSION_LIST",
    "ComponentDimensions",
    "TupleDimensions",
    "TupleDims",
    "Tuple Axis Dimensions",
)


def open_hdf5(path: Path, dataset: str | None) -> Stored:
    with h5py.File(path, "r", locking=False) as file:  # cluster file systems often have no locks
        items = datasets(file, dataset)
        has_grains = "/phases" in items and items["/phases"].attrs.get("fe2fft_format") == GRAINS_FORMAT
        if has_grains:
            items.pop("/grains/orientations", None)
        name = choose([name for name, item in items.items() if _is_grid(item)], dataset)
        stored = describe(as_stored(path, name, items[name]), items[name])
        stored.doubts += passed_over({name: item.shape for name, item in items.items()}, name)
        if has_grains and items[name].name == "/phases":
            stored.grains = from_arrays(file["grains"])
    return stored


def describe(stored: Stored, array: h5py.Dataset) -> Stored:
    """`stored`, with the axes and the spacing that the file gives `array`."""
    tags = _tags(array)
    names, source = _axis_names(array, tags)
    if names:
        kept = name_axes(stored, names, source)
    else:
        kept = list(range(array.ndim))
        stored.doubts += colour_channels(stored, array.dtype)
    _read_spacing(stored, array, tags, names, kept)
    stored.doubts += unread({k: v for k, v in tags.items() if k not in _AXIS_TAGS}, stored.shape)
    return stored


def write_hdf5(path: Path, phases: NDArray, size: tuple[float, ...], **grains: NDArray) -> None:
    with h5py.File(path, "w", locking=False) as file:
        array = file.create_dataset("phases", data=phases.T, compression="gzip")
        array.attrs.update(fe2fft_format=GRAINS_FORMAT if grains else FORMAT, permute_order="zyx", size=size)
        for name, column in grains.items():
            file[f"grains/{name}"] = column


def datasets(file: h5py.File, wanted: str | None) -> dict[str, h5py.Dataset]:
    """The arrays of numbers in a file, by their paths."""
    items: dict[str, Any] = {}
    file.visititems(lambda name, item: items.update({f"/{name}": item}))
    if wanted is not None:
        items[wanted] = file.get(wanted)  # it may be a link, which the visit does not follow
    return {
        name: item
        for name, item in items.items()
        if isinstance(item, h5py.Dataset) and item.shape is not None and item.dtype.kind in "biuf"
    }


def as_stored(path: Path, name: str, array: h5py.Dataset) -> Stored:
    for source in array.virtual_sources() if array.is_virtual else ():  # HDF5 would fill in zeros
        if source.file_name != "." and not (path.parent / source.file_name).exists():
            raise InputError(f"its values are in {plain(source.file_name)}, which is not there.")

    def load(window: Window) -> NDArray:
        with h5py.File(path, "r", locking=False) as file:
            return file[name][window]

    return Stored(array.shape, array.dtype.itemsize, "zyx", load, dataset=name, windowed=True)


def _is_grid(array: h5py.Dataset) -> bool:
    """Whether it may have one number per voxel. DREAM.3D adds a component axis, to its tables too."""
    if "TupleDimensions" in array.attrs:
        return array.shape[3:] == (1,)
    if array.ndim > 3:
        return array.shape[3:] == (1,) or any(tag in array.attrs for tag in (*_AXIS_TAGS, "DIMENSION_LIST"))
    return array.ndim > 1


def _tags(array: h5py.Dataset) -> dict[str, Any]:
    """The attributes of the array and of the groups above it, and the small arrays in those groups."""
    groups = [array.parent]
    while groups[-1].name != "/":
        groups.append(groups[-1].parent)
    tags: dict[str, Any] = {}
    for group in reversed(groups):  # the nearest has the last word
        tags |= group.attrs
        for name in group:
            item = group.get(name)
            if (
                isinstance(item, h5py.Dataset)
                and item != array
                and is_tag(name, item.shape or (), item.dtype)
            ):
                tags[name] = item[()]
    tags |= array.attrs
    return {name: value for name, value in tags.items() if name not in _BOOKKEEPING}


def _axis_names(array: h5py.Dataset, tags: dict[str, Any]) -> tuple[list[str], str]:
    """The names of the stored axes, if any, and the tag that has them."""
    for tag in _AXIS_TAGS:
        names = [_text(name) for name in np.ravel(tags.get(tag, []))]
        if tag == "axistags" and names:
            names = [axis["key"] for axis in json.loads(names[0])["axes"]]
        elif len(names) == 1:  # "zyx", or "z, y, x"
            names = re.findall(r"\w+", names[0]) if re.search(r"\w\W+\w", names[0]) else list(names[0])
        if len(names) == 3 and sorted(names) == list("xyz") and array.ndim != 3:
            names = [*names, "c"] if array.ndim > 3 else [name for name in names if name != "z"]
        if any(names):
            return names, tag
    names = [axis[0].name.rpartition("/")[2] if len(axis) else "" for axis in array.dims]
    if any(names) and not all(re.fullmatch(r"(phony_)?dim_?\d", name) for name in names):
        return names, "list of dimensions"
    return (["z", "y", "x", "c"], "layout") if array.ndim == 4 else ([], "")


def _read_spacing(
    stored: Stored, array: h5py.Dataset, tags: dict[str, Any], names: list[str], kept: list[int]
) -> None:
    """Follow the first convention that the file keeps, and take its tags out of `tags`."""
    container, dim = array.parent.parent, len(stored.shape)
    geometry = container.get("_SIMPL_GEOMETRY", container)
    bounds = sorted((key for key in geometry if re.fullmatch(r"(?i)[xyz] ?bounds", key)), key=str.lower)
    spacing = tags.pop("_SPACING", geometry.get("SPACING", geometry.get("RESOLUTION")))
    if "fe2fft_format" in array.attrs:
        check_format(tags["fe2fft_format"], GRAINS_FORMAT)
        stored.size = tuple(tags.pop("size")[::-1].tolist())
    elif spacing is not None and np.shape(spacing) == (3,) and dim == 3:  # DREAM.3D, file versions 8 and 7
        set_spacing(stored, _decimal(spacing)[::-1], "spacing")
    elif len(bounds) == 3:  # its rectilinear grid
        steps = [even_step(_decimal(geometry[key])) for key in reversed(bounds)]
        set_spacing(stored, steps, "bounds", hint=True)
        for key in bounds:
            tags.pop(key, None)
    elif container.name == "/VTKHDF" and "Spacing" in tags:
        direction = np.reshape(tags.pop("Direction", np.eye(3)), (3, 3))
        set_spacing(stored, tags.pop("Spacing")[:dim][::-1], "Spacing", direction, hint=True)
        tags.pop("WholeExtent", None)
    elif "element_size_um" in tags:  # Fiji's and ilastik's, for z, y, x
        sides = dict(zip("xyz", _decimal(tags.pop("element_size_um"))[::-1], strict=False))
        order = stored.order if dim == 3 else stored.order.replace("z", "")
        set_spacing(stored, [sides.get(axis, 0) for axis in order], "element_size_um", hint=True)
    elif "axistags" in tags:
        axes = json.loads(_text(np.ravel(tags["axistags"])[0]))["axes"]
        set_spacing(stored, [axes[i].get("resolution", 0) for i in kept], "axistags", hint=True)
    else:
        _read_coordinates(stored, array, tags, names, kept)


def _read_coordinates(
    stored: Stored, array: h5py.Dataset, tags: dict[str, Any], names: list[str], kept: list[int]
) -> None:
    """The dimension scales of HDF5 and netCDF, or arrays beside this one that are named as its axes."""
    steps, units = [], []
    for i in kept:
        beside = array.parent.get(names[i]) if len(names) == array.ndim and names[i] else None
        scale = array.dims[i][0] if len(array.dims[i]) else beside
        if isinstance(scale, h5py.Dataset) and scale.ndim == 1 and scale.dtype.kind in "iuf":
            steps.append(even_step(_decimal(scale)) if len(scale) > 1 else 0)  # netCDF fills none with zeros
            units.append(_text(scale.attrs.get("units", "")))
            tags.pop(scale.name.rpartition("/")[2], None)
        else:
            steps.append(0)
            units.append("")
    units = [unit if step else max(units) for step, unit in zip(steps, units, strict=True)]
    set_spacing(stored, in_one_unit(stored, steps, units), "coordinates", hint=True)


def _decimal(numbers: Any) -> list[float]:
    """Through text, so that a float32 0.8 becomes 0.8 and not 0.800000012."""
    return [float(str(number)) for number in np.ravel(numbers)]


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
