"""A cell's conduction and expansion, and those of a law."""

from fe2fft.micro._laws.material import THERMAL, set_thermal, thermal
from fe2fft.micro._properties import conduct, expansion_of, flux_fields
from fe2fft.micro._result import heat_of
from fe2fft.micro._rve import conduction_of, has_mechanics

__all__ = [
    "THERMAL",
    "conduct",
    "conduction_of",
    "expansion_of",
    "flux_fields",
    "has_mechanics",
    "heat_of",
    "set_thermal",
    "thermal",
]
