"""Load-displacement and stress-strain curves, from the steps of a summary."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fe2fft.cli._display.drawing import style

Steps = list[dict[str, Any]]


def save(folder: Path, summary: dict[str, Any]) -> list[Path]:
    """The load-displacement or the stress-strain curve, unless nothing was loaded."""
    with style.applied():
        if summary["command"] == "run":
            return [style.save(load_displacement(summary["steps"]), folder / "load_displacement.png")]
        figure = stress_strain(summary["steps"])
        return [style.save(figure, folder / "stress_strain.png")] if figure else []


def load_displacement(steps: Steps) -> Figure:
    """The forces that do work, each against its boundary's mean displacement."""
    pairs = {}
    for key, word in (("reactions", "reaction"), ("forces", "load")):
        for on in steps[0].get(key, {}):
            force = np.array([step[key][on] for step in steps])
            moved = np.array([step["displacements"][on] for step in steps])
            for axis in range(force.shape[1]):
                pairs[f"{word} on {style.literal(on)}, {'xyz'[axis]}"] = moved[:, axis], force[:, axis]
    work = {label: np.abs(moved * force).max() for label, (moved, force) in pairs.items()}
    figure, axes = _chart()
    largest = max(abs(value) for _, force in pairs.values() for value in force) if pairs else 0.0
    floor = max(
        0.01 * max(work.values(), default=0), 1e-6 * largest * max(s["max_displacement"] for s in steps)
    )
    if shown := [label for label in sorted(work, key=work.__getitem__, reverse=True) if work[label] > floor]:
        for label, colour in zip(shown, style.COLOURS, strict=False):
            _line(axes, *pairs[label], colour, label)
        if unstable := [index for index, step in enumerate(steps) if step.get("stable") is False]:
            moved, force = pairs[shown[0]]
            axes.plot(moved[unstable], force[unstable], "x", color="#30363d", markersize=6, label="unstable")
        axes.set(xlabel="displacement", ylabel="force")
        axes.legend()
    elif "temperature_range" in steps[0] and not any(step["max_displacement"] for step in steps):
        for end, label in enumerate(("lowest", "highest")):
            temperatures = [step["temperature_range"][end] for step in steps]
            _line(axes, [step["time"] for step in steps], temperatures, style.COLOURS[end], label)
        axes.set(xlabel="time", ylabel="temperature")
        axes.legend()
    else:  # a body force, or a temperature
        _line(
            axes, [s["max_displacement"] for s in steps], [s["factor"] for s in steps], style.COLOURS[0], ""
        )
        axes.set(xlabel="largest displacement", ylabel="load factor")
    return figure


def stress_strain(steps: Steps) -> Figure | None:
    """The stresses against the strain that does the most work; against time too where a strain is held."""
    finite = "F" in steps[0]
    stress = np.array([step["stress"] for step in steps])
    dim = stress.shape[1]
    strain = np.array([step["F" if finite else "strain"] for step in steps]) - finite * np.eye(dim)
    if not strain.any():
        return None
    i, j = np.unravel_index(np.abs(stress * strain).max(axis=0).argmax(), (dim, dim))
    driving = strain[:, i, j]
    held = np.any(np.abs(np.diff(driving)) < 1e-9 * np.abs(driving).max())
    figure, axes = _chart(2 if held else 1)
    peaks = np.abs(stress).max(axis=0)
    shown = [(k, l) for k, l in np.argwhere(peaks > 0.02 * peaks.max()) if finite or k <= l]
    shown.sort(key=lambda index: (index != (i, j), -peaks[index]))
    for (k, l), colour in zip(shown, style.COLOURS, strict=False):
        label = style.component("P" if finite else "σ", k, l)
        _line(axes, driving, stress[:, k, l], colour, label)
        if held:
            _line(figure.axes[1], [step["time"] for step in steps], stress[:, k, l], colour, label)
            figure.axes[1].set(xlabel="time")
    name = style.component("F" if finite else "ε", i, j) + (" − 1" if finite and i == j else "")
    axes.set(xlabel=f"mean strain {name}", ylabel="mean stress")
    if shown:
        figure.axes[-1].legend()
    return figure


def _chart(panels: int = 1) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(2.4 + 4 * panels, 4.2))
    for axes in figure.subplots(1, panels, sharey=True, squeeze=False)[0]:
        axes.grid()
        for zero_line in (axes.axhline, axes.axvline):
            zero_line(0, color="#aab1ba", linewidth=0.8)
    return figure, figure.axes[0]


def _line(axes: Axes, x: Any, y: Any, colour: str, label: str) -> None:
    """A path from the unloaded state, with a dot for each step."""
    marker = "o" if len(x) <= 100 else ""
    axes.plot([0, *x], [0, *y], color=colour, label=label, marker=marker, markersize=4.5, markeredgecolor="w")
