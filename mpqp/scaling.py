"""A problem made ready for the kernels: equilibrated, its ties broken, with an active set to start from."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mpqp.arrays import Indices, Mask, Matrix, States, Vector
from mpqp.errors import ProblemError
from mpqp.jit import kernel
from mpqp.problem import ParametricQP, unit_diagonal

TIE_BREAK = 1e-8
"""The largest tilt of a flat direction's cost, as a share of the problem's median cost coefficient."""


class ScaledQP(NamedTuple):
    """Arrays of length n + m hold the variables first, then the rows."""

    hessian: Matrix
    curvature: Vector  # the hessian's diagonal
    coupled: Indices  # variables with entries off that diagonal
    compliance: Vector  # 1 / curvature where a variable can safely be eliminated, else 0
    cost: Vector
    tilt: Vector  # added to the cost, it makes the minimiser unique
    rows: Matrix
    columns: Matrix  # the transpose of [rows, row_gain]
    lower: Vector
    upper: Vector
    penalty: Vector
    equality: Mask
    row_gain: Matrix
    lead: Vector  # the direction of the parameters that moves the equalities, and with them most of x
    moving: Indices  # variables whose cost or bounds depend on the parameters
    gains: Matrix  # for each of those: its cost gain, lower gain and upper gain
    unit: Vector  # the caller's value is the scaled value times this, and its dual divided by this
    start: States
    size: float  # a typical value
    price: float  # a typical dual


def scale(problem: ParametricQP) -> ScaledQP:
    n = problem.n_variables
    unit = _equilibrate(problem)
    column, row = unit[:n], unit[n:, None]
    hessian = problem.hessian * column * column[:, None]
    rows, row_gain = problem.rows * column / row, problem.row_gain / row
    cost = problem.cost * column
    lower = np.concatenate([problem.lower, problem.row_lower]) / unit
    upper = np.concatenate([problem.upper, problem.row_upper]) / unit
    penalty = np.concatenate([np.full(n, np.inf), problem.penalty]) * unit
    equality = (lower == upper) & np.isinf(penalty)
    gains, moving = np.empty((n, 3, problem.n_parameters)), np.empty(0, np.int64)
    if problem.n_parameters:  # a scheduler scales thousands of small problems that have none
        units = column[:, None]
        gains[:, 0], gains[:, 1], gains[:, 2] = (
            problem.cost_gain * units,
            problem.lower_gain / units,
            problem.upper_gain / units,
        )
        moving = np.flatnonzero(gains.any(axis=(1, 2)))
        equality[:n] &= (gains[:, 1] == gains[:, 2]).all(axis=1)

    curvature = hessian.diagonal().copy()
    separable = (hessian != 0).sum(axis=1) == (curvature != 0)
    size = _typical(lower[:n], upper[:n]) or _typical(lower, upper) or 1.0
    price = _typical(cost) or _typical(curvature * size) or 1.0
    stiff = separable & (curvature * size >= 1e-4 * price)

    start = _nonsingular_active_set(hessian, separable, rows, lower, upper)
    # Tilting towards the inside of these constraints cannot make a bounded problem unbounded.
    held = np.flatnonzero(start)
    lean = np.zeros(len(start))
    lean[held] = -start[held] * _rising(len(held)) * TIE_BREAK * price
    return ScaledQP(
        hessian=hessian,
        curvature=curvature,
        coupled=np.flatnonzero(~separable),
        compliance=np.divide(1.0, curvature, out=np.zeros(n), where=stiff),
        cost=cost,
        tilt=lean[:n] + lean[n:] @ rows,
        rows=rows,
        columns=np.ascontiguousarray(np.concatenate([rows, row_gain], axis=1).T),
        lower=lower,
        upper=upper,
        penalty=penalty,
        equality=equality,
        row_gain=row_gain,
        lead=row_gain[equality[n:]].sum(axis=0),
        moving=moving,
        gains=gains[moving],
        unit=unit,
        start=start,
        size=size,
        price=price,
    )


def loosen(qp: ScaledQP) -> ScaledQP:
    """`qp` with its inequalities widened by tiny, unequal amounts, so that one of any redundant pair wins."""
    margin = _rising(len(qp.lower)) * TIE_BREAK * qp.size * ~qp.equality
    return qp._replace(lower=qp.lower - margin, upper=qp.upper + margin)


@lru_cache(64)
def _rising(count: int) -> Vector:
    """Increasing numbers in (0, 1], among which no sum with small whole coefficients vanishes."""
    rank = np.arange(1.0, count + 1)
    return (rank - np.abs(np.sin(rank**2)) / 2) / max(count, 1)


def _typical(*arrays: Vector) -> float:
    """The median magnitude of the entries that are neither zero nor infinite, or 0 if there is none."""
    magnitudes = np.abs(np.concatenate(arrays))
    magnitudes = np.sort(magnitudes[(magnitudes > 0) & (magnitudes < np.inf)])
    return float(magnitudes[(len(magnitudes) - 1) // 2]) if len(magnitudes) else 0.0


def _equilibrate(problem: ParametricQP) -> Vector:
    """Units for the variables and rows, by Ruiz's method. They are powers of two, so they round nothing."""
    n = problem.n_variables
    entries = np.abs(np.concatenate([problem.rows, problem.row_gain], axis=1))
    # A column of small entries may be mere rounding, so it grows only as far as its bounds are wide.
    extent = np.maximum(np.abs(problem.lower), np.abs(problem.upper))
    typical, floor = _typical(extent) or 1.0, np.zeros(entries.shape[1])
    floor[:n] = typical / np.maximum(extent, typical)
    return _ruiz(entries, floor, n)


