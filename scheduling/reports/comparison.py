"""A schedule beside the two that explain it: the stochastic optimum, and certainty equivalence (CE)."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from mpqp.arrays import Matrix, Vector
from scheduling.api.scheduler import Scheduler
from scheduling.schedulers.market import Market
from scheduling.schedulers.results import Schedule
from scheduling.studies.flows import Flows, restricted
from scheduling.studies.scenarios import Scenarios, as_scenarios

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
        given = as_scenarios(self.study, scenarios, weights)
        self.scenarios, self.weights = given.values, given.weights
        # Re-solving is too slow for hundreds of points.
        self.scheduler = scheduler if scheduler._pricer.solver == "regions" else Scheduler(self.study, scheduler.cache)
        self.market = Market(self.scheduler.areas(given), restricted(self.study, initial, hold))

        solve = partial(self.scheduler.schedule, given, initial=initial, hold=hold)
        self.optimum = schedule if schedule.optimal and schedule.method != "ce" else solve(start=schedule.flows)
        if schedule.method == "ce":
            self.ce = schedule
        else:  # with nothing uncertain, the mean scenario is the only one
            self.ce = solve("ce", prove=False) if self.study.sources else self.optimum
        self.schedules = {"Stochastic": self.optimum, "CE": self.ce}
        if schedule is not self.optimum and schedule is not self.ce:
            self.schedules[schedule.method.upper()] = schedule
        self.flows = {label: scheduler.flow_vector(each.flows) for label, each in self.schedules.items()}
        (self.mean,) = given.mean().values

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
