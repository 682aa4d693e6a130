"""The scheduling methods by name, each with its way to a good start."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from mpqp.arrays import Vector
from scheduling.engine.extensive import solve_extensive
from scheduling.engine.pricer import Pricer
from scheduling.errors import InputError, require_type
from scheduling.schedulers.bundle import FIRST_RADIUS, approach, optimise
from scheduling.schedulers.coordination import prove
from scheduling.schedulers.ibis import aibis, refuse_entitlements, sibis
from scheduling.schedulers.market import Market
from scheduling.schedulers.programme import Descent
from scheduling.schedulers.proof import Optimum
from scheduling.schedulers.protocol import Interface
from scheduling.studies.scenarios import ScenarioSet
from scheduling.studies.schema import unknown

_COARSER = 16  # times fewer scenarios in the search that gives `auto` its start
_SAMPLING_LOSS = 0.01  # of the cost, over a sample's size: its optimum is seldom nearer than that to the whole's
_SMOOTH = 500  # scenarios, from which an estimate of the curvature saves more than it costs
_WARM_RADIUS = FIRST_RADIUS / 4


@dataclass(frozen=True, slots=True, eq=False)
class Request:
    """How to schedule, whatever the scenarios."""

    method: str
    interfaces: tuple[Interface, ...]
    start: Vector  # flows
    tolerance: float  # the gap to aim for, as a share of the cost
    warm: bool = False  # whether `start` is as good as a head start
    turn: int = 0  # of the interface that AIBIS moves
    guide: int = 0  # scenarios, if `start` is as good as the optimum of another sample of that size

    def __post_init__(self) -> None:
        require_type("method", self.method, str, '"auto"')
        if self.method not in METHODS:
            raise InputError(unknown("method", self.method, list(METHODS)))
        if not 0 < self.tolerance < 1:
            raise InputError(f"tolerance must lie between 0 and 1, not {self.tolerance}")


def holding(interfaces: tuple[Interface, ...], flows: Vector) -> tuple[Interface, ...]:
    """The interfaces held at `flows`, whatever their own restrictions say."""
    pairs = zip(interfaces, flows.tolist(), strict=True)
    return tuple(Interface(tie.name, tie.from_area, tie.to_area, hold=flow) for tie, flow in pairs)


def descend(pricer: Pricer, scenarios: ScenarioSet, request: Request) -> tuple[Market, Descent]:
    """Carry out `request` with the pricer's flowgates as they are."""
    if request.method in ("sibis", "aibis") and pricer.study.seams == "flowgates":
        refuse_entitlements(request.method)
    market = pricer.market(scenarios, request.interfaces)
    return market, METHODS[request.method](market, pricer, scenarios, request)


def proof(market: Market, pricer: Pricer, scenarios: ScenarioSet, tolerance: float, start: Vector) -> Optimum:
    """The search whose bound stands beside another method's schedule."""
    return (
        solve_extensive(market, pricer, scenarios, tolerance) if market.flowgates else prove(market, start, tolerance)
    )


def _auto(market: Market, pricer: Pricer, scenarios: ScenarioSet, request: Request) -> Descent:
    if market.flowgates:
        return solve_extensive(market, pricer, scenarios, request.tolerance)
    start, radius = (request.start, _WARM_RADIUS) if request.warm else _head_start(pricer, scenarios, request)
    return optimise(market, start, radius=radius, tolerance=request.tolerance, smooth=_is_smooth(scenarios, radius))


def _is_smooth(scenarios: ScenarioSet, radius: float) -> bool:
    """Near another sample's optimum, kinks are many and slight. Further off, one large one would mislead."""
    return len(scenarios) >= _SMOOTH and radius < _WARM_RADIUS


def _head_start(pricer: Pricer, scenarios: ScenarioSet, request: Request, fewest: int = 8) -> tuple[Vector, float]:
    """Where a sample of the scenarios, if that has the `fewest`, puts the optimum; and how far to trust that.

    Far from the optimum steps are crude and lookups miss, so it is cheaper to get close on a sample.
    """
    if len(scenarios) < request.guide * _COARSER:
        return request.start, FIRST_RADIUS / request.guide**0.5
    complete = all(atlas.complete for atlas in pricer.atlases.values())
    if len(scenarios) < (1024 if complete else fewest) * _COARSER or not scenarios.values.size:
        return request.start, FIRST_RADIUS
    few = scenarios.draw(len(scenarios) // _COARSER)
    start, radius = _head_start(pricer, few, request, fewest=4)
    market = pricer.market(few, request.interfaces)
    near = approach(market, start, radius, _SAMPLING_LOSS / len(few), smooth=_is_smooth(few, radius))
    return near, FIRST_RADIUS / len(few) ** 0.5


def _certainty_equivalent(market: Market, pricer: Pricer, scenarios: ScenarioSet, request: Request) -> Descent:
    _, found = descend(pricer, scenarios.mean(), replace(request, method="auto", warm=False))
    return Descent([market.at(found.path[-1].decisions)], found.converged)


METHODS: dict[str, Callable[[Market, Pricer, ScenarioSet, Request], Descent]] = {
    "auto": _auto,
    "sibis": lambda market, _, __, request: sibis(market, request.start),
    "aibis": lambda market, _, __, request: aibis(market, request.start, request.turn),
    "ce": _certainty_equivalent,
}
