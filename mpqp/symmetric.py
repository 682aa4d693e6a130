"""Many small positive definite matrices side by side. Each is a column, which holds its lower triangle row by row.

Their number is a multiple of `LANES`. That many are worked on at a time, so that sums stay in registers.
"""

import numpy as np

from mpqp.arrays import Matrix, Vector
from mpqp.jit import inlined, kernel
from mpqp.simd import LANES, Lanes, broadcast, load, reduce_add, store

_LEAST_PIVOT = 1e-14  # of the diagonal: anything less is rounding
_RIDGE = 1e-10


@inlined
def _entry(i: int, j: int) -> int:
    return i * (i + 1) // 2 + j


@inlined
def _dot(left: Matrix, a: tuple[int, int], right: Matrix, b: tuple[int, int], count: int) -> Lanes:
    """The sum of `count` products, down from `left[a]` and `right[b]`."""
    total = broadcast(0.0)
    for k in range(count):
        total += load(left, (a[0] + k, a[1])) * load(right, (b[0] + k, b[1]))
    return total


@kernel
def factorise(packed: Matrix, size: int) -> None:
    """Replace each matrix by its Cholesky factor, with the reciprocals of the diagonal in its place."""
    pivots = np.empty(LANES)
    for s in range(0, packed.shape[1], LANES):
        for i in range(size):
            row, diagonal = (_entry(i, 0), s), _entry(i, i)
            for j in range(i):
                rest = load(packed, (_entry(i, j), s)) - _dot(packed, row, packed, (_entry(j, 0), s), j)
                store(packed, (_entry(i, j), s), rest * load(packed, (_entry(j, j), s)))
            store(pivots, 0, load(packed, (diagonal, s)) - _dot(packed, row, packed, row, i))
            for lane in range(LANES):
                ridge = _LEAST_PIVOT * packed[diagonal, s + lane] + _RIDGE
                pivots[lane] = 1 / np.sqrt(max(pivots[lane], 0.0) + ridge)
            store(packed, (diagonal, s), load(pivots, 0))


@kernel
def solve(factors: Matrix, vectors: Matrix) -> None:
    """Replace each column of `vectors` by the solution of its system."""
    size = len(vectors)
    for s in range(0, factors.shape[1], LANES):
        for i in range(size):
            rest = load(vectors, (i, s)) - _dot(factors, (_entry(i, 0), s), vectors, (0, s), i)
            store(vectors, (i, s), rest * load(factors, (_entry(i, i), s)))
        for i in range(size - 1, -1, -1):
            rest = load(vectors, (i, s))
            for k in range(i + 1, size):
                rest -= load(factors, (_entry(k, i), s)) * load(vectors, (k, s))
            store(vectors, (i, s), rest * load(factors, (_entry(i, i), s)))


@kernel
def sum_of_inverses(factors: Matrix, size: int, weights: Vector) -> tuple[Matrix, Matrix]:
    """Their weighted sum, and each one's diagonal."""
    total, diagonals = np.zeros((size, size)), np.empty((size, len(weights)))
    columns = np.empty((size * size, LANES))  # of the factors' inverses, one under another
    for s in range(0, len(weights), LANES):
        for j in range(size):
            top = j * size + j  # its entries above the diagonal are 0, and never read
            for i in range(j, size):
                rest = (1.0 if i == j else 0.0) - _dot(factors, (_entry(i, j), s), columns, (top, 0), i - j)
                store(columns, (j * size + i, 0), rest * load(factors, (_entry(i, i), s)))
            for i in range(j + 1):
                entry = _dot(columns, (i * size + j, 0), columns, (top, 0), size - j)
                total[i, j] = total[j, i] = total[i, j] + reduce_add(load(weights, s) * entry)
            store(diagonals, (j, s), entry)
    return total, diagonals
