"""Variables between bounds, as a primal-dual interior-point method moves them, for many scenarios side by side.

Each bound has a slack and a dual, whose product Newton's method drives to a target `mu`. Eliminating them leaves

    step = -compliance * (gradient - aim[0] + aim[1] + the change in the rows' pull)
    compliance = 1 / (curvature + sum of dual / slack)        aim = (mu - the predictor's second-order term) / slack

Arrays are variables by scenarios, so that every inner loop runs in vector lanes.
"""

from typing import NamedTuple

import numpy as np

from mpqp.arrays import Indices, Matrix, Stack, Vector
from mpqp.jit import inlined, kernel

TO_BOUNDARY = 0.95  # of the longest step

_FIRST_SLACK, _FIRST_PRODUCT = 100.0, 1e4
_NARROWEST = 1e-6  # a fixed variable is given this much room, which only lowers the bound
_OVERSHOOT = 2.0  # times the room to a bound, up to which a predictor is trusted in full
_DAMPING = 1e-10  # curvature that a step has and the problem has not


class Boxed(NamedTuple):
    curvature: Vector
    cost: Vector
    weights: Vector  # by scenario
    emphasis: Vector  # by scenario: its products aim for this multiple of `mu`
    trust: Vector  # by scenario: how much of the predictor its corrector allows for
    value: Matrix
    slack: Stack  # above the lower bound, then below the upper
    dual: Stack
    gradient: Matrix  # of the Lagrangian, without the bounds' duals
    compliance: Matrix
    predictor: Matrix  # the step that aimed for products of 0
    step: Matrix

    def take(self, scenarios: Indices) -> "Boxed":
        return Boxed(self.curvature, self.cost, *(array.take(scenarios, axis=-1) for array in self[2:]))

    def put(self, scenarios: Indices, part: "Boxed") -> None:
        for whole, taken in zip(self[2:], part[2:], strict=True):
            whole[..., scenarios] = taken


def boxed(curvature: Vector, cost: Vector, lower: Matrix, upper: Matrix, weights: Vector) -> Boxed:
    """Variables well inside their finite bounds, and as near 0 as that allows."""
    upper = np.maximum(upper, lower + _NARROWEST)
    margin = np.minimum((upper - lower) / 2, _FIRST_SLACK)
    value = np.clip(0.0, lower + margin, upper - margin)
    slack, slope = np.array([value - lower, upper - value]), curvature[:, None] * value + cost[:, None]
    dual = _FIRST_PRODUCT / slack + np.maximum([slope, -slope], 0) * (slack <= _FIRST_SLACK**2)
    emphasis, trust = np.ones((2, len(weights)))
    return Boxed(curvature, cost, weights, emphasis, trust, value, slack, dual, *np.zeros((4, *value.shape)))


@kernel
def linearise(box: Boxed, pull: Matrix) -> tuple[float, float, float]:
    """Set the gradient and the compliance, where the rows' duals `pull` on the variables.

    Returns the means of the cost, of the Lagrangian's least value between the bounds, and of the sum of the products.
    """
    curvature, cost, weights, _, _, value, slack, dual, gradient, compliance, _, _ = box
    total = least = products = 0.0
    for j in range(len(cost)):
        h, c, give = curvature[j], cost[j], 1 / max(curvature[j], 1e-100)
        for s in range(len(weights)):
            x, below, above = value[j, s], slack[0, j, s], slack[1, j, s]
            best = min(max(-(c + pull[j, s]) * give, x - below), x + above)
            total += weights[s] * x * (c + h * x / 2)
            least += weights[s] * best * (c + pull[j, s] + h * best / 2)
            products += weights[s] * (below * dual[0, j, s] + above * dual[1, j, s])
        for s in range(len(weights)):
            gradient[j, s] = h * value[j, s] + c + pull[j, s]
        for s in range(len(weights)):
            compliance[j, s] = 1 / (h + _DAMPING + dual[0, j, s] / slack[0, j, s] + dual[1, j, s] / slack[1, j, s])
    return total, least, products


@inlined
def _aim(mu: float, slack: float, dual: float, predicted: float) -> float:
    return (mu * slack + predicted * dual * (slack + predicted)) / (slack * slack)


@inlined
def _dual_step(mu: float, slack: float, dual: float, predicted: float, step: float) -> float:
    return _aim(mu - dual * step, slack, dual, predicted) - dual


@kernel
def start_step(box: Boxed, mu: float) -> None:
    """Set the step that the variables would take if the rows' duals stayed. With a `mu`, it corrects the last one."""
    _, cost, weights, emphasis, trust, _, slack, dual, gradient, compliance, predictor, step = box
    for j in range(len(cost)):
        for s in range(len(weights)):
            predictor[j, s] = trust[s] * step[j, s] if mu else 0.0
        for s in range(len(weights)):
            up = _aim(mu * emphasis[s], slack[0, j, s], dual[0, j, s], predictor[j, s])
            down = _aim(mu * emphasis[s], slack[1, j, s], dual[1, j, s], -predictor[j, s])
            step[j, s] = compliance[j, s] * (up - down - gradient[j, s])


@kernel
def finish_step(box: Boxed, mu: float, more_pull: Matrix) -> Matrix:
    """Add the rows' duals' part to the step, and describe it by scenario.

    The rows hold the greatest share of any slack, and of any dual, that it uses up. Then come its additions to the sum
    of the products: through the slacks, through the duals, and through both.
    """
    _, cost, weights, emphasis, trust, _, slack, dual, _, compliance, predictor, step = box
    count = len(weights)  # arrays of their own, or the loop is not vectorised
    primal_share, dual_share = np.zeros(count), np.zeros(count)
    by_slacks, by_duals, by_both = np.zeros(count), np.zeros(count), np.zeros(count)
    for j in range(len(cost)):
        for s in range(len(weights)):
            step[j, s] -= compliance[j, s] * more_pull[j, s]
        for side in range(2):
            sign = 1.0 - 2.0 * side
            for s in range(len(weights)):
                room, price, move = slack[side, j, s], dual[side, j, s], sign * step[j, s]
                change = _dual_step(mu * emphasis[s], room, price, sign * predictor[j, s], move)
                primal_share[s] = max(primal_share[s], -move / room)
                dual_share[s] = max(dual_share[s], -change / price)
                by_slacks[s] += move * price
                by_duals[s] += room * change
                by_both[s] += move * change
    for s in range(count):  # the second-order term of a step that goes far past a bound would throw it off centre
        trust[s] = np.sqrt(_OVERSHOOT / max(primal_share[s], dual_share[s], _OVERSHOOT))
    found = np.empty((5, count))
    for k, row in enumerate((primal_share, dual_share, by_slacks, by_duals, by_both)):
        for s in range(count):
            found[k, s] = row[s]
    return found


@kernel
def advance(box: Boxed, mu: float, primal_lengths: Vector, dual_lengths: Vector) -> None:
    _, cost, weights, emphasis, _, value, slack, dual, _, _, predictor, step = box
    for j in range(len(cost)):
        for s in range(len(weights)):
            value[j, s] += primal_lengths[s] * step[j, s]
        for side in range(2):
            sign = 1.0 - 2.0 * side
            for s in range(len(weights)):
                room, price, move = slack[side, j, s], dual[side, j, s], sign * step[j, s]
                change = _dual_step(mu * emphasis[s], room, price, sign * predictor[j, s], move)
                dual[side, j, s] = price + dual_lengths[s] * change
                slack[side, j, s] = room + primal_lengths[s] * move
