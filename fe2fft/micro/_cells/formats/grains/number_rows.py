"""Rows of numbers in text, with the separators and decimal marks of any country."""

import io
import re

import numpy as np
from numpy.typing import NDArray

from fe2fft._errors import InputError
from fe2fft._text import plain

_NOISE = str.maketrans(
    {'"': " ", "'": " ", "°": " ", "[": " ", "]": " ", "(": " ", ")": " ", "\x1a": " ", "−": "-"}
)
_NOISE |= str.maketrans(dict.fromkeys("\u00a0\u202f\u200b\ufeff", " "))


def number_rows(text: str, first_line: int = 1) -> NDArray[np.float64]:
    """A row for each line that is not empty or a # comment. `first_line` is the text's place in its file."""
    spaced = _with_spaces(text, first_line)
    if not re.search(r"(?m)^[ \t]*[^#\s]", spaced):
        raise InputError("it has no rows of numbers.")
    try:
        return np.loadtxt(io.StringIO(spaced), ndmin=2)
    except ValueError:
        pass
    width = None
    for number, (line, original) in enumerate(
        zip(spaced.split("\n"), text.split("\n"), strict=True), first_line
    ):
        words, shown = (
            line.partition("#")[0].split(),
            f"line {number}, '{plain(' '.join(original.split())[:80])}',",
        )
        if strange := [word for word in words if not is_number(word)]:
            raise InputError(f"{shown} has '{plain(strange[0][:20])}', which is not a number.")
        if words and len(words) != (width := width or len(words)):
            raise InputError(f"{shown} has {len(words)} numbers, but the lines before it have {width}.")
    raise InputError("its rows are not all numbers.")


def is_number(word: str) -> bool:
    return bool(re.fullmatch(r"(?i)[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf)", word, re.ASCII))


def words(line: str) -> list[str]:
    """The cells of a line, for telling titles from numbers."""
    return [word for word in re.split(r"[\s;,|]+", line.translate(_NOISE)) if word]


def _with_spaces(text: str, first_line: int) -> str:
    """With spaces between the numbers, and points in them."""
    text = re.sub(r"#.*", "", text) if "#" in text else text
    if '"' in text:
        text = re.sub(r'"\s*([-+−]?\d*),(\d+(?:[eE][-+]?\d+)?)\s*"', r"\1.\2", text)
    if not text.isascii() or re.search(r"""["'\[(\x1a]""", text):
        text = text.translate(_NOISE)
    if "," in text:
        # A comma is a decimal mark if something else stands between two numbers, and no number has a point.
        is_decimal = re.search(r"[;|]|\d[ \t]+[-+\d]", text) and not re.search(r"\d\.\d", text)
        text = text.replace(",", "." if is_decimal else ";")
    if ";" in text or "|" in text:
        if hole := re.search(r"\d[ \t]*[;|][ \t]*[;|][ \t;|]*[-+.\d]", text):
            raise InputError(f"line {first_line + text.count('\n', 0, hole.start())} has an empty cell.")
        text = text.replace(";", " ").replace("|", " ")
    return text
