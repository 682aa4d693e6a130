"""A generator's cost curve as blocks of output above its minimum."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpqp.arrays import Vector
from scheduling.errors import InputError

_PIECEWISE, _POLYNOMIAL = 1, 2
_ROUNDING = 1e-3  # non-convexity up to this share of a curve's range of cost is put down to rounded data


class Block(NamedTuple):
    width: float  # MW
    price: float  # $/MWh, at its start
    curvature: float  # the price's rise per MW


@dataclass(frozen=True, slots=True)
class Curve:
    minimum: float  # MW
    cost_at_minimum: float
    blocks: tuple[Block, ...]


def cost_curve(gencost: Vector, minimum: float, maximum: float) -> Curve:
    """The curve of one row of MATPOWER's gencost table."""
    if not np.isfinite(minimum):
        raise InputError("its minimum output is not finite: give it one")
    if minimum > maximum:
        raise InputError(f"its minimum output, {minimum:g} MW, is above its maximum, {maximum:g} MW")
    count = int(gencost[3])
    if gencost[0] == _POLYNOMIAL:
        return _polynomial(gencost[4 : 4 + count], minimum, maximum)
    if gencost[0] == _PIECEWISE:
        return _piecewise(gencost[4 : 4 + 2 * count : 2], gencost[5 : 5 + 2 * count : 2], minimum, maximum)
    raise InputError(f"its cost model is {gencost[0]:g}, where 1 is piecewise linear and 2 polynomial")


def _polynomial(coefficients: Vector, minimum: float, maximum: float) -> Curve:
    if coefficients[:-3].any():
        raise InputError("its cost is cubic or higher: fit a quadratic, or a piecewise-linear curve")
    square, linear, constant = ([0.0] * 3 + coefficients.tolist())[-3:]
    if square < 0 and minimum < maximum:
        raise InputError(f"its cost is not convex: the quadratic coefficient is {square:g}")
    block = Block(maximum - minimum, linear + 2 * square * minimum, 2 * square)
    return Curve(minimum, (square * minimum + linear) * minimum + constant, (block,) if block.width else ())


def _piecewise(output: Vector, cost: Vector, minimum: float, maximum: float) -> Curve:
    run, rise = np.diff(output), np.diff(cost)
    if not len(output) or (run < 0).any() or rise[run == 0].any():
        raise InputError("the outputs of its piecewise-linear cost must increase")
    if not run.any():
        if minimum < maximum and cost[0]:
            raise InputError("its piecewise-linear cost has one point only, which gives no price")
        return _polynomial(cost[:1], minimum, maximum)
    slopes = rise[run > 0] / run[run > 0]
    intercepts = cost[:-1][run > 0] - slopes * output[:-1][run > 0]
    excess = (np.outer(output, slopes) + intercepts).max(axis=1) - cost
    if excess.max() > _ROUNDING * np.ptp(cost) + 1e-9 * np.abs(cost).max():
        raise InputError(f"its piecewise-linear cost is not convex: the slopes are {np.round(slopes, 3).tolist()}")

    # Follow the highest line from the minimum up: each gives way to the steeper line that meets it first.
    line = int(np.argmax(slopes * minimum + intercepts))
    at_minimum, reached, blocks = slopes[line] * minimum + intercepts[line], minimum, []
    while reached < maximum:
        steeper = slopes > slopes[line]
        meets = np.full(len(slopes), np.inf)
        meets[steeper] = (intercepts[line] - intercepts[steeper]) / (slopes[steeper] - slopes[line])
        end = min(float(meets.min()), maximum)
        if end > reached:
            blocks.append(Block(end - reached, float(slopes[line]), 0.0))
        line, reached = int(np.argmin(meets)), max(reached, end)
    return Curve(minimum, float(at_minimum), tuple(blocks))
