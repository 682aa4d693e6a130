"""A schedule beside the two that explain it: the stochastic optimum, and certainty equivalence (CE)."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from mpqp.arrays import Matrix, Vector
from scheduling.pricing import DirectArea, as_scenarios
from scheduling.scheduler import Flows, Scenarios, Scheduler
from scheduling.schedulers.market import Market
from scheduling.schedulers.results import Schedule

_LEAST_MARGIN = 10.0  # MW


class Comparison:
    """What the plots of one interval share. The arguments are those that made `schedule`."""

    def __init__(
        self,
        scheduler: Scheduler,
        scenarios: Scenarios,
        schedule: Schedule,
        *,
        weights: ArrayLike | None = None,
        initial: Flows | None = None,
        hold: Flows | None = None,
    ) -> None:
        self.study = scheduler.study
        self.scenarios, self.weights = as_scenarios(self.study, scenarios, weights)
        areas = scheduler.areas(self.scenarios, weights=self.weights)
        if any(isinstance(area, DirectArea) for area in areas.values()):  # too slow for hundreds of points
            scheduler = Scheduler(self.study, scheduler.cache)
            areas = scheduler.areas(self.scenarios, weights=self.weights)
        self.scheduler = scheduler

        solve = partial(scheduler.schedule, self.scenarios, weights=self.weights, initial=initial, hold=hold)
        self.optimum = schedule if schedule.optimal and schedule.method != "ce" else solve(start=schedule.flows)
        if schedule.method == "ce":
            self.ce = schedule
        else:  # with nothing uncertain, the mean scenario is the only one
            self.ce = solve("ce", prove=False) if self.study.sources else self.optimum
        self.schedules = {"Stochastic": self.optimum, "CE": self.ce}
        if schedule is not self.optimum and schedule is not self.ce:
            self.schedules[schedule.method.upper()] = schedule
        self.flows = {label: scheduler.flow_vector(each.flows) for label, each in self.schedules.items()}

        initial, hold = initial or {}, hold or {}
        interfaces = [
            replace(i, initial=initial.get(i.name, i.initial), hold=hold.get(i.name, i.hold))
            for i in self.study.interfaces
        ]
        self.market = Market(areas, interfaces)
        self.mean = self.scenarios.mean(axis=0) if self.weights is None else self.weights @ self.scenarios

    def window(self, i: int) -> tuple[float, float]:
        """Flows on interface `i` that take in every schedule, with room on both sides."""
        marked = np.array([flows[i] for flows in self.flows.values()])
        margin = max(0.75 * np.ptp(marked), 0.05 * np.abs(marked).max(), _LEAST_MARGIN)
        return float(marked.min() - margin), float(marked.max() + margin)

    def movable(self) -> list[int]:
        """The interfaces that are free to move, from the one on which the schedules differ most."""
        differences = np.ptp(list(self.flows.values()), axis=0)
        return [i for i in np.argsort(-differences).tolist() if self.market.lower[i] < self.market.upper[i]]

    def sample(self, most: int) -> tuple[Matrix, Vector]:
        """The possible scenarios with their probabilities, or a random draw of `most` if there are more."""
        count = len(self.scenarios)
        if count > most:
            chosen = np.random.default_rng(0).choice(count, most, replace=self.weights is not None, p=self.weights)
            return self.scenarios[np.sort(chosen)], np.full(most, 1 / most)
        shares = np.full(count, 1 / count) if self.weights is None else self.weights
        return self.scenarios[shares > 0], shares[shares > 0]

    def sample_note(self, most: int) -> str:
        count = len(self.scenarios)
        return f"A random draw of {most:,} from the {count:,} scenarios is shown." if count > most else ""
