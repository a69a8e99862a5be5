"""Draw docs/geometries.png: two periods of each ready-made cell, with one period outlined."""

from pathlib import Path

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from fe2fft.micro import geometry

LIGHT, DARK = "#e8edf2", "#27496d"

figure = Figure(figsize=(10, 5.4), layout="constrained")
rows = [
    ["honeycomb"] * 3 + ["reentrant"] * 3 + ["gyroid"] * 2,
    np.repeat(["inclusion", "corner_inclusion", "laminate", "random_inclusions"], 2).tolist(),
]
for name, panel in figure.subplot_mosaic(rows, per_subplot_kw={"gyroid": {"projection": "3d"}}).items():
    panel.set_title(name, family="monospace")
    panel.set_axis_off()
    if name == "gyroid":
        panel.voxels(geometry.gyroid((40, 40, 40), 0.3).phases, facecolors="#5b8bbd")
        panel.set_box_aspect((1, 1, 1), zoom=1.15)
        continue
    cell = geometry.NAMES[name]((240, 240), 0.3)
    width, height = cell.size
    tiled = np.tile(cell.phases, (2, 2)).T
    panel.imshow(tiled, ListedColormap([LIGHT, DARK]), origin="lower", extent=(0, 2 * width, 0, 2 * height))
    panel.add_patch(Rectangle((0, 0), width, height, fill=False, edgecolor="#e4572e", clip_on=False))
figure.savefig(Path(__file__).parent.parent / "docs" / "geometries.png", dpi=100)
