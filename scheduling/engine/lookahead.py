"""Look-ahead: schedule the next few intervals together, and keep the first."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from scheduling.engine.discovery import Scheduled, discover, review
from scheduling.engine.methods import Request
from scheduling.engine.pricer import Plan, Pricer
from scheduling.errors import InputError
from scheduling.schedulers.bundle import optimise
from scheduling.schedulers.coordination import prove
from scheduling.schedulers.proof import Optimum
from scheduling.schedulers.protocol import Interface
from scheduling.schedulers.window import Window
from scheduling.studies.scenarios import ScenarioSet


class Ahead(NamedTuple):
    """A later interval. Its ramps count from the one before it, whatever its interfaces' `initial`."""

    pricer: Pricer
    scenarios: ScenarioSet
    interfaces: tuple[Interface, ...]


def look_ahead(pricer: Pricer, scenarios: ScenarioSet, request: Request, ahead: Sequence[Ahead]) -> Scheduled:
    """The first interval's part of the window's optimum. Its distance from its bound is that of the whole window."""
    if request.method not in ("auto", "ce"):
        raise InputError(
            f"look-ahead moves all the flows together, so it takes method 'auto' or 'ce', not {request.method!r}"
        )
    if all(tie.ramp == inf for tie in request.interfaces):
        return discover(pricer, scenarios, request)
    intervals = [Ahead(pricer, scenarios, request.interfaces)]
    intervals += [Ahead(p, s, tuple(replace(tie, ramp=inf) for tie in ties)) for p, s, ties in ahead]
    seen = [each.scenarios.mean() if request.method == "ce" else each.scenarios for each in intervals]
    # Each interval's own optimum is a good start, and shows the flowgates that it needs.
    alone = [discover(each.pricer, each.scenarios, replace(request, interfaces=each.interfaces)) for each in intervals]
    pricers, starts = [found.pricer for found in alone], [found.plan.decisions for found in alone]
    while True:
        window = Window([p.market(s, each.interfaces) for p, s, each in zip(pricers, seen, intervals, strict=True)])
        found = optimise(window, np.concatenate(starts), radius=64.0, tolerance=request.tolerance)
        starts = np.split(found.path[-1].decisions, window.edges[1:-1])
        more, _ = review(Plan(pricers[0], starts[0]), scenarios)
        if not more:
            break
        pricers[0] = pricers[0].with_flowgates([*pricers[0].flowgates, *more])
        starts[0] = pricers[0].market(scenarios, request.interfaces).feasible(starts[0][: len(request.interfaces)])

    market = pricers[0].market(scenarios, request.interfaces)
    point, reached, best = market.at(starts[0]), found.path[-1], found
    if request.method == "ce":  # it is judged on all the scenarios
        window = Window([p.market(each.scenarios, each.interfaces) for p, each in zip(pricers, intervals, strict=True)])
        reached, best = window.at(reached.decisions), prove(window, reached.decisions, request.tolerance)
    bound, (own, duals) = point.cost - (reached.cost - best.lower_bound), found.multipliers
    multipliers = found.multipliers._replace(
        decisions=own[: len(starts[0])], constraints=duals[: len(market.flowgates)]
    )
    return Scheduled(pricers[0], market, Optimum([point], found.converged, bound, multipliers))
