"""What fe2fft raises and warns. Every message names the cause and, where there is one, the remedy."""


class InputError(ValueError):
    """The input is wrong or cannot be solved as given; the command line exits with status 2."""


class ConvergenceError(RuntimeError):
    """A solve did not converge, so there is no result; the command line exits with status 3."""


class ModelWarning(UserWarning):
    """There is a result, but the model behind it deserves a second look."""
