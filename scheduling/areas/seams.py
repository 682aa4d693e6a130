"""The network models. Each says which flows an area must limit, and where its exports leave its view."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mpqp.arrays import Indices, Matrix, Vector
from scheduling.areas.holdings import Holdings, spread_by_load
from scheduling.grid.network import NO_OUTAGE
from scheduling.schedulers.protocol import Flowgate
from scheduling.studies.study import Study


@dataclass(frozen=True, slots=True, eq=False)
class View:
    """The network as an area sees it: `lower <= flows + entitlement_gain @ entitlements <= upper`."""

    branches: Indices  # rows from 0, one for each limited flow
    outages: Indices
    lower: Vector
    upper: Vector
    entitlement_gain: Matrix
    background: Vector  # the flow on every branch that the area counts beside its own
    sinks: sparse.csc_array  # buses by exports: where 1 MW is withdrawn; nowhere for HVDC, which has a terminal
    flowgates: tuple[Flowgate, ...]  # those that it sees

    @property
    def flowgate_rows(self) -> Indices:
        """For each of them, the limited flow whose limit it is."""
        sides = np.array([self.lower, self.upper])
        watching = [
            (self.branches == b) & (self.outages == o) & np.isfinite(sides[int(f)])
            for b, o, f in (g.key for g in self.flowgates)
        ]
        return np.asarray(np.argmax(watching, axis=1))


def proxy_view(study: Study, area: Holdings, flowgates: Sequence[Flowgate]) -> View:
    """The area's own lines, and the flowgates on them. Exports are withdrawn at the neighbours' proxies."""
    own = tuple(flowgate for flowgate in flowgates if flowgate.branch - 1 in area.lines)
    lower, upper = (limit.copy() for limit in study.line_limits)
    for flowgate in own:
        if flowgate.outage is None:
            (upper if flowgate.sign > 0 else lower)[flowgate.branch - 1] = flowgate.sign * flowgate.limit
    lines = area.lines[(np.isfinite(lower) | np.isfinite(upper))[area.lines] & (study.tables.penalties.overload > 0)]
    after = [flowgate for flowgate in own if flowgate.outage is not None]
    branches, outages, least, most = _rows(after, [flowgate.limit for flowgate in after])
    sinks = [
        np.empty(0, int) if terminal else rows for rows, terminal in zip(area.proxies, area.terminals, strict=True)
    ]
    return View(
        np.r_[lines, branches],
        np.r_[np.full(len(lines), NO_OUTAGE), outages],
        np.r_[lower[lines], least],
        np.r_[upper[lines], most],
        np.empty((len(lines) + len(after), 0)),
        study.network.shifter_flows,
        at_buses(len(area.load), sinks),
        own,
    )


def flowgate_view(study: Study, area: Holdings, flowgates: Sequence[Flowgate]) -> View:
    """Every flowgate, up to the area's entitlement. Exports are withdrawn at all the loads of its island."""
    islands = study.topology.island_of_bus
    loads = spread_by_load(study.case, np.flatnonzero(islands == islands[area.buses[0]]))
    alternating = np.array([[terminal is None for terminal in area.terminals]], float)
    return View(
        *_rows(flowgates, [0.0] * len(flowgates)),
        -np.diag([float(flowgate.sign) for flowgate in flowgates]),
        np.zeros(len(study.topology.ends)),  # the phase shifters' flow is taken off before the limit is shared
        sparse.csc_array(loads[:, None]) @ sparse.csc_array(alternating),
        tuple(flowgates),
    )


VIEWS: dict[str, Callable[[Study, Holdings, Sequence[Flowgate]], View]] = {
    "proxy": proxy_view,
    "flowgates": flowgate_view,
}


def at_buses(n_buses: int, groups: Sequence[Indices]) -> sparse.csc_array:
    """A column for each group of bus rows, which share 1 MW equally."""
    sizes = np.array([len(group) for group in groups], dtype=int)
    rows = np.concatenate([np.empty(0, int), *groups])
    entries = (1 / np.repeat(sizes, sizes), (rows, np.repeat(np.arange(len(groups)), sizes)))
    return sparse.csc_array(entries, shape=(n_buses, len(groups)))


def _rows(flowgates: Sequence[Flowgate], limits: list[float]) -> tuple[Indices, Indices, Vector, Vector]:
    branches, outages, forward = np.array([flowgate.key for flowgate in flowgates], int).reshape(-1, 3).T
    return branches, outages, np.where(forward, -np.inf, np.negative(limits)), np.where(forward, limits, np.inf)
