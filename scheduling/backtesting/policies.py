"""One interval's schedule under each policy."""

from collections.abc import Iterable
from math import inf
from typing import NamedTuple

import numpy as np

from mpqp.arrays import Vector
from scheduling.backtesting.certain import CertainSchedule
from scheduling.backtesting.results import ALL_POLICIES, POLICIES
from scheduling.conditions.situation import Situation
from scheduling.engine.discovery import discover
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
        self,
        situation: Situation,
        shared: Pricer | None,
        certain: CertainSchedule | None,
        number: int,
        scenarios: ScenarioSet,
        actual: Vector,
    ) -> None:
        self.situation, self._shared, self._certain, self._number = situation, shared, certain, number
        self._scenarios, self.actual = situation.widened(scenarios), situation.widened(ScenarioSet(actual[None]))
        self._means: dict[tuple[Interface, ...], Decision] = {}

    def decide(self, policy: str, previous: Flows | None) -> Decision:
        plan, converged = self._schedule(policy, self.situation.interfaces(previous))
        if plan.pricer.study.seams == "proxy":  # where each area finds its own flowgates as the day goes
            plan = self.at_flows(plan.decisions)
        return Decision(plan, converged)

    def at_flows(self, flows: Vector) -> Plan:
        """The best for these flows in what happened."""
        return plan_at(self.situation.pricer, self.actual, flows)

    def forget_scenarios(self) -> None:
        """Once all is decided, so that a block does not hold every interval's."""
        del self._scenarios

    def _schedule(self, policy: str, interfaces: tuple[Interface, ...]) -> Decision:
        pricer, initial = self.situation.pricer, np.array([interface.initial for interface in interfaces])
        if policy == "none":
            flows = np.array([min(max(low, 0.0), high) for low, high in (i.room() for i in interfaces)])
            proxy = pricer.study.seams == "proxy"
            return Decision(Plan(pricer, flows) if proxy else plan_at(pricer, self._scenarios, flows), True)
        if policy == "ce":
            return self._for_the_mean(interfaces)
        if policy == "perfect":
            return self._for_one(self.actual, interfaces)
        if policy == "aibis":
            request = Request("aibis", interfaces, initial, pricer.tolerance, turn=self._number)
        else:
            start = self._for_the_mean(interfaces).plan.decisions[: len(interfaces)]
            request = Request("auto", interfaces, start, _STOCHASTIC_TOLERANCE, warm=True)
        return _search(self._shared if self._shared and policy == "flowgates" else pricer, self._scenarios, request)

    def _for_the_mean(self, interfaces: tuple[Interface, ...]) -> Decision:
        if interfaces not in self._means:
            self._means[interfaces] = self._for_one(self._scenarios.mean(), interfaces)
        return self._means[interfaces]

    def _for_one(self, scenario: ScenarioSet, interfaces: tuple[Interface, ...]) -> Decision:
        pricer, initial = self.situation.pricer, np.array([interface.initial for interface in interfaces])
        if self._certain and (flows := self._certain.flows(scenario.values[0], interfaces)) is not None:
            return Decision(Plan(pricer, flows), True)
        return _search(pricer, scenario, Request("auto", interfaces, initial, pricer.tolerance))


def _search(pricer: Pricer, scenarios: ScenarioSet, request: Request) -> Decision:
    found = discover(pricer, scenarios, request)
    return Decision(found.plan, found.descent.converged)
