"""One interval: the areas joined by their interfaces and flowgates."""

from collections.abc import Mapping, Sequence

import numpy as np

from mpqp.arrays import Vector
from scheduling.errors import InputError
from scheduling.schedulers.bids import BidStack
from scheduling.schedulers.programme import Constraints, Party, Programme
from scheduling.schedulers.protocol import REACH, Area, Flowgate, Interface


class Market(Programme):
    """The decisions are the interfaces' flows, then each area's entitlements on all the flowgates."""

    def __init__(
        self, areas: Mapping[str, Area], interfaces: Sequence[Interface], flowgates: Sequence[Flowgate] = ()
    ) -> None:
        self.interfaces, self.areas, self.flowgates = tuple(interfaces), tuple(areas), tuple(flowgates)
        self.names = [interface.name for interface in interfaces]
        if len(set(self.names)) < len(self.names):
            raise InputError("each interface needs a name of its own")
        signs: dict[str, dict[int, int]] = {name: {} for name in areas}
        for i, interface in enumerate(interfaces):
            for side, sign in ((interface.from_area, 1), (interface.to_area, -1)):
                if side not in areas:
                    raise InputError(f"interface {interface.name!r} names area {side!r}, which was not given")
                signs[side][i] = sign
        for a, own in enumerate(signs.values() if flowgates else ()):
            own |= {len(interfaces) + a * len(flowgates) + g: 1 for g in range(len(flowgates))}
        self.stacks = {i: BidStack(interface.bids) for i, interface in enumerate(interfaces) if interface.bids}
        self.parties = [Party(name, area, signs[name]) for name, area in areas.items()]
        self.parties += [Party(self.names[i], stack, {i: 1}) for i, stack in self.stacks.items()]

        count, totals = len(flowgates), np.array([flowgate.shared_mw for flowgate in flowgates], float)
        ranges = [(*tie.room(), tie.initial) for tie in interfaces] + [(-REACH, REACH, 0.0)] * (count * len(areas))
        self.lower, self.upper, self.initial = np.array(ranges, float).reshape(-1, 3).T.copy()
        sums = np.zeros((count, len(ranges)))  # each flowgate's entitlements add up
        for g, row in enumerate(sums):
            row[len(interfaces) + g :: count] = 1.0
        self.constraints = Constraints(sums, totals, totals)

    def feasible(self, decisions: Vector) -> Vector:
        """The nearest decisions that are allowed. Where only flows are given, flowgates are shared equally."""
        count = len(self.interfaces)
        flows = np.minimum(np.maximum(decisions[:count], self.lower[:count]), self.upper[:count])
        if not self.flowgates:
            return flows
        shares = (decisions if len(decisions) > count else self.initial)[count:].reshape(len(self.areas), -1)
        return np.append(flows, shares + (self.constraints.lower - shares.sum(axis=0)) / len(shares))

    def flowgate_prices(self, gradient: Vector) -> Vector:
        """Away from the optimum the areas disagree, and this is their mean."""
        return np.asarray(-(self.constraints.rows @ gradient) / max(len(self.areas), 1))
