"""The set over which the parameters range."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mpqp.arrays import Matrix, Vector, as_vector, dense
from mpqp.errors import ProblemError
from mpqp.problem import ParametricQP


@dataclass(frozen=True, slots=True, eq=False)
class ParameterSet:
    """The points of the box from `lower` to `upper` with `normals @ theta <= offsets`."""

    lower: Vector
    upper: Vector
    normals: Matrix
    offsets: Vector

    @classmethod
    def box(cls, lower: ArrayLike, upper: ArrayLike) -> "ParameterSet":
        """The box with these corners. Raises `ProblemError` if it is empty or unbounded."""
        low, high = np.array(lower, dtype=float, ndmin=1), np.array(upper, dtype=float, ndmin=1)
        if low.ndim != 1 or low.shape != high.shape:
            raise ProblemError(f"the box's corners have shapes {low.shape} and {high.shape}")
        bounded = np.isfinite(low) & np.isfinite(high)
        if not bounded.all():
            raise ProblemError(f"the parameter set is unbounded: give parameter {np.argmin(bounded)} limits")
        if (low > high).any():
            raise ProblemError(f"the parameter set is empty: parameter {np.argmax(low > high)} has no room")
        return cls(low, high, np.empty((0, len(low))), np.empty(0))

    @classmethod
    def polytope(cls, normals: ArrayLike, offsets: ArrayLike) -> "ParameterSet":
        """The points with `normals @ theta <= offsets`. Raises `ProblemError` if they are none, or unbounded."""
        from scipy.optimize import linprog

        rows, limits = np.array(dense(normals), dtype=float), np.array(dense(offsets), dtype=float)
        if rows.ndim != 2 or limits.shape != rows.shape[:1] or not np.isfinite(np.c_[rows, limits]).all():
            raise ProblemError("a polytope needs a finite matrix of normals, with one offset for each row")

        def support(direction: Vector) -> float:
            found = linprog(-direction, rows, limits, bounds=(None, None))
            return -found.fun if found.success else np.inf

        axes = np.eye(rows.shape[1])
        if support(0 * axes[0]) == np.inf:
            raise ProblemError("the parameter set is empty")
        box = cls.box([-support(-axis) for axis in axes], [support(axis) for axis in axes])
        return cls(box.lower, box.upper, rows, limits)

    @property
    def centre(self) -> Vector:
        """The middle of the box."""
        return (self.lower + self.upper) / 2

    @property
    def radius(self) -> Vector:
        """Half the box's width in each parameter."""
        return (self.upper - self.lower) / 2

    def contains(self, theta: ArrayLike, tolerance: float = 1e-9) -> bool:
        """Whether `theta` breaks no limit by more than `tolerance`. Raises `ProblemError` for a wrong shape."""
        theta = as_vector("theta", theta, len(self.lower))
        in_box = ((self.lower - tolerance <= theta) & (theta <= self.upper + tolerance)).all()
        return bool(in_box and (self.normals @ theta <= self.offsets + tolerance).all())

    def check_fits(self, problem: ParametricQP) -> None:
        """Raise `ProblemError` unless `problem` has as many parameters as the set."""
        if len(self.lower) != problem.n_parameters:
            raise ProblemError(f"the problem has {problem.n_parameters} parameters, the set {len(self.lower)}")


def hull(one: Matrix, other: Matrix) -> Matrix:
    """The least box that holds two others. A box is its lower and upper corners."""
    return np.array([np.minimum(one[0], other[0]), np.maximum(one[1], other[1])])
