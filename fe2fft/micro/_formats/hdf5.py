"""HDF5 from FANS and DREAM.3D: indexed [z, y, x] unless a `permute_order` attribute says otherwise."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from fe2fft.micro._formats.stored import FORMAT, Stored, Window, check_format, choose


def open_hdf5(path: Path, dataset: str | None) -> Stored:
    with h5py.File(path, "r", locking=False) as file:  # cluster file systems often have no locks
        arrays: dict[str, h5py.Dataset] = {}
        file.visititems(lambda name, item: arrays.update({f"/{name}": item}) if _is_grid(item) else None)
        if dataset is not None and _is_grid(file.get(dataset)):  # a link, which the visit does not follow
            arrays[dataset] = file[dataset]
        name = choose(arrays, dataset)
        array = arrays[name]
        shape, itemsize = array.shape[:3], array.dtype.itemsize
        order = np.ravel(array.attrs.get("permute_order", "zyx"))[0]
        size = _size(array)

    def load(window: Window) -> NDArray:
        with h5py.File(path, "r", locking=False) as file:
            values = file[name][window]
        return values.reshape(values.shape[:3])

    order = order.decode() if isinstance(order, bytes) else str(order)
    return Stored(shape, itemsize, order, load, size, name, windowed=True)


def write_hdf5(path: Path, phases: NDArray, size: tuple[float, ...]) -> None:
    with h5py.File(path, "w", locking=False) as file:
        array = file.create_dataset("phases", data=phases.T, compression="gzip")
        array.attrs.update(fe2fft_format=FORMAT, permute_order="zyx", size=size)


def _is_grid(item: Any) -> bool:
    """Whether `item` has one number per voxel. DREAM.3D adds a component axis, to its tables too."""
    if not isinstance(item, h5py.Dataset) or item.dtype.kind not in "biuf":
        return False
    if "TupleDimensions" in item.attrs or item.ndim == 4:
        return item.shape[3:] == (1,)
    return item.ndim in (2, 3)


def _size(array: h5py.Dataset) -> tuple[float, ...] | None:
    """The lengths in z, y, x order: our own, or from the geometry of DREAM.3D's file versions 8 and 7."""
    if "fe2fft_format" in array.attrs:
        check_format(array.attrs["fe2fft_format"])
        return tuple(array.attrs["size"][::-1].tolist())
    container = array.parent.parent
    spacing = container.attrs.get("_SPACING", container.get("_SIMPL_GEOMETRY/SPACING"))
    if spacing is None or spacing.shape != (3,) or array.ndim < 3:
        return None
    # Through text, so that a float32 0.8 becomes 0.8 and not 0.800000012.
    return tuple(n * float(str(h)) for n, h in zip(array.shape, spacing[()][::-1], strict=False))
