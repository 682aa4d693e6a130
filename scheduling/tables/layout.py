"""Where the table lies among the rows of a text file or a sheet: under titles, between empty rows."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np

from scheduling.errors import InputError
from scheduling.tables.notation import TEXT, is_number
from scheduling.tables.table import Table, key

log = logging.getLogger(__name__)

Row: TypeAlias = list[str]
Numbered: TypeAlias = tuple[int, Row]

HEAD_ROWS = 100  # searched for the header
_BLOCK_CELLS = 50_000  # held as Python strings at one time
_MEGAWATTS = {"mw", "(mw)", "[mw]"}


class Header(NamedTuple):
    row: int  # counted from 1
    names: Row  # up to the last that is not empty
    matches: int  # how many of the expected names it has


def extent(row: Row) -> int:
    """The length of a row without its trailing empty cells."""
    return next((len(row) - i for i, cell in enumerate(reversed(row)) if cell.strip()), 0)


def find_header(head: Sequence[Row], expect: Sequence[str]) -> Header | None:
    """The first row with the most expected names or, failing any, the first that spans the table."""
    extents = [extent(row) for row in head]
    if not any(extents):
        return None
    wanted = {key(name) for name in expect}
    words = {name for name in wanted if not is_number(name)}

    def matches(row: Row) -> int:
        found = wanted.intersection(map(key, _names(row)))
        # A name such as 1 also occurs as a value, so alone it proves nothing.
        return len(found) if found == wanted else len(found & words)

    scores = [matches(row) for row in head]
    index = scores.index(max(scores))
    if not scores[index]:
        counts = Counter(length for length in extents if length)
        usual = max(counts, key=lambda length: (counts[length], length))
        index = next(i for i, length in enumerate(extents) if length >= usual)
    return Header(index + 1, _names(head[index][: extents[index]]), scores[index])


def _names(row: Row) -> Row:
    names = [cell.strip() for cell in row]
    return [re.sub(r"^#\s+", "", name) for name in names[:1]] + names[1:]  # numpy.savetxt writes "# a,b"


def data_rows(rows: Iterable[Row], header: Header, origin: str) -> Iterator[Numbered]:
    """The rows under the header that hold data, with their numbers."""
    names = header.names
    one_column = sum(map(bool, names)) == 1
    repeatable = not all(map(is_number, names))
    previous = header.row
    for number, row in enumerate(rows, header.row + 1):
        text = "".join(row).strip()
        if not text:
            continue
        if text[0] not in "-0123456789" or not text[-1].isdigit():
            filled = [cell.strip() for cell in row if cell.strip()]
            units = number == header.row + 1 and _MEGAWATTS.issuperset(map(key, filled))
            if units or text.startswith("# ") or (repeatable and _names(row[: extent(row)]) == names):
                previous += 1
                continue
            if number > previous + 1 > header.row + 1 and len(filled) == 1 and _is_prose(text):
                log.warning("%s, row %d: passed over the note %r", origin, number, text[:60])
                continue
        if one_column and number > previous + 1:
            raise InputError(
                f"{origin}, row {previous + 1}, column {names[0]!r}: the row is empty, which in a table of "
                "one column may be a missing value; fill it in or delete it"
            )
        previous = number
        yield number, row


def _is_prose(text: str) -> bool:
    return text[0] not in "0123456789" and len(re.findall(r"[^\W\d_]{2,}", text)) >= 2 and len(text) > 15


def assemble(origin: str, names: Row, rows: Iterator[Numbered], most: int, delimiter: str = ",") -> Table:
    """A table from at most `most` rows, each as long as `names`."""
    columns = [np.empty(most, dtype=TEXT) for _ in names]
    row_numbers = np.empty(most, dtype=np.int64)
    count = 0
    while block := list(islice(rows, _BLOCK_CELLS // len(names) + 1)):
        numbers, cells = zip(*block, strict=True)
        span = slice(count, count + len(block))
        row_numbers[span] = numbers
        for column, texts in zip(columns, zip(*cells, strict=True), strict=True):
            column[span] = list(map(str.strip, texts))
        count = span.stop
    return Table(origin, tuple(names), [column[:count] for column in columns], row_numbers[:count], delimiter)
