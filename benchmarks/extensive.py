"""A whole schedule as one QP, on the lines and relief that come into play. Building it is not timed."""

import multiprocessing
import time
from collections.abc import Callable
from dataclasses import dataclass

import clarabel
import highspy
import numpy as np
from scipy import sparse

from benchmarks.rivals import screen
from mpqp.arrays import Indices, Matrix, Vector
from scheduling import Scheduler


@dataclass(frozen=True)
class ExtensiveForm:
    """Every area and scenario in one QP, whose first variables are the flows."""

    curvature: Vector
    cost: Vector
    constant: float
    rows: sparse.csr_array
    lower: Vector  # of the variables, then the rows
    upper: Vector


Solver = Callable[[ExtensiveForm], tuple[float, float]]


def extensive_form(scheduler: Scheduler, scenarios: Matrix, optimum: Vector) -> ExtensiveForm:
    n_flows, interfaces = len(optimum), scheduler.study.interfaces
    curvature, cost, constant, coupling, blocks = [np.zeros(n_flows)], [np.zeros(n_flows)], 0.0, [], []
    bounds, limits = [np.array([interface.room() for interface in interfaces]).T], []
    for model in scheduler.models.values():
        area = screen(model, scenarios, optimum)
        n, count = len(area.cost), len(area.thetas)
        area.thetas[:, area.n_sources :] = 0.0
        both = np.array(area.limits())
        incidence = np.array([model.exports(unit) for unit in np.eye(n_flows)]).T
        coupling.append(sparse.kron(np.ones((count, 1)), -area.upper_gain[n:, area.n_sources :] @ incidence))
        blocks.append(sparse.kron(sparse.eye_array(count), area.rows))
        curvature.append(np.tile(area.curvature / count, count))
        cost.append(np.tile(area.cost / count, count))
        bounds.append(both[:, :, :n].reshape(2, -1))
        limits.append(both[:, :, n:].reshape(2, -1))
        constant += area.constant
    rows = sparse.csr_array(sparse.hstack([sparse.vstack(coupling), sparse.block_diag(blocks)]))
    rows.eliminate_zeros()
    return ExtensiveForm(np.concatenate(curvature), np.concatenate(cost), constant, rows, *np.hstack(bounds + limits))


def within(seconds: float, solver: Solver, form: ExtensiveForm) -> tuple[float, float]:
    """The solver's time and optimal cost; or `seconds` and NaN, if it has not finished by then.

    It runs in a process that can be ended, because on the largest form the solvers' own time limits do not hold.
    """
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(int)  # waits for the imports
        try:
            return pool.apply_async(solver, [form]).get(seconds + 2)
        except multiprocessing.TimeoutError:
            return seconds, np.nan


def by_clarabel(form: ExtensiveForm) -> tuple[float, float]:
    rows = sparse.vstack([sparse.eye_array(len(form.cost)), form.rows], format="csr")
    equal = form.lower == form.upper
    over, under = (np.isfinite(limit) & ~equal for limit in (form.upper, form.lower))
    matrix = sparse.csc_matrix(sparse.vstack([rows[equal], rows[over], -rows[under]]))
    right = np.r_[form.upper[equal], form.upper[over], -form.lower[under]]
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(over.sum() + under.sum()))]
    settings, hessian = clarabel.DefaultSettings(), sparse.csc_matrix(sparse.diags_array(form.curvature))
    settings.verbose, began = False, time.perf_counter()
    found = clarabel.DefaultSolver(hessian, form.cost, matrix, right, cones, settings).solve()
    if "Solved" not in str(found.status):
        raise RuntimeError(f"Clarabel ended with {found.status}")
    return time.perf_counter() - began, found.obj_val + form.constant


def by_highs(form: ExtensiveForm) -> tuple[float, float]:
    highs, n, rows = highspy.Highs(), len(form.cost), form.rows
    highs.setOptionValue("output_flag", False)
    highs.addVars(n, form.lower[:n], form.upper[:n])
    highs.changeColsCost(n, np.arange(n, dtype=np.int32), form.cost)
    highs.addRows(rows.shape[0], form.lower[n:], form.upper[n:], rows.nnz, rows.indptr, rows.indices, rows.data)
    curved: Indices = np.flatnonzero(form.curvature)
    if len(curved):
        starts = np.searchsorted(curved, np.arange(n)).astype(np.int32)
        highs.passHessian(n, len(curved), 1, starts, curved.astype(np.int32), form.curvature[curved])
    began = time.perf_counter()
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return np.inf, np.nan
    return time.perf_counter() - began, highs.getObjectiveValue() + form.constant