@kernel
def _ruiz(entries: Matrix, floor: Vector, n: int) -> Vector:
    m, width = entries.shape
    units = np.ones(width + m)  # of the columns, then the rows
    for _ in range(12):
        largest = np.zeros(width + m)
        for j in range(width):
            largest[j] = floor[j] * units[j]
        for i in range(m):
            for j in range(width):
                entry = entries[i, j] * units[j] / units[width + i]
                largest[j], largest[width + i] = max(largest[j], entry), max(largest[width + i], entry)
        balanced = True
        for k in range(width + m):
            # Half the exponent, towards zero: anything within a factor of four of 1 is left alone.
            power = int(np.log2(largest[k]) / 2) if largest[k] > 0 else 0
            if power:
                units[k] *= 2.0 ** (power if k >= width else -power)
                balanced = False
        if balanced:
            break
    for i in range(m):
        units[n + i] = units[width + i]
    return units[: n + m]


def _nonsingular_active_set(hessian: Matrix, separable: Mask, rows: Matrix, lower: Vector, upper: Vector) -> States:
    """Just enough constraints to pin every direction in which the objective is flat."""
    n = len(hessian)
    side = np.where(np.isfinite(lower), -1, np.isfinite(upper)).astype(np.int8)
    flat = separable & (hessian.diagonal() == 0)
    start = np.zeros_like(side)
    start[:n][flat] = side[:n][flat]
    loose = np.flatnonzero((flat & (side[:n] == 0)) | ~separable)
    if not len(loose):
        return start

    block = hessian[np.ix_(loose, loose)]
    values, vectors = np.linalg.eigh(unit_diagonal(block))
    directions = vectors[:, values < 1e-10] / np.sqrt(block.diagonal() + flat[loose])[:, None]
    if not directions.size:
        return start
    normals = np.concatenate([np.eye(n), rows])[:, loose] @ np.linalg.qr(directions)[0]
    normals[side == 0] = 0.0
    for _ in range(directions.shape[1]):  # Gram-Schmidt with pivoting
        lengths = np.linalg.norm(normals, axis=1)
        best = np.argmax(lengths)
        if lengths[best] < 1e-10:
            raise ProblemError(
                "x can move along a line that meets no constraint and no curvature, so the problem is "
                "unbounded or its solution is arbitrary: bound the variables"
            )
        start[best] = side[best]
        normals -= np.outer(normals @ normals[best], normals[best]) / lengths[best] ** 2
    return start
