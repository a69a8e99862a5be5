"""A structure's value and gradient against its plain run, on one core, with everything compiled.

Each call sets the structure up and solves it from nothing, with no guess from the call before.
"""

import argparse
import os
from collections.abc import Callable
from typing import Any

from measure import error, race, table, use_one_core

use_one_core()

import jax  # noqa: E402
import numpy as np  # noqa: E402

from fe2fft.coupling import Simulation, differentiable  # noqa: E402
from fe2fft.macro import Boundary, Domain  # noqa: E402
from fe2fft.micro import J2, RVE, Cell, LinearElastic, NeoHooke, geometry, use_cache  # noqa: E402


def compare(
    material: Callable[[Any], Any], x: np.ndarray, cells: tuple[int, int], tips: list[float], repeats: int
) -> list[Any]:
    """For a clamped beam whose end is moved across. The gradient is that of the last reaction."""
    domain, options = Domain.box((4.0, 1.0), cells), {"mesh_tolerance": 1}
    ends = [Boundary("xmin", displacement={"x": 0.0, "y": 0.0}), Boundary("xmax", displacement={"y": 1.0})]

    def plain(x: np.ndarray = x) -> float:
        *_, last = Simulation(domain, {"all": material(x)}, ends, **options).run(tips)
        return last.reactions["xmax"][1]

    def force(x: Any) -> Any:
        return differentiable(domain, ends, tips, **options)({"all": material(x)}).reactions["xmax"][-1, 1]

    slopes = []
    run, both = race(plain, lambda: slopes.append(jax.value_and_grad(force)(x)[1]), repeats=repeats)
    change = 1e-3 * x * np.random.default_rng(0).uniform(0, 1, x.shape)
    off = error(np.vdot(slopes[-1], change), (plain(x + change) - plain(x - change)) / 2)
    return [f"{x.size:,}", f"{4 * cells[0] * cells[1]:,}", len(tips), run, both, both / run, f"{off:.0e}"]


def main(voxels: int, repeats: int) -> None:
    stiff = geometry.random_inclusions((voxels, voxels), 0.3, count=2, seed=1).phases
    box, field = Cell(0 * stiff), 1.0 + 9 * stiff

    def plastic(yield_stress: Any) -> J2:
        return J2(E=200.0, nu=0.3, yield_stress=yield_stress, hardening=20.0)

    cycle = [0.03, 0.06, 0.0]
    cases = {
        "linear cells": (lambda E: RVE(box, [LinearElastic(E=E, nu=0.3)]), field, (80, 20), [0.01]),
        "linear cells, few points": (lambda E: RVE(box, [LinearElastic(E=E, nu=0.3)]), field, (4, 1), [0.01]),
        "neo-Hookean cells": (lambda E: RVE(box, [NeoHooke(E=E, nu=0.3)]), field, (4, 1), [0.2, 0.4]),
        "plastic cells": (lambda x: RVE(box, [plastic(x)]), 0.4 + 0.4 * stiff, (4, 1), cycle),
        "a plastic law": (plastic, np.array(0.4), (40, 10), cycle),
    }
    table(
        [
            "material",
            "parameters",
            "Gauss points",
            "steps",
            "plain run, s",
            "with gradient, s",
            "ratio",
            "error",
        ],
        [[name, *compare(*case, repeats)] for name, case in cases.items()],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--voxels", type=int, default=100, help="along a side of the cell")
    parser.add_argument("--repeats", type=int, default=3)
    jax.config.update("jax_enable_x64", True)
    use_cache(os.environ.get("FE2FFT_CACHE"))
    main(**vars(parser.parse_args()))
