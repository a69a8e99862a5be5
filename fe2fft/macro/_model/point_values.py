"""A scalar of a user's own problem, read at the Gauss points."""

from numbers import Real
from typing import Any

import numpy as np
from dolfinx import fem
from ufl.algorithms import extract_arguments, extract_coefficients
from ufl.algorithms.analysis import extract_constants
from ufl.constantvalue import ScalarValue
from ufl.domain import extract_domains

from fe2fft._errors import InputError
from fe2fft._ranks import together
from fe2fft.macro._model import form_cache
from fe2fft.macro._model.quadrature import Quadrature


class PointValues:
    """A Function, Constant, UFL expression or number, called `what` in messages. Collective."""

    def __init__(self, quadrature: Quadrature, scalar: Any, what: str) -> None:
        self._quadrature, self._what, q = quadrature, what, quadrature
        if isinstance(scalar, Real | ScalarValue):
            scalar = fem.Constant(q.mesh, float(scalar))
        if getattr(scalar, "ufl_shape", None) != () or scalar.ufl_free_indices or extract_arguments(scalar):
            raise InputError(
                f"{what} must be a scalar: a dolfinx Function or Constant, or a UFL expression of them."
            )
        domains = {
            *extract_domains(scalar),
            *(constant.ufl_domain() for constant in extract_constants(scalar)),
        }
        if domains - {q.mesh.ufl_domain()}:
            raise InputError(
                f"{what} is on another mesh than the displacement. Interpolate it onto that one."
            )
        self._functions = extract_coefficients(scalar)
        self._expression = form_cache.expression(scalar, q.reference_points, q.comm)

    def read(self) -> np.ndarray:
        """The present values, (n,)."""
        q = self._quadrature
        for function in self._functions:
            function.x.scatter_forward()
        values = self._expression.eval(q.mesh, q.cells).ravel()
        with together(q.comm):
            for point in np.flatnonzero(~np.isfinite(values))[:1]:
                raise InputError(f"{self._what} is not finite at {q.describe(point)}.")
        return values
