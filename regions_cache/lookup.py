"""The lookup kernel: which region holds each scenario, and the weighted sums that follow.

A scenario walks from the region that last held it, or that holds most of its bucket along the principal direction.
A walk tests one point against 16 facets at a time. When one region takes several scenarios in a row, a block test
does the transpose: 16 of the block's points at a time against each facet of that region.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpqp.arrays import Indices, Mask, Matrix, Stack, Vector
from mpqp.jit import inlined, kernel, lean, routine
from regions_cache.moments import Moments, add_block, add_point, allocate_moments, apply_maps
from regions_cache.packed import Regions
from regions_cache.projection import BLOCK
from regions_cache.simd import CACHE_LINE, LANES, broadcast, load, prefetch, reduce_add, store, where_nonpositive
from regions_cache.slicing import Query, SlicedRegions, allocate_slices
from regions_cache.threads import next_task
from regions_cache.walking import WalkScratch, allocate_walk, walk

Labels = NDArray[np.int32]  # a scenario's region; or, where it was left out, ~(the last region tried)

_Span = tuple[int, int]

_BUCKETS = 256  # along the principal direction
_STREAK = 3  # hits that earn a region a block test
_OVERHEAD = 25  # of a step of a walk, in operations on lanes
_BACKOFF = 64  # walks to wait after a poor block test, for each that it cost


class ProjectedScenarios(NamedTuple):
    """Scenarios in the coordinates of the regions' directions, in blocks with a row for each direction."""

    tiles: Stack
    first: int  # the tiles' row that holds this problem's first direction
    box: Matrix  # the corners of the uncertain parameters
    weights: Vector  # or empty, for weights of 1
    labels: Labels


class _Scratch(NamedTuple):
    path: WalkScratch
    moments: Moments

    # By scenario of the block in hand:
    weights: Vector
    waiting: Vector  # 1 or 0
    taken: Vector  # by the current block test

    majority: Indices  # by bucket: the candidate of a Boyer-Moore majority vote among its scenarios' regions
    votes: Indices  # and its count
    streak: Indices  # by slot: its recent hits
    streak_began: Indices  # and the number of the walk from which they count


@routine
def _allocate_scratch(regions: Regions, curved: Mask, query: Query, slices: SlicedRegions) -> _Scratch:
    size = len(slices.of_region)
    return _Scratch(
        path=allocate_walk(slices, query),
        moments=allocate_moments(regions, curved),
        weights=np.ones(BLOCK),
        waiting=np.empty(BLOCK),
        taken=np.empty(BLOCK),
        majority=np.full(_BUCKETS, -1),
        votes=np.zeros(_BUCKETS, np.int64),
        streak=np.zeros(size, np.int64),
        streak_began=np.zeros(size, np.int64),
    )


