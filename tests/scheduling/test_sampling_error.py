"""The 95% intervals against exact optima, on the kinds of study that mislead replications.

Area 1 is certain. Area 2 has Gaussian loads and no congestion, so its expected price and cost have closed forms.
"""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

from scheduling import Scheduler, Study
from scheduling.engine.tails import runs_with_tails
from tests.systems import make_case, quadratic, two_areas


@dataclass
class Kind:
    modes: list  # (weight, mean, sd) of area 2's load
    units: tuple = ((500, 30, 0.1),)  # area 2's, in merit order: (MW, first price, slope)
    seller: tuple = (10, 0.1)  # area 1's first price and slope
    sources: int = 1

    def study(self):
        units = [(1, 0, 900, quadratic(self.seller[1] / 2, self.seller[0]))]
        units += [(2, 0, size, quadratic(slope / 2, price)) for size, price, slope in self.units]
        case = make_case([(1, 100), *[(2, 0)] * self.sources], units, [(1, 2 + k, 0.1, 0) for k in range(self.sources)])
        modes = [{"weight": w, "mean": m / self.sources, "sd": sd / self.sources**0.5} for w, m, sd in self.modes]
        sources = [{"name": f"load {k}", "kind": "load", "bus": 2 + k} for k in range(self.sources)]
        interface = {"from": 1, "to": 2, "limit": 600}
        return Study(
            {"network": {"case": case}, "interface": [interface], "source": sources, "forecast": {"mode": modes}}
        )

    def buyer(self, flow):
        """Its expected price and cost. The price is -500, plus a step and a bend at the start of each unit."""
        price, cost = -500.0, -500.0 * sum(w * (mean - flow) for w, mean, _ in self.modes)
        start, last, last_slope = 0.0, -500.0, 0.0
        for size, first, slope in (*self.units, (0, 2000, 0)):
            for weight, mean, sd in self.modes:
                z = (mean - flow - start) / sd
                chance, density = norm.cdf(z), norm.pdf(z)
                beyond, square = sd * (z * chance + density), sd**2 * ((z * z + 1) * chance + z * density)
                price += weight * ((first - last) * chance + (slope - last_slope) * beyond)
                cost += weight * ((first - last) * beyond + (slope - last_slope) * square / 2)
            start, last, last_slope = start + size, first + slope * size, slope
        return price, cost

    def optimum(self):
        first, slope = self.seller
        flow = brentq(lambda flow: first + slope * (100 + flow) - self.buyer(flow)[0], -100, 600, xtol=1e-12)
        price, cost = self.buyer(flow)
        return flow, price, cost + (first + slope * (100 + flow) / 2) * (100 + flow)


STEPS = ((100, 5, 0), (100, 20, 0), (400, 60, 0))
KINDS = {  # with a number of scenarios at which each misleads, and how many times too wide its intervals may be
    "smooth": (Kind([(1, 400, 20)]), 512, 1.7),
    "two modes on either side of a step": (
        Kind([(0.5, 330, 10), (0.5, 600, 20)], ((350, 30, 0.02), (400, 45, 0.2))),
        512,
        2.5,
    ),
    "a step that all runs count alike": (Kind([(1, 250, 30)]), 16_384, 20),
    "a step in the tail of four loads": (Kind([(1, 250, 30)], sources=4), 256, 4),
    "a shortage that most samples miss": (Kind([(1, 400, 20)], ((230, 30, 0.1),)), 2048, 12),
    "an optimum on a step": (Kind([(1, 300, 25)], STEPS, (33, 0)), 256, 4),
    "a rare mode that all runs count alike": (Kind([(0.9959, 400, 20), (0.0041, 900, 20)]), 2048, 8),
    "a rare mode that most samples miss": (Kind([(0.999, 400, 20), (0.001, 900, 20)]), 256, 4),
}


@pytest.mark.parametrize(("kind", "count", "slack"), KINDS.values(), ids=KINDS)
def test_intervals_hold_the_truth_and_are_not_idly_wide(kind, count, slack):
    study, truth, errors, widths = kind.study(), kind.optimum(), [], []
    scheduler = Scheduler(study, threads=1)
    for seed in range(40):
        got = scheduler.schedule(study.forecast.sample(count, seed))
        told = got.sampling_error
        errors.append(np.abs(np.subtract([got.flows["1-2"], got.prices["1-2"]["to"], got.expected_cost], truth)))
        widths.append([told["flows"]["1-2"], told["prices"]["1-2"]["to"], told["expected_cost"]])
    # True 95% intervals miss more than six times in forty with a chance of 0.3%.
    assert np.greater(errors, widths).sum(axis=0).max() <= 6
    assert (np.median(widths, axis=0) / np.quantile(errors, 0.95, axis=0)).max() < slack


@pytest.mark.parametrize("values", [[0.0] * 16, [0.0] * 15 + [40.0], [40.0] * 60 + [0.0] * 4])
def test_pseudo_scenarios_are_ones_that_a_source_can_have(values):
    """A table with ties at the bounds, and a study with no forecast."""
    study = Study(two_areas(source=[{"name": "wind", "kind": "wind", "bus": 2, "capacity": 40}]))
    for run in runs_with_tails(study, np.array(values)[:, None]):
        assert 0 <= run.values.min() <= run.values.max() <= 40
        assert run.weights.min() > 0
        assert run.weights.sum() == pytest.approx(1)
