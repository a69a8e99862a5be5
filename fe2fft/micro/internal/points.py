"""Cells at the points of a structure: solved in chunks, reduced, and told apart for a restart."""

from fe2fft.micro._cell_solver import CellSolver
from fe2fft.micro._chunks import elastic_in_chunk, solve_chunk
from fe2fft.micro._identity.fingerprint import Fingerprint, fingerprint, has_fingerprint
from fe2fft.micro._kernels.components import stretch_basis
from fe2fft.micro._laws.material import defines, is_long
from fe2fft.micro._local_fields import expand
from fe2fft.micro._reduced.cell import Copies
from fe2fft.micro._reduced.learning import Learner, Model, learning_bytes
from fe2fft.micro._reduced.whole import WholeCell
from fe2fft.micro._rve import solver_of
from fe2fft.micro._solver.solution import Accuracy, CellState
from fe2fft.micro._solver.status import Outcome, Status

__all__ = [
    "Accuracy",
    "CellSolver",
    "CellState",
    "Copies",
    "Fingerprint",
    "Learner",
    "Model",
    "Outcome",
    "Status",
    "WholeCell",
    "defines",
    "elastic_in_chunk",
    "expand",
    "fingerprint",
    "has_fingerprint",
    "is_long",
    "learning_bytes",
    "solve_chunk",
    "solver_of",
    "stretch_basis",
]
