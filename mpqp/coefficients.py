"""The arrays that define a parametric QP."""

from dataclasses import dataclass

import numpy as np

from mpqp.arrays import Matrix, Vector


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The fields of `ParametricQP`, which says what they mean."""

    hessian: Matrix
    cost: Vector
    cost_gain: Matrix
    constant: float
    rows: Matrix
    row_gain: Matrix
    row_lower: Vector
    row_upper: Vector
    penalty: Vector
    lower: Vector
    lower_gain: Matrix
    upper: Vector
    upper_gain: Matrix

    @property
    def n_variables(self) -> int:
        """The length of `x`."""
        return len(self.cost)

    @property
    def n_rows(self) -> int:
        """The number of rows, hard and soft."""
        return len(self.rows)

    @property
    def n_parameters(self) -> int:
        """The length of `theta`."""
        return int(self.row_gain.shape[1])


def unit_diagonal(hessian: Matrix) -> Matrix:
    """`hessian` with the units of the variables divided out, so that its rank can be judged."""
    root = np.sqrt(hessian.diagonal())
    root[root == 0] = 1.0
    return np.asarray(hessian / root / root[:, None])
