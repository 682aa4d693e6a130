"""Discovering flowgates: schedule, look for overloads that none explains, add the worst, and repeat."""

import logging
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpqp.arrays import Mask, Matrix
from scheduling.engine.dispatches import Dispatches
from scheduling.engine.methods import Request, descend
from scheduling.engine.pricer import Plan, Pricer
from scheduling.grid.network import line_label
from scheduling.schedulers.market import Descent, Market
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


def discover(pricer: Pricer, scenarios: ScenarioSet, request: Request) -> Scheduled:
    """Carry out `request` with the pricer's flowgates, and with more if the study asks for that."""
    if pricer.study.discovers and len(scenarios) >= _SAMPLED_FROM and request.method == "auto":
        scenarios.check()
        pricer = discover(pricer, scenarios.draw(len(scenarios) // _COARSER), request).pricer
    while True:
        found = Scheduled(pricer, *descend(pricer, scenarios, request))
        if not pricer.study.discovers or not (wanted := _unexplained(found.plan, scenarios)):
            return found
        # Few at a time, because one flowgate often relieves other lines, and each that is not needed has a cost.
        more = _worst_of_each_line(wanted)[: 1 + len(pricer.flowgates) // 3]
        security, lines = pricer.study.security, len({branch for branch, *_ in wanted})
        progress = "%d flowgates leave %d lines overloaded in %d scenarios: adding %s%s"
        others = f", and {len(more) - 1} more" * (len(more) > 1)
        logger.info(
            progress, len(pricer.flowgates), lines, len(scenarios), line_label(pricer.study.case, *more[0][:2]), others
        )
        pricer = pricer.with_flowgates([*pricer.flowgates, *(make_flowgate(security, *key) for key in more)])


def _unexplained(plan: Plan, scenarios: ScenarioSet) -> Counter[tuple[int, int, bool]]:
    """The expected MW of overload beyond that on each line's flowgates, by the flowgate that would watch it."""
    study, found = plan.pricer.study, Counter[tuple[int, int, bool]]()
    size = max(_BLOCK // max(len(study.topology.ends), 1), 1)
    for first in range(0, len(scenarios), size):
        block = scenarios.take(rows := slice(first, first + size))
        # A scenario of no weight counts too, though last.
        weights = np.ones(len(block)) if scenarios.weights is None else scenarios.weights[rows] + 1e-12
        for flows, among, flowgates in _watched_flows(Dispatches(plan, block)):
            branches, mw, outages, forward = study.security.overloads(flows, among)
            beyond = mw - _excess(plan, flows, flowgates)[:, branches]
            for s, k in np.argwhere(beyond > UNEXPLAINED).tolist():
                found[int(branches[k]), int(outages[s, k]), bool(forward[s, k])] += weights[s] * beyond[s, k]
    return found


def _watched_flows(dispatches: Dispatches) -> Iterator[tuple[Matrix, Mask | None, tuple[Flowgate, ...]]]:
    """Flows on all branches, the lines on which they count, and the flowgates that limit them."""
    network, pricer = dispatches.study.network, dispatches.plan.pricer
    if dispatches.study.seams == "flowgates":
        yield network.flows(dispatches.injections().T).T + network.shifter_flows, None, pricer.flowgates
        return
    every = np.arange(len(network.shifter_flows))
    for model in pricer.models.values():
        yield (
            dispatches.evaluate(model, model.flows(network.monitor(every))),
            np.isin(every, model.holdings.lines),
            model.view.flowgates,
        )


def _excess(plan: Plan, flows: Matrix, flowgates: tuple[Flowgate, ...]) -> Matrix:
    """Scenarios by branches: the worst excess that the model already pays for."""
    study = plan.pricer.study
    lower, upper = study.line_limits
    # In the proxy model each line's own limit is in force from the start.
    found = (
        np.maximum(np.maximum(flows - upper, lower - flows), 0.0) if study.seams == "proxy" else np.zeros_like(flows)
    )
    for flowgate, flow in zip(flowgates, monitor_of(study.network, flowgates) @ flows.T, strict=True):
        np.maximum(found[:, flowgate.branch - 1], flow - flowgate.limit, out=found[:, flowgate.branch - 1])
    return found


def _worst_of_each_line(wanted: Counter[tuple[int, int, bool]]) -> list[tuple[int, int, bool]]:
    worst: dict[int, tuple[int, int, bool]] = {}
    for key, _ in wanted.most_common():
        worst.setdefault(key[0], key)
    return list(worst.values())
