"""The thermal properties that `fe2fft homogenize` reports."""

from typing import Any

import numpy as np

from fe2fft.cli._case.step_tables import AXES
from fe2fft.micro.internal.elastic_constants import bounds_of
from fe2fft.micro.internal.heat import conduct, conduction_of, expansion_of, flux_fields, heat_of, thermal


def conduction(rve: Any) -> Any:
    """The solver of the cell's conduction, if any phase has a conductivity. Then all must."""
    laws = (rve.materials[label] for label in rve.cell.labels)
    return conduction_of(rve) if any(thermal(law, "conductivity") is not None for law in laws) else None


def conductivity(solver: Any, with_fields: bool) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The entries of summary.json, and the fields under a unit gradient along each axis."""
    solution, cell = conduct(solver), solver.setup.cell
    voigt, reuss = (bound[0, :, 0] for bound in bounds_of(solver))
    entries = {
        "conductivity": np.asarray(solution.tangent)[0, :, 0].tolist(),
        "conductivity_bounds": {"reuss": reuss.tolist(), "voigt": voigt.tolist()},
    }
    fields = {"phase": cell.phases}
    for axis, gradient in zip(AXES, np.eye(cell.dim), strict=False) if with_fields else ():
        found = flux_fields(solver, solution, gradient)
        fields |= {f"{name}_{axis}": found[name] for name in ("heat_flux", "temperature")}
    return entries, fields


def expansion(rve: Any, result: Any) -> dict[str, Any]:
    """The entry of summary.json for a linear cell, from its last result."""
    temperature, heating = heat_of(result)
    if temperature is None:
        return {}
    return {"expansion": np.asarray(rve.expansion() if heating is None else expansion_of(result)).tolist()}
