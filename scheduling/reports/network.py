"""The whole network, with buses coloured by price and lines by their chance of congestion."""

import textwrap

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mpqp.arrays import Indices, Matrix, Vector
from scheduling.errors import InputError, require_type
from scheduling.outcomes.summary import Summary
from scheduling.reports.bus_layout import place_buses
from scheduling.reports.style import GREY, INK, PLAIN, RED, WIDTH, literal, short
from scheduling.studies.study import Study

MOST_NAMED = 10  # lines

_FEW_BUSES = 40  # up to which they show their numbers
_MANY_BUSES = 400  # from which they are a bitmap, to keep a page small
_TAG = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}


def plot_network(study: Study, summary: Summary) -> Figure:
    """Each bus's mean price in $/MWh, and each line's chance of binding or being over its limit.

    `summary` is of outcomes of `study`, or `InputError` is raised. Places follow the branches, not geography.
    """
    require_type("summary", summary, Summary, "outcomes.summary()")
    if not np.array_equal(summary.buses["bus"], study.case.buses.number):
        raise InputError("the summary is of another study's network")
    places, prices = place_buses(study), summary.buses["mean"]
    low, high = np.nanmin(places, axis=0), np.nanmax(places, axis=0)
    spans = np.maximum(high - low, 1.0)
    size = np.array([WIDTH - 1.2, min((WIDTH - 1.2) * spans[1] / spans[0] * 1.2, 8.5, 1.5 + 0.55 * len(prices) ** 0.5)])
    places = (places - (low + high) / 2) / spans * size  # inches
    height = size[1] + 2.0
    figure = Figure(figsize=(WIDTH, height))
    axes = figure.add_axes((0, 0.9 / height, 1, 1 - 0.9 / height), xlim=(-WIDTH / 2, WIDTH / 2))
    axes.set(ylim=(-size[1] / 2 - 0.55, size[1] / 2 + 0.55), rasterization_zorder=2.5 * (len(prices) > _MANY_BUSES))
    axes.set_axis_off()
    left, right = (figure.add_axes((x, 0.55 / height, 0.38, 0.14 / height)) for x in (0.07, 0.55))
    _buses(figure, axes, left, places, prices)
    _lines(figure, axes, right, study, places, summary.lines["congestion_probability"])
    _labels(axes, study, places, summary.lines["congestion_probability"])
    return literal(figure)


def _buses(figure: Figure, axes: Axes, bar: Axes, places: Matrix, prices: Vector) -> None:
    """A few extreme prices would leave all the others one colour, so they lie beyond the ends of the scale."""
    priced = np.isfinite(prices)
    low, high = np.quantile(prices[priced], [0.02, 0.98], method="nearest")
    low, high = min(low, (low + high) / 2 - 0.05), max(high, (low + high) / 2 + 0.05)
    area = float(np.clip(22_000 / len(prices), 1.0, 130.0))
    x, y = places[~priced].T
    axes.scatter(x, y, area, "white", edgecolors=GREY, linewidths=0.5, zorder=2)
    x, y = places[priced].T
    dots = axes.scatter(x, y, area, prices[priced], cmap="viridis", vmin=low, vmax=high, lw=0, zorder=2)
    beyond = ["neither", "min", "max", "both"][int(prices[priced].min() < low) + 2 * int(prices[priced].max() > high)]
    figure.colorbar(dots, bar, orientation="horizontal", extend=beyond, format=PLAIN, label="Mean price ($/MWh)")


