"""What a user's law computes, in a form that outlasts its source and JAX's version. Checkpoints store it.

Where the law's operations are still the same, its constants decide, so that no edit of a table or a
threshold is missed. Otherwise its answers along fixed strain paths do. Those paths must never change.
"""

from contextlib import suppress
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from fe2fft.micro._discretization.phase_groups import Group
from fe2fft.micro._kernels.compile_cache import hastily_compiled
from fe2fft.micro._kernels.kernel import Kernel
from fe2fft.micro._kernels.program import Point
from fe2fft.micro._laws.checked_calls import muted_callbacks
from fe2fft.micro._local_fields import expand
from fe2fft.micro._solver.problem import stack

_PATHS, _STEPS = 64, 3
_SAME = 1e-7  # relative


def behaviour(group: Group) -> dict[str, Any]:
    """It can be written as JSON."""
    answers = {
        name: [float(x) if np.isfinite(x) else None for x in _projection(values)]
        for name, values in _answers(group).items()
    }
    return _code(group) | {"answers": answers}


def behaves_as(group: Group, stored: dict[str, Any]) -> bool:
    code = _code(group)
    if code["operations"] is not None and code["operations"] == stored["operations"]:
        return bool(code["constants"] == stored["constants"])
    answers = _answers(group)
    if answers.keys() != stored["answers"].keys():
        return False
    for name, values in answers.items():
        gap = np.abs(_projection(values) - np.array(stored["answers"][name], float))
        round_off = 0.0 if name == "stress" else 1e-12 * (1 + np.abs(answers["stress"]).max(0))
        if (gap > _SAME * np.abs(values).sum(0) + round_off).any():  # a NaN on either side tells nothing
            return False
    return True


def _code(group: Group) -> dict[str, Any]:
    description = group.kernel.open_law.description
    assert description
    operations = f"{jax.__version__} {description.operations}" if description.complete else None
    return {"operations": operations, "constants": description.constants(rounded=True)}


def _answers(group: Group) -> dict[str, np.ndarray]:
    """The stress and each history variable, (entry, step and path)."""
    law = group.kernel.open_law
    assert law.description
    if law.description.complete:  # the local iteration of an update need not come back from a large strain
        return _answers_up_to(2.0 if law.is_energy else 0.2, group)
    for reach in (5e-2, 5e-3, 5e-4, 5e-5):  # and a callback may refuse one
        with suppress(jax.errors.JaxRuntimeError), muted_callbacks():
            return _answers_up_to(reach, group)
    return {}


def _answers_up_to(reach: float, group: Group) -> dict[str, np.ndarray]:
    kernel = group.kernel
    tensors = (2 * _scattered(3, 3, _STEPS, _PATHS) - 1) * np.geomspace(1e-5, reach, _PATHS)
    tensors[:2, 2] *= kernel.components.dim == 3
    tensors = np.pad(tensors, [(0, 1), (0, 1), (0, 0), (0, 0)])  # any temperature is zero
    tensors += np.eye(4)[..., None, None] * kernel.components.finite_strain
    strains = np.stack([tensors[pair] for pair in kernel.components.local_pairs], 1)
    times = 10 ** (4 * _scattered(_STEPS, _PATHS) - 3)
    rows = (_scattered(_PATHS) * group.rows).astype(int)
    parameters = [
        t[..., 0] if t.shape[-1] == 1 else t[..., None, rows] for t in map(np.asarray, group.tables)
    ]
    walked = jax.device_get(_walk(parameters, strains[:, :, None], times[:, None], kernel=kernel))
    stress, slots = (np.moveaxis(x, 1, 0).reshape(x.shape[1], _STEPS * _PATHS) for x in walked)
    history = expand(kernel.traits.history_layout, slots)
    return {"stress": stress} | {f"history.{name}": v.reshape(-1, v.shape[-1]) for name, v in history.items()}


@hastily_compiled
def _walk(parameters: list[Any], strains: Any, times: Any, *, kernel: Kernel) -> tuple[Array, Array]:
    def step(old: Array, given: tuple[Array, Array]) -> Any:
        point = Point(list(given[0]), list(old), parameters, given[1])
        stress, new = (stack(v, (1, _PATHS)) for v in kernel.evaluate(point, "full stress", "history"))
        return new, (stress, new)

    return lax.scan(step, stack(kernel.virgin(parameters), (1, _PATHS)), (strains, times))[1]


def _projection(values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return (0.5 + _scattered(len(values))) @ values


def _scattered(*shape: int) -> np.ndarray:
    """Numbers between 0 and 1 without a pattern. Unlike a generator's, they are the same for ever."""
    n = np.arange(1.0, np.prod(shape) + 1)
    return (n * n * 0.6180339887498949 % 1).reshape(shape)
