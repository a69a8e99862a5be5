"""Draw generators.png, beside this file."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from fe2fft.cli._display.drawing import style
from fe2fft.cli._display.drawing.cells import CellFields
from fe2fft.micro import geometry

CELLS = {
    "voronoi: 200 grains": geometry.voronoi((64, 64, 64), count=200),
    "fibres: 60 at 65 %": geometry.fibres((400, 400), 0.65, count=60),
    "short_fibres: 100 at 10 %": geometry.short_fibres(
        (96, 96, 96), 0.1, aspect_ratio=20, count=100, orientation_tensor=[0.7, 0.25, 0.05], gap=0.3
    ),
}

with style.applied():
    figure = Figure(figsize=(10, 3.4))
    for axes, (title, cell) in zip(figure.subplots(1, 3), CELLS.items(), strict=True):
        labels, shown = cell.phases, np.ones(cell.shape)
        if title.startswith("short"):  # a colour for each fibre; what carries no stress is left out
            labels, shown = ndimage.label(cell.phases)[0], cell.phases
        fields = {"phase": labels, "stress": shown[..., None, None]}
        CellFields(title, np.array(cell.size), fields).draw_phases(axes)
        axes.set_title(title)
    style.save(figure, Path(__file__).with_name("generators.png"))
