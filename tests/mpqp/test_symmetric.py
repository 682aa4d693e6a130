"""Small matrices side by side, against LAPACK one at a time."""

import numpy as np
import pytest

from mpqp import symmetric
from mpqp.simd import LANES


@pytest.mark.parametrize("size", [1, 2, 7, 30])
def test_solutions_and_inverses_are_those_of_each_matrix(size):
    random, count = np.random.default_rng(size), 3 * LANES
    roots = random.standard_normal((count, size, size + 4))
    matrices, vectors, weights = roots @ roots.transpose(0, 2, 1), random.random((size, count)), random.random(count)
    inverses, factors = np.linalg.inv(matrices), matrices[:, *np.tril_indices(size)].T.copy()

    symmetric.factorise(factors, size)
    symmetric.solve(factors, solutions := vectors.copy())
    total, diagonals = symmetric.sum_of_inverses(factors, size, weights)

    np.testing.assert_allclose(solutions, np.einsum("sij,js->is", inverses, vectors), atol=1e-7)
    np.testing.assert_allclose(total, np.tensordot(weights, inverses, 1), atol=1e-7)
    np.testing.assert_allclose(diagonals, np.einsum("sii->is", inverses), rtol=1e-7)
