"""The distribution of directions that belongs to an orientation tensor.

Many distributions have the same second moments, and a stiffness depends on the fourth. The one taken here is
the angular central Gaussian, into which a flow turns isotropic fibres: the "exact closure".
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fe2fft._errors import InputError

_ROUNDING = 0.002  # of a tensor that is typed with three decimals
_SECOND_MOMENTS, _FOURTH_MOMENTS = 5e-4, 5e-3  # the tolerances of their components
_NIL = 1e-6  # a smaller eigenvalue is zero
_I, _J = np.triu_indices(3)
_TWICE = np.where(_I == _J, 1.0, 2.0)[:, None]


def checked_tensor(given: Any) -> NDArray:
    """A matrix, its diagonal or None as a symmetric matrix of trace 1."""
    try:
        tensor = np.full(3, 1 / 3) if given is None else np.asarray(given, float)
    except (TypeError, ValueError):
        tensor = np.empty(0)
    if tensor.shape not in ((3,), (3, 3)) or not np.isfinite(tensor).all():
        raise InputError(f"orientation_tensor must be a 3 × 3 matrix or its diagonal, not {given!r}.")
    tensor = np.diag(tensor) if tensor.ndim == 1 else tensor
    if abs(tensor - tensor.T).max() > _ROUNDING:
        raise InputError(f"orientation_tensor must be symmetric, and {tensor.tolist()} is not.")
    if abs(tensor.trace() - 1) > _ROUNDING:
        raise InputError(
            f"orientation_tensor must have the trace 1, not {tensor.trace():g}. "
            "If rounding is the cause, give three decimals or more."
        )
    tensor = (tensor + tensor.T) / 2 / tensor.trace()
    if (least := np.linalg.eigvalsh(tensor)[0]) < -_ROUNDING:
        raise InputError(
            f"orientation_tensor must be positive semi-definite, but it has the eigenvalue {least:.3g}: "
            "no set of fibres has this tensor."
        )
    return tensor


class Directions:
    """The directions whose mean of p ⊗ p is `tensor`."""

    def __init__(self, tensor: NDArray) -> None:
        shares, axes = np.linalg.eigh(tensor)
        shares, axes = shares[shares > _NIL], axes[:, shares > _NIL]
        shares /= shares.sum()
        variances = shares.copy()
        for _ in range(100):
            variances *= shares / _moments(variances).sum(axis=0)
        each = np.einsum("ia,ja->aij", axes, axes)
        paired = np.einsum(
            "ab,aij,bkl->ijkl", _moments(variances) / (1 + 2 * np.eye(len(shares))), each, each
        )
        fourth = paired + paired.transpose(0, 2, 1, 3) + paired.transpose(0, 3, 2, 1)
        self._fourth = _portable(fourth[_I, _J][:, _I, _J])
        self._stretch = _portable(np.tensordot(np.sqrt(variances / variances.max()), each, 1))
        self._span = _portable(each.sum(axis=0))

    def draw(self, count: int, random: np.random.Generator) -> NDArray:
        return unit(_times(self._stretch, _portable(random.standard_normal((3, count)))))

    def allowed(self, turns: NDArray) -> NDArray:
        """Without the part that would take planar or aligned fibres out of their plane or line."""
        return _times(self._span, turns)

    def misfit(self, p: NDArray) -> tuple[float, NDArray]:
        """The largest error of a moment in units of its tolerance, and the gradient of a penalty on them."""
        pairs = p[_I] * p[_J]
        fourth = (pairs[:, None] * pairs).mean(axis=-1) - self._fourth
        second = fourth[_I == _J].sum(axis=0)
        tolerance = max(_FOURTH_MOMENTS, 0.5 / p.shape[1])  # few fibres cannot fill a distribution's tails
        # Small errors of the fourth moments are free, or they would be traded for errors of the second.
        excess = fourth - fourth.clip(-tolerance / 2, tolerance / 2)
        matrices = np.empty((3, 3, p.shape[1]))
        matrices[_I, _J] = matrices[_J, _I] = _times(excess, _TWICE * pairs) + second[:, None]
        worst = max(abs(second).max() / _SECOND_MOMENTS, abs(fourth).max() / tolerance)
        return worst, 4 * (matrices * p).sum(axis=1)


def unit(vectors: NDArray) -> NDArray:
    return vectors / np.sqrt((vectors**2).sum(axis=0))


def _moments(variances: NDArray) -> NDArray:
    """The means of pᵢ² pⱼ², for the direction p of a Gaussian vector x, by 1/|x|⁴ = ∫ t exp(−t |x|²) dt."""
    step = 0.25
    t = np.exp(np.arange(-20, 100, step))
    scaled = variances[:, None] * t
    factors = scaled / (1 + 2 * scaled)
    weights = step / np.sqrt(1 + 2 * scaled).prod(axis=0)
    return (1 + 2 * np.eye(len(variances))) * ((factors * weights) @ factors.T)


def _portable(values: NDArray) -> NDArray:
    """Without the last digits, which differ between processors and which the packing would amplify."""
    return np.round(values * 2**26) / 2**26


def _times(matrix: NDArray, vectors: NDArray) -> NDArray:
    """`matrix @ vectors`, which BLAS would round differently on each processor."""
    return (matrix[:, :, None] * vectors).sum(axis=1)
