"""Which buses make each area, and which ties and proxies make each interface."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from mpqp.arrays import Indices, Mask, Vector
from scheduling.cases import Case
from scheduling.errors import InputError
from scheduling.grid.network import Topology
from scheduling.schedulers.protocol import Bid, Interface
from scheduling.studies.schema import InterfaceTable, StudyTables, unknown

logger = logging.getLogger(__name__)


@contextmanager
def located(where: str) -> Iterator[None]:
    """Say where in the study an InputError arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


@dataclass(frozen=True, slots=True, eq=False)
class Areas:
    names: tuple[str, ...]
    of_bus: Indices  # -1 for a bus that is out of service

    def number(self, name: str) -> int:
        if name not in self.names:
            raise InputError(unknown("area", name, list(self.names)))
        return self.names.index(name)


def bus_rows(case: Case, buses: Sequence[int | str]) -> Indices:
    """The rows of bus numbers and "a-b" ranges. A range takes the numbers in it that exist."""
    rows = []
    for item in buses:
        parts = re.fullmatch(r"\s*(\d{1,15})\s*(?:-\s*(\d{1,15})\s*)?", str(item))
        if parts is None:
            raise InputError(f'{item!r} is neither a bus number nor a range such as "1-32"')
        if parts[2] is None:
            rows.append(case.rows([int(parts[1])]))
            continue
        first, last, numbers = int(parts[1]), int(parts[2]), case.buses.number
        if first > last:
            raise InputError(f'the range {item!r} runs backwards: write "{last}-{first}"')
        if not ((first <= numbers) & (numbers <= last)).any():
            raise InputError(f"{case.name} has no bus in the range {item!r}")
        if first < numbers.min() or last > numbers.max():
            stray = first if first < numbers.min() else last
            raise InputError(f"{case.name} has no bus {stray}: its buses run from {numbers.min()} to {numbers.max()}")
        rows.append(np.flatnonzero((first <= numbers) & (numbers <= last)))
    return np.concatenate(rows)


def assign_areas(case: Case, tables: StudyTables) -> Areas:
    names = case.buses.area.astype(str).astype(object)
    listed = np.zeros(len(names), bool)
    for number, table in enumerate(tables.area, 1):
        with located(f"[[area]] {number}, buses"):
            rows = bus_rows(case, table.buses) if table.buses else np.empty(0, np.int64)
            if len(twice := rows[listed[rows] & (names[rows] != table.name)]):
                raise InputError(
                    f"bus {case.buses.number[twice[0]]} is in area {names[twice[0]]!r} as well: keep it in one"
                )
        names[rows], listed[rows] = table.name, True

    present = set(names[case.buses.in_service])
    declared = [table.name for table in tables.area]
    for number, name in enumerate(declared, 1):
        if name in declared[: number - 1]:
            raise InputError(f"[[area]] {number}, name: {name!r} is used twice: join the two tables, or rename one")
        if name not in present:
            raise InputError(f"[[area]] {number}: area {name!r} has no bus in service: list its buses")
    numbered = sorted((name for name in present if re.fullmatch(r"-?\d+", name)), key=lambda name: (int(name), name))
    ordered = (*numbered, *(name for name in declared if name not in numbered))
    place = {name: number for number, name in enumerate(ordered)}
    return Areas(ordered, np.where(case.buses.in_service, [place.get(name, -1) for name in names], -1))


def line_limits(topology: Topology, areas: Areas, tables: StudyTables) -> tuple[Vector, Vector]:
    """Every branch's least and greatest flow."""
    upper = topology.case.branches.rating * tables.network.rating_scale
    lower, seen = -upper, set()
    for number, table in enumerate(tables.line_limit, 1):
        with located(f"[[line_limit]] {number}"):
            row = table.branch - 1
            if row >= len(upper):
                raise InputError(f"branch: the case has {len(upper)} branches, so there is no row {table.branch}")
            if row in seen:
                raise InputError(f"branch {table.branch} has a limit already: give min and max in one table")
            seen.add(row)
            lower[row] = lower[row] if table.min is None else table.min
            upper[row] = upper[row] if table.max is None else table.max
            if not (lower[row] <= upper[row] and lower[row] < np.inf and upper[row] > -np.inf):
                raise InputError(f"min ({lower[row]:g}) must be a number that is not above max ({upper[row]:g})")
        if not topology.in_service[row] or len(set(areas.of_bus[topology.ends[row]])) > 1:
            logger.warning(
                "[[line_limit]] %d has no effect: branch %d is out of service, or is a tie line, "
                "which only its interface's limit restricts",
                number,
                table.branch,
            )
    return lower, upper