def _lines(figure: Figure, axes: Axes, bar: Axes, study: Study, places: Matrix, chances: Vector) -> None:
    ends, sides = study.topology.ends, study.layout.of_bus[study.topology.ends]
    width, ties = float(np.clip(18 / len(places) ** 0.5, 0.25, 1.2)), sides[:, 0] != sides[:, 1]
    for chosen, colour in ((~ties, GREY), (ties, "#c3c9d0")):
        axes.add_collection(
            LineCollection(list(places[ends[chosen & study.topology.in_service]]), color=colour, lw=width, zorder=1)
        )
    direct = study.case.rows(np.c_[study.case.hvdc.from_bus, study.case.hvdc.to_bus][study.case.hvdc.in_service])
    axes.add_collection(LineCollection(list(places[direct]), color=INK, lw=1, linestyle=":", zorder=1))

    congested = _congested(chances)[::-1]  # the likeliest on top
    reds = ListedColormap(colormaps["OrRd"](np.linspace(0.3, 1.0, 128)))
    drawn = LineCollection(list(places[ends[congested]]), cmap=reds, norm=Normalize(0, 1), capstyle="round")
    drawn.set(array=chances[congested], linewidth=2 + 3 * chances[congested])
    drawn.set_zorder(3 if len(places) > _MANY_BUSES else 1.5)  # among many buses a line would be lost beneath them
    axes.add_collection(drawn)
    figure.colorbar(drawn, bar, orientation="horizontal", format=PercentFormatter(1), label="Chance of congestion")


def _labels(axes: Axes, study: Study, places: Matrix, chances: Vector) -> None:
    """Each label goes to the nearest place that covers few buses and named lines, and no earlier label."""
    live, taken = places[study.layout.of_bus >= 0], np.empty((0, 4))

    def room(near: Vector, half: Vector, reach: Vector) -> Vector:
        nonlocal taken
        steps = np.outer([0.25, 0.5, 0.75, 1.0], np.exp(2j * np.pi * np.arange(12) / 12)).ravel()
        spots = near + np.c_[steps.real, steps.imag] * reach
        covered = (np.abs(spots[:, None] - marks) < half + 0.05).all(axis=2).sum(axis=1)
        clashes = (np.abs(spots[:, None] - taken[:, :2]) < half + taken[:, 2:]).all(axis=2).any(axis=1)
        outside = (np.abs(spots) + half > [axes.get_xlim()[1], axes.get_ylim()[1]]).any(axis=1)
        best = spots[np.argmin(np.log1p(covered) + np.abs(steps) + 100 * (clashes | outside))]
        taken = np.vstack([taken, np.r_[best, half]])
        return np.asarray(best)

    named = _congested(chances)[:MOST_NAMED]
    middles = places[study.topology.ends[named]].mean(axis=1)
    starts, stops = places[study.topology.ends[named].T]
    marks = np.vstack([live, np.linspace(starts, stops, 12).reshape(-1, 2)])
    taken = np.c_[middles, np.full(middles.shape, 0.08)]
    for k, area in enumerate(study.areas):
        words, own = textwrap.wrap(f"Area {short(area)}", 15, break_long_words=False), places[study.layout.of_bus == k]
        half = np.array([0.048 * max(map(len, words)), 0.1 * len(words)])
        text, (x, y) = "\n".join(words), room(np.median(own, axis=0), half, np.full(2, 0.6))
        axes.text(x, y, text, c=INK, size=10.5, weight="bold", ha="center", va="center", bbox=_TAG, zorder=4)
    for branch, middle in zip(named, middles, strict=True):
        text = f"line {branch + 1}"
        half = np.array([0.035 * len(text), 0.1])
        spot = tuple(room(middle, half, half + 0.7))
        pointer = {"arrowstyle": "-", "color": RED, "linewidth": 0.7, "shrinkA": 0, "shrinkB": 0}
        axes.annotate(text, tuple(middle), spot, c=RED, size=9, ha="center", va="center", bbox=_TAG, arrowprops=pointer)
    if len(live) <= _FEW_BUSES:
        for bus in np.flatnonzero(study.layout.of_bus >= 0):
            x, y = places[bus] + 0.07
            axes.text(x, y, str(study.case.buses.number[bus]), c=INK, size=8, zorder=5)


def _congested(chances: Vector) -> Indices:
    """From the likeliest."""
    return np.argsort(-chances, kind="stable")[: np.count_nonzero(chances)]
