"""A large step's QP by an interior-point method, which can use that each plane touches only a few flows.

Pivoting factorises a dense matrix for each change of its active set, and a step among many areas needs hundreds.
"""

import numpy as np
from scipy import sparse

from mpqp import NumericalError, ParametricQP, Solution

# Both are far below Clarabel's defaults, because only a very slight curvature settles ties between flows.
_GAP, _REGULARISATION = 1e-15, 1e-12


def solve_sparse(problem: ParametricQP) -> Solution:
    """As `mpqp.solve`, for hard rows and no parameters. Raises `NumericalError` if Clarabel does not converge."""
    import clarabel

    n = problem.n_variables
    rows = sparse.vstack([sparse.eye_array(n), sparse.csr_array(problem.rows)], format="csr")
    lower, upper = np.r_[problem.lower, problem.row_lower], np.r_[problem.upper, problem.row_upper]
    sides = lower == upper, (lower < upper) & np.isfinite(upper), (lower < upper) & np.isfinite(lower)
    equal, above, below = map(np.flatnonzero, sides)
    signs, chosen = np.repeat([1, -1], [len(equal) + len(above), len(below)]), np.r_[equal, above, below]

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method = False, "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _GAP
    settings.static_regularization_constant = _REGULARISATION
    found = clarabel.DefaultSolver(
        sparse.triu(problem.hessian, format="csc"),
        problem.cost,
        sparse.csc_array(sparse.diags_array(signs, dtype=float) @ rows[chosen]),
        np.r_[upper[equal], upper[above], -lower[below]],
        [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(above) + len(below))],
        settings,
    ).solve()
    if found.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        raise NumericalError(f"Clarabel stopped with {found.status}")

    # The iterates only approach their limits. One binds if its dual has outgrown its slack.
    duals, binding, states = np.array(found.z), np.abs(found.z) >= np.array(found.s), np.zeros(len(lower), np.int8)
    states[chosen[binding]] = signs[binding]
    x = np.select([states[:n] > 0, states[:n] < 0], [upper[:n], lower[:n]], np.clip(found.x, lower[:n], upper[:n]))
    return Solution(x, np.bincount(chosen, signs * duals, len(lower)).astype(float), found.obj_val, states)
