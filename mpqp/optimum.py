"""The optimum at one parameter point, whichever solver found it."""

from dataclasses import dataclass

import numpy as np

from mpqp.arrays import States, Vector
from mpqp.problem import ParametricQP


@dataclass(frozen=True, slots=True, eq=False)
class Solution:
    """An optimum: `primal` is `x`, and `dual` holds the bounds' duals, then the rows', in the caller's own scale.

    A dual is positive where an upper limit binds and negative where a lower one does.
    """

    primal: Vector
    dual: Vector
    value: float
    active_set: States | None  # a state per constraint; None from a solver that identifies none

    def gradient(self, problem: ParametricQP) -> Vector:
        """The derivative of the optimal value in each parameter of the `problem` that was solved."""
        bounds, rows = np.split(self.dual, [problem.n_variables])
        moved = np.maximum(bounds, 0) @ problem.upper_gain + np.minimum(bounds, 0) @ problem.lower_gain
        return np.asarray(rows @ problem.row_gain + self.primal @ problem.cost_gain - moved)
