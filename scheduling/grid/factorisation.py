"""A sparse LU factorisation, with solves that touch only the part of a large network that they need."""

import threading
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu, spsolve_triangular

from mpqp.arrays import Indices, Matrix

_COLUMNS = 64  # that are solved for at one time
_WORTHWHILE = 200_000  # unknowns times columns; with fewer, finding the path takes longer than it saves


class Factorisation:
    """Of a matrix whose pattern is symmetric. Raises `RuntimeError` if it is singular. Threads may share one."""

    def __init__(self, matrix: sparse.csc_array) -> None:
        symmetric = {"SymmetricMode": True}  # or the same ordering factorises 25 times slower at 70,000 buses
        self._lu, self._lock = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.1, options=symmetric), threading.Lock()

    def solve(self, right: Matrix) -> Matrix:
        with self._lock:
            return np.asarray(self._lu.solve(right))

    def between(self, left: sparse.csr_array, right: Matrix | sparse.csc_array) -> Matrix:
        """`left @ inverse @ right`."""
        size, count = right.shape
        if not isinstance(right, np.ndarray) and size * count >= _WORTHWHILE:
            path = self._path(np.r_[self._lu.perm_r[right.indices], self._lu.perm_c[left.indices]])
            if 0 < len(path) < size / 2:
                return self._along(path, left, right)
        found = np.empty((left.shape[0], count))
        for first in range(0, count, _COLUMNS):
            some = right[:, first : first + _COLUMNS]
            found[:, first : first + _COLUMNS] = left @ self.solve(
                some if isinstance(some, np.ndarray) else some.toarray()
            )
        return found

    def _path(self, pivots: Indices) -> Indices:
        """These pivots, and all the later ones that their elimination touches: Tinney's factorisation path."""
        steps = dijkstra(self._touches, indices=np.unique(pivots), unweighted=True, min_only=True)
        return np.flatnonzero(np.isfinite(steps))

    def _along(self, path: Indices, left: sparse.csr_array, right: sparse.csc_array) -> Matrix:
        """Off the path, the forward substitution has only zeros, and the backward one nothing that is wanted."""
        lower, upper = (factor[:, path][path] for factor in (self._lu.L, self._lu.U))
        rows, columns = (np.argsort(order)[path] for order in (self._lu.perm_r, self._lu.perm_c))
        halfway = spsolve_triangular(lower, right[rows].toarray(), unit_diagonal=True)
        return np.asarray(left[:, columns] @ spsolve_triangular(upper, halfway, lower=False))

    @cached_property
    def _touches(self) -> sparse.csr_array:
        return sparse.csr_array(abs(self._lu.L.T) + abs(self._lu.U))
