"""One pass over the scenarios that finds their range and projects them, laid out for vector tests."""

import numpy as np

from mpqp.arrays import Matrix, Stack
from mpqp.jit import inlined, kernel
from regions_cache import lanes
from regions_cache.lanes import LANES, SQUARE, load, spread, store
from regions_cache.threads import share

BLOCK = 288  # scenarios; a power of two would map a block's rows to the same cache sets
TASK = 48  # the fewest blocks that are worth a thread's while
_SPAN = 96  # scenarios in hand at one time: few enough to stay in the first-level cache
_LINE = 8  # doubles in a cache line


@inlined
def _take(points: Matrix, first: int, columns: Matrix) -> None:
    """The rows from `first` on, as columns. Past the end, the last row is repeated."""
    count, width = points.shape
    in_squares = width - width % SQUARE if first + _SPAN <= count else 0
    for s in range(0, _SPAN, SQUARE):
        for j in range(0, in_squares, SQUARE):
            lanes.transpose(points, (first + s, j), columns, (j, s))
    for j in range(in_squares, width):
        for s in range(_SPAN):
            columns[j, s] = points[min(first + s, count - 1), j]


@kernel
def _project(points: Matrix, directions: Matrix, tiles: Stack, boxes: Stack, first: int, stop: int) -> None:
    rank, width = directions.shape
    used, counts = np.empty((rank, width), np.uint64), np.zeros(rank, np.int64)  # an area uses its own columns only
    for d in range(rank):
        for j in range(width):
            used[d, counts[d]] = j
            counts[d] += directions[d, j] != 0

    columns, low, high = np.empty((width, _SPAN)), np.full((width, LANES), np.inf), np.full((width, LANES), -np.inf)
    zeros = spread(0.0)  # a NaN would slip past the extremes, but not past this
    for block in range(len(tiles) * first // len(boxes), len(tiles) * stop // len(boxes)):
        for offset in range(0, BLOCK, _SPAN):
            row = block * BLOCK + offset
            _take(points, row, columns)
            for j in range(width):
                below, above = load(low, (j, 0)), load(high, (j, 0))
                for s in range(0, _SPAN, LANES):
                    # The next rows arrive while these are worked on.
                    for line in range(0, LANES, _LINE):
                        lanes.prefetch(points, (row + _SPAN, j * _SPAN + s + line))
                    values = load(columns, (j, s))
                    below, above = lanes.smaller(below, values), lanes.larger(above, values)
                    zeros += 0.0 * values
                store(low, (j, 0), below)
                store(high, (j, 0), above)
            for d in range(rank):
                for s in range(0, _SPAN, 2 * LANES):
                    one = two = spread(0.0)
                    for k in range(counts[d]):
                        column = used[d, k]
                        one += directions[d, column] * load(columns, (column, s))
                        two += directions[d, column] * load(columns, (column, s + LANES))
                    store(tiles, (block, d, offset + s), one)
                    store(tiles, (block, d, offset + s + LANES), two)
    for task in range(first, stop):
        for j in range(width):
            boxes[task, 0, j] = lanes.least(load(low, (j, 0)))
            boxes[task, 1, j] = lanes.greatest(load(high, (j, 0))) + lanes.total(zeros)


def project(points: Matrix, directions: Matrix, threads: int | None) -> tuple[Stack, Matrix]:
    """Tiles indexed by block, direction and scenario; and each column's least and greatest value.

    The extremes are finite only if all the points are. The last block is padded with the last scenario.
    """
    blocks = -(-len(points) // BLOCK)
    tiles = np.empty((blocks, len(directions), BLOCK))
    boxes = np.empty((max(blocks // TASK, 1), 2, points.shape[1]))
    share(lambda first, stop: _project(points, directions, tiles, boxes, first, stop), len(boxes), threads)
    return tiles, boxes[0] if len(boxes) == 1 else np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])
