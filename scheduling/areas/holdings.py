"""All that an area's dispatch depends on, gathered from the study before anything is computed from it."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpqp.arrays import Indices, Mask, Vector
from scheduling.errors import InputError
from scheduling.grid.costs import Curve, cost_curve
from scheduling.studies.layout import located
from scheduling.studies.sources import Source
from scheduling.studies.study import Study


@dataclass(frozen=True, slots=True, eq=False)
class Holdings:
    """Buses, generators and branches are rows of the case, from 0. Vectors run over all its buses."""

    name: str
    buses: Indices
    load: Vector  # PD, scaled; zero outside the area
    other_demand: Vector  # shunts and HVDC terminals
    generators: Indices
    curves: tuple[Curve, ...]
    lines: Indices  # all with both ends inside
    limited: Indices  # those among them that have a limit
    sources: tuple[Source, ...]
    interfaces: tuple[str, ...]
    neighbour_proxies: tuple[Indices, ...]  # where each export is withdrawn


def gather(study: Study, name: str) -> Holdings:
    case, topology = study.case, study.topology
    inside = study.layout.of_bus == study.layout.number(name)
    scale = next((table.load_scale for table in study.tables.area if table.name == name), 1.0)
    load, other = case.buses.load * scale * inside, case.buses.shunt.copy()
    terminals = np.array([case.rows(case.hvdc.from_bus), case.rows(case.hvdc.to_bus)])
    running = case.buses.in_service[terminals].all(axis=0)
    np.add.at(other, terminals, np.array([case.hvdc.sent, -case.hvdc.received]) * running)
    other *= inside

    sources = tuple(source for source in study.sources if source.area == name)
    unit_buses = case.rows(case.generators.bus)
    dispatched = case.generators.in_service & inside[unit_buses]
    dispatched[[source.generator - 1 for source in sources if source.generator]] = False
    generators = np.flatnonzero(dispatched)

    sides = [
        (interface.name, proxies[:: interface.sign(name)])
        for interface, proxies in zip(study.interfaces, study.proxies, strict=True)
        if interface.sign(name)
    ]
    in_use = (load != 0) | (other != 0)
    in_use[unit_buses[generators]] = True
    in_use[case.rows([source.bus for source in sources if source.bus is not None])] = True
    for _, proxies in sides:
        in_use[np.concatenate(proxies)] = True
    inside &= _the_one_island(study, name, inside, in_use)

    lines = np.flatnonzero(topology.in_service & inside[topology.ends].all(axis=1))
    lower, upper = study.line_limits
    binding = (np.isfinite(lower) | np.isfinite(upper)) & (study.tables.penalties.overload > 0)
    return Holdings(
        name=name,
        buses=np.flatnonzero(inside),
        load=load,
        other_demand=other,
        generators=generators,
        curves=tuple(_curve(study, int(row)) for row in generators),
        lines=lines,
        limited=lines[binding[lines]],
        sources=sources,
        interfaces=tuple(interface for interface, _ in sides),
        neighbour_proxies=tuple(proxies[1] for _, proxies in sides),
    )


def fingerprint(study: Study, area: Holdings) -> dict[str, str]:
    """A digest of each kind of input. None is of a computed matrix, so they agree from machine to machine."""
    case, on, penalties = study.case, study.topology.in_service, study.tables.penalties
    branches, units = case.branches, case.generators
    curves = [[curve.minimum, curve.cost_at_minimum, *np.ravel(curve.blocks)] for curve in area.curves]
    parts: dict[str, list[Any]] = {
        "network": [
            study.topology.ends[on],
            (branches.reactance * branches.tap)[on],
            branches.shift[on] * case.base_mva,
        ],
        "buses": [area.buses, case.buses.number[area.buses]],
        "loads": [area.load, area.other_demand],
        "generators or costs": [area.generators, units.bus[area.generators], *curves],
        "line ratings": [area.limited, *(limit[area.limited] for limit in study.line_limits)],
        "sources": [[s.kind == "load", -1 if s.bus is None else s.bus, s.curtailable] for s in area.sources],
        "interfaces or proxies": list(area.neighbour_proxies),
        "penalties": [[penalties.shortage, penalties.surplus, penalties.overload]],
    }
    return {kind: _digest(arrays) for kind, arrays in parts.items()}


def _digest(arrays: list[Any]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        numbers = np.asarray(array, dtype=float).ravel() + 0.0  # -0.0 becomes 0.0
        digest.update(np.append(numbers, len(numbers)).astype("<f8").tobytes())
    return digest.hexdigest()[:32]


def _curve(study: Study, row: int) -> Curve:
    units = study.case.generators
    if units.cost is None:
        raise InputError(f"{study.case.name} has no generator costs: add a gencost table")
    minimum, maximum = float(units.minimum[row]), float(units.maximum[row])
    with located(f"{study.case.name}, generator {row + 1}"):
        return cost_curve(units.cost[row], min(minimum, 0) if study.tables.network.relax_minimums else minimum, maximum)


def _the_one_island(study: Study, name: str, inside: Mask, in_use: Mask) -> Mask:
    """The island in which the area balances its power. Islands where nothing is connected do not count."""
    island = study.topology.island_of_bus
    main = np.bincount(island[in_use if in_use.any() else inside]).argmax()
    if len(strays := study.case.buses.number[in_use & (island != main)]):
        listed = ", ".join(map(str, strays[:10])) + f" and {len(strays) - 10} more" * (len(strays) > 10)
        raise InputError(
            f"area {name!r} has load, generation or a proxy in more than one island: no branch in service joins "
            f"bus {listed} to the rest. Give each island's buses their own [[area]], with no interface between "
            "islands; or mark the stray buses as isolated (type 4); or put a branch in service"
        )
    return np.asarray(island == main)
