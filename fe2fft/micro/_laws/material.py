"""What a material law is: an energy, or a stress update with state. Every derivative comes from AD."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fe2fft._errors import InputError

History = dict[str, Any]
THERMAL = ("expansion", "conductivity")
GUESS = "_guess"  # in a built-in law's history: where its iteration starts. The solver may put a better one.
Matrix = Annotated[Any, list[list[float]]]  # any array in Python; rows of numbers in a case file
Vector = Annotated[Any, list[float]]


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("fe2fft.")


def _owner(kind: type, name: str) -> type:
    """The class that an attribute is inherited from."""
    return next(base for base in kind.__mro__ if name in vars(base))


class _Thermal:
    """Reads what is stored apart from the parameters, since a user's law may have its own of that name."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, law: Any, owner: type) -> Any:
        if law is None or thermal(law, self._name) is None:
            raise AttributeError(f"{owner.__name__} has no attribute {self._name!r}")
        return thermal(law, self._name)


class Material:
    """Base class of all laws. A law treats one point, in plain jax.numpy, and sees 3×3 tensors.

    Annotate the parameters, as in a dataclass, and define either `energy`, or `update` together with
    `initial_state`. Parameters are pytree leaves, so they can be differentiated and mapped over, and
    each may be a field of the cell's shape. Those annotated `int`, `bool` or `str` stay fixed.

    Every law also takes the keywords `expansion` and `conductivity`: a number, three numbers or a 3×3 matrix
    in the material's axes. The law itself sees the strain less the thermal one.

    Attributes:
        finite_strain: True if the law maps F to the first Piola-Kirchhoff stress, False if ε to σ.
        symmetric: Whether the tangent has the major symmetry. None leaves it to be found out.
        linear: Declares that the stress is a linear function of ε, with no history.
    """

    finite_strain: bool | None = True
    symmetric: ClassVar[bool | None] = None
    linear: ClassVar[bool] = False
    _long: ClassVar[bool] = False
    expansion, conductivity = _Thermal(), _Thermal()

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)
        # What a built-in law declares about its response need not hold for another that replaces it.
        if not (_is_ours(_owner(cls, "energy")) and _is_ours(_owner(cls, "update"))):
            for name in ("linear", "symmetric", "yield_function"):
                if _is_ours(owner := _owner(cls, name)) and owner is not Material:
                    setattr(cls, name, vars(Material)[name])

    def __init__(self, **parameters: Any) -> None:
        known = declared(type(self))
        set_thermal(self, {name: parameters.pop(name) for name in parameters.keys() - known & set(THERMAL)})
        defaults = {name: getattr(self, name) for name in known if hasattr(type(self), name)}
        for problem, names in (
            ("has no parameter", parameters.keys() - known.keys()),
            ("needs the parameter", known.keys() - defaults.keys() - parameters.keys()),
        ):
            if names:
                raise InputError(
                    f"{type(self).__name__} {problem} {', '.join(sorted(names))}. "
                    f"It takes: {', '.join(known) or 'nothing'}."
                )
        self._set(**(defaults | parameters))

    def energy(self, strain: Array) -> Array:
        """The strain energy per undeformed volume, for a law without history."""
        raise InputError(f"{type(self).__name__} must define energy(strain) or update(strain, state, dt).")

    def initial_state(self) -> History:
        """The history of a virgin point: a dict of scalars and small tensors."""
        return {}

    def update(self, strain: Array, state: History, dt: Array) -> tuple[Array, History]:
        """The stress and the new history at the end of a step of length `dt` from the committed `state`."""
        return jax.grad(self.energy)(strain), state

    def stored_energy(self, strain: Array, state: History) -> Array:
        """The recoverable energy, given the new history. It is only reported, and NaN unless defined."""
        return self.energy(strain) if defines(self, "energy") else jnp.asarray(jnp.nan)

    def yield_function(self, strain: Array) -> Array:
        """Define this to declare that a virgin point is linear elastic wherever it is not positive."""
        return jnp.asarray(-1.0 if self.linear else 1.0)

    def _canonical(self) -> Self:
        """The same law in the parameters that all its instances share, so that their phases are one group."""
        return self

    def _fields(self, strain: np.ndarray, history: History, axes: np.ndarray) -> History:
        return {}

    def _set(self, **parameters: Any) -> None:
        for name, value in parameters.items():
            vars(self)[name] = value if self._is_fixed(name, value) else as_numbers(name, value)

    def _is_fixed(self, name: str, value: Any) -> bool:
        if isinstance(value, int) and not isinstance(value, bool):
            return declared(type(self)).get(name) in (int, "int")
        return isinstance(value, str | bool) or callable(value)

    def _flatten(self) -> tuple[list[tuple[Any, Any]], Any]:
        items = sorted(vars(self).items())
        fixed = {name: value for name, value in items if self._is_fixed(name, value)}
        leaves = [(jax.tree_util.GetAttrKey(name), value) for name, value in items if name not in fixed]
        return leaves, (tuple(key.name for key, _ in leaves), tuple(fixed.items()))

    @classmethod
    def _unflatten(cls, layout: Any, leaves: Any) -> Self:
        names, fixed = layout
        law = object.__new__(cls)
        vars(law).update(zip(names, leaves, strict=True), **dict(fixed))
        return law

    def __repr__(self) -> str:
        given = (f"{name.removeprefix('_thermal_')}={value}" for name, value in vars(self).items())
        return f"{type(self).__name__}({', '.join(given)})"


