"""Kernels on small polytopes of about unit size. A polytope is a matrix of rows [unit normal, offset].

Enumeration solves tens of thousands of these LPs, each in less time than a call to a library would take.
"""

import numpy as np

from mpqp.arrays import Mask, Matrix, Vector
from mpqp.jit import kernel, routine

_ZERO = 1e-10


@routine
def _maximise(polytope: Matrix, used: Mask, start: Vector, objective: Vector) -> tuple[Vector, float]:
    """The simplex method from a feasible `start`: the best point, and its objective (inf if there is none)."""
    d = len(start)
    # Row r says: basic variable r = table[r, d] - table[r, :d] @ nonbasic variables. The first d rows
    # are the coordinates, the next is the objective, and the rest are slacks.
    table = np.zeros((d + 1 + len(polytope), d + 1))
    for k in range(d):
        table[k, k], table[k, d] = -1.0, start[k]
        table[d, k] = -objective[k]
        table[d, d] += objective[k] * start[k]
    height = d + 1
    for i in range(len(polytope)):
        if used[i]:
            table[height, d] = polytope[i, d]
            for k in range(d):
                table[height, k] = polytope[i, k]
                table[height, d] -= polytope[i, k] * start[k]
            height += 1

    free = np.ones(d, np.bool_)
    for step in range(100 * height):
        column, gain = -1, _ZERO
        for turn in range(d):
            k = (turn + step) % d
            slope = abs(table[d, k]) if free[k] else -table[d, k]
            # Steepest first; after too many steps, a rotating choice breaks any cycle.
            if slope > gain and (column < 0 or step < 2 * height):
                column, gain = k, slope
        if column < 0:
            return table[:d, d].copy(), table[d, d]
        way = 1.0 if table[d, column] < 0 else -1.0
        row, travel = -1, np.inf
        for r in range(d + 1, height):
            rate = way * table[r, column]
            if rate > _ZERO and max(table[r, d], 0.0) + 1e-13 < travel * rate:
                row, travel = r, (max(table[r, d], 0.0) + 1e-13) / rate
        if row < 0:
            break
        pivot = table[row, column]
        table[row, column], table[row, d] = 1.0, max(table[row, d], 0.0)
        for k in range(d + 1):
            table[row, k] /= pivot
        for r in range(height):
            factor = table[r, column]
            if r != row and factor != 0:
                table[r, column] = 0.0
                for k in range(d + 1):
                    table[r, k] -= factor * table[row, k]
        if free[column]:  # it may take either sign, so its row restricts nothing
            table[row], free[column] = 0.0, False
    return table[:d, d].copy(), np.inf


@kernel
def inscribed_ball(polytope: Matrix) -> tuple[Vector, float]:
    """The centre and radius of the largest ball inside, up to radius 1. An empty polytope's is negative."""
    m, d = len(polytope), polytope.shape[1] - 1
    lifted, start, objective = np.zeros((m + 1, d + 2)), np.zeros(d + 1), np.zeros(d + 1)
    lifted[m, d] = lifted[m, d + 1] = start[d] = objective[d] = 1.0
    for i in range(m):
        for k in range(d):
            lifted[i, k] = polytope[i, k]
        lifted[i, d], lifted[i, d + 1] = 1.0, polytope[i, d]
        start[d] = min(start[d], polytope[i, d])
    point, _ = _maximise(lifted, np.ones(m + 1, np.bool_), start, objective)
    return point[:d].copy(), point[d]


@kernel
def essential(polytope: Matrix, inside: Vector, count: int) -> Mask:
    """Which of the first `count` rows are needed. Of two equal rows, the later one is."""
    used, d = np.ones(len(polytope), np.bool_), len(inside)
    for i in range(count):
        used[i] = False
        used[i] = _maximise(polytope, used, inside, polytope[i, :d].copy())[1] > polytope[i, d] + _ZERO
    return used[:count]


@kernel
def cutting(polytope: Matrix, inside: Vector, halfspaces: Matrix) -> Mask:
    """Which of `halfspaces` leave out some of the polytope."""
    used, cuts, d = np.ones(len(polytope), np.bool_), np.empty(len(halfspaces), np.bool_), len(inside)
    for i in range(len(halfspaces)):
        cuts[i] = _maximise(polytope, used, inside, halfspaces[i, :d].copy())[1] > halfspaces[i, d]
    return cuts


@kernel
def section(polytope: Matrix, plane: Vector) -> Matrix:
    """The polytope's trace on a hyperplane, drawn out along its normal. Parallel rows are dropped."""
    d, count = len(plane) - 1, 0
    trace = np.empty_like(polytope)
    for i in range(len(polytope)):
        along = length = 0.0
        for k in range(d):
            along += polytope[i, k] * plane[k]
        for k in range(d + 1):
            trace[count, k] = polytope[i, k] - along * plane[k]
        for k in range(d):
            length += trace[count, k] ** 2
        if length > 1e-14:
            for k in range(d + 1):
                trace[count, k] /= np.sqrt(length)
            count += 1
    return trace[:count]


def prism(polytope: Matrix, plane: Vector) -> Matrix:
    """The `section`, closed too far out to limit a ball. Left open, rounding can send an LP off along the normal."""
    ends = np.array([plane, -plane])
    ends[:, -1] += 2.0
    return np.concatenate([section(polytope, plane), ends])
