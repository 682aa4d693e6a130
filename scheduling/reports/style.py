"""What the figures have in common. Nothing here changes matplotlib's settings."""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, SymmetricalLogLocator

from mpqp.arrays import Matrix
from scheduling.schedulers.protocol import Interface

WIDTH = 10.0  # inches
BLUE, ORANGE, GREEN, PURPLE, RED, INK, GREY = (
    "#0072b2",
    "#e08a00",
    "#00875f",
    "#9558b2",
    "#c8401e",
    "#1f2933",
    "#8a949e",
)

SHARES = np.linspace(0.0, 1.0, 501)  # of the probability, along a duration curve

_LONGEST_NAME = 24
_MARKS = {  # sized so that each shows round the next where they coincide
    "Stochastic": {"color": GREEN, "marker": "o", "markersize": 8, "zorder": 5.5},
    "CE": {"color": RED, "marker": "s", "markersize": 10},
}
PLAIN = FuncFormatter(lambda value, _: f"{round(value, 6):z,.12g}")  # no offset, and no power of ten


def panels(count: int, columns: int, height: float, *, sharex: bool = False) -> tuple[Figure, list[Axes]]:
    """`count` axes in rows of up to `columns`, each row `height` inches high."""
    columns = min(count, columns)
    rows = ceil(count / columns)
    figure = Figure(figsize=(WIDTH, rows * height + 0.6), layout="constrained")
    grid = figure.subplots(rows, columns, sharex=sharex, squeeze=False).ravel().tolist()
    for unused in grid[count:]:
        unused.remove()
    for axes in grid[:count]:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e8ebee", linewidth=0.7)
        axes.set_axisbelow(True)
        axes.tick_params(labelsize=9)
        axes.xaxis.set_major_formatter(PLAIN)
        axes.yaxis.set_major_formatter(PLAIN)
        axes.locator_params(nbins=6 if columns < 3 else 4)
    return figure, grid[:count]


def mark(schedule: str) -> dict[str, Any]:
    """How a schedule is drawn, in every figure."""
    shape = _MARKS.get(schedule, {"color": PURPLE, "marker": "D"})
    return {"markersize": 10, "markeredgecolor": "white", "clip_on": False, "zorder": 5} | shape


def colour(i: int) -> tuple[float, float, float, float]:
    """Ten strong colours, then their pale partners."""
    return colormaps["tab20"](2 * i % 20 + i // 10 % 2)


def short(name: str) -> str:
    """A name on one line, cut in the middle if it would crowd out the plot."""
    name, half = " ".join(name.split()), _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"


def interface_name(interface: Interface) -> str:
    """Its short name; or nothing, if that is long and only repeats the names of its areas."""
    repeats = interface.name == f"{interface.from_area}-{interface.to_area}" and len(interface.name) > 12
    return "" if repeats else short(interface.name)


def price_scale(axes: Axes, prices: Matrix) -> None:
    """Label the y axis, and make it logarithmic if spikes would flatten the ordinary prices."""
    usual = max(float(np.quantile(np.abs(prices), 0.25)), 10.0)
    if np.abs(prices).max() <= 15 * usual:
        axes.set_ylabel("Price ($/MWh)")
        return
    linear = 10 ** np.floor(np.log10(usual))
    axes.set_yscale("symlog", linthresh=linear)
    axes.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=linear, subs=(1, 3)))
    axes.yaxis.set_major_formatter(PLAIN)
    axes.autoscale(axis="y")
    axes.set_ylabel("Price ($/MWh, log)")


def legend(figure: Figure, artists: Sequence[Artist], columns: int = 4, *, beside: bool = False) -> None:
    """One entry for each label among `artists`, under the plots or `beside` them."""
    where: Any = "outside right upper" if beside else "outside lower center"
    entries = {str(artist.get_label()): artist for artist in artists}
    # Labels are set afterwards, because matplotlib leaves out any that begins with an underscore.
    made = figure.legend(entries.values(), ["-"] * len(entries), loc=where, ncols=columns, frameon=False, fontsize=9)
    for text, label in zip(made.get_texts(), entries, strict=True):
        text.set_text(label)


def literal(figure: Figure) -> Figure:
    """`figure` with its text taken as it stands: two dollar signs would otherwise enclose a formula."""
    for text in figure.findobj(Text):
        text.set_parse_math(False)
    return figure
