"""Each interface's two prices: against its flow, and across the scenarios."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpqp.arrays import Matrix, Stack, Vector
from mpqp.solution import solve_many
from mpqp.sweep import nudge
from scheduling.api.scheduler import Scheduler
from scheduling.areas.pricing import Translated
from scheduling.errors import InputError
from scheduling.reports.comparison import Comparison
from scheduling.reports.style import BLUE, GREY, INK, ORANGE, legend, literal, mark, panels, price_scale, short
from scheduling.schedulers.market import Market
from scheduling.schedulers.results import quoted

MOST_PRICED = 20_000  # scenarios
_CURVE_POINTS = 25
_CHUNK = 2048  # scenarios solved at once: each returns a dual for every line
_SHARES = np.linspace(0.0, 1.0, 501)


def plot_curves(comparison: Comparison) -> Figure:
    """Expected supply and demand on each interface, with the other flows at the stochastic schedule.

    The dashed curves are the ones that CE sees: the mean scenario's, with the other flows at the CE schedule.
    """
    market, (figure, grid) = comparison.market, _interface_panels(comparison)
    mean = Market(comparison.scheduler.areas(comparison.mean[None]), market.interfaces)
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
    """Duration curves of each interface's two prices, under the stochastic and the CE schedule."""
    figure, grid = _interface_panels(comparison)
    scenarios, shares = comparison.sample(MOST_PRICED)
    durations = {}
    for label in ("Stochastic", "CE"):
        prices = scenario_prices(comparison.scheduler, scenarios, comparison.flows[label])
        durations[label] = np.quantile(prices, 1 - _SHARES, axis=0, weights=shares, method="inverted_cdf")
    drawn: list[Artist] = []
    for i, axes in enumerate(grid):
        for side, (name, color) in enumerate([("From", BLUE), ("To", ORANGE)]):
            for label, dashes, width in (("Stochastic", "-", 2), ("CE", "--", 1)):
                curve = durations[label][:, i, side]
                drawn += axes.plot(100 * _SHARES, curve, dashes, c=color, lw=width, label=f"{name} price, {label}")
        axes.set_xlabel("Chance of a higher price (%)")
        price_scale(axes, np.hstack([duration[:, i] for duration in durations.values()]))
    legend(figure, drawn)
    if note := comparison.sample_note(MOST_PRICED):
        figure.suptitle(note, fontsize=9)
    return literal(figure)


def scenario_prices(scheduler: Scheduler, scenarios: Matrix, flows: Vector) -> Stack:
    """Prices by scenario, by interface, then from and to."""
    prices = np.empty((len(scenarios), len(flows), 2))
    for name, model in scheduler.models.items():
        signs = np.array([interface.sign(name) for interface in scheduler.study.interfaces])
        own, sides = np.flatnonzero(signs), (signs[signs != 0] < 0).astype(int)
        exports = model.exports(flows) + nudge(len(own))  # at a kink, the side that the expected prices take
        parameters = len(model.columns) + np.arange(len(own))
        for first in range(0, len(scenarios), _CHUNK):
            rows = slice(first, first + _CHUNK)
            sources = scenarios[rows, model.columns]
            thetas = np.ascontiguousarray(np.c_[sources, np.tile(exports, (len(sources), 1))])
            with Translated(name):
                prices[rows, own, sides] = solve_many(model.problem, thetas, parameters=parameters).gradient
    return prices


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
        title = f"{short(interface.name)}: {short(interface.from_area)} → {short(interface.to_area)}"
        axes.set_title(title if len(title) < 36 else title.replace(": ", ":\n", 1), fontsize=10, loc="left", pad=9)
    return figure, grid
