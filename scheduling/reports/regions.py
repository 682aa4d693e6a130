"""The picture of a slice through an area's critical regions."""

import textwrap
from string import ascii_uppercase
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from mpqp import Status
from scheduling.caches.inspection import describe
from scheduling.reports.comparison import Comparison
from scheduling.reports.slices import MOST_SHOWN, Slice, slice_regions
from scheduling.reports.style import GREY, legend, literal, mark, panels, short

_MOST_LABELLED = 8
_LETTER = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "edgecolor": GREY, "linewidth": 0.5}


def plot_regions(comparison: Comparison, area: str | None = None) -> Figure:
    """A slice through the critical regions of `area`, by default the one whose sources vary most.

    The likeliest regions have a letter, and the legend says what binds in them. The axes are in MW. Raises `InputError`
    for an unknown area, or one that has fewer than two of wind or solar, uncertain load and interfaces.
    """
    found = slice_regions(comparison, area)
    (x, y), labels = found.axes, comparison._models[found.area].labels()
    figure, (axes,) = panels(1, 1, 5.4)
    axes.grid(False)
    axes.set(xlim=(x.low, x.high), ylim=(y.low, y.high), xlabel=x.label, ylabel=y.label)
    others = [cell.corners for cell in found.cells[_MOST_LABELLED:]]
    axes.add_collection(PolyCollection(others, facecolors="#f1f3f5", edgecolors=GREY, linewidths=0.4))

    drawn: list[Artist] = []
    for k, cell in enumerate(found.cells[:_MOST_LABELLED]):
        words = f"{ascii_uppercase[k]} ({cell.share:.1%}): {_in_words(describe(cell.active_set, labels))}"
        patch = Polygon(cell.corners, fc=colormaps["Pastel1"](k), ec=GREY, lw=0.6, label=textwrap.fill(words, 44))
        drawn.append(axes.add_patch(patch))
        # Towards the highest corner, because the scenarios crowd the middle.
        across, up = 0.6 * cell.corners.mean(axis=0) + 0.4 * cell.corners[cell.corners[:, 1].argmax()]
        axes.text(across, up, ascii_uppercase[k], ha="center", va="center", size=9, bbox=_LETTER, zorder=6)
    drawn += _scenarios(axes, found)

    notes = [f"Area {short(found.area)}: {len(found.cells):,} regions.", comparison.sample_note(MOST_SHOWN)]
    if found.status is not Status.COMPLETE:
        notes.append(f"\nWhite parts were not explored: {found.status}.")
    axes.set_title(" ".join(filter(None, notes)), fontsize=9, loc="left")
    legend(figure, drawn, columns=1, beside=True)
    return literal(figure)


def _scenarios(axes: Axes, found: Slice) -> list[Artist]:
    """The scenarios and their mean, once for each schedule that puts them in a place of its own."""
    many, centre = len(found.points) > 200, found.marks["Stochastic"]
    sizes = np.minimum((8 if many else 22) * len(found.shares) * found.shares, 300)
    drawn: list[Artist] = []
    for label, mean in found.marks.items():
        if label == "Stochastic" or not np.allclose(mean, centre):
            x, y = (found.points + mean - centre).T
            dots = axes.scatter(x, y, sizes, color=mark(label)["color"], alpha=0.4 if many else 0.8, linewidths=0)
            dots.set(label=f"Scenarios, {label} schedule", rasterized=many)
            drawn += [dots, *axes.plot(*mean, linestyle="", label=f"Mean scenario, {label} schedule", **mark(label))]
    return drawn


def _in_words(binding: dict[str, Any]) -> str:
    """The first name of each kind of thing that binds, and how many more there are."""
    units = binding["marginal_units"]
    parts = [f"{len(units)} units marginal"] if len(units) > 1 else [f"{unit} marginal" for unit in units]
    for names, state in (
        (binding["lines_at_limit"], "at limit"),
        (binding["lines_overloaded"], "overloaded"),
        ([short(name) for name in binding["curtailed"]], "curtailed"),
        (binding["relief"], "used"),
    ):
        if names:
            parts.append(names[0] + f" and {len(names) - 1} more" * (len(names) > 1) + f" {state}")
    return "; ".join(parts) or "no unit is marginal"
