"""The kernel behind a critical region: one active set's solution for every parameter at once."""

import numpy as np

from mpqp.arrays import Indices, Matrix, States, Vector
from mpqp.jit import kernel
from mpqp.kkt import REFINED, add_row, complete, differentiate, factorise
from mpqp.pivoting import DUAL_TOLERANCE, PRIMAL_TOLERANCE, Instance, instantiate, level_range, settle
from mpqp.scaling import ScaledQP
from mpqp.sweep import watch_active


@kernel
def affine_solution(qp: ScaledQP, state: States) -> tuple[Matrix, Matrix, Vector, float]:
    """Scaled values and duals, a row per parameter and then the constants; row values include their gain.

    Both belong to the tilted cost. Then come the duals' constants for the true cost, and the residual.
    """
    n, total, p = len(qp.cost), len(state), qp.row_gain.shape[1]
    watched = np.empty(total, np.int64)
    watched = watched[: watch_active(state, n, watched)]
    factors = factorise(qp, state, watched)
    at = Instance(np.empty(n), np.empty(total), np.empty(total), np.zeros(total), np.zeros(total))
    instantiate(qp, np.zeros(p), watched, at)
    residual = settle(qp, factors, state, watched, at)
    _, value_rate, dual_rate = differentiate(qp, factors, state, watched, np.arange(p))

    value, dual = np.zeros((p + 1, total)), np.empty((p + 1, total))
    for k in range(p + 1):
        x, y = (value_rate[k], dual_rate[k]) if k < p else (at.value, at.dual)
        activity = value[k, n:]
        for i in range(total):
            dual[k, i] = y[i]
        for j in range(n):
            value[k, j] = x[j]
            if x[j] != 0:
                add_row(activity, x[j], qp.columns, j)
        if k < p:
            add_row(activity, 1.0, qp.columns, n + k)
    complete(qp, factors, state, watched, qp.cost, at.value, at.dual, REFINED)
    return value, dual, at.dual, residual


@kernel
def reachable_facets(
    qp: ScaledQP, state: States, value: Matrix, dual: Matrix, centre: Vector, radius: Vector
) -> tuple[Matrix, Indices, bool]:
    """The conditions for optimality that fail somewhere in the box `centre` ± `radius`.

    Returns rows [unit normal, offset], rows [constraint, way] saying which state changes at each and in
    which direction, and whether one fails everywhere.
    """
    p, total = len(centre), len(state)
    gain_of = np.full(total, -1)
    for b, j in enumerate(qp.moving):
        gain_of[j] = b
    facets, moves = np.empty((2 * total + len(qp.moving), p + 1)), np.empty((3 * total, 2), np.int64)
    gains, lower, upper, penalty, equality = qp.gains, qp.lower, qp.upper, qp.penalty, qp.equality
    count, empty = 0, False
    for i in range(total):
        b, held = gain_of[i], state[i] & 1
        floor, ceiling = level_range(state[i], lower[i], upper[i], penalty[i], equality[i])
        for side in range(3):  # above the floor; below the ceiling; moving bounds do not cross
            if side == 2:
                if b < 0 or not held:
                    continue
                offset, tolerance = upper[i] - lower[i], PRIMAL_TOLERANCE * qp.size
            else:
                level = dual[p, i] if held else value[p, i]
                offset = ceiling - level if side else level - floor
                tolerance = DUAL_TOLERANCE * qp.price if held else PRIMAL_TOLERANCE * qp.size
            if offset == np.inf:
                continue
            room, reach, length = offset, 0.0, 0.0
            for k in range(p):
                if side == 2:
                    entry = gains[b, 1, k] - gains[b, 2, k]
                elif held:
                    entry = dual[k, i] * (2 * side - 1)
                else:
                    entry = (value[k, i] - (gains[b, 1 + side, k] if b >= 0 else 0.0)) * (2 * side - 1)
                facets[count, k] = entry
                room -= entry * centre[k]
                reach += abs(entry) * radius[k]
                length += entry * entry
            if room + reach < -1e3 * tolerance:
                empty = True
            elif room - reach < -tolerance and reach > tolerance:
                facets[count, p], moves[count, 0], moves[count, 1] = offset, i, (-1, 1, 0)[side]
                for k in range(p + 1):
                    facets[count, k] /= np.sqrt(length)
                count += 1
    return facets[:count].copy(), moves[:count].copy(), empty
