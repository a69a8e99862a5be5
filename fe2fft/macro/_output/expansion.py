"""What the estimate of the mesh's error needs of a temperature: the strain that it makes with no stress.

A body may expand, even unevenly, with no stress at all. Whatever stress the mesh then shows is all error, and
has to be weighed against something else: the energy of the differences in temperature, if they were held.
"""

from dataclasses import dataclass

import numpy as np

from fe2fft._ranks import total
from fe2fft.macro._model.quadrature import Quadrature
from fe2fft.macro._model.temperature import Temperature

_NOISE = 1e-8  # stresses with this share of the energy of the whole expansion are not told from none


@dataclass(frozen=True)
class Expanded:
    """A body at some temperature.

    Attributes:
        strain: At the points, were each free to expand.
        unseen: The energy, at each point, of what the element leaves out of the temperature.
        energy: That against which errors are weighed, besides the energy of the stresses.
    """

    strain: np.ndarray
    unseen: np.ndarray
    energy: float


class Expansion:
    """The coefficients at the points, from the tangent and ∂stress/∂T of the unloaded materials."""

    def __init__(self, quadrature: Quadrature, temperature: Temperature, thermal_stress: np.ndarray) -> None:
        self._quadrature, self._temperature = quadrature, temperature
        C, n, size = quadrature.tangent_values, len(thermal_stress), quadrature.dim**2
        C = C + C.swapaxes(1, 2)
        C = (C + C.swapaxes(3, 4)).reshape(n, size, size) / 4
        compliance = np.linalg.pinv(C, rtol=1e-10, hermitian=True)
        self._alpha = -(compliance @ thermal_stress.reshape(n, size, 1)).reshape(thermal_stress.shape)
        self._weights = np.abs(quadrature.weights * np.einsum("nij,nij->n", thermal_stress, self._alpha))

    def at(self, levels: np.ndarray) -> Expanded:
        """Collective."""
        comm, w = self._quadrature.comm, self._weights
        seen, unseen = self._temperature.at_points(levels), self._temperature.unseen(levels)
        T = seen + unseen
        mean = total(comm, w @ T) / (total(comm, w.sum()) or 1.0)
        energy = total(comm, w @ ((T - mean) ** 2 + _NOISE * T**2))
        return Expanded(self._alpha * seen[:, None, None], w * unseen**2, float(energy))
