"""The table that gives costs to the generators of a case that has none."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from scheduling.cases.case import Case, Generators
from scheduling.cases.columns import gencost, piecewise_row, polynomial_row
from scheduling.errors import InputError
from scheduling.tables import Table, read_table
from scheduling.tables.table import listing

logger = logging.getLogger(__name__)

_POLYNOMIAL, _PIECEWISE = ("c2", "c1", "c0"), ("mw", "cost")
_HEADINGS = ("bus", "id", "generator", "name", "fuel", *_POLYNOMIAL, *_PIECEWISE)
_LAYOUT = "the columns bus, id (or generator, or name), and either c2, c1, c0 or mw, cost"


def with_costs(case: Case, path: Path, ids: Sequence[str]) -> Case:
    """The case with the table's costs and fuels. Only a unit out of service may be left out of the table.

    `ids` tell apart the generators at a bus. Without them, those are counted from 1 in the order of their rows.
    """
    if not path.exists():
        raise InputError(f"{path}: no such file; {case.name} has no costs, and needs this table, with {_LAYOUT}")
    table, units = read_table(path, expect=_HEADINGS), case.generators
    known = {table.find(heading) for heading in _HEADINGS}
    if unused := [table.label(column) for column in range(len(table.header)) if column not in known]:
        logger.warning("%s: columns that are not used: %s", table.origin, listing(unused))
    ids = ids or _counted_by_bus(units)
    key = table.require(next((name for name in ("bus", "generator", "name") if table.find(name) is not None), "bus"))
    rows: list[list[int]] = [[] for _ in ids]
    for row, unit in enumerate(_units_of_rows(table, key, units, ids)):
        rows[unit].append(row)
    running = np.flatnonzero(units.in_service).tolist()
    if missing := [f"bus {units.bus[unit]} id {ids[unit]}" for unit in running if not rows[unit]]:
        raise InputError(f"{table.origin}: no cost for the generators at {listing(missing)}")
    polynomial = any(table.find(heading) is not None for heading in _POLYNOMIAL)
    if polynomial == (table.find("mw") is not None):
        raise InputError(f"{table.origin}: a cost table needs {_LAYOUT}")
    cost = gencost(_polynomials(table, key, rows) if polynomial else _curves(table, rows))
    fuels = _texts(table, "fuel")
    fuel = tuple((fuels[own[0]].lower() if own else "") or old for own, old in zip(rows, units.fuel, strict=True))
    return replace(case, generators=replace(units, cost=cost, fuel=fuel))


def _counted_by_bus(units: Generators) -> list[str]:
    seen, ids = Counter[int](), []
    for bus in units.bus.tolist():
        seen[bus] += 1
        ids.append(str(seen[bus]))
    return ids


def _texts(table: Table, heading: str) -> list[str]:
    column = table.find(heading)
    return [""] * len(table) if column is None else table.texts(column)


def _units_of_rows(table: Table, key: int, units: Generators, ids: Sequence[str]) -> list[int]:
    """The generator that each row is about, by its bus and identifier, or else by its row or its name."""
    if key == table.find("bus"):
        return _units_at_buses(table, key, units, ids)
    by_name, labelled = key == table.find("name"), defaultdict(list)
    for unit, name in enumerate(units.name):
        labelled[name if by_name else str(unit + 1)].append(unit)
    for row, label in enumerate(table.texts(key)):
        if len(labelled[label]) != 1:
            known = f"its names are {listing(units.name)}" if by_name else f"its rows are 1 to {len(ids)}"
            raise InputError(f"{table.where(row, key)}: {len(labelled[label])} generators are {label!r}; {known}")
    return [labelled[label][0] for label in table.texts(key)]


def _units_at_buses(table: Table, key: int, units: Generators, ids: Sequence[str]) -> list[int]:
    at_bus: dict[float, list[int]] = defaultdict(list)
    for unit, bus in enumerate(units.bus.tolist()):
        at_bus[bus].append(unit)
    found = []
    for row, (bus, label) in enumerate(zip(table.numbers(key), _texts(table, "id"), strict=True)):
        wanted = label.strip("' ").upper()
        matches = [unit for unit in at_bus[bus] if wanted in ("", ids[unit].upper())]
        if len(matches) != 1:
            known = listing([ids[unit] for unit in at_bus[bus]])
            cause = f"has generators with id {known}, but this row gives {label!r}" if known else "has no generator"
            raise InputError(f"{table.where(row, key)}: bus {bus:.15g} {cause}")
        found.append(matches[0])
    return found


def _polynomials(table: Table, key: int, rows: list[list[int]]) -> list[list[float]]:
    for own in rows:
        if len(own) > 1:
            place = table.where(own[1], key)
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
