"""Each interface's two prices: against its flow, and across the scenarios."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpqp.arrays import Matrix, Vector
from scheduling.errors import InputError
from scheduling.outcomes.distributions import quantiles
from scheduling.reports.comparison import Comparison
from scheduling.reports.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    SHARES,
    interface_name,
    legend,
    literal,
    mark,
    panels,
    price_scale,
    short,
)
from scheduling.schedulers.market import Market
from scheduling.schedulers.results import quoted

_CURVE_POINTS = 25


def plot_curves(comparison: Comparison) -> Figure:
    """Expected supply and demand on each interface, with the other flows at the stochastic schedule.

    The dashed curves are the ones that CE sees: the mean scenario's, with the other flows at the CE schedule.
    Prices are in $/MWh and flows in MW. Raises `InputError` if the study has no interface.
    """
    market, (figure, grid) = comparison.market, _interface_panels(comparison)
    mean = comparison._market(comparison.ce, comparison._given.mean())
    drawn: list[Artist] = []
    for i, axes in enumerate(grid):
        low, high = comparison.window(i)
        flows = np.union1d(np.linspace(low, high, _CURVE_POINTS), [each[i] for each in comparison.flows.values()])
        expected = _along(market, comparison.flows["Stochastic"], i, flows)
        certain = _along(mean, comparison.flows["CE"], i, flows)
        for side, (name, color) in enumerate([("supply (from)", BLUE), ("demand (to)", ORANGE)]):
            drawn += axes.plot(flows, expected[:, side], color=color, linewidth=2, label=f"Expected {name}")
            drawn += axes.plot(flows, certain[:, side], "--", color=color, linewidth=1, label=f"Mean-scenario {name}")
        if i in market.stacks:
            drawn += axes.plot(flows, expected[:, 2], ":", color=INK, label="Expected supply plus marginal bid")
        for label, marked in comparison.flows.items():
            drawn.append(
                axes.axvline(marked[i], linewidth=1.2, markevery=[1], label=f"{label} schedule", **mark(label))
            )
        for start, end in ((low, market.lower[i]), (market.upper[i], high)):
            if start < end:
                drawn.append(axes.axvspan(start, end, color=GREY, alpha=0.18, linewidth=0, label="Not allowed"))
        axes.set(xlim=(low, high), xlabel="Flow (MW)")
        price_scale(axes, np.c_[expected, certain])
    legend(figure, drawn)
    return literal(figure)


def plot_price_distributions(comparison: Comparison) -> Figure:
    """Duration curves of each interface's two prices in $/MWh, under the stochastic and the CE schedule.

    Raises `InputError` if the study has no interface.
    """
    figure, grid = _interface_panels(comparison)
    durations = {}
    for label in ("Stochastic", "CE"):
        outcomes = comparison.scheduler.outcomes(comparison._given, comparison.schedules[label])
        prices = outcomes.prices.reshape(len(outcomes), -1)
        durations[label] = quantiles(prices, outcomes.weights, 1 - SHARES).reshape(len(SHARES), -1, 2)
    drawn: list[Artist] = []
    for i, axes in enumerate(grid):
        for side, (name, color) in enumerate([("From", BLUE), ("To", ORANGE)]):
            for label, dashes, width in (("Stochastic", "-", 2), ("CE", "--", 1)):
                curve = durations[label][:, i, side]
                drawn += axes.plot(100 * SHARES, curve, dashes, c=color, lw=width, label=f"{name} price, {label}")
        axes.set_xlabel("Chance of a higher price (%)")
        price_scale(axes, np.hstack([duration[:, i] for duration in durations.values()]))
    legend(figure, drawn)
    return literal(figure)


def _along(market: Market, others: Vector, i: int, flows: Vector) -> Matrix:
    """For each flow on interface `i`: its from price, its to price, and the first plus the marginal bid."""
    rows = []
    for flow in flows:
        point = market.at(np.r_[others[:i], flow, others[i + 1 :]])
        prices = quoted(market, point)["prices"][market.names[i]]
        rows.append([prices["from"], prices["to"], prices["to"] + point.gradient[i]])
    return np.array(rows)


def _interface_panels(comparison: Comparison) -> tuple[Figure, list[Axes]]:
    interfaces = comparison.study.interfaces
    if not interfaces:
        raise InputError("the study has no interface, so it has no prices to plot")
    few = len(interfaces) in (1, 2, 4)
    figure, grid = panels(len(interfaces), 2 if few else 3, 3.3 if few else 2.5)
    for axes, interface in zip(grid, interfaces, strict=True):
        name, areas = interface_name(interface), f"{short(interface.from_area)} → {short(interface.to_area)}"
        title = f"{name}: {areas}" if name else areas
        if len(title) >= (50 if few else 34):
            title = title.replace(": ", ":\n", 1) if name else title.replace("→ ", "→\n", 1)
        axes.set_title(title, fontsize=10, loc="left", pad=9)
    return figure, grid
