"""What HiGHS says of the feasible set. Its tolerance is absolute, so it gets the equilibrated rows."""

from typing import Any

import numpy as np

from mpqp.arrays import Matrix, Vector
from mpqp.errors import InfeasibleError
from mpqp.parameters import ParameterSet
from mpqp.problem import ParametricQP


def is_feasible(problem: ParametricQP, theta: Vector) -> bool:
    """Whether some `x` meets the bounds and the hard rows at `theta`."""
    return bool(_minimise(problem, ParameterSet.box(theta, theta), 0 * theta).success)


def extreme_parameters(problem: ParametricQP, domain: ParameterSet) -> Matrix:
    """Feasible parameters, as rows: the furthest along each axis, and one more. Raises `InfeasibleError` if none is."""
    axes, extremes = np.eye(problem.n_parameters), []
    for way in (*axes, *-axes, axes.sum(axis=0)):
        if not (found := _minimise(problem, domain, way)).success:
            raise InfeasibleError("the problem is infeasible throughout the parameter set")
        extremes.append(found.x[problem.n_variables :])
    return np.asarray(np.clip(extremes, domain.lower, domain.upper))


def _minimise(problem: ParametricQP, domain: ParameterSet, cost: Vector) -> Any:
    """An LP in `x` and `theta`, of which only `theta` has a cost."""
    from scipy.optimize import LinearConstraint, milp

    qp, n = problem.scaled, problem.n_variables
    hard, moving, unit = np.isinf(problem.penalty), qp.moving, np.eye(n)[qp.moving]
    constraints = [
        LinearConstraint(qp.columns.T[hard], qp.lower[n:][hard], qp.upper[n:][hard]),
        LinearConstraint(np.c_[unit, -qp.gains[:, 1]], qp.lower[moving], np.inf),
        LinearConstraint(np.c_[unit, -qp.gains[:, 2]], -np.inf, qp.upper[moving]),
        LinearConstraint(np.pad(domain.normals, ((0, 0), (n, 0))), -np.inf, domain.offsets),
    ]
    lower, upper = np.r_[qp.lower[:n], domain.lower], np.r_[qp.upper[:n], domain.upper]
    lower[moving], upper[moving] = -np.inf, np.inf
    return milp(np.r_[np.zeros(n), cost], constraints=constraints, bounds=(lower, upper))
