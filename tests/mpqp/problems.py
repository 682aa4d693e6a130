"""Problems for the tests of `mpqp`, and checks that share no numerics with it."""

import clarabel
import numpy as np
from scipy import sparse

from mpqp import ParameterSet, ParametricQP

KINDS = ["lp", "diagonal", "semidefinite", "definite"]


def memberships(partition, points, margin):
    """How many regions hold each point, with every facet moved out by `margin`."""
    return sum((points @ r.normals.T <= r.offsets + margin).all(axis=1) for r in partition.regions)


def assert_optimal(problem, solution, theta):
    """The KKT conditions, in the caller's own scale."""
    x, dual = solution.primal, solution.dual
    normals = np.r_[np.eye(len(x)), problem.rows]
    level = np.r_[x, problem.rows @ x + problem.row_gain @ theta]
    lower = np.r_[problem.lower + problem.lower_gain @ theta, problem.row_lower]
    upper = np.r_[problem.upper + problem.upper_gain @ theta, problem.row_upper]
    penalty = np.r_[np.full(len(x), np.inf), problem.penalty]
    force = problem.hessian @ x + problem.cost + problem.cost_gain @ theta
    np.testing.assert_allclose(force + dual @ normals, 0, atol=1e-7)
    assert (np.abs(dual) <= penalty + 1e-6).all()
    assert (level[dual > 1e-6] >= upper[dual > 1e-6] - 1e-6).all()
    assert (level[dual < -1e-6] <= lower[dual < -1e-6] + 1e-6).all()
    assert (dual[level > upper + 1e-6] >= penalty[level > upper + 1e-6] - 1e-6).all()
    assert (-dual[level < lower - 1e-6] >= penalty[level < lower - 1e-6] - 1e-6).all()


def random_problem(random, kind):
    n, m, p = random.integers(2, 7), random.integers(1, 7), random.integers(1, 4)
    root = {
        "lp": np.zeros((n, 1)),
        "diagonal": np.diag(random.random(n) * (random.random(n) < 0.5)),
        "semidefinite": random.normal(size=(n, n // 2)),
        "definite": random.normal(size=(n, 2 * n)),
    }[kind]
    whole = random.random() < 0.5  # small whole numbers breed ties and dependent rows
    return ParametricQP(
        hessian=root @ root.T,
        cost=random.integers(-3, 4, n),
        cost_gain=random.normal(size=(n, p)) * (random.random() < 0.3),
        rows=random.integers(-1, 2, (m, n)) if whole else random.normal(size=(m, n)),
        row_gain=random.normal(size=(m, p)),
        row_lower=-random.integers(1, 3, m) * (np.arange(m) > 0),
        row_upper=random.integers(0, 3, m),
        penalty=np.where(random.random(m) < 0.5, 5.0, np.inf),
        lower=-2,
        upper=2,
        upper_gain=random.normal(size=(n, p)) * (random.random() < 0.3),
    )


def dispatch(curvature, cost, capacity, **more):
    """Units that meet a load, which is the one parameter."""
    n = len(cost)
    balance = {"rows": np.ones((1, n)), "row_gain": [[-1.0]], "row_lower": 0, "row_upper": 0}
    return ParametricQP(hessian=np.diag(curvature), cost=cost, lower=0, upper=capacity, **balance | more)


def unit_box(p):
    return ParameterSet.box(-np.ones(p), np.ones(p))


def by_clarabel(problem, theta):
    """The optimal value and solution of a well-scaled problem, or None where it is infeasible."""
    n, soft = problem.n_variables, np.isfinite(problem.penalty)
    extra, shift = np.eye(problem.n_rows)[:, soft], problem.row_gain @ theta
    rows = np.block(
        [[problem.rows, -extra], [-problem.rows, -extra], [np.eye(n, n + soft.sum())], [-np.eye(n + soft.sum())]]
    )
    limits = np.r_[
        problem.row_upper - shift,
        shift - problem.row_lower,
        problem.upper + problem.upper_gain @ theta,
        -problem.lower - problem.lower_gain @ theta,
        np.zeros(soft.sum()),
    ]
    finite, settings = np.isfinite(limits), clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = False, 1e-10, 1e-10, 1e-10
    found = clarabel.DefaultSolver(
        sparse.triu(np.pad(problem.hessian, (0, soft.sum())), format="csc"),
        np.r_[problem.cost + problem.cost_gain @ theta, problem.penalty[soft]],
        sparse.csc_matrix(rows[finite]),
        limits[finite],
        [clarabel.NonnegativeConeT(finite.sum())],
        settings,
    ).solve()
    if "Infeasible" in str(found.status):
        return None
    assert "Solved" in str(found.status)
    return found.obj_val + problem.constant, np.array(found.x[:n])


def changed(problem, **changes):
    return ParametricQP(**{name: getattr(problem, name) for name in problem.__dataclass_fields__} | changes)
