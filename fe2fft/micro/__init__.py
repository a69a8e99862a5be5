"""Homogenization of periodic cells by FFT, in JAX. It needs neither dolfinx nor MPI."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# ruff: noqa: F401  # only for type checkers and editors
if TYPE_CHECKING:
    from fe2fft.micro import geometry, optimization, uncertainty
    from fe2fft.micro._cells.cell import Cell
    from fe2fft.micro._damask import read_damask
    from fe2fft.micro._kernels.compile_cache import use_cache
    from fe2fft.micro._laws.anisotropic import AnisotropicElastic, CubicElastic, OrthotropicElastic
    from fe2fft.micro._laws.crystal import CrystalPlasticity
    from fe2fft.micro._laws.elastic import LinearElastic, NeoHooke, SaintVenantKirchhoff
    from fe2fft.micro._laws.heat import Conductor
    from fe2fft.micro._laws.material import Hyperelastic, Material, Void
    from fe2fft.micro._laws.plastic import J2, FiniteJ2
    from fe2fft.micro._laws.roots import find_root
    from fe2fft.micro._laws.rubber import MooneyRivlin, Ogden, Yeoh
    from fe2fft.micro._laws.tensors import expm, logm
    from fe2fft.micro._laws.viscoelastic import Viscoelastic
    from fe2fft.micro._load_paths import Increment, Step, follow_path
    from fe2fft.micro._result import Result, State
    from fe2fft.micro._rve import RVE

# The public names; a law that is listed is a case file's `model` too. They are imported on first use, so
# that reading a cell does not wait for JAX.
_MODULES = {
    "_laws.anisotropic": ["AnisotropicElastic", "CubicElastic", "OrthotropicElastic"],
    "_cells.cell": ["Cell"],
    "_damask": ["read_damask"],
    "_kernels.compile_cache": ["use_cache"],
    "_laws.crystal": ["CrystalPlasticity"],
    "_laws.elastic": ["LinearElastic", "NeoHooke", "SaintVenantKirchhoff"],
    "_laws.heat": ["Conductor"],
    "_laws.material": ["Hyperelastic", "Material", "Void"],
    "_load_paths": ["Increment", "Step", "follow_path"],
    "_laws.plastic": ["FiniteJ2", "J2"],
    "_result": ["Result", "State"],
    "_laws.roots": ["find_root"],
    "_laws.rubber": ["MooneyRivlin", "Ogden", "Yeoh"],
    "_rve": ["RVE"],
    "_laws.tensors": ["expm", "logm"],
    "_laws.viscoelastic": ["Viscoelastic"],
}
_SUBMODULES = ["geometry", "optimization", "uncertainty"]
__all__ = sorted([*_SUBMODULES, *(name for names in _MODULES.values() for name in names)])


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
