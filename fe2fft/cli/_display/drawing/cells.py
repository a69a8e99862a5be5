"""The local fields of cells, on the undeformed voxels. Voids are left out."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize, hsv_to_rgb
from matplotlib.figure import Figure
from numpy.typing import NDArray

from fe2fft.cli._display.drawing import solid, style
from fe2fft.micro.internal.files import read_vti_fields

_PHASES = LinearSegmentedColormap.from_list("phases", ["#dfe5ec", "#e9a03b", "#2a9d8f", "#34557f"])
_MOST_VOXELS = 96  # a side, in 3D; a finer cell is drawn from every n-th voxel
_MOST_CELLS = 12
_FEWEST_GRAINS = 7  # labels, from which on one scale of colours no longer tells them apart
_LATTICES = {1: "fcc", 2: "bcc", 3: "hcp"}


@dataclass
class CellFields:
    name: str
    size: NDArray
    fields: dict[str, NDArray]

    @classmethod
    def read(cls, path: Path, name: str) -> Self:
        size, fields = read_vti_fields(path)
        return cls(name, np.array(size), fields)

    @property
    def symbol(self) -> str:
        return "P" if "F" in self.fields else "σ"

    @cached_property
    def phases(self) -> NDArray:
        """The labels, renumbered from 0."""
        return np.unique(self.fields["phase"], return_inverse=True)[1].reshape(self.fields["phase"].shape)

    @cached_property
    def solid(self) -> NDArray[np.bool_]:
        """False in the phases that carry no stress at all, unless none does."""
        loaded = np.unique(self.phases[self.fields["stress"].any(axis=(-2, -1))])
        return np.isin(self.phases, loaded) | (loaded.size == 0)

    def shear(self) -> tuple[str, NDArray]:
        """The name and the field of the largest shear stress."""
        stress = self.fields["stress"]
        i, j = max([(0, 1), (0, 2), (1, 2)], key=lambda index: np.abs(stress[..., *index]).sum())
        return f"shear stress {style.component(self.symbol, i, j)}", stress[..., i, j]

    def von_mises(self) -> NDArray:
        """Of the Cauchy stress."""
        stress = self.fields["stress"]
        if (F := self.fields.get("F")) is not None:
            J = np.where(self.solid, np.linalg.det(F), 1.0)
            stress = stress @ np.swapaxes(F, -1, -2) / J[..., None, None]
        deviator = stress - np.trace(stress, axis1=-2, axis2=-1)[..., None, None] / 3 * np.eye(3)
        return np.sqrt(1.5 * np.sum(deviator**2, axis=(-2, -1)))

    def plastic(self) -> dict[str, NDArray]:
        """The measures of plastic flow that are not zero everywhere, by their titles."""
        names = ("equivalent_plastic_strain", "accumulated_slip")
        return {name.replace("_", " "): self.fields[name] for name in names if np.any(self.fields.get(name))}

    def crystals(self) -> list[tuple[str, NDArray, str]]:
        """For each lattice: the cell's name, the Bunge angles of its voxels of that lattice, and which."""
        return [
            (self.name, self.fields["orientation"][voxels], lattice)
            for number, lattice in _LATTICES.items()
            if np.any(voxels := self.fields.get("lattice", 0) == number)
        ]

    @cached_property
    def has_grains(self) -> bool:
        return bool(self.phases.max() >= _FEWEST_GRAINS - 1)

    @property
    def aspect(self) -> float:
        """Height over width of its picture, within limits."""
        return float(np.clip(self.size[1] / self.size[0], 0.5, 1.3)) if len(self.size) == 2 else 1.0

    def draw(self, axes: Axes, values: NDArray, colours: ScalarMappable) -> None:
        """A 3D cell with 2D `values` is drawn as its middle section in z."""
        if values.ndim == 2:
            image = np.ma.masked_array(values, ~_section(self.solid)).T
            extent = (0, self.size[0], 0, self.size[1])
            axes.imshow(colours.to_rgba(image), origin="lower", extent=extent)
            axes.set_axis_off()
        else:
            thinned = tuple(slice(None, None, -(-n // _MOST_VOXELS)) for n in values.shape)
            faces, voxels = solid.voxel_faces(self.solid[thinned], self.size)
            solid.draw_box(axes, self.size)
            solid.draw_faces(axes, faces, colours.to_rgba(values[thinned][voxels]), outlined=False)

    def draw_field(self, axes: Axes, title: str, values: NDArray, colours: ScalarMappable) -> None:
        self.draw(axes, values, colours)
        axes.set_title(title)
        style.colour_bar(axes.figure, colours, cax=axes.inset_axes((1.04, 0, 0.035, 1)))

    def draw_phases(self, axes: Axes, section: bool = False) -> None:
        phases, last = _section(self.phases) if section else self.phases, self.phases.max()
        if self.has_grains:
            self.draw(axes, phases, ScalarMappable(Normalize(-0.5, last + 0.5), _grain_colours(last + 1)))
        else:
            self.draw(axes, phases, ScalarMappable(Normalize(0, max(last, 1)), _PHASES))
        axes.set_title(f"{self.name}: {f'{last + 1} labels' if self.has_grains else 'phases'}")


def _section(values: NDArray) -> NDArray:
    return values[:, :, values.shape[2] // 2] if values.ndim == 3 else values


def _grain_colours(count: int) -> ListedColormap:
    """Irrational steps in hue, saturation and value keep near numbers far apart."""
    steps = np.arange(count)[:, None] * [0.618034, 0.414214, 0.732051] % 1
    return ListedColormap(hsv_to_rgb([0, 0.25, 0.6] + steps * [1, 0.5, 0.38]))


def fields(cells: list[CellFields]) -> Figure:
    """A row for each cell: phases, shear stress, von Mises stress, and any plastic strain or slip."""
    cells = cells[:_MOST_CELLS]
    plastic = [cell.plastic() for cell in cells]
    columns = 3 + max(map(len, plastic))
    figure = Figure(figsize=(3.7 * columns, sum(2.9 * cell.aspect + 0.6 for cell in cells)))
    for row, cell, own in zip(
        figure.subplots(len(cells), columns, squeeze=False), cells, plastic, strict=True
    ):
        cell.draw_phases(row[0])
        name, shear = cell.shear()
        cell.draw_field(row[1], name, shear, style.signed(shear))
        stress = cell.von_mises()
        cell.draw_field(row[2], "von Mises stress", stress, style.positive(stress))
        for axes, (name, values) in zip(row[3:], own.items(), strict=False):
            cell.draw_field(axes, name, values, style.positive(values, "magma"))
        for axes in row[3 + len(own) :]:
            axes.set_axis_off()
    return figure


def profiles(cells: list[CellFields]) -> Figure:
    """The stress along x through the middle of each cell, beside the section that shows the line."""
    cells = cells[:_MOST_CELLS]
    figure = Figure(figsize=(10.5, 2.9 * len(cells)))
    rows = figure.subplots(len(cells), 2, squeeze=False, width_ratios=[1, 2.2])
    for (picture, chart), cell in zip(rows, cells, strict=True):
        shape = cell.phases.shape
        middle = (slice(None), *(n // 2 for n in shape[1:]))
        cell.draw_phases(picture, section=True)
        picture.axhline(
            (shape[1] // 2 + 0.5) * cell.size[1] / shape[1], color=style.COLOURS[1], dashes=(4, 2)
        )
        edges = np.linspace(0, cell.size[0], shape[0] + 1)
        components = [(0, 0), (1, 1), (0, 1)] + [(2, 2), (0, 2), (1, 2)] * (len(shape) == 3)
        for (i, j), colour in zip(components, style.COLOURS, strict=False):
            stress, label = cell.fields["stress"][*middle, i, j], style.component(cell.symbol, i, j)
            chart.stairs(stress, edges, baseline=None, color=colour, linewidth=1.5, label=label)
        shade = {"color": "#34557f", "alpha": 0.1, "fill": True, "transform": chart.get_xaxis_transform()}
        line = cell.phases[middle]
        every_other = np.cumsum(np.diff(line, prepend=line[0]) != 0) % 2
        chart.stairs(every_other if cell.has_grains else line > 0, edges, **shade)
        chart.set(xlabel="x in the cell", ylabel="stress along the line", xlim=(0, cell.size[0]))
        chart.grid(axis="y")
        chart.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure
