"""What is read off a converged step besides its forces: nodal stresses, probes, and the mesh's error."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from fe2fft._errors import InputError, ModelWarning
from fe2fft._ranks import together
from fe2fft._text import plain
from fe2fft.macro._model.loads import Loads
from fe2fft.macro._model.nodal import owned
from fe2fft.macro._model.standard_element import StandardElement
from fe2fft.macro._model.structure import Structure
from fe2fft.macro._output.expansion import Expansion
from fe2fft.macro._output.mesh_error import Solution, estimate, estimate_conduction, remedy
from fe2fft.macro._output.paraview import write_vtu
from fe2fft.macro._output.probes import locate
from fe2fft.macro._output.recovery import Recovery
from fe2fft.macro._settings import SolverOptions

ERROR_FILE = "mesh_error.vtu"


class Measures:
    """The recovered fields of the last committed step. Collective.

    Args:
        regions: The number of the region of each of this rank's cells.

    Attributes:
        probes: Located on rank 0; empty on the others.
        recovery: On rank 0; None on the others.
        temperature: In a structure that has one, on rank 0 that of the mesh's nodes.
    """

    def __init__(
        self, structure: Structure, regions: np.ndarray, probes: Mapping[str, Sequence[float]] | None
    ) -> None:
        mesh, q = self.mesh, self._quadrature = structure.mesh, structure.quadrature
        kinds, axes = regions, None
        if structure.axes is not None:
            count = 1 + q.comm.allreduce(int(regions.max(initial=0)), op=MPI.MAX)
            kinds = regions + count * q.by_cell(structure.axes.entry)[:, 0]
            axes = mesh.of_cells(q.by_cell(structure.axes.R))
        x, weights, kinds = map(mesh.of_cells, (q.by_cell(q.coordinates), q.by_cell(q.weights), kinds))
        with together(q.comm):
            self.probes = locate(mesh, probes) if probes and q.comm.rank == 0 else {}
            self.recovery = Recovery(mesh, x, weights, kinds, axes) if q.comm.rank == 0 else None
        self._probed, self._loads = bool(probes), structure.loads
        self.temperature: np.ndarray | None = None
        self._at_nodes: tuple[np.ndarray, np.ndarray] | None = None

    def of_new_step(self, levels: np.ndarray) -> dict[str, dict[str, Any]] | None:
        """Take note that another step has converged, and return what the probes read, if there are any."""
        self._at_nodes = None
        if self._loads.temperature is not None:
            self.temperature = self.mesh.of_nodes(self._loads.temperature.at_nodes(levels))
        if not self._probed:
            return None
        u, stress = self.at_nodes()
        readings: dict[str, dict[str, Any]] = {
            name: {
                "at": probe.at.tolist(),
                "displacement": (probe.shares @ u[self.mesh.cells[probe.cell]]).tolist(),
                "stress": np.tensordot(probe.shares, stress[self.recovery.cells[probe.cell]], 1).tolist(),
            }
            for name, probe in self.probes.items()
            if self.recovery is not None
        }
        if self.temperature is not None:
            for name, probe in self.probes.items():
                readings[name]["temperature"] = float(
                    probe.shares @ self.temperature[self.mesh.cells[probe.cell]]
                )
        return self.mesh.comm.bcast(readings)

    def at_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """On rank 0, the displacement of the mesh's nodes, and the stress at those of `recovery`."""
        if self._at_nodes is None:
            q = self._quadrature
            u, stress = self.mesh.of_nodes(owned(q.u)), self.mesh.of_cells(q.by_cell(q.stress_values))
            self._at_nodes = u, stress if self.recovery is None else self.recovery.at_nodes(stress)
        return self._at_nodes


class MeshCheck:
    """Estimates the mesh's error at the step in which the stresses do most work. Collective.

    That step's stresses are kept until the load falls or the run ends, so a rising path is estimated once.

    Attributes:
        folder: Where the error is written as a field, if it is above the `tolerance`.
    """

    def __init__(
        self,
        element: StandardElement,
        measures: Measures,
        loads: Loads,
        options: SolverOptions,
        plane: str,
        tolerance: float,
    ) -> None:
        if not isinstance(tolerance, int | float) or not 0 < tolerance <= 1:
            raise InputError(f"mesh_tolerance is a number above 0 and at most 1, not {plain(tolerance)}.")
        self._element, self._measures, self._loads, self._options = element, measures, loads, options
        self._plane, self._tolerance = plane, tolerance
        self.folder: Path | None = None
        self._last: Solution | None = None
        self._work, self._due = 0.0, False
        self._found: tuple[float, bool] | None = None
        self._expansion: Expansion | None = None

    def start(self, thermal_stress: np.ndarray) -> None:
        """Look at the unloaded materials, whose stress has this derivative by the temperature."""
        if (temperature := self._loads.temperature) is not None and temperature.expands:
            self._expansion = Expansion(self._element.quadrature, temperature, thermal_stress)

    def observe(self, levels: np.ndarray) -> None:
        """Look at the step that has just converged at these load levels."""
        expanded = self._expansion.at(levels) if self._expansion else None
        solution = Solution.of(self._element, self._loads.fixed, self._last, expanded)
        if solution.work >= (1 - 1e-6) * self._work:
            self._work, self._due = solution.work, True
        else:
            self._estimate()
        self._last = solution

    def conclude(self) -> float | None:
        """The error, with a warning if it is above the tolerance; None if no step has converged."""
        self._estimate()
        if self._found is None:
            return None
        error, locking = self._found
        if error > self._tolerance:
            where = "" if self.folder is None else f"; {ERROR_FILE} shows where the error is"
            warnings.warn(
                f"The mesh's error is about {error:.0%} in the energy norm. "
                f"{remedy(self._element, locking, self._plane)}{where}.",
                ModelWarning,
                stacklevel=4,
            )
        return error

    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps of the steps so far."""
        softening = self._last.softening if self._last else 1.0
        return {"mesh_error": {"work": self._work, "found": self._found, "softening": softening}}

    def resume(self, header: Mapping[str, Any], levels: np.ndarray) -> None:
        """Go on from a checkpoint's header, once its stresses are back."""
        stored = header.get("mesh_error", {})
        self._work, self._found = stored.get("work", 0.0), stored.get("found")
        self.observe(levels)
        if self._last and stored:
            self._last = replace(self._last, softening=stored["softening"])

    def _estimate(self) -> None:
        if not self._due or self._last is None:
            return
        mesh, recovery = self._measures.mesh, self._measures.recovery
        error = estimate(self._element, self._last, self._loads, self._options, mesh, recovery)
        if (temperature := self._loads.temperature) is not None:
            errors = error, *estimate_conduction(self._element, temperature, mesh, recovery)
            error = max(errors, key=lambda found: found.value)
        self._due, self._found = False, (error.value, error.locking)
        with together(mesh.comm):
            if self.folder is not None and recovery is not None:
                if error.value > self._tolerance:
                    write_vtu(self.folder / ERROR_FILE, mesh, recovery, {}, {"mesh_error": error.in_cells})
                else:
                    (self.folder / ERROR_FILE).unlink(missing_ok=True)
