"""From a plan to what a result says of its flowgates, and from flows or a result back to the plan."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from mpqp.arrays import Vector
from scheduling.engine.discovery import Scheduled, discover
from scheduling.engine.dispatches import Dispatches
from scheduling.engine.methods import Request, holding
from scheduling.engine.pricer import Plan, Pricer
from scheduling.errors import InputError
from scheduling.grid.network import line_label
from scheduling.schedulers.programme import Descent
from scheduling.schedulers.proof import multipliers_of
from scheduling.schedulers.protocol import REACH, Flowgate
from scheduling.schedulers.results import Quote
from scheduling.studies.flows import flow_vector
from scheduling.studies.scenarios import ScenarioSet
from scheduling.studies.security import recorded_flowgates
from scheduling.studies.study import Study

logger = logging.getLogger(__name__)


def at_flows(pricer: Pricer, scenarios: ScenarioSet, flows: Vector) -> Scheduled:
    """The best for given flows: with the flowgates that they need, and the best entitlements on them."""
    if pricer.shared or pricer.study.discovers:
        return discover(
            pricer, scenarios, Request("auto", holding(pricer.study.interfaces, flows), flows, pricer.tolerance, True)
        )
    market = pricer.market(scenarios, pricer.study.interfaces)
    return Scheduled(pricer, market, Descent([market.at(flows)], True))


def given_flows(study: Study, flows: Any) -> Vector:
    """A flow beyond its limit is taken as it is, with a warning."""
    vector = flow_vector(study, flows)
    for interface, flow in zip(study.interfaces, vector.tolist(), strict=True):
        if not interface.minimum - 1e-6 <= flow <= interface.maximum + 1e-6:
            logger.warning("%g MW is beyond the limit of interface %r", flow, interface.name)
    return vector


def plan_of(pricer: Pricer, scenarios: ScenarioSet, given: Quote | Mapping[str, Any]) -> Plan:
    """`given` is a result, its `to_dict()`, or flows by name."""
    study, result = pricer.study, vars(given) if isinstance(given, Quote) else given
    if not isinstance(result, Mapping) or not isinstance(result.get("flows"), Mapping):
        return plan_at(pricer, scenarios, given_flows(study, given))
    flows, seams = flow_vector(study, result["flows"]), result.get("seams", "proxy")
    if seams != study.seams:
        logger.warning("only the flows are taken from a schedule of the %r model: this one is %r", seams, study.seams)
    elif "flowgates" in result:
        return _recorded_plan(pricer, flows, result["flowgates"])
    return plan_at(pricer, scenarios, flows)


def plan_at(pricer: Pricer, scenarios: ScenarioSet, flows: Vector) -> Plan:
    return at_flows(pricer, scenarios, flows).plan if pricer.shared or pricer.study.discovers else Plan(pricer, flows)


def describe_flowgates(found: Scheduled, scenarios: ScenarioSet) -> list[dict[str, Any]]:
    """The `flowgates` of a quote. In the proxy model a flowgate's whole limit is its own area's."""
    (pricer, market, descent), records = found, dict[Flowgate, dict[str, Any]]()
    if not pricer.flowgates:
        return []
    for flowgate in pricer.flowgates:
        records[flowgate] = flowgate.to_dict() | {"line": line_label(pricer.study.case, *flowgate.key[:2])}
        records[flowgate] |= {"price": 0.0, "entitlements": {}, "expected_use": {}}
    for flowgate, price in zip(market.flowgates, multipliers_of(market, descent).constraints.tolist(), strict=True):
        records[flowgate]["price"] = max(price, 0.0)
    dispatches = Dispatches(found.plan, scenarios)
    for model, solutions in dispatches.areas.items():
        if not (seen := model.view.flowgates):
            continue
        entitlements = model.controls(found.plan.decisions)[model.n_exports :].tolist() or [f.limit for f in seen]
        uses = dispatches.weights @ dispatches.evaluate(model, model.flowgate_flows)
        for flowgate, entitlement, use in zip(seen, entitlements, uses.tolist(), strict=True):
            records[flowgate]["entitlements"][model.name] = entitlement
            records[flowgate]["expected_use"][model.name] = use
        if not market.flowgates:
            rows = np.eye(len(model.view.branches), model.problem.n_rows, 1)[model.view.flowgate_rows]
            duals = solutions.evaluate(dual=np.c_[np.zeros((len(seen), model.problem.n_variables)), rows])
            for flowgate, dual in zip(seen, duals.T, strict=True):
                records[flowgate]["price"] = float(dispatches.weights @ np.maximum(flowgate.sign * dual, 0.0))
    return list(records.values())


def _recorded_plan(pricer: Pricer, flows: Vector, records: Any) -> Plan:
    """The plan of a result that was made in this network model, with just its flowgates."""
    study = pricer.study
    pricer = pricer.with_flowgates(recorded_flowgates(study.security, records))
    shares = np.zeros((len(study.areas), len(pricer.shared)))
    unread = iter(records)  # some may have been left out
    for g, flowgate in enumerate(pricer.shared):
        rows = flowgate.branch, flowgate.outage
        given = next(r for r in unread if (r["branch"], r.get("outage")) == rows).get("entitlements")
        numbers = isinstance(given, Mapping) and all(
            isinstance(e, int | float) and abs(e) <= REACH for e in given.values()
        )
        if not numbers or set(given) != set(study.areas):
            raise InputError(f"the schedule's flowgate {g + 1} needs an entitlement in MW for each area of this study")
        shares[:, g] = [given[area] for area in study.areas]
        if abs(shares[:, g].sum() - flowgate.shared_mw) > 0.01:
            advice = "the entitlements on flowgate %d add up to %g MW, but in this study it has %g MW to share"
            logger.warning(advice, g + 1, shares[:, g].sum(), flowgate.shared_mw)
    return Plan(pricer, np.r_[flows, shares.ravel()])
