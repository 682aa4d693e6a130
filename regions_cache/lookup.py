"""The lookup kernel: which region holds each scenario, and the weighted sums that follow.

A scenario is tested against the last region that held it or one like it, and walks across violated facets from
there. When one region takes several scenarios in a row, the rest of the block is swept against it.
"""

import numpy as np

from mpqp.arrays import Matrix, Stack, Vector
from mpqp.jit import inlined, kernel, routine
from regions_cache.lanes import LANES, greatest, inside, larger, load, spread, store, total
from regions_cache.packed import Regions
from regions_cache.projection import BLOCK
from regions_cache.slots import Cloud, Labels, Query, Slots, apply_maps, no_slots, open_slot

_STEPS = 64  # of one walk
_BANDS = 256  # along the lead, each of which remembers the last region met in it
_STREAK = 3  # hits that earn a region a sweep


@routine
def _sweep(
    tile: Matrix, weights: Vector, waiting: Vector, labels: Labels, values: Stack, slots: Slots, slot: int
) -> int:
    """Take all the waiting scenarios of a block that lie in one region, and say how many they were."""
    rank, facets, moments, region, taken = len(tile), slots.facets, slots.moments, slots.region[slot], np.empty(BLOCK)
    count = mass = spread(0.0)
    for s in range(0, BLOCK, LANES):
        nearest = spread(0.0)
        for f in range(slots.spans[slot, 1]):
            group, lane = slots.spans[slot, 0] + f // LANES, f % LANES
            level = spread(facets[group, rank, lane] + facets[group, rank + 1, lane])
            for d in range(rank):
                level += facets[group, d, lane] * load(tile, (d, s))
            nearest = larger(nearest, level)
        hits = inside(nearest, load(waiting, s))
        store(taken, s, hits)
        store(waiting, s, load(waiting, s) - hits)
        count += hits
    for s in range(len(labels)):
        labels[s] = np.int32(region) if taken[s] > 0 else labels[s]
    for s in range(0, BLOCK, LANES):
        store(taken, s, load(taken, s) * load(weights, s))
        mass += load(taken, s)
    moments[slot, rank] += total(mass)

    quadratic = spread(0.0)
    for a in range(rank):
        linear = spread(0.0)
        for s in range(0, BLOCK, LANES):
            weighted = load(taken, s) * load(tile, (a, s))
            linear += weighted
            if slots.curved[slot]:
                row = values[region, a, a] * load(tile, (a, s))
                for b in range(a):
                    row += 2 * values[region, a, b] * load(tile, (b, s))
                quadratic += row * weighted
        moments[slot, a] += total(linear)
    moments[slot, rank + 1] += total(quadratic)
    return int(total(count))


@inlined
def _test(facets: Stack, first: int, count: int, point: Vector, levels: Vector) -> tuple[float, float]:
    """Set the levels of a slot's facets at a point. Returns the greatest or 0, without the margin and with it."""
    rank = len(point)
    worst = nearest = spread(0.0)
    for f in range(0, count, LANES):
        group = first + f // LANES
        level = load(facets, (group, rank, 0))
        for d in range(rank):
            level += point[d] * load(facets, (group, d, 0))
        store(levels, f, level)
        worst, nearest = larger(worst, level), larger(nearest, level + load(facets, (group, rank + 1, 0)))
    return greatest(worst), greatest(nearest)


