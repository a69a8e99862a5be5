"""A text file with a row of three Bunge angles for each label, as scripts and spreadsheets save it."""

import io
import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fe2fft._text import read_text
from fe2fft.micro._cells.formats.stored import reading


def read_angles(path: str | os.PathLike[str]) -> NDArray[np.float64]:
    text = read_text(Path(path).expanduser(), lenient=True)
    with reading(path):
        return np.loadtxt(io.StringIO(text), ndmin=2)
