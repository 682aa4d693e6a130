"""One pass over the scenarios that finds their range and projects them, laid out for vector tests."""

from functools import reduce

import numpy as np

from mpqp import simd
from mpqp.arrays import Indices, Matrix, Stack, Vector
from mpqp.jit import inlined, kernel
from mpqp.parameters import hull
from mpqp.simd import CACHE_LINE, LANES, QUAD, broadcast, load, store
from mpqp.threads import next_task, run_parallel, span_of

BLOCK = 288  # scenarios; a power of two would map a block's rows to the same cache sets
SPAN = 3 * LANES  # scenarios in hand at one time: few enough to stay in the first-level cache
ALL: Indices = np.empty(0, np.int64)  # rows or columns, in their own order

_BUCKETS = 256
_TASKS = 16  # few and long: threads that first write to one huge page at the same time both clear it


@inlined
def _take(points: Matrix, first: int, columns: Matrix) -> None:
    """The rows from `first` on, as columns. Past the end, the last row is repeated."""
    count, width = points.shape
    in_squares = width - width % QUAD if first + SPAN <= count else 0
    for j in range(0, in_squares, QUAD):
        for s in range(0, SPAN, QUAD):
            simd.transpose(points, (first + s, j), columns, (j, s))
    for j in range(in_squares, width):
        for s in range(SPAN):
            columns[j, s] = points[min(first + s, count - 1), j]


@inlined
def _gather(points: Matrix, rows: Indices, chosen: Indices, first: int, columns: Matrix) -> None:
    """As `_take`, for the `chosen` columns of some `rows`."""
    for s in range(SPAN):
        row, later = rows[min(first + s, len(rows) - 1)], rows[min(first + s + SPAN, len(rows) - 1)]
        for j in range(len(chosen)):
            columns[j, s] = points[np.uint64(row), np.uint64(chosen[j])]  # unsigned, so not checked for a wrap
            simd.prefetch_once(points, (later, chosen[j]))


@kernel
def _project(
    points: Matrix, rows: Indices, chosen: Indices, directions: Matrix, tiles: Stack, counter: Indices
) -> Matrix:
    """Fill the tiles of the tasks that this thread claims, and return the box of their points."""
    rank, width = directions.shape
    used, counts = np.empty((rank, width), np.uint64), np.zeros(rank, np.int64)  # an area uses its own columns only
    for d in range(rank):
        for j in range(width):
            used[d, counts[d]] = j
            counts[d] += directions[d, j] != 0

    columns, low, high = np.empty((width, SPAN)), np.full((width, LANES), np.inf), np.full((width, LANES), -np.inf)
    zeros = broadcast(0.0)  # a NaN would slip past the extremes, but not past this
    task, ahead = next_task(counter), 0 if len(rows) else SPAN  # `_gather` fetches its own
    while task < _TASKS:
        first, stop = span_of(task, _TASKS, len(tiles))
        for row in range(first * BLOCK, stop * BLOCK, SPAN):
            block, s = divmod(row, BLOCK)
            if len(rows):
                _gather(points, rows, chosen, row, columns)
            else:
                _take(points, row, columns)
            for j in range(width):
                for line in range(0, ahead, CACHE_LINE):  # later rows arrive while these are worked on
                    simd.prefetch(points, (row + 2 * SPAN, j * SPAN + line))
                below, above = load(low, (j, 0)), load(high, (j, 0))
                for offset in range(0, SPAN, LANES):
                    values = load(columns, (j, offset))
                    below, above = simd.minimum(below, values), simd.maximum(above, values)
                    zeros += 0.0 * values
                store(low, (j, 0), below)
                store(high, (j, 0), above)
            for d in range(rank):
                for line in range(0, SPAN, CACHE_LINE):  # the next block's tiles, in the order of their addresses
                    simd.prefetch(tiles, (block + 1, 0, s * rank + d * SPAN + line))
                one = two = three = broadcast(0.0)
                for k in range(counts[d]):
                    column = used[d, k]
                    one += directions[d, column] * load(columns, (column, 0))
                    two += directions[d, column] * load(columns, (column, LANES))
                    three += directions[d, column] * load(columns, (column, 2 * LANES))
                store(tiles, (block, d, s), one)
                store(tiles, (block, d, s + LANES), two)
                store(tiles, (block, d, s + 2 * LANES), three)
        task = next_task(counter)
    box = np.empty((2, width))
    for j in range(width):
        box[0, j] = simd.reduce_min(load(low, (j, 0)))
        box[1, j] = simd.reduce_max(load(high, (j, 0))) + simd.reduce_add(zeros)
    return box


def project(
    points: Matrix, directions: Matrix, threads: int | None, rows: Indices = ALL, columns: Indices = ALL
) -> tuple[Stack, Matrix]:
    """Tiles indexed by block, direction and scenario; and each column's least and greatest value.

    The extremes are finite only if all the points are. The last block is padded with the last scenario.
    `rows` and `columns`, which go together, choose a part of the points.
    """
    count = len(rows) or len(points)
    tiles = simd.aligned((-(-count // BLOCK), len(directions), BLOCK))
    boxes = run_parallel(_project, (points, rows, columns, directions, tiles), count * directions.shape[1], threads)
    return tiles, reduce(hull, boxes)


@kernel
def order_along(tiles: Stack, first: int, direction: Vector, count: int) -> Indices:
    """A counting sort of the scenarios by their height along a `direction` in the tiles' rows from `first` on."""
    heights, low, high = np.empty(len(tiles) * BLOCK), broadcast(np.inf), broadcast(-np.inf)
    for s in range(0, len(heights), LANES):
        height = broadcast(0.0)
        for d in range(len(direction)):
            height += direction[d] * load(tiles, (s // BLOCK, first + d, s % BLOCK))
        store(heights, s, height)
        low, high = simd.minimum(low, height), simd.maximum(high, height)
    lowest, highest = simd.reduce_min(low), simd.reduce_max(high)

    buckets, places, order = np.empty(count, np.uint8), np.zeros(_BUCKETS + 1, np.uint64), np.empty(count, np.int64)
    for s in range(count):
        share = (heights[s] - lowest) / (highest - lowest)  # NaN if all are level
        buckets[s] = share * (_BUCKETS - 1) if share > 0 else 0
    for bucket in buckets:
        places[bucket + 1] += 1
    for k in range(_BUCKETS):
        places[k + 1] += places[k]
    for s, bucket in enumerate(buckets):
        order[places[bucket]] = s
        places[bucket] += 1
    return order
