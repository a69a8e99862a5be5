"""The laws and geometries that a case file can name, with their keys, read off their own definitions.

A law is listed once `fe2fft.micro` exports it, and a geometry once `fe2fft.micro.geometry` does.
"""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from operator import or_
from pathlib import Path
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    NamedTuple,
    NotRequired,
    Required,
    Union,
    get_args,
    get_origin,
    get_type_hints,
    is_typeddict,
)

from fe2fft import micro
from fe2fft.micro import geometry
from fe2fft.micro._laws.elastic import PAIRS, Isotropic
from fe2fft.micro._laws.heat import Conductor
from fe2fft.micro._laws.material import THERMAL, Hyperelastic, Material, Void, declared

_NO_DEFAULT = inspect.Parameter.empty
_TENSOR = float | list[float] | list[list[float]]


class Key(NamedTuple):
    """A parameter. `Annotated[Any, kind]` is any array in Python, and a `kind` in a case file."""

    name: str
    kind: Any
    default: Any

    @property
    def required(self) -> bool:
        return self.default is _NO_DEFAULT

    @property
    def takes_file(self) -> bool:
        """Whether a path may stand for the value."""
        return Path in _choices(self.kind)

    @property
    def value_kind(self) -> Any:
        """The kind without None and Path, or None if that leaves nothing."""
        kinds = [kind for kind in _choices(self.kind) if kind not in (NoneType, Path)]
        return reduce(or_, kinds) if kinds else None

    @property
    def table_keys(self) -> tuple["Key", ...]:
        """The keys of each table, where the kind is a list of a TypedDict."""
        table: Any = next(iter(get_args(self.value_kind)), None)
        if get_origin(self.value_kind) is not list or not is_typeddict(table):
            return ()
        return tuple(
            Key(name, _kind(hint), _NO_DEFAULT if name in table.__required_keys__ else None)
            for name, hint in get_type_hints(table, include_extras=True).items()
        )


@dataclass(frozen=True)
class Entry:
    """A law or a geometry, which `make(**keys)` builds."""

    make: Callable[..., Any]
    keys: tuple[Key, ...] = field(compare=False)
    pairs: tuple[tuple[str, str], ...] = ()  # of elastic constants; exactly one is given besides the keys
    finite_strain: bool | None = None

    @property
    def summary(self) -> str:
        return (self.make.__doc__ or "").strip().partition("\n")[0]


def laws() -> dict[str, Entry]:
    """By the name of the class in snake case: `FiniteJ2` is finite_j2."""
    classes = [getattr(micro, name) for name in micro.__all__ if name[0].isupper()]
    return {
        re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", law.__name__).lower(): _law(law)
        for law in classes
        if isinstance(law, type) and issubclass(law, Material) and law not in (Material, Hyperelastic)
    }


def geometries() -> dict[str, Entry]:
    return {name: _geometry(make) for name, make in geometry.NAMES.items()}


def _law(law: type[Material]) -> Entry:
    keys = [Key(name, _kind(hint), getattr(law, name, _NO_DEFAULT)) for name, hint in declared(law).items()]
    if law is Conductor:
        keys = [Key("conductivity", _TENSOR, _NO_DEFAULT)]
    elif law is not Void:
        keys += [Key(name, _TENSOR, None) for name in THERMAL]
    return Entry(law, tuple(keys), PAIRS if issubclass(law, Isotropic) else (), law.finite_strain)


def _geometry(make: Callable[..., Any]) -> Entry:
    parameters = inspect.signature(make).parameters.values()
    return Entry(make, tuple(Key(p.name, _kind(p.annotation), p.default) for p in parameters))


def _kind(annotation: Any) -> Any:
    if get_origin(annotation) in (Required, NotRequired):
        return _kind(get_args(annotation)[0])
    if len(_choices(annotation)) > 1:
        return reduce(or_, map(_kind, _choices(annotation)))
    return get_args(annotation)[1] if get_origin(annotation) is Annotated else annotation


def _choices(kind: Any) -> tuple[Any, ...]:
    return get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)
