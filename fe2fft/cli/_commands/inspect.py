"""`fe2fft inspect`: what a microstructure or a mesh file holds. Needs neither JAX nor dolfinx."""

from collections.abc import Callable, Iterable
from functools import partial
from json import dumps
from pathlib import Path
from typing import Any

import numpy as np

from fe2fft._errors import InputError
from fe2fft._text import plain
from fe2fft.macro.internal.files import MESH_FORMATS, is_mesh, read_mesh
from fe2fft.micro.internal.files import (
    UNINDEXED,
    NoOrientations,
    UnknownFormat,
    Voxels,
    is_fractional,
    read_voxels,
)

_LISTED = 24  # values shown one by one; the JSON has them all
_GROUP_KINDS = ("points", "edges", "faces", "volumes")


def inspect(
    path: Path,
    json: bool = False,
    dataset: str | None = None,
    threshold: float | None = None,
    picture: Path | None = None,
    axes: str | None = None,
) -> None:
    """Print a description of the file, as text or JSON, and save a picture of it if asked."""
    if picture is not None:
        _check_picture(picture, path)
    draw: Callable[[Path], None]
    if is_mesh(path):
        if (dataset, threshold, axes) != (None, None, None):
            raise InputError(f"{plain(path)} is a mesh; --dataset, --threshold and --axes are for voxels.")
        mesh = read_mesh(path)
        facts, lines, draw = mesh.describe(), _mesh_lines, partial(_draw_mesh, mesh)
    else:
        try:
            voxels = _read(path, dataset, axes, threshold)
        except UnknownFormat as error:
            raise InputError(f"{error} Nor has it the suffix of a mesh: {MESH_FORMATS}.") from None
        facts, lines, draw = _describe(voxels), _voxel_lines, partial(_draw_voxels, voxels)
    if picture is not None:
        try:
            draw(picture)
        except (PermissionError, IsADirectoryError) as error:
            raise InputError(f"Cannot write {plain(picture)}: {error.strerror}.") from None
    print(dumps(facts) if json else "\n".join(map(plain, [path, *lines(facts)])))


def _read(path: Path, dataset: str | None, axes: str | None, threshold: float | None) -> Voxels:
    """With the file's orientations, if it has some and they can be read."""
    if threshold is not None:
        return read_voxels(path, dataset, axes, threshold)
    try:
        return read_voxels(path, dataset, axes, oriented=True)
    except InputError as error:
        if isinstance(error, NoOrientations):
            return read_voxels(path, dataset, axes)
        try:
            voxels = read_voxels(path, dataset, axes)
        except InputError:
            raise error from None
        voxels.notes.append(f"no orientations: {str(error).removeprefix(f'{plain(path)}: ')}")
        return voxels


def _check_picture(picture: Path, source: Path) -> None:
    if picture.suffix.lower() != ".png":
        raise InputError(f"The picture is a PNG: its name must end in .png, unlike {plain(picture)}.")
    if not picture.parent.is_dir():
        raise InputError(f"Cannot write {plain(picture)}: there is no folder {plain(picture.parent)}.")
    if source.resolve() in (picture.resolve(), picture.resolve().parent):
        raise InputError(f"The picture {plain(picture)} would change the input. Save it somewhere else.")


def _describe(voxels: Voxels) -> dict[str, Any]:
    values, counts = np.unique(voxels.values, return_counts=True)
    grains, phases = voxels.grains and voxels.grains.of(values), {}
    if grains is not None and grains.phases is not None and grains.names is not None:
        for number in np.unique(grains.phases).tolist():
            own = counts[grains.phases == number]
            phases[grains.names[number]] = {"labels": len(own), "voxels": int(own.sum())}
    gaps = phases.keys() & {UNINDEXED}
    return {
        "shape": voxels.values.shape,
        "size": voxels.size,
        "values": None
        if is_fractional(values)
        else dict(zip(map(int, values), counts.tolist(), strict=True)),
        "range": [float(values[0]), float(values[-1])],
        "dataset": voxels.dataset,
        "colour": voxels.is_colour,
        "suggested_threshold": voxels.suggested_threshold,
        "format": voxels.format,
        "notes": voxels.notes,
        "palette": None
        if voxels.palette is None
        else {int(value): f"#{voxels.palette[value].tobytes().hex()}" for value in values},
        "orientations": None if grains is None or grains.angles is None else len(values) - len(gaps),
        "phases": phases,
    }


