"""One pass over the scenarios that finds their range and projects them, laid out for vector tests."""

import numpy as np

from mpqp.arrays import Matrix, Stack, Vector
from mpqp.jit import kernel, routine
from regions_cache.threads import share

BLOCK = 288  # scenarios; a power of two would map a block's rows to the same cache sets
TASK = 48  # the fewest blocks that are worth a thread's while
_FOLD = 16  # scenarios side by side in the search for extremes, to fill the vector registers


@routine
def _widen(values: Matrix, low: Vector, high: Vector) -> float:
    """Fold rows, three at a time, into running extremes. A NaN would slip past them, but not past the sum."""
    total = 0.0
    for row in range(len(values) // 3):
        for j in range(len(low)):
            a, b, c = values[3 * row, j], values[3 * row + 1, j], values[3 * row + 2, j]
            low[j] = min(min(a, b), min(c, low[j]))
            high[j] = max(max(a, b), max(c, high[j]))
            total += a + b + c
    return total


@kernel
def _project(points: Matrix, transposed: Matrix, tiles: Stack, boxes: Stack, first: int, stop: int) -> None:
    width, total = points.shape[1], 0.0
    low, high = np.full(_FOLD * width, np.inf), np.full(_FOLD * width, -np.inf)
    for block in range(len(tiles) * first // len(boxes), len(tiles) * stop // len(boxes)):
        rows = points[block * BLOCK : (block + 1) * BLOCK]
        if len(rows) < BLOCK:
            padded = np.empty((BLOCK, width))
            for s in range(BLOCK):
                for j in range(width):
                    padded[s, j] = rows[min(s, len(rows) - 1), j]
            rows = padded
        total += _widen(rows.reshape(BLOCK // _FOLD, _FOLD * width), low, high)
        if transposed.size:
            np.dot(transposed.T, rows.T, tiles[block])
    for task in range(first, stop):
        for j in range(width):
            least, most = np.inf, -np.inf
            for fold in range(_FOLD):
                least, most = min(least, low[fold * width + j]), max(most, high[fold * width + j])
            boxes[task, 0, j], boxes[task, 1, j] = least, np.nan if np.isnan(total) else most


def project(points: Matrix, directions: Matrix, threads: int | None) -> tuple[Stack, Matrix]:
    """Tiles indexed by block, direction and scenario; and each column's least and greatest value.

    The extremes are finite only if all the points are. The last block is padded with the last scenario.
    """
    blocks = -(-len(points) // BLOCK)
    tiles = np.empty((blocks, len(directions), BLOCK))
    boxes = np.empty((max(blocks // TASK, 1), 2, points.shape[1]))
    transposed = np.ascontiguousarray(directions.T)  # BLAS has its fast small kernels for this order
    share(lambda first, stop: _project(points, transposed, tiles, boxes, first, stop), len(boxes), threads)
    return tiles, boxes[0] if len(boxes) == 1 else np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])
