"""The kernel that finds each point's region and evaluates its solution.

A point goes down the search tree, and walks across violated facets from its leaf's largest region. That is quick
but need not arrive, so after a few steps the leaf's candidates are tried in turn. No tolerance is allowed: a point
that rounding puts in no region is left to the solver.
"""

from typing import NamedTuple

import numpy as np

from mpqp import ParameterSet
from mpqp.arrays import Indices, Matrix, Stack, States, Vector
from mpqp.jit import inlined, kernel, lean
from mpqp.simd import LANES, Lanes, aligned, broadcast, load, maximum, reduce_max, store, where_nonpositive
from mpqp.threads import next_task
from regions_cache.explicit.boundary import CLEARANCE
from regions_cache.explicit.tables import BOUNDARY, Tables

FOUND, SOLVED, INFEASIBLE, OUTSIDE = range(4)

STEPS = 24  # of a walk
_TASK = 1_024  # points
_ROUNDING = 1e-12  # of a wall's own terms: a point this near is in the parameter set


class Layout(NamedTuple):
    """The tables' rows in groups of `LANES`, transposed, to be applied to a point side by side."""

    lower: Vector
    upper: Vector
    walls: Matrix  # of the parameter set besides its box: rows of [normal, offset]
    facet_groups: Indices  # by region, and one more: its first group
    facets: Stack  # by group, term and lane. After the terms of t come the link plus 1, and 1 for a boundary
    map_groups: Indices
    maps: Stack  # a region's primal, then its values, then its dual
    dual_starts: Indices
    dual_entries: Indices


class Answers(NamedTuple):
    primal: Matrix
    dual: Matrix  # zeros, to begin with
    value: Vector
    region: Indices
    status: States


def lay_out(tables: Tables, domain: ParameterSet) -> Layout:
    owners, entries = np.nonzero(tables.active_sets)
    count, width = len(tables.active_sets), len(tables.origin) + 1
    fixed = np.concatenate([tables.primal, tables.values], axis=1)
    return Layout(
        domain.lower - _ROUNDING * np.abs(domain.lower),
        domain.upper + _ROUNDING * np.abs(domain.upper),
        np.ascontiguousarray(np.column_stack([domain.normals, domain.offsets])),
        *_grouped(
            np.column_stack([tables.facets, tables.links + 1, tables.links == BOUNDARY]),
            np.repeat(np.arange(count), np.diff(tables.facet_starts)),
            count,
        ),
        *_grouped(
            np.r_[fixed.reshape(-1, width), tables.dual], np.r_[np.arange(count).repeat(fixed.shape[1]), owners], count
        ),
        np.searchsorted(owners, np.arange(count + 1)),
        entries.copy(),
    )


