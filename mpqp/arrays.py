"""Names for the shapes that numpy's types leave unsaid, and the reading of a caller's arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mpqp.errors import ProblemError

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Stack: TypeAlias = NDArray[np.float64]  # matrices along the first axis
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
States: TypeAlias = NDArray[np.int8]


def dense(given: Any) -> Any:
    """`given`, or its dense form if it is one of scipy's sparse matrices."""
    return given.toarray() if hasattr(given, "toarray") else given


def as_vector(name: str, given: ArrayLike, length: int) -> Vector:
    """`given` as `length` finite numbers. Any other shape would broadcast, so it raises `ProblemError`."""
    vector = np.array(dense(given), dtype=float, ndmin=1)
    if vector.shape != (length,):
        raise ProblemError(f"{name} must be {length} finite numbers, not of shape {vector.shape}")
    if not np.isfinite(vector).all():
        raise ProblemError(f"{name} must be {length} finite numbers, not {vector}")
    return vector
