"""The moves that a diagnosis compares."""

from dataclasses import replace

from mpqp.arrays import Vector
from scheduling.engine.discovery import discover
from scheduling.engine.methods import Request, descend, holding
from scheduling.engine.pricer import Pricer
from scheduling.schedulers.diagnosis import Diagnosis, judge, require_allowed
from scheduling.schedulers.ibis import intersect
from scheduling.schedulers.market import Point
from scheduling.schedulers.protocol import Interface
from scheduling.studies.scenarios import ScenarioSet


def diagnose(pricer: Pricer, scenarios: ScenarioSet, interfaces: tuple[Interface, ...], flows: Vector) -> Diagnosis:
    """All the moves are under one set of flowgates: those that the given flows and the optimum need."""
    require_allowed(interfaces, flows)
    free = Request("auto", interfaces, flows, pricer.tolerance, warm=True)
    if pricer.study.discovers:
        pricer = discover(pricer, scenarios, replace(free, interfaces=holding(interfaces, flows))).pricer
    pricer, market, best = discover(pricer, scenarios, free)
    flows = market.feasible(flows)[: len(flows)]

    def moving(*chosen: int) -> Point:
        """The best with the other flows held. Entitlements move too, or their kinks would pin every flow."""
        held = [tie if i in chosen else replace(tie, hold=flows[i]) for i, tie in enumerate(interfaces)]
        return descend(pricer, scenarios, replace(free, interfaces=tuple(held)))[1].path[-1]

    given = moving() if market.flowgates else market.at(flows)
    alone = [moving(i) if market.flowgates else intersect(market, given, i) for i in range(len(flows))]
    return judge(market, given, best.path[-1], alone)