@inlined
def _block_test_cost(slices: SlicedRegions, slot: int) -> int:
    """How many walks take as many operations on lanes. A walk is taken to test two regions like this one."""
    terms, count = len(slices.principal) + 2, slices.spans[slot, 1]
    one_walk = 2 * (terms * (count // LANES + 1) + _OVERHEAD)
    return int(BLOCK // LANES * terms * (count + 2) // one_walk)


@inlined
def _test_block(
    tile: Matrix, labels: Labels, slices: SlicedRegions, waiting: Vector, taken: Vector, slot: int, stride: int
) -> int:
    """Take all the waiting scenarios of a block that lie in one region, and say how many they were.

    Meanwhile the block after next is fetched. The blocks' tiles lie `stride` rows apart.
    """
    rank, facets, region, count = len(tile), slices.facets, slices.region[slot], broadcast(0.0)
    for s in range(0, BLOCK, LANES):
        hits, group, lane = load(waiting, s), slices.spans[slot, 0], 0
        for _ in range(slices.spans[slot, 1]):
            level = broadcast(facets[group, rank, lane] + facets[group, rank + 1, lane])
            for d in range(rank):
                level += facets[group, d, lane] * load(tile, (d, s))
            hits = where_nonpositive(level, hits)
            group, lane = (group + 1, 0) if lane == LANES - 1 else (group, lane + 1)
        store(taken, s, hits)
        store(waiting, s, load(waiting, s) - hits)
        count += hits
        for line in range(s * rank, (s + LANES) * rank, CACHE_LINE):
            prefetch(tile, (2 * stride, line))
        prefetch(labels, 2 * BLOCK + s)
    for s in range(len(labels)):
        labels[s] += np.int32(taken[s]) * (region - labels[s])  # a condition would compile to slow masked stores
    return int(reduce_add(count))


@lean
def _locate(
    regions: Regions, points: ProjectedScenarios, query: Query, slices: SlicedRegions, scratch: _Scratch, blocks: _Span
) -> int:
    """Add the scenarios of some blocks to their regions' moments, and say how many were left out."""
    path, moments, weights, waiting, taken, majority, votes, streak, streak_began = scratch
    rank, point, buckets_per_unit = len(slices.principal), path.point, _BUCKETS / 2 / (slices.extent + 1e-300)
    last, walked, left_out, futile, times_stuck = query.fallbacks[0], 0, 0, 0, 0
    for block in range(*blocks):
        tile = points.tiles[block, points.first : points.first + rank]
        labels = points.labels[block * BLOCK : (block + 1) * BLOCK]
        remaining = len(labels)
        for s in range(0, BLOCK, LANES):
            store(waiting, s, broadcast(1.0))
        for s in range(remaining, BLOCK):
            waiting[s] = 0.0
        for s in range(remaining if len(points.weights) else 0):
            weights[s] = points.weights[block * BLOCK + s]

        for s in range(len(labels)):
            if not remaining:
                break
            if not waiting[s]:
                continue
            waiting[s], remaining, walked, height = 0.0, remaining - 1, walked + 1, 0.0
            for d in range(rank):
                point[d] = tile[d, s]
                height += slices.principal[d] * (point[d] - slices.centre[d])
            for line in range(s * rank, (s + 1) * rank, CACHE_LINE):
                prefetch(tile, (points.tiles.shape[1], line))
            bucket = int(min(max(height * buckets_per_unit + _BUCKETS / 2, 0.0), _BUCKETS - 1))
            start = last if majority[bucket] < 0 else majority[bucket]
            if query.hinted:
                start = max(labels[s], ~labels[s])
            may_scan = query.thorough or futile**2 <= times_stuck  # ever more seldom, while scans find nothing
            slot, held, stuck = walk(regions, points.box, query, slices, path, walked, start, may_scan)
            if not held:
                futile, times_stuck = futile + (stuck and may_scan), times_stuck + stuck
                labels[s], left_out = ~slices.region[slot], left_out + 1
                continue
            labels[s] = last = slices.region[slot]
            if votes[bucket] == 0:
                majority[bucket] = last
            votes[bucket] += 1 if majority[bucket] == last else -1
            row = add_point(moments, regions.values, last, point, weights[s])

            if walked - streak_began[slot] > 2 * _STREAK:
                streak[slot], streak_began[slot] = 0, walked
            streak[slot] += 1
            cost = _block_test_cost(slices, slot) if streak[slot] >= _STREAK else BLOCK
            if remaining > cost:
                found = _test_block(tile, labels, slices, waiting, taken, slot, points.tiles.shape[1])
                for first in range(0, BLOCK, LANES):
                    store(taken, first, load(taken, first) * load(weights, first))
                add_block(moments, regions.values, row, tile, taken)
                remaining -= found
                # A block test that paid is repeated at the region's next hit; one that did not must wait.
                wait = _BACKOFF * cost
                streak[slot], streak_began[slot] = (_STREAK, walked + BLOCK) if found > cost else (-wait, walked + wait)
    return left_out


@kernel
def look_up(
    regions: Regions, curved: Mask, points: ProjectedScenarios, query: Query, sums: Stack, counter: Indices
) -> int:
    """Run the tasks that this thread claims, of `len(sums)`, and say how many scenarios they left out.

    Each task has its own sums, so threads cannot reorder them. They have a row per price, then per meter, then one
    for the value. The last column holds the quantity, and the others its slopes in the controls.
    """
    blocks, tasks, left_out = -(-len(points.labels) // BLOCK), len(sums), 0
    task, slices = next_task(counter), allocate_slices(regions, points.box, query)
    while task < tasks:
        # Each task is shorter than the last, so that the threads end together.
        span = blocks - blocks * (tasks - task) ** 2 // tasks**2, blocks - blocks * (tasks - task - 1) ** 2 // tasks**2
        scratch = _allocate_scratch(regions, curved, query, slices)
        left_out += _locate(regions, points, query, slices, scratch, span)
        apply_maps(scratch.moments, regions, query.controls, sums[task])
        task = next_task(counter)
    return left_out
