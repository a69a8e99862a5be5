"""Pole figures: where the normals of crystal planes point, in multiples of a random distribution.

Angles are Bunge's, in degrees, of shape (..., 3), and each row stands for the same volume. The upper
hemisphere is seen from z in Lambert's equal-area projection, with x to the right and y up.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from numpy.typing import ArrayLike, NDArray
from scipy.special import dawsn

from fe2fft.cli._display.drawing import style


def _basal(*degrees: float) -> list[tuple[float, float, float]]:
    return [(np.cos(angle), np.sin(angle), 0.0) for angle in np.radians(degrees)]


_CUBIC = {
    "{100}": [(1, 0, 0), (0, 1, 0), (0, 0, 1)],
    "{110}": [(1, 1, 0), (1, -1, 0), (1, 0, 1), (1, 0, -1), (0, 1, 1), (0, 1, -1)],
    "{111}": [(1, 1, 1), (-1, 1, 1), (1, -1, 1), (1, 1, -1)],
}
_HEXAGONAL = {  # x is along a₁ and z along c. None of these depends on c/a
    "{0001}": [(0, 0, 1)],
    r"{10$\bar{1}$0}": _basal(30, 90, 150),
    r"{11$\bar{2}$0}": _basal(0, 60, 120),
}
_FAMILIES: dict[str, dict] = {"fcc": _CUBIC, "bcc": _CUBIC, "hcp": _HEXAGONAL}
_HALF_WIDTH = 5  # degrees from a pole to where its spot has half the height
_BINS, _PIXELS = 96, 101  # across the disc
_CHUNK = 2**16
_MOST_ROWS = 12
_COLOURS = LinearSegmentedColormap.from_list("poles", ["white", *colormaps["YlGnBu"](np.linspace(0.1, 1, 8))])


def figure(rows: Sequence[tuple[str, ArrayLike, str]]) -> Figure:
    """Three pole figures for each (name, angles, lattice)."""
    rows = rows[:_MOST_ROWS]
    picture = Figure(figsize=(10.5, 3.5 * len(rows)))
    for panels, (name, angles, lattice) in zip(
        picture.subplots(len(rows), 3, squeeze=False), rows, strict=True
    ):
        draw(panels, angles, lattice, name)
    return picture


def draw(panels: Sequence[Axes], angles: ArrayLike, lattice: str, name: str = "") -> None:
    """The pole figures of "fcc", "bcc" or "hcp" crystals on three axes, with one colour bar."""
    x, y = np.meshgrid(*[np.linspace(-1, 1, _PIXELS)] * 2)
    squared = x**2 + y**2
    shown = squared < 1.1  # a little beyond the rim, which cuts the picture
    lift = np.sqrt(2 - squared[shown])
    found = densities(
        angles, lattice, np.column_stack([x[shown] * lift, y[shown] * lift, 1 - squared[shown]])
    )
    scale = Normalize(0, max(2, *(values.max() for values in found.values())))
    for axes, (family, values) in zip(panels, found.items(), strict=True):
        image = np.zeros(x.shape)
        image[shown] = values
        edge = 1 + 1 / (_PIXELS - 1)
        rim = Circle((0, 0), 1, fill=False, edgecolor=style.INK, linewidth=0.9)
        axes.add_patch(rim)
        axes.imshow(
            image, _COLOURS, scale, origin="lower", extent=(-edge, edge) * 2, interpolation="bilinear"
        ).set_clip_path(rim)
        axes.plot([-1, 1, np.nan, 0, 0], [0, 0, np.nan, -1, 1], color="#aab1ba", linewidth=0.5)
        axes.text(1.04, 0, "x", va="center")
        axes.text(0, 1.05, "y", ha="center")
        axes.text(-1.05, -1.05, f"max {values.max():.{int(values.max() < 10)}f}", fontsize=8)
        axes.set(xlim=(-1.1, 1.15), ylim=(-1.1, 1.15), title=f"{name}{': ' * bool(name)}{lattice} {family}")
        axes.set_axis_off()
    bar = panels[-1].inset_axes((1.04, 0.05, 0.04, 0.88))
    style.colour_bar(bar.figure, ScalarMappable(scale, _COLOURS), cax=bar, label="multiples of random")


def densities(angles: ArrayLike, lattice: str, directions: NDArray) -> dict[str, NDArray]:
    """For each family of planes, the density of its poles at unit vectors (n, 3)."""
    sharpness = np.log(2) / np.sin(np.radians(_HALF_WIDTH)) ** 2
    mean = dawsn(np.sqrt(sharpness)) / np.sqrt(sharpness)  # of Watson's kernel over the sphere
    found = {}
    for family, (poles, shares) in _binned(np.reshape(angles, (-1, 3)), lattice).items():
        parts = np.array_split(np.sqrt(sharpness) * directions, len(directions) // 100 + 1)
        found[family] = np.concatenate([np.exp((part @ poles) ** 2 - sharpness) @ shares for part in parts])
        found[family] /= mean
    return found


def _binned(angles: NDArray, lattice: str) -> dict[str, tuple[NDArray, NDArray]]:
    """For each family, the mean pole (3, m) in each small patch of the disc that has any, and its share."""
    families = _FAMILIES[lattice]
    sums = {family: np.zeros((3, _BINS**2)) for family in families}
    for start in range(0, len(angles), _CHUNK):
        to_cell = _to_cell(angles[start : start + _CHUNK])
        for family, normals in families.items():
            for normal in normals:
                poles = np.tensordot(np.float32(normal / np.linalg.norm(normal)), to_cell, 1)
                poles *= np.copysign(1, poles[2])
                i, j = ((poles[:2] / np.sqrt(1 + poles[2]) + 1) * (_BINS - 1) / 2 + 0.5).astype(int)
                sums[family] += [np.bincount(i * _BINS + j, part, _BINS**2) for part in poles]
    binned = {}
    for family, total in sums.items():
        weights = np.linalg.norm(total, axis=0)
        filled = weights > 0
        binned[family] = total[:, filled] / weights[filled], weights[filled] / weights.sum()
    return binned


def _to_cell(angles: NDArray) -> NDArray:
    """Bunge's matrices g, (3, 3, n), whose rows are the crystal's axes in the cell's."""
    radians = np.radians(angles.T, dtype=np.float32, order="C")
    (c1, c, c2), (s1, s, s2) = np.cos(radians), np.sin(radians)
    return np.array(
        [
            [c1 * c2 - s1 * s2 * c, s1 * c2 + c1 * s2 * c, s2 * s],
            [-c1 * s2 - s1 * c2 * c, -s1 * s2 + c1 * c2 * c, c2 * s],
            [s1 * s, -c1 * s, c],
        ]
    )
