"""One interval's schedule under each policy."""

from collections.abc import Iterable, Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from mpqp.arrays import Vector
from scheduling.backtesting.certain import CertainSchedule
from scheduling.backtesting.results import ALL_POLICIES, POLICIES
from scheduling.conditions.situation import Situation, within_reach
from scheduling.engine.discovery import Scheduled, discover
from scheduling.engine.lookahead import Ahead, look_ahead
from scheduling.engine.methods import Request
from scheduling.engine.planning import plan_at
from scheduling.engine.pricer import Plan, Pricer
from scheduling.errors import InputError
from scheduling.schedulers.ibis import refuse_entitlements
from scheduling.schedulers.protocol import Interface
from scheduling.studies.flows import Flows
from scheduling.studies.scenarios import ScenarioSet
from scheduling.studies.schema import unknown
from scheduling.studies.study import Study

_STOCHASTIC_TOLERANCE = 1e-7  # of the cost, and far below the sampling error


def chosen_policies(study: Study, given: Iterable[str] | None) -> tuple[str, ...]:
    """In the usual order. By default, all of `POLICIES` that the study's network model has."""
    if given is None:
        return tuple(policy for policy in POLICIES if policy != "aibis" or study.seams == "proxy")
    names = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    for name in names or [""]:
        if name not in ALL_POLICIES:
            raise InputError(unknown("policy", str(name), list(ALL_POLICIES)))
    if "aibis" in names and study.seams != "proxy":
        refuse_entitlements("aibis")
    return tuple(policy for policy in ALL_POLICIES if policy in names)


def carrying_state(study: Study) -> tuple[str, ...]:
    """The policies whose schedule depends on their last one. The others set out from the study's initial flows."""
    return ALL_POLICIES if any(interface.ramp < inf for interface in study.interfaces) else ("aibis",)


class Decision(NamedTuple):
    plan: Plan  # as the areas carry it out
    converged: bool


class Interval:
    """`number` counts intervals from the epoch, and gives AIBIS its turn. `shared` is for the policy "flowgates"."""

    def __init__(
        self, situation: Situation, shared: Pricer | None, number: int, scenarios: ScenarioSet, actual: Vector
    ) -> None:
        self.situation, self.shared, self.number = situation, shared or situation.pricer, number
        self.scenarios, self.actual = situation.widened(scenarios), situation.widened(ScenarioSet(actual[None]))

    def seen_by(self, policy: str) -> tuple[Pricer, ScenarioSet]:
        scenarios = self.actual if policy == "perfect" else self.scenarios.mean() if policy == "ce" else self.scenarios
        return self.shared if policy == "flowgates" else self.situation.pricer, scenarios


class Policies:
    """Decides the first of a `window` of intervals, all of them as they were seen at its time of scheduling."""

    def __init__(self, window: Sequence[Interval], certain: CertainSchedule | None) -> None:
        (self._now, *self._later), self._certain = window, certain
        self._optima: dict[tuple[str, tuple[Interface, ...]], Decision] = {}

    def decide(self, policy: str, previous: Flows | None) -> Decision:
        now, interfaces = self._now, self._now.situation.interfaces(previous)
        plan, converged = self._schedule(policy, interfaces)
        if plan.pricer.study.seams == "proxy":  # where each area finds its own flowgates once it knows what happened
            plan = plan_at(now.situation.pricer, now.actual, plan.decisions)
        return Decision(plan, converged)

    def _schedule(self, policy: str, interfaces: tuple[Interface, ...]) -> Decision:
        if policy in ("ce", "perfect"):
            return self._for_one_scenario(policy, interfaces)
        pricer, scenarios = self._now.seen_by(policy)
        if policy == "none":
            flows = np.array([min(max(low, 0.0), high) for low, high in (i.room() for i in interfaces)])
            proxy = pricer.study.seams == "proxy"
            return Decision(Plan(pricer, flows) if proxy else plan_at(pricer, scenarios, flows), True)
        if policy == "aibis":
            request = Request("aibis", interfaces, _initial(interfaces), pricer.tolerance, turn=self._now.number)
            return _decision(discover(pricer, scenarios, request))
        start = self._for_one_scenario("ce", interfaces).plan.decisions[: len(interfaces)]
        return self._search(policy, Request("auto", interfaces, start, _STOCHASTIC_TOLERANCE, warm=True))

    def _for_one_scenario(self, policy: str, interfaces: tuple[Interface, ...]) -> Decision:
        if (found := self._optima.get((policy, interfaces))) is None:
            pricer, scenario = self._now.seen_by(policy)
            certain = None if self._later else self._certain
            flows = certain.flows(scenario.values[0], interfaces, policy) if certain else None
            request = Request("auto", interfaces, _initial(interfaces), pricer.tolerance)
            found = self._search(policy, request) if flows is None else Decision(Plan(pricer, flows), True)
            self._optima[policy, interfaces] = found
        return found

    def _search(self, policy: str, request: Request) -> Decision:
        seen = self._now.seen_by(policy)
        later = [Ahead(*each.seen_by(policy), each.situation.interfaces(ramps=False)) for each in self._later]
        later = within_reach(request.interfaces, later) if later else later
        return _decision(look_ahead(*seen, request, later) if later else discover(*seen, request))


def _initial(interfaces: Sequence[Interface]) -> Vector:
    return np.array([interface.initial for interface in interfaces])


def _decision(found: Scheduled) -> Decision:
    return Decision(found.plan, found.descent.converged)