def _grouped(rows: Matrix, owners: Indices, count: int) -> tuple[Indices, Stack]:
    """Each of `count` owners' rows in groups of its own, padded with zeros."""
    order, sizes = np.argsort(owners, kind="stable"), np.bincount(owners, minlength=count)
    starts = np.r_[0, np.cumsum(-(-sizes // LANES))]
    places = np.repeat(starts[:-1] * LANES - (np.cumsum(sizes) - sizes), sizes) + np.arange(len(rows))
    groups = aligned((starts[-1], rows.shape[1], LANES))
    groups[:] = 0.0
    groups[places // LANES, :, places % LANES] = rows[order]
    return starts, groups


@inlined
def _apply(groups: Stack, group: int, step: Vector) -> Lanes:
    """A group's rows times `[step, 1]`."""
    total = load(groups, (group, len(step), 0))
    for k in range(len(step)):
        total += step[k] * load(groups, (group, k, 0))
    return total


@inlined
def _in_domain(layout: Layout, theta: Vector) -> bool:
    inside, walls = True, layout.walls
    for k in range(len(theta)):
        inside &= (layout.lower[k] <= theta[k]) & (theta[k] <= layout.upper[k])
    for i in range(len(walls)):
        level = -walls[i, -1] - _ROUNDING * abs(walls[i, -1])
        for k in range(len(theta)):
            level += walls[i, k] * theta[k] - _ROUNDING * abs(walls[i, k] * theta[k])
        inside &= level <= 0
    return inside


@inlined
def _leaf(tables: Tables, step: Vector) -> int:
    node = 0 if len(tables.planes) else -1
    while node >= 0:
        level = tables.planes[node, len(step)]
        for k in range(len(step)):
            level += tables.planes[node, k] * step[k]
        node = tables.children[node, np.int64(level > 0)]
    return ~node


@inlined
def _test(layout: Layout, region: int, step: Vector) -> tuple[int, int]:
    """FOUND, INFEASIBLE, or SOLVED if the region says neither; and the region beyond its most violated facet, or -1."""
    facets, p, worst, onward, beyond = layout.facets, len(step), 0.0, 0.0, broadcast(0.0)
    for group in range(layout.facet_groups[region], layout.facet_groups[region + 1]):
        levels = _apply(facets, group, step)
        beyond = maximum(beyond, levels * load(facets, (group, p + 2, 0)))
        highest = reduce_max(levels)
        if highest > worst:
            worst, onward = highest, reduce_max(where_nonpositive(highest - levels, load(facets, (group, p + 1, 0))))
    if worst <= 0:
        return FOUND, -1
    return INFEASIBLE if reduce_max(beyond) > CLEARANCE else SOLVED, int(onward) - 1


@inlined
def _locate(tables: Tables, layout: Layout, step: Vector) -> tuple[int, int]:
    """A status, and the region that decided it."""
    leaf = _leaf(tables, step)
    first, stop = tables.leaf_starts[leaf], tables.leaf_starts[leaf + 1]
    region, steps = tables.candidates[first], min(stop - first, STEPS)
    while True:
        status, onward = _test(layout, region, step)
        if status != SOLVED:
            return status, region
        if onward >= 0 and steps:
            region, steps = onward, steps - 1
        else:
            first += 1
            if first == stop:
                return SOLVED, -1
            region = tables.candidates[first]


@inlined
def _answer(layout: Layout, region: int, step: Vector, values: Vector, out: Answers, point: int) -> None:
    n, p, first = out.primal.shape[1], len(step), layout.map_groups[region]
    for group in range(first, layout.map_groups[region + 1]):
        store(values, (group - first) * LANES, _apply(layout.maps, group, step))
    for j in range(n):
        out.primal[point, j] = values[j]
    value = values[n + p]
    for k in range(p):
        value += values[n + k] * step[k]
    out.value[point], first = value, layout.dual_starts[region]
    for i in range(first, layout.dual_starts[region + 1]):
        out.dual[point, layout.dual_entries[i]] = values[n + p + 1 + i - first]


@kernel
def evaluate(tables: Tables, layout: Layout, thetas: Matrix, out: Answers, counter: Indices) -> None:
    """Answer for the points of the tasks that this thread claims. Those marked SOLVED are yet to be."""
    p = thetas.shape[1]
    step, values = np.empty(p), np.empty(out.primal.shape[1] + p + out.dual.shape[1] + LANES)
    first = next_task(counter) * _TASK
    while first < len(thetas):
        _evaluate(tables, layout, thetas, out, step, values, first)
        first = next_task(counter) * _TASK


@lean
def _evaluate(
    tables: Tables, layout: Layout, thetas: Matrix, out: Answers, step: Vector, values: Vector, first: int
) -> None:
    for point in range(first, min(first + _TASK, len(thetas))):
        for k in range(len(step)):
            step[k] = thetas[point, k] - tables.origin[k]
        status, region = _locate(tables, layout, step) if _in_domain(layout, thetas[point]) else (OUTSIDE, -1)
        out.status[point], out.region[point] = status, region if status == FOUND else -1
        if status == FOUND:
            _answer(layout, region, step, values, out, point)
        else:
            out.value[point] = np.nan
            for j in range(out.primal.shape[1]):
                out.primal[point, j] = np.nan
            for i in range(out.dual.shape[1]):
                out.dual[point, i] = np.nan
