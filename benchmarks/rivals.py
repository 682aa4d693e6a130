"""Re-solving each scenario, at its best.

Each rival is told beforehand which lines and which relief come into play, and carries no others. Setting
up is left out of its time.
"""

import time
from dataclasses import dataclass

import daqp
import numpy as np
import osqp
import qpsolvers
from scipy import sparse

from mpqp.arrays import Matrix, Vector
from mpqp.solution import solve_many
from scheduling.areas.area import AreaModel

CURVATURE = 1e-3  # $/MWh across a flat block: DAQP is several times slower without some


@dataclass(frozen=True)
class Screened:
    """One area over some scenarios: `lower + lower_gain @ theta <= [x, rows @ x] <= upper + upper_gain @ theta`."""

    curvature: Vector
    cost: Vector
    constant: float
    rows: Matrix
    lower: Vector
    upper: Vector
    lower_gain: Matrix
    upper_gain: Matrix
    thetas: Matrix
    n_sources: int

    def limits(self) -> tuple[Matrix, Matrix]:
        return self.lower + self.thetas @ self.lower_gain.T, self.upper + self.thetas @ self.upper_gain.T

    def prices(self, row_duals: Matrix) -> Vector:
        return -row_duals.mean(axis=0) @ self.upper_gain[len(self.cost) :, self.n_sources :]


def screen(model: AreaModel, scenarios: Matrix, flows: Vector) -> Screened:
    problem, n = model.problem, model.problem.n_variables
    own = scenarios[:, model.columns] if len(model.columns) else np.empty((1, 0))
    thetas = np.hstack([own, np.tile(model.exports(flows), (len(own), 1))])
    states = np.vstack([solve_many(problem, part).states for part in np.array_split(thetas, -(-len(own) // 2000))])
    rows = np.flatnonzero(states[:, n:].any(axis=0))
    variables = np.flatnonzero(np.isfinite(problem.upper) | (states[:, :n] == 0).any(axis=0))
    over, under = ((states[:, n + rows] == state).any(axis=0) for state in (2, -2))
    slacks, identity = over.sum() + under.sum(), np.eye(len(rows))

    def stacked(of_variables: Matrix, of_slacks: float, of_rows: Matrix) -> Matrix:
        padding = np.full((slacks, *of_variables.shape[1:]), of_slacks)
        return np.concatenate([of_variables[variables], padding, of_rows[rows]])

    return Screened(
        curvature=np.r_[problem.hessian.diagonal()[variables], np.zeros(slacks)],
        cost=np.r_[problem.cost[variables], problem.penalty[rows][over], problem.penalty[rows][under]],
        constant=problem.constant,
        rows=np.hstack([problem.rows[rows][:, variables], -identity[:, over], identity[:, under]]),
        lower=stacked(problem.lower, 0.0, problem.row_lower),
        upper=stacked(problem.upper, np.inf, problem.row_upper),
        lower_gain=stacked(problem.lower_gain, 0.0, -problem.row_gain),
        upper_gain=stacked(problem.upper_gain, 0.0, -problem.row_gain),
        thetas=thetas,
        n_sources=len(model.columns),
    )


def warm_daqp(area: Screened) -> tuple[float, Vector]:
    """Seconds, and the expected prices."""
    n = len(area.cost)
    lower, upper = (np.clip(limit, -1e30, 1e30) for limit in area.limits())
    width = np.clip(upper[:, :n].max(axis=0), 1.0, 100.0)  # any flatter, and DAQP cycles
    sense = np.where((lower[0] == upper[0]) & (np.arange(len(area.lower)) >= n), 5, 0).astype(np.intc)
    hessian, model = np.diag(np.where(area.curvature > 0, area.curvature, CURVATURE / width)), daqp.Model()
    model.setup(hessian, area.cost, area.rows, upper[0], lower[0], sense)
    model.settings = {"cycle_tol": 1_000}  # by default it gives up on some of the larger areas
    duals, began = [], time.perf_counter()
    for low, high in zip(lower, upper, strict=True):
        model.update(bupper=high, blower=low)
        _, _, flag, info = model.solve()
        if flag < 1:
            raise RuntimeError(f"DAQP failed with flag {flag}")
        duals.append(info["lam"])
    return time.perf_counter() - began, area.prices(np.array(duals)[:, n:])


_OSQP = {"eps_abs": 1e-7, "eps_rel": 1e-7, "polishing": True, "verbose": False, "max_iter": 100_000}


def warm_osqp(area: Screened) -> tuple[float, Vector]:
    n, (lower, upper), solver = len(area.cost), area.limits(), osqp.OSQP()
    rows = sparse.csc_matrix(np.vstack([np.eye(n), area.rows]))
    solver.setup(sparse.csc_matrix(np.diag(area.curvature)), area.cost, rows, lower[0], upper[0], **_OSQP)
    duals, began = [], time.perf_counter()
    for low, high in zip(lower, upper, strict=True):
        solver.update(l=low, u=high)
        duals.append(solver.solve(raise_error=True).y[n:].copy())
    return time.perf_counter() - began, area.prices(np.array(duals))


def cold_osqp(area: Screened) -> tuple[float, Vector]:
    """Through qpsolvers, as a first script would."""
    n, hessian = len(area.cost), sparse.csc_matrix(np.diag(area.curvature))
    over, under = (np.flatnonzero(np.isfinite(limit[n + 1 :])) + 1 for limit in (area.upper, area.lower))
    lines, balance = (
        sparse.csc_matrix(np.vstack([area.rows[over], -area.rows[under]])),
        sparse.csc_matrix(area.rows[:1]),
    )
    duals, began = np.zeros((len(area.thetas), len(area.rows))), time.perf_counter()
    for dual, low, high in zip(duals, *area.limits(), strict=True):
        limits = np.r_[high[n + over], -low[n + under]]
        inequalities = (lines, limits) if len(limits) else (None, None)
        problem = qpsolvers.Problem(hessian, area.cost, *inequalities, balance, high[n : n + 1], low[:n], high[:n])
        found = qpsolvers.solve_problem(problem, "osqp", raise_error=True, **_OSQP)
        dual[0], dual[over] = found.y[0], found.z[: len(over)]
        dual[under] -= found.z[len(over) :]
    return time.perf_counter() - began, area.prices(duals)