def _voxel_lines(facts: dict[str, Any]) -> Iterable[str]:
    yield f"  format   {facts['format']}"
    if facts["dataset"]:
        yield f"  dataset  {facts['dataset']}"
    shape = facts["shape"]
    yield f"  shape    {' × '.join(map(str, shape))} voxels ({', '.join('xyz'[: len(shape)])})"
    size = " × ".join(f"{side:.6g}" for side in facts["size"] or ())
    yield f"  size     {size or 'not in the file, so the voxels are cubic unless `size` is given'}"
    for number, note in enumerate(facts["notes"]):
        yield f"  {'' if number else 'taken':8} {note}"
    counts, (low, high) = facts["values"], facts["range"]
    yield f"  values   {len(counts) if counts else 'fractions'}, from {low:.10g} to {high:.10g}"
    if facts["suggested_threshold"] is not None:
        yield f"These look like grey levels. Try --threshold {facts['suggested_threshold']:.6g}."
        return
    total = sum(counts.values())
    if facts["orientations"]:
        yield f'  grains   {facts["orientations"]:,} with orientations, which orientations = "file" reads'
    for number, (name, phase) in enumerate(facts["phases"].items()):
        share = f"{phase['voxels'] / total:7.2%} in {phase['labels']:,} label{'s' * (phase['labels'] > 1)}"
        yield f"  {'' if number else 'phases':8} {name:{max(map(len, facts['phases']))}}  {share}"
    if facts["phases"] and len(counts) > _LISTED:
        return
    for value, count in list(counts.items())[:_LISTED]:
        colour = f"#{value:06x}" if facts["colour"] else (facts["palette"] or {}).get(value, "")
        yield f"  {value:>10}  {count:>12,} voxels  {count / total:7.2%}  {colour}".rstrip()
    if len(counts) > _LISTED:
        yield f"  and {len(counts) - _LISTED} more, which --json lists"


def _mesh_lines(facts: dict[str, Any]) -> Iterable[str]:
    cells = ", ".join(f"{count:,} {kind}" for kind, count in facts["cells"].items())
    yield f"  cells    {cells}, on {facts['nodes']:,} nodes"
    bounds = zip("xyz"[: facts["dim"]], *facts["bounds"], strict=False)
    yield f"  bounds   {', '.join(f'{axis} from {low:.6g} to {high:.6g}' for axis, low, high in bounds)}"
    yield f"  {'area' if facts['dim'] == 2 else 'volume':8} {facts['measure']:.6g}"
    yield f"  groups   {len(facts['groups']) or 'none'}"
    names = [plain(group["name"] or "(no name)") for group in facts["groups"]]
    for name, group in zip(names, facts["groups"], strict=True):
        kind = "cells" if group["dim"] == facts["dim"] else _GROUP_KINDS[group["dim"]]
        tag = "" if group["tag"] is None else f"tag {group['tag']}"
        yield f"    {name:{max(map(len, names))}}  {tag:8} {group['count']:>8,} {kind}"


def _draw_mesh(mesh: Any, picture: Path) -> None:
    from fe2fft.macro.internal.pictures import draw

    draw(mesh, picture)


def _draw_voxels(voxels: Voxels, picture: Path) -> None:
    """The cell, or its three middle sections; grey levels get their histogram beside it."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    values, threshold = voxels.values, voxels.suggested_threshold
    size, levels = voxels.size or values.shape, np.unique(values)
    angles = None if voxels.grains is None else voxels.grains.of(levels).angles
    if angles is not None:
        colours = (angles % 360 / [360, 180, 360]).clip(0, 1)  # red, green and blue for φ1, Φ and φ2
    elif voxels.is_colour:
        colours = (levels[:, None] >> np.array([16, 8, 0]) & 255) / 255
    elif threshold is not None and voxels.palette is not None:
        colours = voxels.palette[levels] / 255
    elif threshold is not None:
        colours = colormaps["gray"](np.interp(levels, levels[[0, -1]], [0, 1]))
    elif len(levels) <= 8:
        colours = colormaps["viridis"](np.linspace(0, 1, len(levels)))
    else:
        colours = colormaps["tab20"](np.arange(len(levels)) % 20)

    planes = [(0, 1)] if values.ndim == 2 else [(0, 1), (0, 2), (1, 2)]
    histogram = threshold is not None and not voxels.is_colour and voxels.palette is None
    figure = Figure(figsize=(4 * (len(planes) + histogram) + 1, 4), layout="constrained")
    panels = figure.subplots(1, len(planes) + histogram, squeeze=False)[0]
    for panel, (i, j) in zip(panels, planes, strict=False):
        section = values
        if values.ndim == 3:
            normal = 3 - i - j
            section = values.take(values.shape[normal] // 2, normal)
            panel.set_title(f"layer {values.shape[normal] // 2} in {'xyz'[normal]}")
        pixels = colours[np.searchsorted(levels, section.T)]
        panel.imshow(pixels, origin="lower", extent=(0, size[i], 0, size[j]), interpolation="nearest")
        panel.set(xlabel="xyz"[i], ylabel="xyz"[j])
    if histogram:
        panels[-1].hist(values.ravel(), bins=64, color="grey", log=True)
        panels[-1].axvline(threshold, color="crimson")
        panels[-1].set(xlabel="value", ylabel="voxels", title=f"suggested threshold {threshold:.6g}")
    elif len(levels) <= 12:
        keys = [
            Patch(facecolor=colour, edgecolor="black", label=str(int(level)))
            for level, colour in zip(levels, colours, strict=True)
        ]
        figure.legend(handles=keys, loc="outside right center", title="phase", frameon=False)
    figure.savefig(picture, dpi=120)
