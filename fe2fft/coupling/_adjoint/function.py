"""A structure as a JAX function of its materials."""

import gc
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from fe2fft._errors import InputError
from fe2fft._text import plain, suggestion
from fe2fft.coupling._adjoint.history import History
from fe2fft.coupling._adjoint.parameters import Parameters
from fe2fft.coupling._adjoint.run import Experiment, Run
from fe2fft.coupling._adjoint.transforms import in_reverse_mode
from fe2fft.coupling._adjoint.warm_start import Guesses
from fe2fft.coupling._simulation import Simulation
from fe2fft.macro import Boundary, Domain
from fe2fft.macro.internal.structure import number_list
from fe2fft.micro.internal.adjoint import require_float64

_LITTER = 200e6  # bytes of finished runs at which they are swept up; each counts for a tenth at least


def differentiable(
    domain: Domain | Mesh,
    boundaries: Sequence[Boundary],
    factors: Sequence[float] = (1.0,),
    times: Sequence[float] | None = None,
    **options: Any,
) -> Callable[[Mapping[str | int, Any]], History]:
    """A function from the regions' materials to the structure's response, for `jax.grad` to differentiate.

    The gradient is in any parameter of any law, per-voxel fields too, and costs the same for any number of
    them. The function is collective, and raises on all ranks alike. It returns, with a row for each step:

    - `reactions[on]` and `displacements[on]`, (steps, d), as in `StepRecord`;
    - `probes[name].displacement`, (steps, d);
    - `work`, (steps,): that of the loads and the supports so far, by the trapezoidal rule.

    Args:
        factors, times: As for `Simulation.run`.
        options: Any of `Simulation`'s keywords, such as `degree`, `probes` and `solver`.
    """
    _check_options(options)
    factors = number_list(factors, "The load factors").tolist()
    domain = domain if isinstance(domain, Domain) else Domain(domain)
    experiment, comm = Experiment(domain, list(boundaries), factors, times, options), domain.mesh.comm
    guesses, litter = Guesses(), 0.0

    def respond(regions: Mapping[str | int, Any]) -> History:
        require_float64()
        parameters = Parameters(regions)

        def evaluate(values: list[np.ndarray], wanted: list[int]) -> tuple[History, Any]:
            nonlocal guesses, litter
            if litter >= _LITTER:  # their parts refer to each other, and PETSc frees its own collectively
                gc.collect()
                PETSc.garbage_cleanup(comm)
                litter = 0.0
            # Without a gradient the run is exactly a plain one, whatever came before it.
            run = Run(experiment, parameters, values, wanted, guesses if wanted else Guesses())
            guesses, litter = run.guesses, litter + max(run.nbytes, _LITTER / 10)
            return run.history, run.gradient

        return in_reverse_mode(evaluate, parameters.traced)

    return respond


def _check_options(options: Mapping[str, Any]) -> None:
    keywords = inspect.signature(Simulation).parameters.values()
    known = [keyword.name for keyword in keywords if keyword.kind is keyword.KEYWORD_ONLY]
    if "arc_length" in options:
        raise InputError(
            "Under arc_length the steps and their loads depend on the parameters, so there is no gradient. "
            "Prescribe a displacement, or loads below the limit."
        )
    if "regions" in options:
        raise InputError("The regions' materials are the argument of the function that this returns.")
    for name in options.keys() - known:
        hint = suggestion(name, known)
        if name in inspect.signature(Simulation.run).parameters:
            hint = " It belongs to Simulation.run: use that for files and progress."
        raise InputError(f"differentiable has no option {plain(name)}.{hint}")
    if getattr(options.get("solver"), "reuse_tolerance", None) is not None:
        raise InputError(
            "With reuse_tolerance most points are served by a model that is learned from a few cells, and "
            "that learning has no gradient. Leave it out; linear cells and elastic points cost little anyway."
        )
