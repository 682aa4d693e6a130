"""Solving through qpsolvers: the second opinion, which shares no numerics with the pivoting method."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import qpsolvers
from scipy import sparse

from mpqp.arrays import Mask, Matrix, Vector
from mpqp.errors import NumericalError, ProblemError
from mpqp.optimum import Solution
from mpqp.problem import ParametricQP

SETTINGS: dict[str, dict[str, Any]] = {
    "osqp": {"eps_abs": 1e-7, "eps_rel": 1e-7, "polishing": True, "max_iter": 20_000, "raise_error": False},
    "clarabel": {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-12, "tol_feas": 1e-11},
    "daqp": {"primal_tol": 1e-8},
}
_DENSE = {"daqp"}
_RESIDUAL = 1e-7


@dataclass(frozen=True, slots=True, eq=False)
class StandardForm:
    """The problem on some of its rows, with a variable for each side on which a soft row can be exceeded."""

    hessian: Matrix
    rows: Matrix
    penalty: Vector  # the cost of the added variables, which follow the problem's own

    @classmethod
    def of(cls, problem: ParametricQP, chosen: Mask) -> "StandardForm":
        penalty, identity = problem.penalty[chosen], np.eye(chosen.sum())
        over = np.isfinite(penalty) & np.isfinite(problem.row_upper[chosen])
        under = np.isfinite(penalty) & np.isfinite(problem.row_lower[chosen])
        return cls(
            hessian=np.pad(problem.hessian, (0, over.sum() + under.sum())),
            rows=np.hstack([problem.rows[chosen], -identity[:, over], identity[:, under]]),
            penalty=np.concatenate([penalty[over], penalty[under]]),
        )


class DirectSolver:
    """Solves from scratch at each point. Soft rows join once a solution has violated them.

    An answer with poor residuals is never returned: the other solvers are tried, then NumericalError raised.
    """

    def __init__(self, problem: ParametricQP, solver: str = "osqp") -> None:
        if solver not in SETTINGS:
            raise ProblemError(f"unknown solver {solver!r}: choose from {', '.join(SETTINGS)}")
        self.problem = problem
        self.solvers = list(dict.fromkeys([solver, "clarabel", "daqp"]))
        self.watched: Mask = np.isinf(problem.penalty)

    def solve(self, theta: Vector) -> Solution:
        while True:
            watched = self.watched
            attempts = (self._attempt(solver, watched, theta) for solver in self.solvers)
            found = next(filter(None, attempts), None)
            if found is None:
                if watched.all():
                    raise NumericalError(f"none of {', '.join(self.solvers)} solved the QP at theta = {theta}")
                self.watched = np.ones_like(watched)
                continue
            excess = np.where(watched, 0.0, self.problem.excess(found.primal, theta))
            if excess.max(initial=0.0) <= 0:
                return found
            self.watched = watched | (excess >= excess.max() / 4)

    def _attempt(self, solver: str, watched: Mask, theta: Vector) -> Solution | None:
        problem, n = self.problem, self.problem.n_variables
        form = StandardForm.of(problem, watched)
        added, shift = len(form.penalty), problem.row_gain[watched] @ theta
        # Bounds go in as rows, because solvers disagree on the signs of their duals.
        rows = np.vstack([np.eye(n + added), form.rows])
        lower = np.r_[problem.lower + problem.lower_gain @ theta, np.zeros(added), problem.row_lower[watched] - shift]
        upper = np.r_[
            problem.upper + problem.upper_gain @ theta,
            np.full(added, np.inf),
            problem.row_upper[watched] - shift,
        ]
        cost = np.r_[problem.cost + problem.cost_gain @ theta, form.penalty]
        equal = lower == upper
        above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
        matrix = np.asarray if solver in _DENSE else sparse.csc_matrix
        standard = qpsolvers.Problem(
            matrix(form.hessian),
            cost,
            matrix(np.vstack([rows[above], -rows[below]])),
            np.r_[upper[above], -lower[below]],
            matrix(rows[equal]),
            upper[equal],
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the residuals below are the verdict
            answer = qpsolvers.solve_problem(standard, solver, **SETTINGS[solver])
        if not answer.found:
            return None

        x, dual = answer.x, np.zeros(len(rows))
        dual[equal] = answer.y
        dual[above] += answer.z[: above.sum()]
        dual[below] -= answer.z[above.sum() :]
        activity, force = rows @ x, form.hessian @ x + cost
        size, price = 1 + np.abs(x).max(), 1 + np.abs(force).max()
        distance = np.nan_to_num(np.where(dual > 0, upper - activity, activity - lower), posinf=size)
        residuals = (
            np.maximum(activity - upper, lower - activity).max() / size,
            np.abs(force + dual @ rows).max() / price,
            np.abs(dual * distance).sum() / (1 + np.abs(force) @ np.abs(x)),
        )
        if not np.max(residuals) <= _RESIDUAL:
            return None
        duals = np.zeros(n + problem.n_rows)
        duals[:n], duals[n:][watched] = dual[:n], dual[n + added :]
        return Solution(x[:n], duals, problem.objective(x[:n], theta), None)
