"""Statistics over weighted scenarios. Weights add up to 1, and count as repeating a scenario would."""

import numpy as np
from numpy.typing import ArrayLike

from mpqp.arrays import Mask, Matrix, Vector

_ROUNDING = 1e-10  # of a sum of weights, so that 5 of 100 scenarios reach 5%


def quantiles(values: Matrix, weights: Vector, levels: ArrayLike) -> Matrix:
    """Levels by columns: the least value that is not exceeded with at least that probability."""
    wanted, possible = np.asarray(levels) - _ROUNDING, weights > 0
    if not possible.all():
        values, weights = values[possible], weights[possible]
    columns, last = np.array(values.T, order="C"), len(weights) - 1
    if weights.min() == weights.max():
        columns.sort()
        return columns[:, np.ceil(wanted * len(weights) - 1).astype(int).clip(0, last)].T
    found = np.empty((len(wanted), len(columns)))
    for k, column in enumerate(columns):
        order = column.argsort()
        found[:, k] = column[order[np.searchsorted(weights[order].cumsum(), wanted).clip(max=last)]]
    return found


def conditional_value_at_risk(costs: Vector, weights: Vector, level: float) -> float:
    """The mean of the worst `1 - level` of the probability, by Rockafellar and Uryasev's formula."""
    threshold = quantiles(costs[:, None], weights, [level]).item()
    return threshold + float(weights @ np.maximum(costs - threshold, 0.0)) / (1 - level)


def chance(events: Mask, weights: Vector) -> Vector:
    """The probability of each column of `events`, exactly 1 where it is sure."""
    some = events.any(axis=0)
    found, happened = np.zeros(events.shape[1]), events[:, some]
    found[some] = np.where(weights @ ~happened > 0, weights @ happened, 1.0)
    return found
