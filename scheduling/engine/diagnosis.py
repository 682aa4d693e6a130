"""The moves that a diagnosis compares."""

from dataclasses import replace

import numpy as np

from mpqp.arrays import Vector
from scheduling.engine.discovery import discover
from scheduling.engine.methods import Request
from scheduling.engine.planning import at_flows
from scheduling.engine.pricer import Pricer
from scheduling.schedulers.diagnosis import Diagnosis, judge, require_allowed
from scheduling.schedulers.ibis import intersect
from scheduling.schedulers.programme import Point
from scheduling.schedulers.protocol import Interface
from scheduling.studies.scenarios import ScenarioSet


def diagnose(pricer: Pricer, scenarios: ScenarioSet, interfaces: tuple[Interface, ...], flows: Vector) -> Diagnosis:
    """The given flows cost what `prices` says, and the optimum what `schedule` does."""
    require_allowed(interfaces, flows)
    flows = np.clip(flows, *np.array([interface.room() for interface in interfaces]).reshape(-1, 2).T)
    free = Request("auto", interfaces, flows, pricer.tolerance, warm=True)
    given, best = at_flows(pricer, scenarios, flows), discover(pricer, scenarios, free)
    market = given.pricer.market(scenarios, interfaces)  # unlike the given one, it has the bids
    point = market.at(given.plan.decisions)

    def moving(i: int) -> Point:
        """Entitlements move with the flow, or their kinks would pin it."""
        if not market.flowgates and not pricer.study.discovers:
            return intersect(market, point, i)
        held = tuple(tie if k == i else replace(tie, hold=flows[k]) for k, tie in enumerate(interfaces))
        return discover(given.pricer, scenarios, replace(free, interfaces=held)).descent.path[-1]

    return judge(market, point, best.descent.path[-1], [moving(i) for i in range(len(flows))])
