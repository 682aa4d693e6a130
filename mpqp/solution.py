"""Solutions at single parameter points."""

import logging
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mpqp.arrays import Indices, Matrix, States, Vector
from mpqp.errors import InfeasibleError, ProblemError, UnboundedError
from mpqp.pivoting import INFEASIBLE, OPTIMAL, UNBOUNDED
from mpqp.problem import ParametricQP
from mpqp.sweep import NO_PARAMETERS, Sweep, sweep

logger = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True, eq=False)
class Solution:
    """An optimum. `dual` holds the bounds' duals, then the rows', in the caller's own scale.

    A dual is positive where an upper limit binds and negative where a lower one does.
    """

    primal: Vector
    dual: Vector
    value: float
    active_set: States | None  # a state per constraint; None from a solver that identifies none

    def gradient(self, problem: ParametricQP) -> Vector:
        """The derivative of the optimal value in the parameters."""
        bounds, rows = np.split(self.dual, [problem.n_variables])
        moved = np.maximum(bounds, 0) @ problem.upper_gain + np.minimum(bounds, 0) @ problem.lower_gain
        return np.asarray(rows @ problem.row_gain + self.primal @ problem.cost_gain - moved)


def solve(problem: ParametricQP, theta: ArrayLike = (), *, start: States | None = None) -> Solution:
    """The optimum at `theta`. An earlier solution's active set as `start` saves pivots."""
    point = np.array(theta, dtype=float, ndmin=1)
    if point.shape != (problem.n_parameters,) or not np.isfinite(point).all():
        raise ProblemError(f"theta must be {problem.n_parameters} finite numbers, not {theta!r}")
    found = solve_many(problem, point[None], None if start is None else as_active_set(problem, start))
    active_set = found.states[0] if found.status[0] == OPTIMAL else None
    return Solution(found.primal[0], found.dual[0], float(found.value[0]), active_set)


def solve_many(
    problem: ParametricQP, thetas: Matrix, start: States | None = None, parameters: Indices = NO_PARAMETERS
) -> Sweep:
    """Solve at every row of `thetas`. Where pivoting fails, a second solver answers, without a hessian."""
    qp = problem.scaled
    found = sweep(qp, thetas, qp.start if start is None else start, parameters)
    found.value[:] += problem.constant
    for point in np.flatnonzero(found.status != OPTIMAL):
        from mpqp.direct import DirectSolver

        theta, status = thetas[point], found.status[point]
        if status == INFEASIBLE and not is_feasible(problem, theta):
            raise InfeasibleError(f"no x meets the constraints at theta = {theta}")
        if status == UNBOUNDED:
            raise UnboundedError(f"the objective has no minimum at theta = {theta}")
        logger.info("pivoting failed at theta = %s, so a second solver takes over", theta)
        second = DirectSolver(problem, "clarabel").solve(theta)
        found.primal[point], found.dual[point], found.value[point] = second.primal, second.dual, second.value
        found.excess[point] = problem.excess(second.primal, theta)[np.isfinite(problem.penalty)].sum()
        found.gradient[point] = second.gradient(problem)[parameters]
    return found


def is_feasible(problem: ParametricQP, theta: Vector) -> bool:
    """Whether HiGHS finds a point that meets the bounds and the hard rows."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    hard, shift = np.isinf(problem.penalty), problem.row_gain @ theta
    lower, upper = problem.lower + problem.lower_gain @ theta, problem.upper + problem.upper_gain @ theta
    rows = LinearConstraint(problem.rows[hard], (problem.row_lower - shift)[hard], (problem.row_upper - shift)[hard])
    return bool(milp(np.zeros(len(lower)), constraints=rows, bounds=Bounds(lower, upper)).success)


def as_active_set(problem: ParametricQP, states: ArrayLike) -> States:
    """`states`, once it is known to be safe for a kernel."""
    qp, given = problem.scaled, np.asarray(states)
    if given.shape != qp.start.shape or given.dtype.kind != "i" or np.abs(given.astype(int)).max() > 2:
        raise ProblemError(f"an active set is {len(qp.start)} whole numbers from -2 to 2")
    impossible = (given != 0) & np.isinf(np.where(given > 0, qp.upper, qp.lower))
    impossible |= (np.abs(given) == 2) & np.isinf(qp.penalty)
    if impossible.any():
        raise ProblemError(f"constraint {np.argmax(impossible)} has no such state")
    return given.astype(np.int8)
