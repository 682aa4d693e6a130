"""Digests of all that an area's QP is made from, by which a cache knows its model."""

import hashlib
from typing import Any

import numpy as np

from scheduling.areas.holdings import Holdings
from scheduling.areas.seams import View
from scheduling.studies.study import Study


def fingerprint(study: Study, area: Holdings, view: View) -> dict[str, str]:
    """A digest of each kind of input. None is of a computed matrix, so they agree from machine to machine."""
    case, on, penalties = study.case, study.topology.in_service, study.tables.penalties
    branches, units = case.branches, case.generators
    curves = [[curve.base, curve.cost_at_base, *np.ravel(curve.blocks)] for curve in area.curves]
    parts: dict[str, list[Any]] = {
        "network": [
            study.topology.ends[on],
            (branches.reactance * branches.tap)[on],
            branches.shift[on] * case.base_mva,
        ],
        "buses": [area.buses, case.buses.number[area.buses]],
        "loads": [area.load, area.other_demand],
        "generators or costs": [area.generators, units.bus[area.generators], *curves],
        "line ratings": [view.branches, view.lower, view.upper],
        "sources": [[s.kind == "load", -1 if s.bus is None else s.bus, s.curtailable] for s in area.sources],
        "interfaces or proxies": [
            terminal or rows for rows, terminal in zip(area.proxies, area.terminals, strict=True)
        ],
        "penalties": [[penalties.shortage, penalties.surplus, penalties.overload]],
    }
    if study.seams != "proxy":
        parts["network model"] = [np.maximum(case.buses.load, 0.0)]  # where exports are withdrawn
    if view.flowgates:
        parts["flowgates"] = [[flowgate.key for flowgate in view.flowgates]]
    return {kind: _digest(arrays) for kind, arrays in parts.items()}


def _digest(arrays: list[Any]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        numbers = np.asarray(array, dtype=float).ravel() + 0.0  # -0.0 becomes 0.0
        digest.update(np.append(numbers, len(numbers)).astype("<f8").tobytes())
    return digest.hexdigest()[:32]
