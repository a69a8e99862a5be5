"""A converged load step on disk, from which a run continues on any number of ranks.

Format 2 is an HDF5 file with the attribute `format` and these tables (see `hdf5_tables`):

- `header`: one row, the UTF-8 bytes of a JSON object: the element, the materials' fingerprints, and for
  each step its record and the signature of its loads. It also has the `formulation`, a signature of the
  materials' `axes`, the `mesh_error` so far, the `limit_factors` and, under arc-length control, where the
  path is heading (`arc_length`).
- `cells`, keyed by original cell: region, displacement of its nodes, and coordinates, stress and tangent of
  its Gauss points.
- `state/<region>`, keyed by original cell × points per cell + point: the material's named state. A point
  whose cell is still virgin has no row.
- `state/<region>/samples`, only with reuse: the solved cells that it has learned from.
- `state/<region>/paths`, only with reuse and history: the strain of each point at every committed step, and
  whether it was learned from; `steps` has their lengths and the largest stress by then. A point that has a
  path but no state was served by the reduced cell, which a restart learns anew.

Format 3 is that of a structure with a temperature. Its loads' signatures cover the thermal ones, and where
it expands, `cells` also has the `temperature` and the `thermal_stress` of the Gauss points.

Format 1 is read as it is: it is of the standard element with no orientations, knows no limits, no arc length
and no `stable` in its records, and a user's law only by its source.
"""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fe2fft._errors import InputError
from fe2fft._ranks import together
from fe2fft._text import plain
from fe2fft.coupling._points.batch import Batch
from fe2fft.coupling._points.regions import Regions
from fe2fft.coupling._ranks.hdf5_tables import Table, blocks, writing
from fe2fft.coupling._records import StepRecord
from fe2fft.macro.internal.structure import LoadSteps, MeshCheck, Newton

FORMAT = 3
_WITHOUT_HEAT = 2  # the format of a run that needs no later one
_SAME = 1e-10  # relative difference in coordinates and loads that is put down to round-off


