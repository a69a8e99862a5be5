"""Neper's ways to write an orientation, such as "rodrigues:passive"."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from fe2fft._errors import InputError
from fe2fft._text import plain
from fe2fft.micro._cells.orientations import bunge_angles, rotations

_WIDTHS = {
    "rodrigues": 3,
    "euler-bunge": 3,
    "euler-kocks": 3,
    "euler-roe": 3,
    "rotmat": 9,
    "axis-angle": 4,
    "quaternion": 4,
}
_SHORT = dict(zip(["R", "e", "ek", "er", "g", "rtheta", "q"], _WIDTHS, strict=True))


class Descriptor:
    """The usual sense, in which "euler-bunge" is Bunge's, is "active" up to format 2.1, then "passive"."""

    def __init__(self, text: str, version: str) -> None:
        kind, _, sense = text.partition(":")
        self.text, self._kind = text, _SHORT.get(kind, kind)
        if self._kind not in _WIDTHS or sense not in ("", "active", "passive"):
            raise InputError(
                f"its orientations are given as '{plain(text[:40])}', which is none of {', '.join(_WIDTHS)}, "
                "with or without :active or :passive."
            )
        self.width = _WIDTHS[self._kind]
        self.is_inverse = sense == ("passive" if version in ("2.0", "2.1") else "active")

    def angles(self, rows: NDArray) -> NDArray:
        if not np.isfinite(rows).all():
            raise InputError("some of its orientations are NaN or infinite.")
        turns = self._rotations(rows) if len(rows) else np.empty((0, 3, 3))
        return bunge_angles(turns.swapaxes(1, 2) if self.is_inverse else turns)

    def _rotations(self, rows: NDArray) -> NDArray:
        match self._kind:
            case "euler-bunge":
                return rotations(rows)
            case "euler-kocks":
                return rotations(rows * [1, 1, -1] + [90, 0, 90])
            case "euler-roe":
                return rotations(rows + np.array([90, 0, -90]))
            case "rotmat":
                g = rows.reshape(-1, 3, 3)
                self._check(
                    np.allclose(g @ g.swapaxes(1, 2), np.eye(3), 0, 0.01) and np.linalg.det(g).min() > 0
                )
                return Rotation.from_matrix(g.swapaxes(1, 2)).as_matrix()
            case "rodrigues":
                rows = np.column_stack([np.ones(len(rows)), rows])
            case "axis-angle":
                half, length = np.radians(rows[:, 3:]) / 2, np.linalg.norm(rows[:, :3], axis=1, keepdims=True)
                self._check(((length > 0) | (half == 0)).all())
                rows = np.hstack([np.cos(half), np.sin(half) * rows[:, :3] / np.where(length, length, 1)])
            case _:
                self._check(np.allclose(np.linalg.norm(rows, axis=1), 1, 0, 0.01))
        return Rotation.from_quat(rows, scalar_first=True).as_matrix()

    def _check(self, are_rotations: object) -> None:
        if not are_rotations:
            raise InputError(f"some of its orientations, given as {self._kind}, are not rotations.")
