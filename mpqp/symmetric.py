"""Many small positive definite matrices side by side. Each is a column, which holds its lower triangle row by row."""

import numpy as np

from mpqp.arrays import Matrix, Vector
from mpqp.jit import inlined, kernel

_LEAST_PIVOT = 1e-14  # of the diagonal: anything less is rounding
_RIDGE = 1e-10


@inlined
def _entry(i: int, j: int) -> int:
    return i * (i + 1) // 2 + j


@inlined
def _subtract_product(total: Vector, left: Vector, right: Vector) -> None:
    for s in range(len(total)):
        total[s] -= left[s] * right[s]


@inlined
def _scale(values: Vector, factors: Vector) -> None:
    for s in range(len(values)):
        values[s] *= factors[s]


@kernel
def factorise(packed: Matrix, size: int) -> None:
    """Replace each matrix by its Cholesky factor, with the reciprocals of the diagonal in its place."""
    ridge = np.empty(packed.shape[1])
    for i in range(size):
        pivot = packed[_entry(i, i)]
        for s in range(len(pivot)):
            ridge[s] = _LEAST_PIVOT * pivot[s] + _RIDGE
        for j in range(i):
            for k in range(j):
                _subtract_product(packed[_entry(i, j)], packed[_entry(i, k)], packed[_entry(j, k)])
            _scale(packed[_entry(i, j)], packed[_entry(j, j)])
            _subtract_product(pivot, packed[_entry(i, j)], packed[_entry(i, j)])
        for s in range(len(pivot)):
            pivot[s] = 1 / np.sqrt(max(pivot[s], 0.0) + ridge[s])


@inlined
def _forward(factors: Matrix, vectors: Matrix, first: int) -> None:
    for i in range(first, len(vectors)):
        for j in range(first, i):
            _subtract_product(vectors[i], factors[_entry(i, j)], vectors[j])
        _scale(vectors[i], factors[_entry(i, i)])


@kernel
def solve(factors: Matrix, vectors: Matrix) -> None:
    """Replace each column of `vectors` by the solution of its system."""
    _forward(factors, vectors, 0)
    for i in range(len(vectors) - 1, -1, -1):
        _scale(vectors[i], factors[_entry(i, i)])
        for j in range(i):
            _subtract_product(vectors[j], factors[_entry(i, j)], vectors[i])


@kernel
def inverse_roots(factors: Matrix, size: int, weights: Vector) -> Matrix:
    """A matrix whose product with its own transpose is the weighted sum of the inverses."""
    roots = np.zeros((size, size, len(weights)))
    for i in range(size):
        for s in range(len(weights)):
            roots[i, i, s] = np.sqrt(weights[s])
        _forward(factors, roots[i], i)
    return roots.reshape(size, -1)
