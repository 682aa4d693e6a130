"""Discovering flowgates: schedule, look for overloads that none explains, add the worst, and repeat."""

import logging
from collections import Counter
from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from mpqp.arrays import Mask, Matrix
from scheduling.engine.dispatches import Dispatches
from scheduling.engine.methods import Request, descend
from scheduling.engine.pricer import Plan, Pricer
from scheduling.grid.network import line_label
from scheduling.schedulers.market import Market
from scheduling.schedulers.programme import Descent
from scheduling.schedulers.protocol import Flowgate
from scheduling.studies.scenarios import ScenarioSet
from scheduling.studies.security import make_flowgate, monitor_of

logger = logging.getLogger(__name__)

UNEXPLAINED = 0.01  # MW of overload beyond that on a line's flowgates

_SAMPLED_FROM, _COARSER = 400, 8  # scenarios; most flowgates show on a sample, where a round costs far less
_BLOCK = 2**22  # flows that are held at one time


class Scheduled(NamedTuple):
    pricer: Pricer  # with the flowgates that were found
    market: Market
    descent: Descent

    @property
    def plan(self) -> Plan:
        return Plan(self.pricer, self.descent.path[-1].decisions)


def discover(pricer: Pricer, scenarios: ScenarioSet, request: Request, kept: set[Flowgate] | None = None) -> Scheduled:
    """Carry out `request` with the pricer's flowgates, and with more if the study asks for that.

    Once every overload is explained, it tries to do without those that only charge again for their lines' overloads,
    unless they are among the `kept`. The cheapest schedule that explains every overload is the answer.
    """
    kept, secure = set(pricer.flowgates if kept is None else kept), list[Scheduled]()
    if pricer.study.discovers and len(scenarios) >= _SAMPLED_FROM and request.method == "auto":
        scenarios.check()
        pricer = discover(pricer, scenarios.draw(len(scenarios) // _COARSER), request, kept).pricer
    while True:
        found = Scheduled(pricer, *descend(pricer, scenarios, request))
        more, duplicates = review(found.plan, scenarios)
        if more:
            pricer = pricer.with_flowgates([*pricer.flowgates, *more])
            continue
        secure.append(found)
        if not (duplicates := duplicates - kept):
            return min(secure, key=lambda each: each.descent.path[-1].cost)
        kept |= duplicates  # one that comes back stays, so the search ends
        pricer = pricer.with_flowgates([flowgate for flowgate in pricer.flowgates if flowgate not in duplicates])


def review(plan: Plan, scenarios: ScenarioSet) -> tuple[list[Flowgate], set[Flowgate]]:
    """The flowgates to add next; and those that are exceeded, but never the most on their lines."""
    study, known = plan.pricer.study, len(plan.pricer.flowgates)
    if not study.discovers:
        return [], set()
    unexplained, duplicates = _inspect(plan, scenarios)
    if wanted := _worst_of_each_line(unexplained):
        progress = "discovery: scenarios %d, flowgates %d, lines still overloaded %d; the worst is %s"
        logger.info(progress, len(scenarios), known, len(wanted), line_label(study.case, *wanted[0][:2]))
    # Few at a time, because one flowgate often relieves other lines, and each that is not needed has a cost.
    return [make_flowgate(study.security, *key) for key in wanted[: 1 + known // 3]], duplicates


def _inspect(plan: Plan, scenarios: ScenarioSet) -> tuple[Counter[tuple[int, int, bool]], set[Flowgate]]:
    """The expected overload beyond that on each line's flowgates, by the flowgate that would watch it."""
    study, unexplained = plan.pricer.study, Counter[tuple[int, int, bool]]()
    (lower, upper), exceeded, worst = study.line_limits, set[Flowgate](), set[Flowgate]()
    size = max(_BLOCK // max(len(lower), 1), 1)
    for first in range(0, len(scenarios), size):
        block = scenarios.take(rows := slice(first, first + size))
        # A scenario of no weight counts too, though last.
        weights = np.ones(len(block)) if scenarios.weights is None else scenarios.weights[rows] + 1e-12
        for flows, among, flowgates in _watched_flows(Dispatches(plan, block)):
            branches, mw, outages, forward = study.security.overloads(flows, among)
            watched = dict(zip(flowgates, monitor_of(study.network, flowgates) @ flows.T, strict=True))
            for k, branch in enumerate(branches.tolist()):
                own = [flowgate for flowgate in flowgates if flowgate.branch == branch + 1]
                excess = np.array([watched[flowgate] - flowgate.limit for flowgate in own] + [0 * weights])
                if study.seams == "proxy":  # each line's own limit is in force from the start
                    excess[-1] = np.maximum(flows[:, branch] - upper[branch], lower[branch] - flows[:, branch]).clip(0)
                over, beyond = excess > UNEXPLAINED, mw[:, k] - excess.max(axis=0)
                exceeded.update(compress(own, list(map(np.any, over))))
                worst.update(own[g] for g in np.unique(excess.argmax(axis=0)[over.any(axis=0)]) if g < len(own))
                for s in np.flatnonzero(beyond > UNEXPLAINED).tolist():
                    unexplained[branch, int(outages[s, k]), bool(forward[s, k])] += weights[s] * beyond[s]
    return unexplained, exceeded - worst


def _watched_flows(dispatches: Dispatches) -> Iterator[tuple[Matrix, Mask | None, tuple[Flowgate, ...]]]:
    """Flows on all branches, the lines on which they count, and the flowgates that limit them."""
    network, pricer = dispatches.study.network, dispatches.plan.pricer
    if dispatches.study.seams == "flowgates":
        yield network.physical_flows(dispatches.injections().T), None, pricer.flowgates
        return
    every = np.arange(len(network.shifter_flows))
    for model in pricer.models.values():
        yield (
            dispatches.evaluate(model, model.flows(network.monitor(every))),
            np.isin(every, model.holdings.lines),
            model.view.flowgates,
        )


def _worst_of_each_line(wanted: Counter[tuple[int, int, bool]]) -> list[tuple[int, int, bool]]:
    worst: dict[int, tuple[int, int, bool]] = {}
    for key, _ in wanted.most_common():
        worst.setdefault(key[0], key)
    return list(worst.values())
