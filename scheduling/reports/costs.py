"""Cost: across the scenarios, along the search, and round the optimum."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mpqp.arrays import Vector
from scheduling.errors import InputError, require_type
from scheduling.outcomes.arrays import Outcomes
from scheduling.outcomes.distributions import conditional_value_at_risk, quantiles
from scheduling.outcomes.summary import CVAR_LEVEL
from scheduling.reports.comparison import Comparison
from scheduling.reports.style import BLUE, INK, PLAIN, RED, SHARES, colour, legend, literal, mark, panels, short
from scheduling.schedulers.results import Schedule
from scheduling.studies.schema import unknown

_MAP_POINTS = 25  # along each side
_LINE_POINTS = 41
_EXCESS = "Cost above the optimum ($/h)"


def plot_cost_distribution(outcomes: Outcomes) -> Figure:
    """The duration curve of the areas' total cost in $/h, with its mean and the CVaR of its worst 5%.

    Raises `InputError` unless `outcomes` come from `Scheduler.outcomes`.
    """
    require_type("outcomes", outcomes, Outcomes, "scheduler.outcomes(scenarios, schedule)")
    figure, (axes,) = panels(1, 1, 2.8)
    cost, weights = outcomes.cost, outcomes.weights
    axes.plot(100 * SHARES, quantiles(cost[:, None], weights, 1 - SHARES), color=BLUE, linewidth=2, label="Cost")
    axes.axhline(float(weights @ cost), color=INK, linestyle="--", linewidth=1, label="Mean")
    tail = conditional_value_at_risk(cost, weights, CVAR_LEVEL)
    axes.plot([0, 100 * (1 - CVAR_LEVEL)], [tail, tail], color=RED, linewidth=2, label="Mean of the worst 5% (CVaR)")
    axes.set(xlabel="Chance of a higher cost (%)", ylabel="Cost ($/h)")
    legend(figure, axes.lines)
    return literal(figure)


def plot_convergence(schedule: Schedule) -> Figure:
    """Cost with bids ($/h) and flows (MW) at the start of the search, and after each iteration. It raises nothing."""
    figure, (cost, excess, flows) = panels(3, 3, 2.8)
    costs = np.array([step["cost"] for step in schedule.history])
    cost.plot(costs, ".-", color=INK)
    excess.set_yscale("symlog", linthresh=0.01)
    excess.yaxis.set_major_formatter(PLAIN)
    excess.plot(costs - costs[-1], ".-", color=INK)
    for i, name in enumerate(schedule.flows):
        flows.plot([step["flows"][name] for step in schedule.history], ".-", color=colour(i), label=short(name))
    for axes, label in (
        (cost, "Expected cost ($/h)"),
        (excess, "Cost less final cost ($/h, log)"),
        (flows, "Flow (MW)"),
    ):
        axes.set(xlabel="Iteration", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    legend(figure, flows.lines, columns=8 if all(len(name) < 8 for name in schedule.flows) else 4)
    return literal(figure)


def plot_cost_map(comparison: Comparison, interfaces: Sequence[str] | None = None) -> Figure:
    """Expected cost with bids ($/h) over the flows (MW) of one or two `interfaces`, by name.

    The others are at the stochastic schedule. By default the two are those on which the schedules differ most. Raises
    `InputError` for an interface that is unknown or held, or if none can move.
    """
    market, best = comparison.market, comparison.flows["Stochastic"]
    chosen = _choose(comparison, interfaces)
    least = market.at(best).cost

    def excess(*values: float) -> float:
        flows = best.copy()
        flows[chosen] = values
        return market.at(flows).cost - least

    figure, (axes,) = panels(1, 1, 4.4)
    names = [f"Flow on {short(market.names[i])} (MW)" for i in chosen]
    if len(chosen) == 1:
        x = _steps(comparison, chosen[0], _LINE_POINTS)
        axes.plot(x, [excess(flow) for flow in x], color=INK)
        axes.set(xlabel=names[0], ylabel=_EXCESS)
    else:
        x, y = (_steps(comparison, i, _MAP_POINTS) for i in chosen)
        costs = np.array([[excess(a, b) for a in x] for b in y])
        levels = _levels(costs)
        filled = axes.contourf(x, y, costs, levels, cmap="Blues_r", norm=BoundaryNorm(levels, 240))
        axes.contour(filled, colors="white", linewidths=0.4, negative_linestyles="solid")
        figure.colorbar(filled, label=_EXCESS, format="{x:z,.2f}" if levels[2] < 1 else "{x:z,.0f}")
        axes.set(xlabel=names[0], ylabel=names[1])
    drawn: list[Artist] = []
    for label, flows in comparison.flows.items():
        place = flows[chosen] if len(chosen) == 2 else (flows[chosen[0]], excess(flows[chosen[0]]))
        drawn += axes.plot(*place, linestyle="", label=f"{label} schedule", **mark(label))
    legend(figure, drawn)
    return literal(figure)


def _choose(comparison: Comparison, interfaces: Sequence[str] | None) -> list[int]:
    names, movable = comparison.market.names, comparison.movable()
    if interfaces is None:
        interfaces = [names[i] for i in sorted(movable[:2])]
    if len(set(interfaces)) != len(interfaces) or len(interfaces) not in (1, 2):
        raise InputError("a cost map needs one or two different interfaces that are free to move")
    for name in interfaces:
        if name not in names:
            raise InputError(unknown("interface", name, names))
        if names.index(name) not in movable:
            raise InputError(f"interface {name!r} is held at one flow, so it cannot be an axis of a cost map")
    return [names.index(name) for name in interfaces]


def _steps(comparison: Comparison, i: int, count: int) -> Vector:
    """Allowed flows, among them the optimum's, where cost may have a kink."""
    low, high = np.clip(comparison.window(i), comparison.market.lower[i], comparison.market.upper[i])
    return np.union1d(np.linspace(low, high, count), [comparison.flows["Stochastic"][i]])


def _levels(costs: Vector) -> Vector:
    """Round numbers that rise as squares do, so that the contours of a bowl are evenly spaced."""
    top = max(float(costs.max()), 0.01) * 1.05  # rounding to two figures takes off less than this adds
    levels = np.array([float(f"{level:.2g}") for level in top * np.linspace(0, 1, 13) ** 2])
    levels[0] = min(0.0, float(costs.min()))
    return levels
