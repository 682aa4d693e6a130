"""Sums for a sequence of nearby controls, which reuse those over the scenarios that cannot have changed region."""

from math import dist, inf
from typing import NamedTuple

import numpy as np

from mpqp.arrays import Matrix, Vector
from regions_cache.locator import Locator
from regions_cache.misses import sum_all

_SETTLE_FROM = 300_000  # scenarios times their cost; with less, a lookup is quicker than a failed attempt to settle
_OVERHEAD = 4  # a scenario costs as much as this many directions more than it has
_SAMPLE = 100  # scenarios


class _Settled(NamedTuple):
    """Sums over the scenarios that keep their regions within `margin` of `controls`, and the others."""

    controls: Vector
    margin: float
    sums: Matrix
    others: "IncrementalSums | None"


class IncrementalSums:
    """`sum_all`, with a memory."""

    def __init__(self, locator: Locator) -> None:
        self._locator = locator
        self._previous: Vector | None = None
        self._settled: _Settled | None = None
        self._widest = dist(*locator.points.box.tolist()) / 40  # margin that is worth a try

    def at(self, controls: Vector) -> tuple[Matrix, int]:
        locator, points = self._locator, self._locator.points
        if len(points.labels) * (len(locator.basis) + _OVERHEAD) < _SETTLE_FROM:
            return sum_all(locator, controls)
        previous, self._previous, settled = self._previous, controls, self._settled
        if settled is None or np.abs(controls - settled.controls).max() > settled.margin:
            # Searches close in, so once steps are short the next ones will stay nearby.
            margin = inf if previous is None else 2 * float(np.abs(controls - previous).max())
            if not 0 < margin < self._widest:
                return sum_all(locator, controls)
            if (settled := _settle(locator, controls, margin)) is None:
                self._widest = margin / 2
                return sum_all(locator, controls)
            self._settled = settled
        sums, misses = settled.others.at(controls) if settled.others else (0 * settled.sums, 0)
        return sums + _moved(settled.sums, controls - settled.controls), misses


def _settle(locator: Locator, controls: Vector, margin: float) -> _Settled | None:
    """None if too many would be left out. A sample goes first, because such a lookup is the slowest kind."""
    count = len(locator.points.labels)
    sample = locator.subset(np.arange(0, count, -(-count // _SAMPLE)))
    for part, most in ((sample, 0.3), (locator, 0.5)):  # once the whole is paid for, less will do
        sums, left_out = part.look_up(controls, margin)
        if len(left_out) > most * len(part.points.labels):
            return None
    return _Settled(controls, margin, sums, IncrementalSums(locator.subset(left_out)) if len(left_out) else None)


def _moved(sums: Matrix, step: Vector) -> Matrix:
    """The sums after the controls move by `step`, with no scenario changing region."""
    n, moved = len(step), sums.copy()
    moved[:, n] += sums[:, :n] @ step
    moved[-1, n] += (sums[:n, n] + moved[:n, n]) @ step / 2
    return moved
