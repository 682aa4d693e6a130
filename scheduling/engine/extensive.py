"""Flows and entitlements for a study's own areas, from all their scenarios at once.

An area's cost has a sharp kink in each entitlement, and a search by prices alone needs hundreds of lookups to find
them all. An interior-point method on the areas' QPs does not see kinks. It only proposes decisions and proves a bound:
their cost and prices come from the areas, as any others do.
"""

import logging
from dataclasses import astuple

import numpy as np
from scipy.linalg import block_diag, null_space

from mpqp import ParametricQP, solve
from mpqp.arrays import Matrix, Vector
from mpqp.second_stage import SecondStage
from mpqp.two_stage import FirstStage, TwoStageSolution, solve_two_stage
from scheduling.areas.area import AreaModel
from scheduling.areas.pricing import Translated
from scheduling.engine.pricer import Pricer
from scheduling.schedulers.cutting import cut
from scheduling.schedulers.market import Market
from scheduling.schedulers.programme import Multipliers
from scheduling.schedulers.proof import GOOD_ENOUGH, Optimum, cost_scale
from scheduling.schedulers.protocol import REACH
from scheduling.studies.scenarios import ScenarioSet

logger = logging.getLogger(__name__)

_BYTES = 3 * 2**30
_FINEST = 1e-8  # of the cost: rounding allows little less
_AT_LIMIT = 1e-4  # MW


def solve_extensive(market: Market, pricer: Pricer, scenarios: ScenarioSet, tolerance: float) -> Optimum:
    """The optimum of `market`, whose areas are the pricer's over `scenarios`."""
    first, constant = _first_stage(market, pricer, scenarios)
    found = _in_batches(first, _second_stages(market, pricer, scenarios, len(first.cost)), tolerance, pricer.threads)
    decisions = found.decisions[: len(market.lower)]
    flows = slice(len(market.interfaces))
    decisions[flows] = _nearest_initial(market, pricer, decisions[flows])
    point, bound = market.at(market.feasible(decisions)), found.lower_bound + constant
    if point.cost - bound > max(tolerance, GOOD_ENOUGH / 2) * cost_scale(point):
        return cut(market, point.decisions, 1.0, max(tolerance, GOOD_ENOUGH / 2), bound)
    return Optimum(
        [point], True, bound, Multipliers(found.bound_duals[: len(decisions)], found.row_duals[: len(market.flowgates)])
    )


def _in_batches(
    first: FirstStage, stages: list[SecondStage], tolerance: float, threads: int | None
) -> TwoStageSolution:
    """Where the scenarios do not fit in memory together, the mean of the answers for interleaved batches of them.

    Letting each batch have its own decisions can only lower the cost, so the mean of their bounds is a bound.
    """
    count = -(-sum(stage.nbytes for stage in stages) // _BYTES)
    count = min(count, max(len(stage.weights) for stage in stages))
    answers = []
    for k in range(count):
        if count > 1:
            logger.info("solving batch %d of %d of the scenarios", k + 1, count)
        batch = [stage.batch(k, count) for stage in stages]
        answers.append(astuple(solve_two_stage(first, batch, max(tolerance, _FINEST), REACH, threads)))
    return TwoStageSolution(*(np.mean(parts, axis=0) for parts in zip(*answers, strict=True)))


def _second_stages(market: Market, pricer: Pricer, scenarios: ScenarioSet, width: int) -> list[SecondStage]:
    stages = []
    for party, model in zip(market.parties, pricer.models.values(), strict=False):
        controls = np.zeros((model.n_controls, width))
        controls[np.arange(model.n_controls), party.columns] = party.signs
        own, weights = scenarios.values[:, model.columns], scenarios.probabilities()
        if not len(model.columns):
            own, weights = own[:1], np.ones(1)
        stages.append(SecondStage(model.problem, own, weights, controls))
    return stages


def _first_stage(market: Market, pricer: Pricer, scenarios: ScenarioSet) -> tuple[FirstStage, float]:
    """The market's decisions, then how far each bid is passed; and the bids' cost with none of them passed."""
    count, (shares, totals, _) = len(market.interfaces), market.constraints
    ranges = np.array([_flow_range(model, market, scenarios) for model in pricer.models.values()])
    # No area gains from more than it can use, or from less than it must, unless all are in that position. Then it
    # matters to the total not at all who has the rest, so it goes to those whose flows can move.
    least, most = ranges[:, 0], ranges[:, 1]
    room = most - least + _AT_LIMIT
    spare, owed = np.maximum([totals - most.sum(axis=0), least.sum(axis=0) - totals], 0) / room.sum(axis=0)
    lower = [market.lower[:count], (least - (owed + 0.1) * room).ravel()]
    upper = [market.upper[:count], (most + (spare + 0.1) * room).ravel()]

    costs, sums, constant = [np.zeros(len(market.lower))], totals, 0.0
    for stack in market.stacks.values():
        least_flow, slopes, least, most = stack.segments()
        costs, lower, upper, sums = [*costs, slopes], [*lower, least], [*upper, most], np.append(sums, least_flow)
        constant += stack(np.array([least_flow])).cost
    rows = block_diag(shares, *(-np.ones(len(slopes)) for slopes in costs[1:]))
    rows[len(totals) + np.arange(len(market.stacks)), np.array(list(market.stacks), int)] = 1.0
    return FirstStage(np.concatenate(costs), np.concatenate(lower), np.concatenate(upper), rows, sums), constant


def _flow_range(model: AreaModel, market: Market, scenarios: ScenarioSet) -> Matrix:
    """The least and greatest flow that the area could cause on each flowgate."""
    problem, own = model.problem, scenarios.values[:, model.columns]
    exports = np.sort([model.exports(side[: len(market.interfaces)]) for side in (market.lower, market.upper)], axis=0)
    thetas = np.c_[[own.min(axis=0), own.max(axis=0)], exports, np.zeros((2, len(market.flowgates)))]
    bounds = [
        problem.lower + np.minimum(*(problem.lower_gain * theta for theta in thetas)).sum(axis=1),
        problem.upper + np.maximum(*(problem.upper_gain * theta for theta in thetas)).sum(axis=1),
    ]
    ends = np.c_[np.clip(bounds, -REACH, REACH), thetas, [1, 1]][:, None] * model.flowgate_flows
    return np.array([ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)])


def _nearest_initial(market: Market, pricer: Pricer, flows: Vector) -> Vector:
    """Power sent round a loop of areas changes nothing, so take it out; and put flows that reach a limit on it."""
    lower, upper, initial = (side[: len(flows)] for side in (market.lower, market.upper, market.initial))
    flows, terminals = np.clip(flows, lower, upper), pricer.study.terminals
    free = [
        i
        for i, tie in enumerate(market.interfaces)
        if lower[i] < upper[i] and not tie.bids and tie.name not in terminals
    ]
    incidence = np.array([[market.interfaces[i].sign(area) for i in free] for area in market.areas], float)
    if free and (loops := null_space(incidence)).size:
        loops[np.abs(loops) < 1e-12] = 0.0
        with Translated():
            problem = ParametricQP(
                hessian=np.eye(loops.shape[1]),
                cost=(flows - initial)[free] @ loops,
                rows=loops,
                row_lower=(lower - flows)[free],
                row_upper=(upper - flows)[free],
            )
            flows[free] += loops @ solve(problem).primal
    return np.where(upper - flows < _AT_LIMIT, upper, np.where(flows - lower < _AT_LIMIT, lower, flows))
