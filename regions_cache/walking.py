"""Finding one scenario's region, by a visibility walk: across the facet that it violates most, with backtracking."""

from typing import NamedTuple

import numpy as np

from mpqp.arrays import Indices, Matrix, Stack, Vector
from mpqp.jit import inlined, routine
from regions_cache.packed import Regions
from regions_cache.simd import LANES, broadcast, load, maximum, reduce_max, store
from regions_cache.slicing import Query, SlicedRegions, slice_region


class WalkScratch(NamedTuple):
    point: Vector  # the scenario that is walking
    levels: Vector  # there, of the facets of the region that it is in
    visited_by: Indices  # by region: the stamp of the last walk through it
    parent: Indices  # and the region before it on that walk, or -1


@routine
def allocate_walk(slices: SlicedRegions) -> WalkScratch:
    size = len(slices.of_region)
    point, levels = np.empty(len(slices.principal)), np.empty(len(slices.bounds) + LANES)
    return WalkScratch(point, levels, np.zeros(size, np.int64), np.empty(size, np.int64))


@inlined
def _test_facets(facets: Stack, first: int, count: int, point: Vector, levels: Vector) -> tuple[float, float]:
    """Set the levels of a slot's facets at a point. Returns the greatest or 0, without the margin and with it."""
    rank = len(point)
    worst = nearest = broadcast(0.0)
    for f in range(0, count, LANES):
        group = first + f // LANES
        level = load(facets, (group, rank, 0))
        for d in range(rank):
            level += point[d] * load(facets, (group, d, 0))
        store(levels, f, level)
        worst, nearest = maximum(worst, level), maximum(nearest, level + load(facets, (group, rank + 1, 0)))
    return reduce_max(worst), reduce_max(nearest)


@inlined
def walk(
    regions: Regions, box: Matrix, query: Query, slices: SlicedRegions, path: WalkScratch, stamp: int, start: int
) -> tuple[int, bool]:
    """The slot where a walk from region `start` ends, and whether it holds the point. Each has a new `stamp`."""
    point, levels, visited_by, parent = path
    region, steps, tried, parent[start], fallbacks = start, 0, 0, -1, query.fallbacks
    while True:
        slot = slices.of_region[region] or slice_region(regions, box, query, slices, region)
        visited_by[region] = stamp
        group, count = slices.spans[slot, 0], slices.spans[slot, 1]
        worst, nearest = _test_facets(slices.facets, group, count, point, levels)
        if worst <= 0:
            return slot, nearest <= 0 and slices.valid[slot]
        steepest, onward = 0.0, -1
        for f in range(count):
            if levels[f] > steepest:
                link = slices.links[group + f // LANES, f % LANES]
                if link >= 0 and visited_by[link] != stamp:
                    steepest, onward = levels[f], link
        steps += 1
        if onward >= 0:
            parent[onward] = region
        elif steps < query.steps:  # a dead end: go back, and try another facet
            onward = parent[region]
        while (onward < 0 or steps > query.steps) and tried < len(fallbacks):
            onward, tried = fallbacks[tried], tried + 1
            if visited_by[onward] != stamp:
                parent[onward] = -1
                break
            onward = -1
        if onward < 0 or steps > query.steps + len(fallbacks):
            return slot, False
        region = onward
