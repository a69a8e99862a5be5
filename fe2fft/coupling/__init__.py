"""FE²: a material, closed-form or an RVE, at each Gauss point of a dolfinx mesh, shared over MPI ranks.

It uses `micro` and `macro`.
"""

import mpi4py.MPI  # noqa: F401 (first: it loads the MPI library that dolfinx links to)

from fe2fft.coupling._adjoint.function import differentiable
from fe2fft.coupling._bridge import QuadratureBridge
from fe2fft.coupling._records import Progress, StepRecord, Stopped
from fe2fft.coupling._simulation import Simulation

__all__ = ["Progress", "QuadratureBridge", "Simulation", "StepRecord", "Stopped", "differentiable"]
