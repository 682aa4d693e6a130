"""One interval under each policy: the schedule, and what it turned out to cost."""

from dataclasses import replace
from math import inf

import numpy as np

from mpqp.arrays import Matrix, Vector
from scheduling.api.scheduler import Scheduler
from scheduling.backtesting.results import POLICIES, Outcome
from scheduling.schedulers.market import Market
from scheduling.schedulers.programme import Point
from scheduling.schedulers.protocol import RELIEFS
from scheduling.schedulers.results import Schedule, by_name, quoted
from scheduling.studies.study import Study

_STOCHASTIC_TOLERANCE = 1e-7  # of the cost, and far below the sampling error
_PROBE = 1.0  # MW


def carrying_state(study: Study) -> tuple[str, ...]:
    """The policies whose schedule depends on their last one. The others set out from the study's initial flows."""
    return POLICIES if any(interface.ramp < inf for interface in study.interfaces) else ("aibis",)


class Interval:
    """`number` counts intervals from the epoch, and gives AIBIS its turn."""

    def __init__(self, scheduler: Scheduler, number: int, scenarios: Matrix, actual: Vector) -> None:
        self._scheduler, self._number, self._scenarios, self._actual = scheduler, number, scenarios, actual[None]
        interfaces = [replace(interface, ramp=inf) for interface in scheduler.study.interfaces]
        self._realised = Market(scheduler.areas(self._actual), interfaces)
        self._certain: dict[bytes, Schedule] = {}

    def run(self, policy: str, previous: Vector) -> Vector:
        """A row of a ledger: see `outcome`."""
        flows, converged = self._schedule(policy, previous)
        point = self._realised.at(flows)
        quote = quoted(self._realised, point)
        prices = [price for pair in quote["prices"].values() for price in pair.values()]
        margins = [self._margin(point, i) for i in range(len(flows))]
        return np.array([*flows, *prices, *margins, *quote["relief_mw"].values(), point.cost, converged])

    def _schedule(self, policy: str, previous: Vector) -> tuple[Vector, bool]:
        if policy == "none":
            pairs = zip(self._scheduler.study.interfaces, previous.tolist(), strict=True)
            return np.array([np.clip(0.0, *replace(i, initial=flow).room()) for i, flow in pairs]), True
        initial, solve = by_name(self._realised, previous), self._scheduler.schedule
        if policy == "ce":
            schedule = self._for_the_mean(previous)
        elif policy == "aibis":
            schedule = solve(self._scenarios, "aibis", initial=initial, turn=self._number, prove=False)
        elif policy == "stochastic":
            start = self._for_the_mean(previous).flows
            schedule = solve(self._scenarios, initial=initial, start=start, tolerance=_STOCHASTIC_TOLERANCE)
        else:
            schedule = solve(self._actual, initial=initial)
        return self._scheduler.flow_vector(schedule.flows), schedule.converged

    def _for_the_mean(self, previous: Vector) -> Schedule:
        """Asked for as the optimum of one scenario, which saves pricing it on all of them."""
        if (key := previous.tobytes()) not in self._certain:
            mean = self._scenarios.mean(axis=0, keepdims=True)
            self._certain[key] = self._scheduler.schedule(mean, initial=by_name(self._realised, previous))
        return self._certain[key]

    def _margin(self, point: Point, i: int) -> float:
        """The move is tried, because at a step in a supply curve the spread promises a saving that is not there."""
        way, flows = -float(np.sign(point.gradient[i])), point.decisions.copy()
        flows[i] += way * _PROBE
        return way * max(point.cost - self._realised.at(self._realised.feasible(flows)).cost, 0.0) / _PROBE + 0.0


def ledger_width(n_interfaces: int) -> int:
    return 4 * n_interfaces + len(RELIEFS) + 2


def outcome(ledger: Matrix) -> tuple[Outcome, int]:
    """A policy's rows by name, and how many of its schedules did not converge."""
    n = (ledger.shape[1] - ledger_width(0)) // 4
    flows, prices, margins, relief = np.split(ledger[:, :-2], [n, 3 * n, 4 * n], axis=1)
    found = Outcome(flows, prices.reshape(len(ledger), n, 2), ledger[:, -2], relief, margins)
    return found, int(np.count_nonzero(ledger[:, -1] == 0))
