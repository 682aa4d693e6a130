"""An exact two-dimensional slice through an area's critical regions."""

from dataclasses import dataclass

import numpy as np

from mpqp import CriticalRegion, ParameterSet, ParametricQP, Status, enumerate_regions
from mpqp.arrays import Matrix, States, Vector
from scheduling.areas.pricing import Translated
from scheduling.errors import InputError, require_type
from scheduling.reports.comparison import Comparison
from scheduling.reports.style import short
from scheduling.studies.schema import unknown

MOST_SHOWN = 2000  # scenarios
_MOST_REGIONS = 2000


@dataclass(frozen=True, slots=True, eq=False)
class Axis:
    """A sum of some of the area's parameters, in MW."""

    label: str
    members: Vector  # 1 for each parameter in the sum
    direction: Vector  # how the parameters share one more MW
    low: float
    high: float


@dataclass(frozen=True, slots=True, eq=False)
class Cell:
    active_set: States
    corners: Matrix
    share: float  # of the scenarios that are drawn in it

    @property
    def size(self) -> float:
        x, y = self.corners.T
        return float(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2)


@dataclass(frozen=True, slots=True, eq=False)
class Slice:
    """It passes through the mean scenario at the stochastic schedule."""

    area: str
    axes: tuple[Axis, Axis]
    cells: list[Cell]  # from the likeliest, then from the largest
    status: Status
    points: Matrix  # the scenarios, at the stochastic schedule
    shares: Vector
    marks: dict[str, Vector]  # the mean scenario, at each schedule


def sliceable(comparison: Comparison) -> list[str]:
    """The areas that have two axes to draw, from the one whose sources vary most."""
    spreads = {
        name: comparison.scenarios[:, model.columns].sum(axis=1).std()
        for name, model in comparison._models.items()
        if len(_axes(comparison, name)) >= 2
    }
    return sorted(spreads, key=lambda name: -spreads[name])


def slice_regions(comparison: Comparison, area: str | None = None) -> Slice:
    if area is not None:
        require_type("area", area, str, repr(comparison.study.areas[0]))
        if area not in comparison.study.areas:
            raise InputError(unknown("area", area, list(comparison.study.areas)))
    candidates = [name for name in sliceable(comparison) if area in (None, name)]
    if not candidates:
        raise InputError("a slice needs an area with two of these: wind or solar, uncertain load, interfaces")
    model = comparison._models[candidates[0]]
    x, y, *_ = _axes(comparison, model.name)
    sums = np.c_[x.members, y.members]
    held = model.controls(comparison._plan(comparison.optimum).decisions)[model.n_exports :]
    means = {k: np.r_[comparison.mean[model.columns], model.exports(q), held] for k, q in comparison.flows.items()}
    origin, centre = means["Stochastic"], means["Stochastic"] @ sums

    scenarios, shares = comparison.sample(MOST_SHOWN)
    points = centre + (scenarios - comparison.mean)[:, model.columns] @ sums[: len(model.columns)]
    with Translated(model.name):
        plane = _on_plane(model.problem, origin, np.c_[x.direction, y.direction])
        box = ParameterSet.box([x.low, y.low] - centre, [x.high, y.high] - centre)
        partition = enumerate_regions(plane, box, max_regions=_MOST_REGIONS)

    cells, unplaced = [], np.ones(len(points), bool)
    for region in partition.regions:
        inside = unplaced & ((points - centre) @ region.normals.T <= region.offsets + 1e-6).all(axis=1)
        unplaced &= ~inside  # a scenario on an edge counts once
        cells.append(Cell(region.active_set, centre + _corners(region), float(shares[inside].sum())))
    cells.sort(key=lambda cell: (-cell.share, -cell.size))
    marks = {label: mean @ sums for label, mean in means.items()}
    return Slice(model.name, (x, y), cells, partition.status, points, shares, marks)


def _axes(comparison: Comparison, area: str) -> list[Axis]:
    """The area's wind and solar, its load, then its exports from the one on which the schedules differ most."""
    model, interfaces = comparison._models[area], comparison.study.interfaces
    loads = np.array([comparison.study.sources[k].kind == "load" for k in model.columns], bool)
    found = []
    for label, group in (("Wind and solar", ~loads), ("Load sources", loads)):
        if group.any():
            totals = comparison.scenarios[:, model.columns[group]].sum(axis=1)
            margin = max(0.15 * np.ptp(totals), 0.01 * np.abs(totals).max(), 10.0)
            low = totals.min() - margin if totals.min() < 0 else max(totals.min() - margin, 0.0)
            members = np.r_[group, np.zeros(model.n_controls)]
            sizes = np.r_[np.abs(comparison.mean[model.columns]) * group, np.zeros(model.n_controls)]
            sizes = sizes if sizes.any() else members
            label += f" in area {short(area)} (MW)"
            found.append(Axis(label, members, sizes / sizes.sum(), low, totals.max() + margin))

    own = [i for i, interface in enumerate(interfaces) if interface.sign(area)]
    differences = np.ptp(list(comparison.flows.values()), axis=0)
    for i in sorted(own, key=lambda i: -differences[i]):
        unit = np.eye(model.problem.n_parameters)[len(model.columns) + own.index(i)]
        low, high = sorted(interfaces[i].sign(area) * flow for flow in comparison.window(i))
        found.append(Axis(f"Export on {short(interfaces[i].name)} (MW)", unit, unit, low, high))
    return found


def _on_plane(problem: ParametricQP, origin: Vector, directions: Matrix) -> ParametricQP:
    """An area's problem in the parameters `z`, where `theta = origin + directions @ z`."""
    return ParametricQP(
        hessian=problem.hessian,
        cost=problem.cost,
        rows=problem.rows,
        row_gain=problem.row_gain @ directions,
        row_lower=problem.row_lower - problem.row_gain @ origin,
        row_upper=problem.row_upper - problem.row_gain @ origin,
        penalty=problem.penalty,
        lower=problem.lower,
        upper=problem.upper + problem.upper_gain @ origin,
        upper_gain=problem.upper_gain @ directions,
    )


def _corners(region: CriticalRegion) -> Matrix:
    """The domain's rectangle, cut by each facet in turn."""
    (left, bottom), (right, top) = region.domain.lower, region.domain.upper
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
    for normal, offset in zip(region.normals, region.offsets, strict=True):
        beyond, kept = corners @ normal - offset, []
        for k in range(len(corners)):
            if beyond[k - 1] * beyond[k] < 0:
                kept.append(corners[k] + (corners[k - 1] - corners[k]) * beyond[k] / (beyond[k] - beyond[k - 1]))
            if beyond[k] <= 0:
                kept.append(corners[k])
        corners = np.array(kept).reshape(-1, 2)
    return corners
