"""Numbers as they are written: decimal points and commas, and thousands separators.

Only a cell such as 1,234 or 1.234 can be read in two ways. It is called doubtful here, and other cells
of its column or table have to settle which mark is the decimal one.
"""

import re
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mpqp.arrays import Vector

Texts: TypeAlias = NDArray[Any]  # of dtype TEXT
TEXT = np.dtypes.StringDType()

OTHER_MARK = {".": ",", ",": "."}
DOUBTFUL = re.compile(r"^[-+\u2212]?([1-9]\d{0,2})([.,])\d{3}$", re.MULTILINE)

_SIGN = r"[-+\u2212]?"
_EXPONENT = r"(?:[eE][-+\u2212]?\d+)?"
_SPACERS = " '\u2019\u00a0\u2009\u202f"


def _grouped(mark: str) -> str:
    separator = f"[{OTHER_MARK[mark]}{_SPACERS}]"
    return rf"[1-9]\d{{0,2}}(?:{separator}\d{{3}})+(?:[{mark}]\d*)?"


def _beyond_doubt(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"^{_SIGN}(?![1-9]\d{{0,2}}[.,]\d{{3}}$)(?=.*[.,])(?:{pattern})$", re.MULTILINE)


_NUMBER = {m: re.compile(rf"{_SIGN}(?:{_grouped(m)}|(?:\d+[{m}]?\d*|[{m}]\d+){_EXPONENT})") for m in ".,"}
_SETTLES = {m: _beyond_doubt(rf"{_grouped(m)}|\d*[{m}]\d+{_EXPONENT}") for m in ".,"}
_GROUPS = {m: _beyond_doubt(rf"(?=.*[{OTHER_MARK[m]}]){_grouped(m)}") for m in ".,"}
_TO_PLAIN = {m: str.maketrans(f"{m}\u2212", ".-", OTHER_MARK[m] + _SPACERS) for m in ".,"}


class CellError(Exception):
    """A cell cannot be read. The table that holds it adds the file and the column."""

    def __init__(self, row: int, cause: str) -> None:
        self.row, self.cause = row, cause


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def as_lines(cells: Texts) -> str:
    """A column as one string, which a pattern searches far faster than it does cell by cell."""
    return "\n".join(cells.tolist())


def settled_mark(lines: str) -> str | None:
    """The decimal mark of the first number that can be read in only one way."""
    matches = {mark: _SETTLES[mark].search(lines) for mark in ".," if mark in lines}
    starts = {mark: match.start() for mark, match in matches.items() if match}
    return min(starts, key=starts.__getitem__, default=None)


def parse(cells: Texts, mark: str) -> Vector:
    """The numbers in a column whose decimal mark is known."""
    if not np.any(np.strings.find(cells, OTHER_MARK[mark]) >= 0):
        try:
            with np.errstate(over="ignore"):
                return (cells if mark == "." else np.strings.replace(cells, ",", ".")).astype(np.float64)
        except ValueError:
            pass  # the slow way reads more forms, and names the cell that it cannot read
    # One slip of the finger must not turn 1.234 into 1234, so the column has to show that it groups digits.
    groups = bool(_GROUPS[mark].search(as_lines(cells)))
    values = np.empty(len(cells))
    for row, cell in enumerate(cells.tolist()):
        if not groups and OTHER_MARK[mark] in cell and DOUBTFUL.fullmatch(cell):
            raise CellError(row, two_readings(cell))
        if not _NUMBER[mark].fullmatch(cell):
            raise CellError(row, _fault(cell, mark))
        values[row] = float(cell.translate(_TO_PLAIN[mark]))
    return values


def two_readings(cell: str) -> str:
    return (
        f"{cell!r} could be {cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}; "
        "save the table without thousands separators, as comma-separated text with decimal points or as xlsx"
    )


def _fault(cell: str, mark: str) -> str:
    if not cell:
        return "the cell is empty"
    if cell.startswith("="):
        return f"the formula {cell[:40]!r} has no stored value; save its result instead"
    if is_number(cell):
        return f"{cell!r} does not use the decimal mark {mark!r} of the other numbers"
    return f"{cell[:40]!r} is not a number"
