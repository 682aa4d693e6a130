"""Tables of outages, by branch row or by buses and circuit."""

import re
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from scheduling.cases.case import Case
from scheduling.cases.contingencies.events import Circuits, Contingency, Event, Reason
from scheduling.errors import InputError
from scheduling.tables import Table, read_table
from scheduling.tables.table import listing

_ROW = ("branch", "branches", "row", "branch row", "outage", "line")
_FROM = ("from", "from bus", "f bus", "from bus number", "from number", "bus from", "i", "ibus")
_TO = ("to", "to bus", "t bus", "to bus number", "to number", "bus to", "j", "jbus")
_CIRCUIT = ("circuit", "ckt", "circuit id", "ckt id")
_LABEL = ("contingency", "label", "name")


def read_outage_table(path: Path, case: Case) -> list[Contingency]:
    """Rows with the same label make one contingency."""
    table = read_table(path, expect=(*_ROW, *_FROM[:2], *_TO[:2], _CIRCUIT[0]))
    if len(table.header) == 1 and table.header[0].isdecimal():  # a bare list of rows
        numbers = np.append(float(table.header[0]), table.numbers(0))
        table = Table(table.origin, _ROW[:1], [numbers], np.append(table.row_numbers[:1] - 1, table.row_numbers))
    rows, one, other, label = (_column(table, names) for names in (_ROW, _FROM, _TO, _LABEL))
    if one is not None and other is not None and (rows is None or not _holds_rows(table, rows)):
        events = _by_buses(table, one, other, case)
    elif rows is not None:
        events = _by_rows(table, rows, case)
    else:
        raise InputError(
            f"{table.origin}: a table of outages needs the column 'branch', with rows of the case, or the columns "
            f"'from', 'to' and 'circuit'; the header has {listing([repr(name) for name in table.header])}"
        )
    labels = [""] * len(table) if label is None else table.texts(label)
    labelled: dict[str | int, Contingency] = defaultdict(list)
    for row, event in enumerate(events):
        labelled[labels[row] or row].append(event)
    return list(labelled.values())


def _column(table: Table, names: tuple[str, ...]) -> int | None:
    return next((column for name in names if (column := table.find(name)) is not None), None)


def _holds_rows(table: Table, column: int) -> bool:
    """Beside columns of buses, one headed "branch" or "line" may hold names."""
    return all(re.fullmatch(r"\d+(\.0*)?", text) for text in table.texts(column))


def _by_rows(table: Table, column: int, case: Case) -> list[Event]:
    count, numbers = len(case.branches.from_bus), table.numbers(column)
    for row, number in enumerate(numbers):
        if number % 1 or not 1 <= number <= count:
            raise InputError(f"{table.where(row, column)}: {case.name} has branches 1 to {count}, and no {number:g}")
    return [int(number) - 1 for number in numbers]


def _by_buses(table: Table, one: int, other: int, case: Case) -> list[Event]:
    circuits, column = Circuits(case), _column(table, _CIRCUIT)
    ids = [""] * len(table) if column is None else table.texts(column)
    events: list[Event] = []
    mentions = Counter[int]()
    for first, second, circuit in zip(table.numbers(one), table.numbers(other), ids, strict=True):
        if circuit:
            events.append(circuits.find(first, second, circuit))
        elif parallel := circuits.between(first, second):  # each mention of two buses is their next circuit
            events.append(parallel[mentions[parallel[0]] % len(parallel)])
            mentions[parallel[0]] += 1
        else:
            events.append(Reason.UNKNOWN)
    return events
