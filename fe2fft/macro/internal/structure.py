"""A structure that asks a material for its stresses: its model, its solver and its output."""

from fe2fft.macro._model.elements import FORMULATIONS, default_quadrature_degree
from fe2fft.macro._model.nodal import owned
from fe2fft.macro._model.orientations import Axes, Orientation, orient_cells, turned
from fe2fft.macro._model.point_values import PointValues
from fe2fft.macro._model.quadrature import Quadrature
from fe2fft.macro._model.structure import Structure
from fe2fft.macro._model.validity import Validity
from fe2fft.macro._output.buckling import BucklingCheck
from fe2fft.macro._output.measures import Measures, MeshCheck
from fe2fft.macro._output.paraview import vtk_cells, write_series, write_vtu
from fe2fft.macro._settings import check_count, number_list
from fe2fft.macro._solver.arc_length import ArcSteps
from fe2fft.macro._solver.conduction import find_temperature
from fe2fft.macro._solver.linear import stiffness_bytes
from fe2fft.macro._solver.newton import Newton
from fe2fft.macro._solver.schedule import Schedule
from fe2fft.macro._solver.stepping import LoadSteps, Outcome

__all__ = [
    "FORMULATIONS",
    "ArcSteps",
    "Axes",
    "BucklingCheck",
    "LoadSteps",
    "Measures",
    "MeshCheck",
    "Newton",
    "Orientation",
    "Outcome",
    "PointValues",
    "Quadrature",
    "Schedule",
    "Structure",
    "Validity",
    "check_count",
    "default_quadrature_degree",
    "find_temperature",
    "number_list",
    "orient_cells",
    "owned",
    "stiffness_bytes",
    "turned",
    "vtk_cells",
    "write_series",
    "write_vtu",
]