@routine
def _task(regions: Regions, cloud: Cloud, query: Query, first: int, stop: int, sums: Matrix) -> int:
    rank, size, slots = len(regions.directions), len(regions.spans), no_slots(regions, cloud, query)
    centre, radius, lead, of_region, _, _, spans, valid, curved, moments, facets, links, notes = slots
    middle, extent = 0.0, 1e-300
    for d in range(rank):
        middle += lead[d] * centre[d]
        extent += abs(lead[d]) * radius[d]
    last_in_band = np.full(_BANDS, -1)

    values, fallbacks = regions.values, query.fallbacks
    visitor, streak, streak_began = np.full(size, -1), np.zeros(size + 1, np.int64), np.zeros(size + 1, np.int64)
    came_from, levels = np.empty(size, np.int64), np.empty(len(notes) + LANES)
    point, weights, waiting = np.empty(rank), np.ones(BLOCK), np.empty(BLOCK)
    last, walked, left_out = fallbacks[0], 0, 0
    for block in range(first, stop):
        tile = cloud.tiles[block, cloud.first : cloud.first + rank]
        labels = cloud.labels[block * BLOCK : (block + 1) * BLOCK]
        remaining = len(labels)
        for s in range(BLOCK):
            waiting[s] = s < remaining
        for s in range(remaining if len(cloud.weights) else 0):
            weights[s] = cloud.weights[block * BLOCK + s]

        for s in range(len(labels)):
            if not remaining:
                break
            if not waiting[s]:
                continue
            waiting[s], remaining, walked = 0.0, remaining - 1, walked + 1
            height = 0.0
            for d in range(rank):
                point[d] = tile[d, s]
                height += lead[d] * point[d]
            band = int(min(max((height - middle) / extent + 1, 0.0) * _BANDS / 2, _BANDS - 1))

            region = last if last_in_band[band] < 0 else last_in_band[band]
            if query.hinted:
                region = max(labels[s], ~labels[s])
            steps, tried, came_from[region] = 0, 0, -1
            while True:
                slot = of_region[region] or open_slot(regions, cloud, query, slots, region)
                visitor[region] = walked
                group, count = spans[slot, 0], spans[slot, 1]
                worst, nearest = _test(facets, group, count, point, levels)
                if worst <= 0:
                    break
                steepest, onward = 0.0, -1
                for f in range(count):
                    if levels[f] > steepest:
                        link = links[group + f // LANES, f % LANES]
                        if link >= 0 and visitor[link] != walked:
                            steepest, onward = levels[f], link
                steps += 1
                if onward >= 0:
                    came_from[onward] = region
                elif steps < _STEPS:  # a dead end: go back, and try another facet
                    onward = came_from[region]
                while (onward < 0 or steps > _STEPS) and tried < len(fallbacks):
                    onward, tried = fallbacks[tried], tried + 1
                    if visitor[onward] != walked:
                        came_from[onward] = -1
                        break
                    onward = -1
                if onward < 0 or steps > _STEPS + len(fallbacks):
                    break
                region = onward
            if nearest > 0 or not valid[slot]:
                labels[s], left_out = ~region, left_out + 1
                continue

            labels[s] = last = last_in_band[band] = region
            weight, quadratic = weights[s], 0.0
            for a in range(rank):
                moments[slot, a] += weight * point[a]
            for a in range(rank if curved[slot] else 0):
                row = 0.0
                for b in range(rank):
                    row += values[region, a, b] * point[b]
                quadratic += row * point[a]
            moments[slot, rank] += weight
            moments[slot, rank + 1] += weight * quadratic

            if walked - streak_began[slot] > 2 * _STREAK:
                streak[slot], streak_began[slot] = 0, walked
            streak[slot] += 1
            if streak[slot] >= _STREAK and remaining > BLOCK // 8:
                taken = _sweep(tile, weights, waiting, labels, values, slots, slot)
                remaining -= taken
                # A sweep that paid is repeated at the region's next hit; one that did not must wait.
                streak[slot] = _STREAK if taken > BLOCK // 8 else -4 * _STREAK
                streak_began[slot] = walked + 4 * _STREAK
    apply_maps(regions, query.controls, slots, sums)
    return left_out


@kernel
def look_up(regions: Regions, cloud: Cloud, query: Query, sums: Stack, first: int, stop: int) -> int:
    """Run tasks `first` to `stop`, of `len(sums)`, and say how many scenarios they left out.

    Each task has its own sums, so threads cannot reorder them. They have a row per price, then per meter, then one
    for the value. The last column holds the quantity, and the others its slopes in the controls.
    """
    blocks, tasks, left_out = len(cloud.tiles), len(sums), 0
    for task in range(first, stop):
        left_out += _task(regions, cloud, query, blocks * task // tasks, blocks * (task + 1) // tasks, sums[task])
    return left_out