class Hyperelastic(Material):
    """The law of a function `energy(F, **parameters)`; with `finite_strain=False`, of `energy(ε, …)`."""

    def __init__(self, energy: Callable[..., Array], /, finite_strain: bool = True, **parameters: Any):
        try:
            signature = inspect.signature(energy)
            if all(p.kind is not p.VAR_KEYWORD for p in signature.parameters.values()):
                others = parameters.keys() - signature.parameters & set(THERMAL)
                set_thermal(self, {name: parameters.pop(name) for name in others})
            signature.bind(None, **parameters)
        except TypeError as error:
            name = getattr(energy, "__name__", "the energy")
            raise InputError(f"The parameters do not fit {name}(strain, …): {error}.") from None
        self._set(_function=energy, finite_strain=bool(finite_strain), **parameters)

    def energy(self, strain: Array) -> Array:
        parameters = dict(vars(without_thermal(self)))
        del parameters["finite_strain"]
        return parameters.pop("_function")(strain, **parameters)


class Void(Material):
    """No material: no stress at any strain."""

    finite_strain = None
    linear = True

    def energy(self, strain: Array) -> Array:
        return jnp.zeros(())


def thermal(law: Material, name: str) -> Any:
    """Its expansion or conductivity, or None."""
    return vars(law).get(f"_thermal_{name}")


def set_thermal(law: Material, values: dict[str, Any]) -> None:
    """Give it an expansion, a conductivity or both."""
    for name, value in sorted(values.items()):
        if value is None:
            continue
        if isinstance(law, Void):
            raise InputError(f"A void has no {name}. For a gas that conducts, use a soft law or a conductor.")
        value = as_numbers(name, value)
        if isinstance(value, list | tuple | dict):
            raise InputError(f"{name} must be a number, three numbers or a 3×3 matrix.")
        if not is_traced(value):
            matrix = np.shape(value) == (3, 3) or (np.ndim(value) > 3 and value.shape[-2:] == (3, 3))
            if matrix and np.abs(value - value.mT).max() > 1e-6 * np.abs(value).max():
                raise InputError(f"The matrix {name} must be symmetric.")
            if name == "conductivity":
                least = np.linalg.eigvalsh(value) if matrix else value
                require(name, least, lambda x: x > 0, "positive in every direction (an insulator is a void)")
        vars(law)[f"_thermal_{name}"] = value


def without_thermal[M: Material](law: M) -> M:
    if all(thermal(law, name) is None for name in THERMAL):
        return law
    bare = object.__new__(type(law))
    vars(bare).update({name: value for name, value in vars(law).items() if not name.startswith("_thermal_")})
    return bare


def defines(law: Material, method: str) -> bool:
    """Whether a law has its own version of one of `Material`'s methods."""
    return getattr(type(law), method) is not getattr(Material, method)


def declared(kind: type[Material]) -> dict[str, Any]:
    """The annotation of each parameter."""
    hints = {k: v for base in reversed(kind.__mro__) for k, v in inspect.get_annotations(base).items()}
    own = inspect.get_annotations(Material)
    return {k: v for k, v in hints.items() if k not in own and "ClassVar" not in str(v)}


def rank(kind: type[Material], name: str) -> int:
    """How many axes a built-in law's parameter has at one point: as many as its annotation has lists."""
    return str(declared(kind).get(name)).count("list[")


def canonical(law: Material) -> Material:
    return law._canonical()


def further_fields(law: Material, strain: np.ndarray, history: History, axes: np.ndarray) -> History:
    """What a law makes of its voxels' strain, in the cell's axes, and history, in `axes`; a row a voxel."""
    return law._fields(strain, history, axes)


def is_long(law: Material) -> bool:
    """Whether a law works on arrays so large that splitting it into scalars would not pay."""
    return law._long


def is_built_in(law: Material) -> bool:
    """Whether all of a law's code is fe2fft's own."""
    return _is_ours(type(law)) and not any(map(callable, vars(law).values()))


def is_traced(tree: Any) -> bool:
    """Whether any leaf is a placeholder of jit, vmap or grad, and so has no value to look at."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def as_numbers(name: str, value: Any) -> Any:
    if value is None or isinstance(value, dict):
        return value and {key: as_numbers(f"{name}.{key}", item) for key, item in value.items()}
    try:
        if is_traced(value):
            return jnp.asarray(value, float)
        numbers = np.array(value, float)
    except (TypeError, ValueError):
        if isinstance(value, list | tuple) and any(np.ndim(leaf) for leaf in jax.tree.leaves(value)):
            items = [as_numbers(f"{name}[{n}]", item) for n, item in enumerate(value)]  # a network's layers
            return getattr(value, "_make", type(value))(items)
        raise InputError(f"{name} must be a number or an array of numbers, not {value!r}.") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{name} must be finite, but holds {numbers[~np.isfinite(numbers)][0]}.")
    return numbers if numbers.ndim else float(numbers)


def require(name: str, value: Any, holds: Callable[[Any], Any], wanted: str) -> None:
    """Refuse a parameter, or a field of it, for which `holds` is false anywhere."""
    if is_traced(value):
        return
    if not isinstance(value, float | np.ndarray):
        raise InputError(f"{name} must be a number, not {value!r}.")
    wrong = np.asarray(value)[~np.asarray(holds(value))]
    if wrong.size:
        raise InputError(f"{name} must be {wanted}, but is {wrong[0]:g}.")
