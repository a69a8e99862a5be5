"""The syntax of Abaqus input files: keyword lines with options, each followed by lines of data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fe2fft._errors import InputError
from fe2fft._memory import require
from fe2fft._text import plain, read_text
from fe2fft.macro._formats._elements import ELEMENTS, Element
from fe2fft.macro._formats._stream import numbers, whole

_TYPES = {  # a family's prefixes, and its element for each digit that follows
    r"(?:D?C|AC)3D": {4: "tetra", 8: "hexahedron", 10: "tetra10", 20: "hexahedron20"},
    r"CPS|CPEG?|DC2D|M3D|SFM3D|R3D|STRI|S": {
        3: "triangle",
        4: "quad",
        6: "triangle6",
        8: "quad8",
        9: "quad9",
    },
    r"T[23]D|R2D": {2: "line", 3: "line3"},
    r"B[23]": {1: "line", 2: "line3", 3: "line"},
}
_COMMENT = re.compile(r"^[ \t]*\*\*.*", re.MULTILINE)
_KEYWORD = re.compile(r"^[ \t]*\*((?:.*,[ \t]*\n(?=[^*\n]*=))*.*)", re.MULTILINE)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')


@dataclass
class Card:
    """A keyword and the names of its options, in lower case without blanks, and its data."""

    keyword: str
    options: dict[str, str]
    data: str
    where: str

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise InputError(f"{self.where} needs {name}=")
        if "\ufffd" in self.options[name]:
            raise InputError(f"the {name} of {self.where} is not UTF-8 text; save the file as UTF-8")
        return self.options[name]

    def rows(self) -> list[list[str]]:
        """The fields that are not blank, line by line."""
        return [fields for line in self.data.split("\n") if (fields := _fields(line))]


def cards(path: Path) -> list[Card]:
    """The file's cards, with the files that it includes in their places."""
    found: list[Card] = []
    for card in _cards(path, (path.resolve(),)):
        if card.keyword:
            found.append(card)
        elif found:  # an included file, or what follows one, carries on the data of the last keyword
            found[-1].data += "\n" + card.data
    return found


def node_table(card: Card) -> np.ndarray:
    """Rows of a number, x, y and z. A coordinate left out or blank is zero."""
    lines = [
        line.split(",") for line in card.data.upper().replace("D", "E").split("\n") if line.strip(", \t")
    ]
    text = " ".join(field.strip() or "0" for line in lines for field in [*line, "", "", ""][:4])
    if len(values := numbers(text, card.where)) != 4 * len(lines):
        raise InputError(f"{card.where} needs lines of a number and coordinates, with commas between")
    return values.reshape(-1, 4)


def element_table(card: Card) -> tuple[Element, np.ndarray]:
    """The element, and rows of a number and the nodes in VTK's order."""
    code = card.option("type").upper()
    for prefixes, names in _TYPES.items():
        if (match := re.fullmatch(rf"(?:{prefixes})(10|20|\d)(?:[A-Z]*5?)", code)) and int(match[1]) in names:
            element = ELEMENTS[names[int(match[1])]]
            break
    else:
        why = (
            "axisymmetry is not modelled"
            if "AX" in code
            else "use CPS or CPE 3, 4, 6 or 8, or C3D 4, 8, 10 or 20"
        )
        raise InputError(f"the elements {plain(code)} of {card.where} are not supported: {why}")
    width = 1 + len(element.nodes)
    values = whole(numbers(card.data.replace(",", " "), card.where), card.where)
    if len(values) % width:
        raise InputError(f"{card.where} needs {width - 1} nodes for each element: is the file truncated?")
    table = values.reshape(-1, width)
    return element, table[:, [0, 1, 3, 2]] if element.name == "line3" else table


def placed(points: np.ndarray, card: Card) -> np.ndarray:
    """An instance's points after its translation and then its rotation about an axis from a to b."""
    rows = [numbers(" ".join(row), card.where) for row in card.rows()]
    if [len(row) for row in rows] not in ([], [2], [3], [3, 7]):
        raise InputError(f"{card.where} needs a translation, then perhaps two points of an axis and an angle")
    if rows:
        points = points + np.append(rows[0], 0)[:3]
    if len(rows) == 2 and rows[1][6]:
        a, b, angle = rows[1][:3], rows[1][3:6], np.radians(rows[1][6])
        if not (length := np.linalg.norm(b - a)):
            raise InputError(f"the axis of {card.where} needs two different points")
        turn = np.cross(np.eye(3), (b - a) / length)
        points = a + (points - a) @ (np.eye(3) + np.sin(angle) * turn + (1 - np.cos(angle)) * turn @ turn).T
    return points


def _cards(path: Path, parents: tuple[Path, ...]) -> Iterator[Card]:
    lead, *rest = _KEYWORD.split(_COMMENT.sub("", _text(path)))
    yield Card("", {}, lead, "")
    line = 1 + lead.count("\n")
    for head, data in zip(rest[::2], rest[1::2], strict=True):
        keyword, *options = _fields(head) or ["?"]
        pairs = (option.partition("=") for option in options)
        where = f"*{plain(keyword[:40])} on line {line}" + (f" of {plain(path.name)}" if parents[1:] else "")
        card = Card(
            _squeezed(keyword), {_squeezed(k): v.strip().strip('"') for k, _, v in pairs}, data, where
        )
        line += head.count("\n") + data.count("\n")
        if card.keyword != "include":
            yield card
        if card.keyword == "include" or (card.keyword in ("node", "element") and "input" in card.options):
            included = path.parent / card.option("input").replace("\\", "/")
            if included.resolve() in parents or not included.is_file():
                fault = "includes itself" if included.is_file() else "is not there"
                raise InputError(f"{where} names the file {plain(card.option('input'))}, which {fault}")
            yield from _cards(included, (*parents, included.resolve()))
        if card.keyword == "include":
            yield Card("", {}, data, "")


def _text(path: Path) -> str:
    require(12 * path.stat().st_size, "reading it", "Use a coarser mesh.")
    try:
        return read_text(path)
    except InputError:  # a code page does no harm in comments and titles, and `Card.option` guards the names
        return path.read_text(encoding="utf-8", errors="replace")


def _fields(line: str) -> list[str]:
    return [field.strip() for field in _FIELD.findall(line) if field.strip()]


def _squeezed(word: str) -> str:
    return "".join(word.lower().split())
