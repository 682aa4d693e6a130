"""One interval's conditions as the engine takes them: a pricer, more columns in each scenario, and interfaces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np

from mpqp.arrays import Vector
from scheduling.conditions.interval import Conditions, Units, limited
from scheduling.engine.lookahead import Ahead
from scheduling.engine.pricer import Pricer
from scheduling.errors import InputError
from scheduling.schedulers.protocol import REACH, Interface
from scheduling.schedulers.results import Quote
from scheduling.studies.changes import Limits
from scheduling.studies.flows import Flows, restricted
from scheduling.studies.scenarios import Scenarios, ScenarioSet, as_scenarios
from scheduling.studies.security import recorded_flowgates
from scheduling.studies.study import Study


@dataclass(frozen=True, slots=True, eq=False)
class Situation:
    pricer: Pricer
    known: Vector  # what follows the sources in each of the pricer's scenarios
    limits: dict[str, tuple[float, float]]  # in place of those of the pricer's study
    base: Study
    units: Units | None = None  # None if no conditions were given

    def widened(self, scenarios: ScenarioSet) -> ScenarioSet:
        if not len(self.known):
            return scenarios
        scenarios.check()
        values = np.empty((len(scenarios), scenarios.values.shape[1] + len(self.known)))
        values[:, : -len(self.known)], values[:, -len(self.known) :] = scenarios.values, self.known
        return ScenarioSet(values, scenarios.weights)

    def interfaces(
        self,
        initial: Flows | None = None,
        hold: Flows | None = None,
        limits: Limits | None = None,
        *,
        ramps: bool = True,
    ) -> tuple[Interface, ...]:
        """Those that no outage has ended, as `restricted` gives them. This interval's limits yield only to `limits`."""
        wanted, found = {interface.name: interface for interface in restricted(self.base, initial, hold, limits)}, []
        for own in self.pricer.study.interfaces:
            tie = wanted[own.name] if ramps else replace(wanted[own.name], ramp=inf)
            sides = self.limits.get(own.name, (own.minimum, own.maximum))
            usual = own.name in (limits or ()) or sides == (tie.minimum, tie.maximum)
            found.append(tie if usual else limited(tie, *sides))
        return tuple(found)

    def carrying(self, flowgates: Sequence[Mapping[str, Any]]) -> Pricer:
        """The pricer with these flowgates of an earlier schedule too, as far as they still have a flow."""
        carried = recorded_flowgates(self.pricer.study.security, flowgates) if flowgates else ()
        return self.pricer.with_flowgates([*dict.fromkeys(self.pricer.flowgates + carried)])

    def ahead(
        self, scenarios: Scenarios, flowgates: Sequence[Mapping[str, Any]], hold: Flows | None, limits: Limits | None
    ) -> Ahead:
        interfaces = self.interfaces(None, hold, limits, ramps=False)
        return Ahead(self.carrying(flowgates), self.widened(as_scenarios(self.base, scenarios)), interfaces)

    def record(self, interfaces: Sequence[Interface]) -> dict[str, Any] | None:
        """The conditions as a schedule carries them. Generators are in pairs, as a key in JSON could be a name."""
        if self.units is None:
            return None
        (status, varying, mw), study = self.units, self.pricer.study
        switched = np.setdiff1d(np.flatnonzero(status != self.base.case.generators.in_service), varying).tolist()
        limits = {tie.name: (tie.minimum, tie.maximum) for tie in interfaces if tie.name in self.limits}
        return {
            "available": [[row + 1, most] for row, most in zip(varying.tolist(), mw.tolist(), strict=True)],
            "commitment": [[row + 1, int(status[row])] for row in switched],
            "branches_out": (np.flatnonzero(self.base.topology.in_service & ~study.topology.in_service) + 1).tolist(),
            "limits": {name: np.clip(sides, -REACH, REACH).tolist() for name, sides in limits.items()},
        }


def recorded_conditions(schedule: object) -> Any:
    """The record in a result or its `to_dict()`. Flows by name have none."""
    if isinstance(schedule, Mapping) and isinstance(schedule.get("flows"), Mapping):
        return schedule.get("conditions")
    return schedule.conditions if isinstance(schedule, Quote) else None


def conditions_of(record: Any) -> Conditions:
    try:
        return Conditions(**record | {kind: dict(record[kind]) for kind in ("available", "commitment")})
    except (KeyError, TypeError, ValueError):
        raise InputError("the schedule's 'conditions' are not as `tieline schedule --json` writes them") from None


def within_reach(first: Sequence[Interface], later: Sequence[Ahead]) -> list[Ahead]:
    """The later intervals, up to one whose limits no ramp can reach, or that has other interfaces."""
    reach, ramps = np.array([tie.room() for tie in first]).reshape(-1, 2), np.array([tie.ramp for tie in first])
    for count, ahead in enumerate(later):
        if [tie.name for tie in ahead.interfaces] != [tie.name for tie in first]:
            return list(later[:count])
        room = np.array([tie.room() for tie in ahead.interfaces]).reshape(-1, 2)
        reach = np.c_[np.maximum(reach[:, 0] - ramps, room[:, 0]), np.minimum(reach[:, 1] + ramps, room[:, 1])]
        if (reach[:, 0] > reach[:, 1]).any():
            return list(later[:count])
    return list(later)
