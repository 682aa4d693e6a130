"""The lookup kernel: which region holds each scenario, and the weighted sums that follow.

Within a region everything is affine or quadratic, so only moments are summed per scenario, and each
region's maps are applied once. A scenario is tested against the last region that held it or one like it, and walks
across violated facets from there. When one region takes several scenarios in a row, the rest of the block is
swept against it in vector instructions.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpqp.arrays import Indices, Matrix, Stack, Vector
from mpqp.jit import inlined, kernel, routine
from regions_cache.packed import Regions
from regions_cache.projection import BLOCK

Labels = NDArray[np.int32]  # a scenario's region; or, where it was left out, ~(the last region tried)

TOLERANCE = 1e-9  # the distance within which a scenario is on a facet
_STEPS = 64  # of one walk
_BANDS = 256  # along the lead, each of which remembers the last region met in it
_STREAK = 3  # hits that earn a region a sweep


class Cloud(NamedTuple):
    """Projected scenarios."""

    tiles: Stack
    first: int  # the tiles' row that holds this problem's first direction
    box: Matrix  # the corners of the uncertain parameters
    weights: Vector  # or empty, for weights of 1
    labels: Labels


class Query(NamedTuple):
    controls: Vector
    nudge: Vector  # of the controls: a scenario on a facet belongs to the side that this points to
    margin: float  # leave out scenarios that would change region were the controls to move this far
    hinted: bool  # whether the labels come from an earlier query
    fallbacks: Indices  # regions to try when a walk is stuck
    lead: Vector  # in the directions: scenarios that are level along it tend to share a region


class _Slots(NamedTuple):
    """The regions that a task has met, cut down to this query."""

    of_region: Indices  # 0 until met; slots count from 1
    used: Indices  # how many slots, and how many facets
    region: Indices
    spans: Indices
    valid: NDArray[np.bool_]  # whether the region's box holds the whole query
    curved: NDArray[np.bool_]  # whether its value is quadratic in the uncertain parameters
    moments: Matrix  # weighted sums: of the coordinates, of 1, and of that quadratic part
    facets: Matrix  # normal, offset, and the margin's share of the offset
    links: Indices


@routine
def _open(regions: Regions, cloud: Cloud, query: Query, reach: Matrix, slots: _Slots, region: int) -> int:
    """Give a region a slot, with the controls put in, and only the facets that some scenario may violate."""
    rank, n_uncertain = regions.directions.shape
    stored, boxes, facets = regions.facets, regions.boxes, slots.facets
    controls, nudge, margin = query.controls, query.nudge, query.margin
    slot = slots.of_region[region] = slots.used[0] = slots.used[0] + 1
    count = slots.spans[slot, 0] = slots.used[1]
    for f in range(regions.spans[region, 0], regions.spans[region, 1]):
        offset, outward, sway = stored[f, rank + len(controls)], 0.0, 0.0
        for c in range(len(controls)):
            offset += stored[f, rank + c] * controls[c]
            outward += stored[f, rank + c] * nudge[c]
            sway += abs(stored[f, rank + c]) * margin
        offset += TOLERANCE if outward > 1e-15 else -TOLERANCE
        worst = offset + sway
        for d in range(rank):
            worst += stored[f, d] * reach[0, d] + abs(stored[f, d]) * reach[1, d]
        if worst > 0:
            for d in range(rank):
                facets[count, d] = stored[f, d]
            facets[count, rank], facets[count, rank + 1] = offset, sway
            slots.links[count] = regions.links[f, 0]
            count += 1
    slots.spans[slot, 1] = slots.used[1] = count

    overhang, curved = 0.0, False
    for j in range(boxes.shape[2]):
        if j < n_uncertain:
            low, high = cloud.box[0, j], cloud.box[1, j]
        else:
            low, high = query.controls[j - n_uncertain] - margin, query.controls[j - n_uncertain] + margin
        overhang = max(overhang, boxes[region, 0, j] - low, high - boxes[region, 1, j])
    for a in range(rank):
        for b in range(rank):
            curved |= regions.values[region, a, b] != 0
    slots.region[slot], slots.valid[slot], slots.curved[slot] = region, overhang <= TOLERANCE, curved
    for d in range(rank + 2):
        slots.moments[slot, d] = 0.0
    return int(slot)


@routine
def _sweep(
    tile: Matrix, weights: Vector, waiting: Vector, labels: Labels, values: Stack, slots: _Slots, slot: int
) -> int:
    """Take all the waiting scenarios of a block that lie in one region, and say how many they were."""
    rank, facets, moments, region = len(tile), slots.facets, slots.moments, slots.region[slot]
    work = np.empty((2, BLOCK))
    taken, level = work[0], work[1]
    for s in range(BLOCK):
        taken[s] = waiting[s]
    for f in range(slots.spans[slot, 0], slots.spans[slot, 1]):
        offset = facets[f, rank] + facets[f, rank + 1]
        for s in range(BLOCK):
            level[s] = offset
        for d in range(rank):
            normal = facets[f, d]
            for s in range(BLOCK):
                level[s] += normal * tile[d, s]
        for s in range(BLOCK):
            taken[s] = taken[s] if level[s] <= 0 else 0.0

    count = mass = 0.0
    for s in range(len(labels)):
        labels[s] = np.int32(region) if taken[s] > 0 else labels[s]
    for s in range(BLOCK):
        count += taken[s]
        waiting[s] -= taken[s]
        taken[s] *= weights[s]
        mass += taken[s]
    moments[slot, rank] += mass
    for a in range(rank):
        total = 0.0
        for s in range(BLOCK):
            level[s] = taken[s] * tile[a, s]
            total += level[s]
        moments[slot, a] += total
        for b in range(a + 1 if slots.curved[slot] else 0):
            total = 0.0
            for s in range(BLOCK):
                total += level[s] * tile[b, s]
            moments[slot, rank + 1] += total * values[region, a, b] * (1 if a == b else 2)
    return int(count)


@routine
def _apply_maps(regions: Regions, controls: Vector, slots: _Slots, sums: Matrix) -> None:
    rank, n_controls = len(regions.directions), len(controls)
    prices, meters, values = regions.prices, regions.meters, regions.values
    width = rank + n_controls + 1
    fixed, moment = np.ones(width), np.empty(width)
    for c in range(n_controls):
        fixed[rank + c] = controls[c]
    for slot in range(1, slots.used[0] + 1):
        region, mass = slots.region[slot], slots.moments[slot, rank]
        if mass == 0:
            continue
        for a in range(width):
            moment[a] = slots.moments[slot, a] if a < rank else mass * fixed[a]
        for row in range(len(sums) - 1):
            for a in range(width):
                gain = prices[region, row, a] if row < n_controls else meters[region, row - n_controls, a]
                sums[row, n_controls] += gain * moment[a]
                if rank <= a < width - 1:
                    sums[row, a - rank] += gain * mass
        twice = slots.moments[slot, rank + 1]
        for a in range(rank, width):
            for b in range(width):
                twice += fixed[a] * values[region, a, b] * moment[b] * (2 if b < rank else 1)
        sums[-1, n_controls] += twice / 2


@inlined
def _test(facets: Matrix, f: int, point: Vector) -> float:
    level = facets[f, len(point)]
    for d in range(len(point)):
        level += facets[f, d] * point[d]
    return float(level)


@routine
def _task(regions: Regions, cloud: Cloud, query: Query, first: int, stop: int, sums: Matrix) -> int:
    rank, size, n_facets = len(regions.directions), len(regions.spans) + 1, len(regions.facets)
    slots = _Slots(
        np.zeros(size, np.int64),
        np.zeros(2, np.int64),
        np.empty(size, np.int64),
        np.empty((size, 2), np.int64),
        np.empty(size, np.bool_),
        np.empty(size, np.bool_),
        np.empty((size, rank + 2)),
        np.empty((n_facets, rank + 2)),
        np.empty(n_facets, np.int64),
    )
    of_region, _, _, spans, valid, curved, moments, facets, links = slots
    reach = np.zeros((2, rank))  # centre and radius in each direction
    for d in range(rank):
        for j in range(cloud.box.shape[1]):
            reach[0, d] += regions.directions[d, j] * (cloud.box[1, j] + cloud.box[0, j]) / 2
            reach[1, d] += abs(regions.directions[d, j]) * (cloud.box[1, j] - cloud.box[0, j]) / 2

    lead, middle, extent = query.lead, 0.0, 1e-300
    for d in range(rank):
        middle += lead[d] * reach[0, d]
        extent += abs(lead[d]) * reach[1, d]
    last_in_band = np.full(_BANDS, -1)

    values, fallbacks = regions.values, query.fallbacks
    visitor, streak, streak_began = np.full(size, -1), np.zeros(size, np.int64), np.zeros(size, np.int64)
    came_from = np.empty(size, np.int64)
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
                slot = of_region[region] or _open(regions, cloud, query, reach, slots, region)
                visitor[region] = walked
                worst, nearest, steepest, onward = 0.0, 0.0, 0.0, -1
                for f in range(spans[slot, 0], spans[slot, 1]):
                    level = _test(facets, f, point)
                    worst, nearest = max(worst, level), max(nearest, level + facets[f, rank + 1])
                    if level > steepest and links[f] >= 0 and visitor[links[f]] != walked:
                        steepest, onward = level, links[f]
                steps += 1
                if onward >= 0:
                    came_from[onward] = region
                elif steps < _STEPS:  # a dead end: go back, and try another facet
                    onward = came_from[region]
                while worst > 0 and (onward < 0 or steps > _STEPS) and tried < len(fallbacks):
                    onward, tried = fallbacks[tried], tried + 1
                    if visitor[onward] != walked:
                        came_from[onward] = -1
                        break
                    onward = -1
                if worst <= 0 or onward < 0 or steps > _STEPS + len(fallbacks):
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
    _apply_maps(regions, query.controls, slots, sums)
    return left_out


@kernel
def look_up(
    regions: Regions, cloud: Cloud, query: Query, sums: Stack, left_out: Indices, first: int, stop: int
) -> None:
    """Run tasks `first` to `stop`, of `len(sums)`. Each has its own sums, so threads cannot reorder them.

    A task's sums have a row per price, then per meter, then one for the value. The last column holds the
    quantity, and the others its slopes in the controls.
    """
    blocks, tasks = len(cloud.tiles), len(sums)
    for task in range(first, stop):
        left_out[task] = _task(regions, cloud, query, blocks * task // tasks, blocks * (task + 1) // tasks, sums[task])
