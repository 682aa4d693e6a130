"""From areas and interfaces to a schedule with its evidence."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict

import numpy as np

from mpqp.arrays import Vector
from scheduling.errors import InputError, SolveError
from scheduling.schedulers.bundle import TOLERANCE, optimise
from scheduling.schedulers.ibis import sibis
from scheduling.schedulers.market import Descent, Market, Point
from scheduling.schedulers.proof import GOOD_ENOUGH, Optimum, cost_scale
from scheduling.schedulers.protocol import REACH, Area, Interface
from scheduling.schedulers.results import Schedule, by_name, quoted

logger = logging.getLogger(__name__)

_PROOF_TOLERANCE = 1e-7  # of the cost, for the bound beside another method's schedule


def coordinate(
    areas: Mapping[str, Area],
    interfaces: Sequence[Interface],
    method: str = "auto",
    *,
    tolerance: float = TOLERANCE,
) -> Schedule:
    """Schedule `interfaces` between areas that share nothing but their answers."""
    market = Market(areas, interfaces)
    if method == "auto":
        return conclude(market, method, optimise(market, market.initial, tolerance=tolerance))
    if method == "sibis":
        return conclude(market, method, sibis(market, market.initial), tolerance=tolerance)
    raise InputError(f"unknown method {method!r}: choose from auto, sibis")


def conclude(
    market: Market, method: str, descent: Descent, *, tolerance: float = TOLERANCE, prove: bool = True
) -> Schedule:
    """The schedule at the end of `descent`. Without `prove` its gap is valid, but may be very loose."""
    point = descent.path[-1]
    if (np.abs(point.decisions) >= REACH).any():
        raise SolveError(f"cost is still falling at a flow of {REACH:g} MW: give the interfaces limits")
    error = sum(response.cost_error for response in point.responses)
    if isinstance(descent, Optimum):
        bound, multipliers = descent.lower_bound, descent.multipliers
    else:
        bound, multipliers = market.tangent_bound(point, point.gradient) - error, -point.gradient
        if prove:
            loose = max(tolerance, _PROOF_TOLERANCE)
            bound = max(
                bound, optimise(market, point.decisions, radius=64.0, tolerance=loose, nearest=False).lower_bound
            )
    gap = max(point.cost + error - bound, 0.0)
    optimal = gap <= GOOD_ENOUGH * cost_scale(point)
    if method == "sibis" and prove and not optimal:
        logger.warning("sibis stopped with a gap of %.6g $/h, which method 'auto' would close", gap)
    if method == "auto" and not descent.converged:
        logger.warning("auto stopped with a gap of %.6g $/h", gap)
    return Schedule(
        **quoted(market, point),
        method=method,
        converged=descent.converged,
        gap=gap,
        optimal=optimal,
        congestion_prices=by_name(market, _where_limits_bind(market, point, multipliers)),
        bids=[
            {"interface": market.names[i], **asdict(bid), "cleared_mw": float(cleared)}
            for i, stack in market.stacks.items()
            for bid, cleared in zip(market.interfaces[i].bids, stack.cleared(point.decisions[i]), strict=True)
        ],
        bid_cost=float(sum(response.cost for response in point.responses[len(market.areas) :])),
        history=[{"flows": by_name(market, step.decisions), "cost": step.cost} for step in descent.path],
    )


def _where_limits_bind(market: Market, point: Point, multipliers: Vector) -> Vector:
    binding = np.where(multipliers > 0, point.decisions >= market.upper, point.decisions <= market.lower)
    return np.where(binding, multipliers, 0.0)
