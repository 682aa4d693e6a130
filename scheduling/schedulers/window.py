"""Several intervals, scheduled together because ramp limits tie each one's flows to the last one's."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from mpqp.arrays import Vector
from scheduling.errors import InputError
from scheduling.schedulers.market import Market
from scheduling.schedulers.programme import Constraints, Party, Programme


class Window(Programme):
    """The decisions are each market's in turn. Only the first one's interfaces have ramps of their own."""

    def __init__(self, markets: Sequence[Market]) -> None:
        self.markets, self.edges = markets, np.cumsum([0, *(len(market.lower) for market in markets)])
        self.flowgates = tuple(flowgate for market in markets for flowgate in market.flowgates)
        self.parties = [
            Party(
                party.name, party.area, dict(zip((first + party.columns).tolist(), party.signs.tolist(), strict=True))
            )
            for market, first in zip(markets, self.edges, strict=False)
            for party in market.parties
        ]
        self.lower, self.upper, self.initial = np.hstack([[m.lower, m.upper, m.initial] for m in markets])

        ramps = np.array([interface.ramp for interface in markets[0].interfaces])
        self.ramps, self.ramped = ramps[ramps < np.inf], self.edges[:-1, None] + np.flatnonzero(ramps < np.inf)
        # A flow must also be able to reach the limits of later intervals, so that any first step can be followed.
        for now, later in zip(self.ramped[-2::-1], self.ramped[:0:-1], strict=True):
            self.lower[now] = np.maximum(self.lower[now], self.lower[later] - self.ramps)
            self.upper[now] = np.minimum(self.upper[now], self.upper[later] + self.ramps)
        for column in np.argwhere((self.lower > self.upper + 1e-9)[self.ramped])[:, 1]:
            name = markets[0].names[self.ramped[0, column]]
            raise InputError(f"interface {name!r} cannot ramp fast enough to meet its limits in the intervals ahead")
        identity, reach = np.eye(len(self.lower)), np.tile(self.ramps, len(markets) - 1)
        rows, lower, upper = zip(*(market.constraints for market in markets), strict=True)
        self.constraints = Constraints(
            np.vstack([block_diag(*rows), identity[self.ramped[1:].ravel()] - identity[self.ramped[:-1].ravel()]]),
            np.concatenate([*lower, -reach]),
            np.concatenate([*upper, reach]),
        )

    def feasible(self, decisions: Vector) -> Vector:
        parts = zip(self.markets, np.split(decisions, self.edges[1:-1]), strict=True)
        found = np.clip(np.concatenate([market.feasible(part) for market, part in parts]), self.lower, self.upper)
        for before, now in zip(self.ramped, self.ramped[1:], strict=False):
            found[now] = np.clip(found[now], found[before] - self.ramps, found[before] + self.ramps)
        return np.asarray(found)
