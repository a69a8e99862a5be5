"""The fields of each load step: the structure's, and those in the cells of picked Gauss points."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fe2fft._atomic import replacing
from fe2fft._errors import ConvergenceError, InputError
from fe2fft._ranks import together
from fe2fft._text import plain
from fe2fft.coupling._points.regions import Regions
from fe2fft.coupling._points.responder import PointFailed, Responder
from fe2fft.coupling._records import StepRecord
from fe2fft.macro.internal.structure import (
    Measures,
    Quadrature,
    number_list,
    vtk_cells,
    write_series,
    write_vtu,
)
from fe2fft.micro import RVE
from fe2fft.micro.internal.files import write_vti

PLOT_FORMAT = 1
_DEFAULT_PLACES = ((0.05, 0.95, 0.45), (0.55, 0.45, 0.45))  # in the bounding box of the RVEs' points


@dataclass(frozen=True)
class _Picked:
    key: int
    owner: int
    index: int  # among the owner's points
    responder: Responder
    coordinates: np.ndarray


class Output:
    """Writes the files of a run in `folder`, each replaced atomically. Collective.

    Args:
        steps: Those that are written, counted from 1. None: all.
        places: The cell at the Gauss point with an RVE that is nearest to each is saved. None: two places.
    """

    def __init__(
        self,
        folder: Path,
        steps: Container[int] | None,
        places: Sequence[Sequence[float]] | None,
        quadrature: Quadrature,
        regions: Regions,
        measures: Measures,
    ) -> None:
        self._folder, self._quadrature, self._regions, self._measures = folder, quadrature, regions, measures
        self._steps, self._comm = steps, quadrature.comm
        self._picked = self._pick(places)
        for picked in self._picked:
            picked.responder.picked.add(picked.key)

    def prepare(self) -> None:
        """Make the folders, and clear away the temporary files of a run that was killed."""
        with together(self._comm):
            if self._comm.rank == 0:
                for name in ("structure", "cells")[: 1 + bool(self._picked)]:
                    (self._folder / name).mkdir(parents=True, exist_ok=True)
                for pattern in (".checkpoint.*.h5", ".structure.*", "structure/.step_*", "cells/.point_*"):
                    for path in self._folder.glob(pattern):
                        path.unlink()

    def write(self, records: list[StepRecord]) -> None:
        """Write the step that has just been committed, the last of `records`, if it is wanted."""
        if self._steps is not None and len(records) not in self._steps:
            return
        try:
            self._write_cells(len(records))
            self._write_structure(records)
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot write the fields in {plain(self._folder)}: {error.strerror or error}. The last "
                "checkpoint is left whole: make room, then restart from it.",
            ) from None

    def _write_structure(self, records: list[StepRecord]) -> None:
        q, mesh, recovery, step = self._quadrature, self._measures.mesh, self._measures.recovery, len(records)
        displacement, stress = self._measures.at_nodes()
        in_cells = {
            "stress": mesh.of_cells(q.cell_means(q.stress_values)),
            "plastic_strain": mesh.of_cells(q.cell_means(self._regions.plastic_strain)),
        }
        if (axes := self._regions.axes) is not None:
            in_cells |= {
                f"material_{name}": mesh.of_cells(q.cell_means(axes.R[:, :, i]))
                for i, name in enumerate("xy")
            }
        moved = [
            self._comm.bcast(q.displacement_at(p.index) if p.owner == self._comm.rank else None, p.owner)
            for p in self._picked
        ]
        with together(self._comm):
            if recovery is None:
                return
            at_nodes = {"displacement": displacement[recovery.nodes], "stress": stress}
            heat: dict[str, Any] = {}
            if (temperature := self._measures.temperature) is not None:
                heat["temperature"], at_nodes["temperature"] = temperature, temperature[recovery.nodes]
            write_vtu(self._folder / _structure_file(step), mesh, recovery, at_nodes, in_cells)
            times = list(enumerate((record.time for record in records), start=1))
            self._list(self._folder / "structure.pvd", [(t, _structure_file(s)) for s, t in times])
            for n in range(1, len(self._picked) + 1):
                self._list(self._folder / f"cells/point_{n}.pvd", [(t, _cell_file(n, s)) for s, t in times])
            with replacing(self._folder / "structure.npz") as temporary:
                np.savez(
                    temporary,
                    format=PLOT_FORMAT,
                    step=step,
                    factor=records[-1].factor,
                    cell_type=mesh.cell_type,
                    nodes=mesh.nodes,
                    cells=vtk_cells(mesh, mesh.cells)[1],
                    displacement=displacement,
                    stress=in_cells["stress"],
                    plastic_strain=in_cells["plastic_strain"],
                    points=np.reshape([picked.coordinates for picked in self._picked], (-1, q.dim)),
                    point_displacement=np.reshape(moved, (-1, q.dim)),
                    point_files=np.array(
                        [f"cells/{_cell_file(n + 1, step)}" for n in range(len(moved))], str
                    ),
                    **heat,
                )

    @staticmethod
    def _list(series: Path, files: list[tuple[float, str]]) -> None:
        write_series(series, [(time, name) for time, name in files if (series.parent / name).exists()])

    def _write_cells(self, step: int) -> None:
        if not self._picked:
            return
        found = [picked.responder.last_states(picked.key) for picked in self._picked]
        held = self._comm.allreduce(np.array([states is not None for states in found], dtype=int))
        strain = self._regions.strain()
        with together(self._comm):
            for n, (picked, states) in enumerate(zip(self._picked, found, strict=True)):
                if not held[n] and picked.owner == self._comm.rank:
                    at = [picked.index]
                    inputs = picked.responder.batch.with_temperature(
                        strain[at], self._regions.temperature[at]
                    )
                    states = self._solve_virgin(picked, inputs)
                if states is not None:
                    batch = picked.responder.batch
                    fields = batch.fields(*states, self._regions.dt)
                    assert isinstance(batch.material, RVE)
                    write_vti(
                        self._folder / "cells" / _cell_file(n + 1, step), batch.material.cell.size, fields
                    )

    def _solve_virgin(self, picked: _Picked, strain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The states after and before the step of a point that has had no solve of its own."""
        virgin, guess = picked.responder.batch.unloaded.state, picked.responder.first_guess(strain[0])
        try:
            return picked.responder.solve(strain, virgin, guess[None], dt=self._regions.dt).state[0], virgin[
                0
            ]
        except PointFailed as failed:
            point = self._quadrature.describe(picked.index)
            raise ConvergenceError(
                f"{point} failed when its cell was solved for output: {failed.reason}"
            ) from None

    def _pick(self, places: Sequence[Sequence[float]] | None) -> list[_Picked]:
        q = self._quadrature
        region_of = np.full(len(q.keys), -1)
        for index, region in enumerate(self._regions.regions):
            if region.responder.batch.is_rve:
                region_of[region.points] = index
        candidates = np.flatnonzero(region_of >= 0)
        x = q.coordinates[candidates]
        if not self._comm.allreduce(len(candidates)):
            if places is not None and len(places):
                raise InputError("Output points pick cells to save, but no region has an RVE. Remove them.")
            return []
        low = np.min(self._comm.allgather(x.min(0, initial=np.inf)), axis=0)
        high = np.max(self._comm.allgather(x.max(0, initial=-np.inf)), axis=0)
        if places is None:
            places = [low + (high - low) * share[: q.dim] for share in _DEFAULT_PLACES]

        picked = []
        for given in places:
            place = number_list(given, "An output point")
            if len(place) != q.dim:
                raise InputError(f"The output point {place.tolist()} needs {q.dim} coordinates.")
            # Rounded, so that the key breaks ties and the choice is the same on any number of ranks.
            distance = np.round(np.linalg.norm(x - place, axis=1) / (np.max(high - low) or 1), 9)
            nearest = [
                (distance[i], int(q.keys[point]), self._comm.rank, int(point), region_of[point], x[i])
                for i in np.lexsort((q.keys[candidates], distance))[:1]
                for point in [candidates[i]]
            ]
            _, key, owner, point, index, coordinates = min(self._comm.allreduce(nearest))
            picked.append(_Picked(key, owner, point, self._regions.regions[index].responder, coordinates))
        return picked


def _structure_file(step: int) -> str:
    return f"structure/step_{step:04d}.vtu"


def _cell_file(point: int, step: int) -> str:
    return f"point_{point}_step_{step:04d}.vti"