def build_interfaces(
    topology: Topology, areas: Areas, tables: StudyTables
) -> tuple[tuple[Interface, ...], tuple[tuple[Indices, Indices], ...]]:
    """The interfaces, and for each the bus rows of its sending and its receiving proxy."""
    sides = areas.of_bus[topology.ends]
    is_tie = topology.in_service & (sides[:, 0] != sides[:, 1])
    wanted = tables.interface or [
        InterfaceTable.model_validate({"from": areas.names[one], "to": areas.names[other]})
        for one, other in np.unique(np.sort(sides[is_tie]), axis=0)
    ]
    area_proxies = {}
    for number, area in enumerate(tables.area, 1):
        if area.proxy:
            with located(f"[[area]] {number}, proxy"):
                area_proxies[area.name] = _proxy(topology.case, areas, area.name, area.proxy)

    names = [table.name or f"{table.sender}-{table.receiver}" for table in wanted]
    bids = _bids(tables, names)
    interfaces, proxies = [], []
    claims = np.zeros(len(is_tie), int)  # by interfaces that take their limit from their ties
    for number, (name, table) in enumerate(zip(names, wanted, strict=True), 1):
        with located(f"[[interface]] {number}"):
            if name in names[: number - 1]:
                raise InputError(f"the name {name!r} is taken: give each interface its own name")
            pair = sorted([areas.number(table.sender), areas.number(table.receiver)])
            ties = _ties(table, is_tie & (np.sort(sides) == pair).all(axis=1))
            claims[ties] += table.limit is None
            if claims.max(initial=0) > 1:
                raise InputError("another interface counts the same ties: give each its own limit, or ties")
            rating = topology.case.branches.rating[ties] * tables.network.rating_scale
            interfaces.append(_interface(name, table, rating, bids[name]))

            ends, found = topology.ends[ties].ravel(), []
            for key, side, own in (
                ("from_proxy", table.sender, table.from_proxy),
                ("to_proxy", table.receiver, table.to_proxy),
            ):
                with located(key):
                    rows = _proxy(topology.case, areas, side, own) if own else area_proxies.get(side)
                    found.append(ends[areas.of_bus[ends] == areas.number(side)] if rows is None else rows)
                    if not len(found[-1]):
                        raise InputError("no tie line joins these areas, so name the proxy buses")
            proxies.append((found[0], found[1]))
    return tuple(interfaces), tuple(proxies)


def _proxy(case: Case, areas: Areas, name: str, buses: Sequence[int | str]) -> Indices:
    rows = bus_rows(case, buses)
    for row in rows[areas.of_bus[rows] != areas.number(name)]:
        where = "is out of service" if areas.of_bus[row] < 0 else f"lies in area {areas.names[areas.of_bus[row]]!r}"
        raise InputError(f"bus {case.buses.number[row]} {where}: choose a bus of area {name!r}")
    return rows


def _ties(table: InterfaceTable, joining: Mask) -> Indices:
    ties = np.flatnonzero(joining)
    for row in table.ties or ():
        if row - 1 not in ties:
            raise InputError(f"ties: branch {row} does not join these areas; those that do are {(ties + 1).tolist()}")
    return np.unique(table.ties) - 1 if table.ties else ties


def _interface(name: str, table: InterfaceTable, tie_ratings: Vector, bids: list[Bid]) -> Interface:
    if table.limit is None and not len(tie_ratings) and table.sender != table.receiver:
        raise InputError(f"no tie line joins areas {table.sender!r} and {table.receiver!r}, so give a limit")
    limit = table.limit or [float(tie_ratings.sum())]
    if len(limit) == 1 and limit[0] < 0:
        raise InputError(f"limit: {limit[0]:g} is negative: give a size for both directions, or [min, max]")
    return Interface(
        name,
        table.sender,
        table.receiver,
        minimum=-limit[0] if len(limit) == 1 else limit[0],
        maximum=limit[-1],
        initial=table.initial,
        ramp=np.inf if table.ramp is None else table.ramp,
        hold=table.hold,
        bids=tuple(bids),
    )


def _bids(tables: StudyTables, interfaces: list[str]) -> dict[str, list[Bid]]:
    bids: dict[str, list[Bid]] = {name: [] for name in interfaces}
    for number, table in enumerate(tables.bid, 1):
        if table.interface not in bids:
            raise InputError(f"[[bid]] {number}: {unknown('interface', table.interface, interfaces)}")
        bids[table.interface].append(Bid(table.direction, table.mw, table.price, table.name or f"bid {number}"))
    return bids
