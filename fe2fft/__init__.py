"""FE² multiscale mechanics. Import `fe2fft.micro`, `fe2fft.macro` or `fe2fft.coupling` for the solvers."""

from fe2fft._errors import ConvergenceError, InputError, ModelWarning

__version__ = "0.1.0"
__all__ = ["ConvergenceError", "InputError", "ModelWarning"]
