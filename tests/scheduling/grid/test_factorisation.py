"""Solves along a factorisation path, against a dense inverse."""

import numpy as np
import pytest
from scipy import sparse

from scheduling.grid import factorisation
from scheduling.grid.factorisation import Factorisation


@pytest.mark.parametrize("zeros", [0, 30], ids=["definite", "with pivots off the diagonal"])
@pytest.mark.parametrize("seed", range(4))
def test_a_solve_along_the_path_is_that_of_the_whole_matrix(seed, zeros, monkeypatch):
    rng, size = np.random.default_rng(seed), 400
    ends = np.r_[np.arange(1, size), rng.integers(1, size, 100)]
    links = sparse.coo_array((rng.uniform(1, 9, len(ends)), (ends, (ends - rng.integers(1, 9, len(ends))).clip(0))))
    links.resize(size, size)
    links = (links + links.T).toarray()
    matrix = np.diag(links.sum(axis=0) + 1) - links
    matrix[(rigid := np.arange(zeros) * 13), rigid] = 0.0
    left, right = np.zeros((5, size)), np.zeros((size, 7))
    left[:, 40:46], right[43:52] = rng.normal(size=(5, 6)), rng.normal(size=(9, 7))

    monkeypatch.setattr(factorisation, "_WORTHWHILE", 0)
    monkeypatch.delattr(Factorisation, "solve")
    found = Factorisation(sparse.csc_array(matrix)).between(sparse.csr_array(left), sparse.csc_array(right))
    assert found == pytest.approx(left @ np.linalg.inv(matrix) @ right, abs=1e-10)
