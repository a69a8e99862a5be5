"""A digest of what an RVE is made of. Checkpoints store it, so its recipe must never change."""

import ast
import hashlib
import inspect
import textwrap
from typing import Any

import numpy as np

from fe2fft.micro._material import Material
from fe2fft.micro._rve import RVE


def fingerprint(rve: RVE) -> str:
    """It covers the cell, the scheme, the plane, and each phase's law and parameters; not the tolerances."""
    setup = rve._setup
    laws = [_law(law) for law in rve._laws]
    parts = [setup.cell.digest, setup.scheme_name, str(setup.components.plane_stress)]
    return _digest(" ".join(parts + [laws[number] for number in setup.material_of_label]).encode())


def _law(law: Material) -> str:
    own = type(law).__module__.startswith("fe2fft.")
    return (type(law).__name__ if own else _code(type(law))) + _value(vars(law))


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return ",".join(f"{name}={_value(item)}" for name, item in sorted(value.items()))
    if callable(value):
        return _code(value)
    return (
        str(value) if value is None or isinstance(value, str) else _digest(np.asarray(value, "<f8").tobytes())
    )


def _code(definition: Any) -> str:
    """The source of a user's class or function without comments and layout, or failing that its name."""
    try:
        return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(definition))))
    except (OSError, TypeError, SyntaxError):
        return getattr(definition, "__name__", type(definition).__name__)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
