"""The deformed structure with its picked Gauss points, above the shear stress in their cells."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from numpy.typing import NDArray

from fe2fft.cli._display.drawing import solid, style
from fe2fft.cli._display.drawing.cells import CellFields

# The sides of each type of cell, by its corners in VTK's order.
_SIDES = {
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quadrilateral": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetrahedron": [[0, 1, 2], [0, 1, 3], [1, 2, 3], [0, 2, 3]],
    "hexahedron": [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]],
}
_MOST_CELLS = 4


def overview(state: dict[str, NDArray], cells: list[CellFields], symbol: str) -> Figure:
    """`state` is the content of structure.npz, and `symbol` the letter of its stress."""
    cells = cells[:_MOST_CELLS]
    scale = _magnification(state["nodes"], state["displacement"])
    width, height = np.ptp(solid.project(state["nodes"] + scale * state["displacement"]), axis=0)
    top = float(np.clip(8.2 * height / width, 1.6, 4.6)) + 0.6
    below = [min(7.6 / len(cells) * cells[0].aspect, 3.0) + 0.6] if cells else []
    fields = _fields(state, symbol)
    heights = [top] * len(fields) + below
    figure = Figure(figsize=(10, sum(heights)))
    grid = figure.add_gridspec(len(heights), max(len(cells), 1), height_ratios=heights)
    for row, field in enumerate(fields):
        _draw_mesh(figure.add_subplot(grid[row, :]), state, scale, *field)
    axes = figure.axes[0]
    magnified = f", displacements × {scale:g}" if scale != 1 else ""
    axes.set_title(f"Step {int(state['step'])}, load factor {float(state['factor']):g}{magnified}")
    marks = solid.project(state["points"] + scale * state["point_displacement"])
    badge = {"boxstyle": "circle,pad=0.25", "facecolor": "white", "edgecolor": style.INK}
    for number, (x, y) in enumerate(marks, 1):
        axes.text(x, y, str(number), ha="center", va="center_baseline", weight="bold", bbox=badge)
    for column, cell in enumerate(cells):
        name, shear = cell.shear()
        cell.draw_field(
            figure.add_subplot(grid[-1, column]), f"{cell.name}: {name}", shear, style.signed(shear)
        )
    return figure


def _magnification(nodes: NDArray, displacement: NDArray) -> float:
    """1, 2 or 5 times a power of ten, such that a small displacement shows."""
    largest = np.abs(displacement).max()
    wanted = 0.12 * np.ptp(nodes, axis=0).max() / largest if largest else 1.0
    power = 10 ** np.floor(np.log10(wanted))
    return max(1.0, *(float(step * power) for step in (1, 2, 5) if step * power <= wanted * 1.001))


def _fields(state: dict[str, NDArray], symbol: str) -> list[tuple[NDArray, str, ScalarMappable]]:
    """Values in the elements, with a label and colours: the plastic strain or a stress, and a temperature."""
    stress, plastic = state["stress"], state["plastic_strain"]
    if plastic.any():
        fields = [(plastic, "equivalent plastic strain", style.positive(plastic, "YlOrRd"))]
    else:
        i, j = np.unravel_index(np.abs(stress).max(axis=0).argmax(), stress.shape[1:])
        label = f"mean stress {style.component(symbol, int(i), int(j))}"
        fields = [(stress[:, i, j], label, style.signed(stress[:, i, j]))]
    T = state.get("temperature", np.zeros(1))
    if np.ptp(T) <= 1e-6 * np.abs(T).max():
        return fields
    colours = ScalarMappable(Normalize(T.min(), T.max()), "inferno")
    return [*fields * bool(stress.any()), (T[state["cells"]].mean(1), "temperature", colours)]


def _draw_mesh(
    axes: Axes, state: dict[str, NDArray], scale: float, values: NDArray, label: str, colours: ScalarMappable
) -> None:
    nodes, cells = state["nodes"], state["cells"]
    sides = _SIDES[str(state["cell_type"])]
    outer, owners = _outer_sides(nodes, cells, sides)
    moved = nodes + scale * state["displacement"]
    if nodes.shape[1] == 2:
        solid.draw_faces(axes, moved[cells[:, : len(sides)]], colours.to_rgba(values), len(cells) <= 1500)
        axes.add_collection(LineCollection(list(moved[outer]), colors=style.INK, linewidths=0.9))
        axes.add_collection(LineCollection(list(nodes[outer]), colors="#aab1ba", linewidths=0.8, zorder=0))
        axes.autoscale_view()
    else:
        solid.draw_faces(axes, moved[outer], colours.to_rgba(values[owners]), len(outer) <= 4000)
    axes.margins(0.01)
    style.colour_bar(axes.figure, colours, cax=axes.inset_axes((1.03, 0.05, 0.018, 0.9)), label=label)


def _outer_sides(nodes: NDArray, cells: NDArray, sides: list[list[int]]) -> tuple[NDArray, NDArray]:
    """The sides that belong to one cell only, as node numbers, and that cell."""
    merged = np.unique(nodes, axis=0, return_inverse=True)[1].ravel()  # ranks may each have listed a node
    every = cells[:, sides].reshape(-1, len(sides[0]))
    _, first, counts = np.unique(
        np.sort(merged[every], axis=1), axis=0, return_index=True, return_counts=True
    )
    single = first[counts == 1]
    return every[single], single // len(sides)
