"""The table that gives costs to the generators of a PSS/E file."""

import logging
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scheduling.cases.columns import gencost, piecewise_row, polynomial_row
from scheduling.errors import InputError
from scheduling.tables import Table, read_table
from scheduling.tables.table import listing

logger = logging.getLogger(__name__)

_POLYNOMIAL, _PIECEWISE = ("c2", "c1", "c0"), ("mw", "cost")
_HEADINGS = ("bus", "id", "fuel", *_POLYNOMIAL, *_PIECEWISE)
_LAYOUT = "the columns bus, id, and either c2, c1, c0 or mw, cost"


class Unit(NamedTuple):
    bus: int
    id: str
    in_service: bool

    def __str__(self) -> str:
        return f"bus {self.bus} id {self.id}"


def cost_fields(path: Path, units: list[Unit]) -> dict[str, Any]:
    """gencost and genfuel for these units. Only a unit out of service may be left out of the table."""
    if not path.exists():
        raise InputError(f"{path}: no such file; a .raw has no costs, and needs this table, with {_LAYOUT}")
    table = read_table(path, expect=_HEADINGS)
    known = {table.find(heading) for heading in _HEADINGS}
    if unused := [table.label(column) for column in range(len(table.header)) if column not in known]:
        logger.warning("%s: columns that are not used: %s", table.origin, listing(unused))
    rows = _rows_by_unit(table, units)
    if missing := [str(unit) for unit, own in zip(units, rows, strict=True) if unit.in_service and not own]:
        raise InputError(f"{table.origin}: no cost for the generators at {listing(missing)}")
    polynomial = any(table.find(heading) is not None for heading in _POLYNOMIAL)
    if polynomial == (table.find("mw") is not None):
        raise InputError(f"{table.origin}: a cost table needs {_LAYOUT}")
    fuels = _texts(table, "fuel")
    return {
        "gencost": gencost(_polynomials(table, rows) if polynomial else _curves(table, rows)),
        "genfuel": [fuels[own[0]] if own else "" for own in rows],
    }


def _texts(table: Table, heading: str) -> list[str]:
    column = table.find(heading)
    return [""] * len(table) if column is None else table.texts(column)


def _rows_by_unit(table: Table, units: list[Unit]) -> list[list[int]]:
    at_bus: dict[float, list[int]] = defaultdict(list)
    for position, unit in enumerate(units):
        at_bus[unit.bus].append(position)
    rows: list[list[int]] = [[] for _ in units]
    bus_column = table.require("bus")
    for row, (bus, label) in enumerate(zip(table.numbers(bus_column), _texts(table, "id"), strict=True)):
        wanted = label.strip("' ").upper()
        matches = [position for position in at_bus[bus] if wanted in ("", units[position].id.upper())]
        if len(matches) != 1:
            ids = listing([units[position].id for position in at_bus[bus]])
            cause = f"has generators with id {ids}, but this row gives {label!r}" if ids else "has no generator"
            raise InputError(f"{table.where(row, bus_column)}: bus {bus:.15g} {cause}")
        rows[matches[0]].append(row)
    return rows


def _polynomials(table: Table, rows: list[list[int]]) -> list[list[float]]:
    for own in rows:
        if len(own) > 1:
            place = table.where(own[1], table.require("bus"))
            raise InputError(f"{place}: row {table.row_numbers[own[0]]} already gives this generator's cost")
    # All three are required, so that a misspelt heading cannot pass for a coefficient of zero.
    terms = np.column_stack([table.numbers(table.require(heading)) for heading in _POLYNOMIAL])
    return [polynomial_row(*terms[own[0]]) if own else polynomial_row(0, 0, 0) for own in rows]


def _curves(table: Table, rows: list[list[int]]) -> list[list[float]]:
    power, cost = (table.numbers(table.require(heading)) for heading in _PIECEWISE)
    curves = []
    for own in rows:
        points = sorted(own, key=lambda row: power[row])
        if len(points) == 1 or (np.diff(power[points]) == 0).any():
            place = table.where(own[0], table.require("mw"))
            raise InputError(f"{place}: this generator needs two or more rows, each with a different mw")
        curves.append(piecewise_row(power[points], cost[points]) if own else polynomial_row(0, 0, 0))
    return curves
