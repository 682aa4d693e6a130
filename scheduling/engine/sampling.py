"""Sampling error from independent replications, the only kind that holds for Sobol points."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mpqp.arrays import Vector
from scheduling.engine.methods import Request, descend
from scheduling.engine.pricer import Pricer
from scheduling.errors import InputError
from scheduling.schedulers.results import Quote, Schedule, quoted
from scheduling.studies.forecast import REPLICATIONS, replications
from scheduling.studies.scenarios import ScenarioSet

CONFIDENCE = 0.95


def with_sampling_error(
    schedule: Schedule, decisions: Vector, pricer: Pricer, scenarios: ScenarioSet, request: Request
) -> Schedule:
    """`schedule`, able to work out its sampling error if its scenarios are a sample."""
    if scenarios.weights is not None or len(scenarios) < 2 * REPLICATIONS or not scenarios.values.size:
        return schedule
    return replace(schedule, _replicate=partial(_replicate, schedule, decisions, pricer, scenarios, request))


def _replicate(
    whole: Schedule, decisions: Vector, pricer: Pricer, scenarios: ScenarioSet, request: Request
) -> dict[str, Any]:
    method = "auto" if whole.method == "sibis" and whole.optimal else whole.method
    start = request.start if method == "aibis" else decisions
    again = replace(request, method=method, start=start, warm=False, tolerance=max(pricer.tolerance, 1e-8))
    quotes, cost = [], 0.0
    for run in map(scenarios.take, replications(len(scenarios))):
        market, descent = descend(pricer, run, again)
        quotes.append(Quote(**quoted(market, descent.path[-1])))
        cost += quoted(market, market.at(decisions))["expected_cost"] * len(run) / len(scenarios)
    if abs(cost - whole.expected_cost) > 1e-6 * sum(map(abs, whole.area_costs.values())) + 1e-6:
        raise InputError("the scenarios have changed since this schedule was made: read sampling_error first")
    return _half_widths(quotes)


def _half_widths(replicates: Sequence[Quote]) -> dict[str, Any]:
    """Of Student's intervals round the answer from all the replicates' scenarios together."""
    from scipy.special import stdtrit

    factor = stdtrit(len(replicates) - 1, (1 + CONFIDENCE) / 2) / np.sqrt(len(replicates))

    def half_width(values: list[float]) -> float:
        return float(factor * np.std(values, ddof=1))

    names = replicates[0].flows
    return {
        "confidence": CONFIDENCE,
        "replications": len(replicates),
        "flows": {name: half_width([quote.flows[name] for quote in replicates]) for name in names},
        "prices": {
            name: {side: half_width([quote.prices[name][side] for quote in replicates]) for side in ("from", "to")}
            for name in names
        },
        "expected_cost": half_width([quote.expected_cost for quote in replicates]),
    }