class Checkpoint:
    """Saves a simulation's committed state in `path`, and restores it. Collective."""

    def __init__(
        self,
        path: Path,
        regions: Regions,
        newton: Newton,
        steps: LoadSteps,
        mesh_check: MeshCheck,
    ) -> None:
        quadrature = regions.element.quadrature
        self.path, self._comm = path, quadrature.comm
        self._quadrature, self._regions, self._newton = quadrature, regions, newton
        self._loads, self._steps, self._mesh_check = newton.loads, steps, mesh_check
        self._signatures: list[list[list[float]]] = []
        self._nodes = quadrature.u.function_space.dofmap.list
        self._u = quadrature.u.x.array.reshape(-1, quadrature.dim)
        self._region = regions.region_of_cells()
        self._axes = [0.0] * 3 if regions.axes is None else regions.axes.signature(quadrature)

    def save(self, records: list[StepRecord]) -> None:
        """Write the state, which must be that at the end of the last record. OSError leaves the old file."""
        q = self._quadrature
        header = (
            self._identity()
            | self._steps.state()
            | self._mesh_check.state()
            | {
                "materials": [region.responder.batch.fingerprint for region in self._regions.regions],
                "formulation": self._regions.formulation,
                "axes": self._axes,
                "peak_force": self._newton.peak_force,
                "steps": [record.as_dict() for record in records],
                "loads": self._load_signatures(len(records)),
            }
        )
        text = [np.frombuffer(json.dumps(header).encode(), np.uint8)] if self._comm.rank == 0 else []
        columns = {
            "region": self._region,
            "displacement": self._u[self._nodes[q.cells]],
            "coordinates": q.by_cell(q.coordinates),
        } | self._at_points()
        version = FORMAT if self._loads.temperature else _WITHOUT_HEAT
        parts = blocks(len(q.cells), 2 * 8 * q.per_cell * q.dim**4)
        try:
            with writing(self.path, {"format": version}, self._comm) as writer:
                writer.write("header", np.arange(len(text)), ({"json": row[None]} for row in text))
                cells = ({name: values[part] for name, values in columns.items()} for part in parts)
                writer.write("cells", q.original_cells[q.cells], cells)
                for index, region in enumerate(self._regions.regions):
                    region.responder.save(writer, f"state/{index}")
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot write the checkpoint {plain(self.path)}: {error.strerror or error}. An earlier one "
                "is left whole: make room, then restart from it.",
            ) from None

    def restore(self) -> list[StepRecord]:
        """Load the state and return the records, or raise InputError if they are of another problem."""
        with self._reading(), ExitStack() as opened:
            with together(self._comm):
                import h5py

                file = opened.enter_context(h5py.File(self.path, "r", locking=False))
                if file.attrs["format"] not in range(1, FORMAT + 1):
                    raise InputError(
                        f"The checkpoint {plain(self.path)} has format {plain(file.attrs['format'])}, but "
                        f"this version of fe2fft reads up to {FORMAT}. Upgrade fe2fft to restart from it."
                    )
                header = json.loads(file["header/columns/json"][0].tobytes())
                records = [StepRecord(**step, restored=True) for step in header["steps"]]
                tables = [Table(file[f"state/{index}"]) for index in range(len(header["materials"]))]
            for part, identity in self._identity().items():
                if header[part] != identity:
                    raise self._different(part)
            self._check_materials(header["materials"])
            if header.get("formulation", "standard") != self._regions.formulation:
                raise self._different("element formulation")
            if not np.allclose(header.get("axes", 0), self._axes, rtol=1e-9, atol=1e-7):
                raise self._different("orientation")
            self._steps.retrace([record.factor for record in records], [record.time for record in records])
            self._check_history(records, header["loads"])
            self._restore_cells(Table(file["cells"]))
            for region, table in zip(self._regions.regions, tables, strict=True):
                region.responder.load(table)
            self._newton.peak_force = header["peak_force"]
        self._regions.keep()
        self._steps.resume(len(records), header)
        self._mesh_check.resume(header, self._steps.schedule.levels[len(records)])
        return records

    def _at_points(self) -> dict[str, np.ndarray]:
        """Views of what the Gauss points hold, by cell."""
        q, regions = self._quadrature, self._regions
        held = {"stress": q.stress_values, "tangent": q.tangent_values}
        if self._loads.temperature and regions.expands:
            held |= {"temperature": regions.temperature, "thermal_stress": regions.thermal_stress}
        return {name: q.by_cell(values) for name, values in held.items()}

    def _identity(self) -> dict[str, Any]:
        q = self._quadrature
        return {
            "mesh": [q.mesh.topology.cell_name(), q.mesh.topology.index_map(q.dim).size_global],
            "element": [q.u.ufl_element().degree, q.per_cell],
        }

    def _load_signatures(self, steps: int) -> list[list[list[float]]]:
        for levels in self._steps.schedule.levels[len(self._signatures) + 1 : steps + 1]:
            self._signatures.append(self._loads.signature(levels).tolist())
        return self._signatures[:steps]

    def _check_materials(self, fingerprints: list[Any]) -> None:
        batches = [region.responder.batch for region in self._regions.regions]
        if len(batches) != len(fingerprints) or not all(map(Batch.has_fingerprint, batches, fingerprints)):
            raise self._different("materials")

    def _check_history(self, records: list[StepRecord], signatures: list[Any]) -> None:
        if len(records) > len(self._steps.schedule):
            raise InputError(
                f"The checkpoint {plain(self.path)} is at step {len(records)}, but the loading has only "
                f"{len(self._steps.schedule)}. Keep the earlier factors, and append the new ones."
            )
        for step, (record, now) in enumerate(zip(records, self._load_signatures(len(records)), strict=True)):
            then = np.array(signatures[step])
            same_time = np.isclose(record.time, self._steps.schedule.times[step + 1], rtol=_SAME, atol=0)
            if (
                not same_time
                or then.shape != np.shape(now)
                or np.any(np.abs(then - now) > _SAME * then[:, :1])
            ):
                loads = "loads, temperatures" if self._loads.temperature else "loads"
                raise InputError(
                    f"The checkpoint {plain(self.path)} had other supports, {loads} or times in step "
                    f"{step + 1} (factor {record.factor:g}, time {record.time:g}), or a different mesh. Keep "
                    f"its {len(records)} steps as they were and append the new ones, or start a new run."
                )

    def _restore_cells(self, table: Table) -> None:
        q = self._quadrature
        with together(self._comm):
            for cells, stored in table.read(table.positions(q.original_cells)):  # ghosts too, for their nodes
                self._u[self._nodes[cells]] = stored["displacement"]
                own = cells < len(q.cells)
                cells, places = cells[own], stored["coordinates"][own]
                if np.any(
                    np.abs(q.by_cell(q.coordinates)[cells] - places)
                    > _SAME * np.abs(q.coordinates).max(initial=0)
                ):
                    raise self._different("mesh")
                if np.any(self._region[cells] != stored["region"][own]):
                    raise self._different("materials")
                for name, values in self._at_points().items():
                    values[cells] = stored[name][own]
        q.u.x.scatter_forward()

    def _different(self, part: str) -> InputError:
        what = {"materials": "material (law, parameters, cell, scheme or regions)"}.get(part, part)
        return InputError(
            f"The checkpoint {plain(self.path)} is of a different {what}. Restart with the input that "
            "made it, or start a new run."
        )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (OSError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"The checkpoint {plain(self.path)} is damaged ({plain(error)}). Start a new run."
            ) from None
