"""The laws that need not be turned by an orientation. One that is missing here is turned, to no effect."""

from fe2fft.micro._laws.elastic import LinearElastic, NeoHooke, SaintVenantKirchhoff
from fe2fft.micro._laws.heat import IsotropicConduction
from fe2fft.micro._laws.material import Material
from fe2fft.micro._laws.plastic import J2, FiniteJ2
from fe2fft.micro._laws.rubber import MooneyRivlin, Ogden, Yeoh
from fe2fft.micro._laws.viscoelastic import Viscoelastic

_SMALL = (LinearElastic, J2, Viscoelastic, IsotropicConduction)
_FINITE = (SaintVenantKirchhoff, NeoHooke, MooneyRivlin, Yeoh, Ogden, FiniteJ2)


def is_isotropic(law: Material) -> bool:
    """Not so a subclass, which may have added fibres."""
    return type(law) in _SMALL + _FINITE
