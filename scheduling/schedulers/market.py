"""The areas joined by what they decide together: total cost and its derivatives in those decisions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import isfinite
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mpqp.arrays import Matrix, Vector
from scheduling.errors import InputError, SolveError
from scheduling.schedulers.bids import BidStack
from scheduling.schedulers.protocol import REACH, Area, Flowgate, Interface, Response


class Party:
    """An area or a bid stack. Its controls are the decisions in `columns`, times `signs`."""

    def __init__(self, name: str, area: Area, signs: Mapping[int, int]) -> None:
        self.name, self._area = name, area
        self.columns, self.signs = np.array(list(signs), np.intp), np.array(list(signs.values()), float)
        self._asked: bytes | None = None

    def ask(self, decisions: Vector) -> tuple[Response, Vector, Matrix | None]:
        """Its response, and its derivatives in its own decisions. It is asked only when they have changed."""
        controls = decisions[self.columns] * self.signs
        if (asking := controls.tobytes()) != self._asked:
            self._answer, self._asked = self._checked(self._area(controls)), asking
        return self._answer

    def _checked(self, response: Response) -> tuple[Response, Vector, Matrix | None]:
        size, prices = len(self.signs), np.array(response.prices, dtype=float, ndmin=1)
        slopes = None if response.slopes is None else np.array(response.slopes, float, ndmin=2)
        if prices.shape != (size,) or (slopes is not None and slopes.shape != (size, size)):
            raise InputError(f"area {self.name!r} must give {size} prices, and {size} by {size} slopes if any")
        if not isfinite(sum(prices.tolist() + ([] if slopes is None else slopes.ravel().tolist()), response.cost)):
            raise SolveError(f"area {self.name!r} gave a cost, price or slope that is not finite")
        return response, prices * self.signs, slopes


@dataclass(frozen=True, eq=False)
class Point:
    """The parties are the areas, then the bid stacks. Derivatives are in the decisions."""

    decisions: Vector
    responses: tuple[Response, ...]  # by party
    gradients: Matrix  # by party
    cost: float
    gradient: Vector  # for a flow: the `from` price less the `to` price, plus the marginal bid
    slopes: list[tuple[Party, Matrix]]

    @cached_property
    def hessian(self) -> Matrix:
        total = np.zeros((len(self.decisions),) * 2)
        for party, slopes in self.slopes:
            total[party.columns[:, None], party.columns] += party.signs[:, None] * slopes * party.signs
        return total


@dataclass(frozen=True, slots=True, eq=False)
class Descent:
    """Where a method stopped, and how it came there."""

    path: list[Point]
    converged: bool


class Constraints(NamedTuple):
    """`lower <= rows @ decisions <= upper`."""

    rows: sparse.csr_array
    lower: Vector
    upper: Vector


class Multipliers(NamedTuple):
    """The saving from a rise in the limit that binds, in $/MWh."""

    flows: Vector
    constraints: Vector


class Market:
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

    @cached_property
    def lower(self) -> Vector:
        return self._decisions([interface.room()[0] for interface in self.interfaces], -REACH)

    @cached_property
    def upper(self) -> Vector:
        return self._decisions([interface.room()[1] for interface in self.interfaces], REACH)

    @cached_property
    def initial(self) -> Vector:
        return self._decisions([interface.initial for interface in self.interfaces], 0.0)

    @cached_property
    def constraints(self) -> Constraints:
        """Each flowgate's entitlements add up."""
        count, totals = len(self.flowgates), np.array([flowgate.shared_mw for flowgate in self.flowgates], float)
        rows = np.c_[np.zeros((count, len(self.interfaces))), np.tile(np.eye(count), len(self.areas))]
        return Constraints(sparse.csr_array(rows), totals, totals)

    def at(self, decisions: Vector) -> Point:
        responses, gradients, curved = [], np.zeros((len(self.parties), len(decisions))), []
        for party, row in zip(self.parties, gradients, strict=True):
            response, row[party.columns], slopes = party.ask(decisions)
            responses.append(response)
            curved += [] if slopes is None else [(party, slopes)]
        cost = float(sum([response.cost for response in responses]))
        return Point(decisions, tuple(responses), gradients, cost, gradients.sum(axis=0), curved)

    def feasible(self, decisions: Vector) -> Vector:
        """The nearest decisions that are allowed. Where only flows are given, flowgates are shared equally."""
        count = len(self.interfaces)
        flows = np.minimum(np.maximum(decisions[:count], self.lower[:count]), self.upper[:count])
        if not self.flowgates:
            return flows
        shares = (decisions if len(decisions) > count else self.initial)[count:].reshape(len(self.areas), -1)
        return np.append(flows, shares + (self.constraints.lower - shares.sum(axis=0)) / len(shares))

    def multipliers(self, gradient: Vector, duals: Vector | None = None) -> Multipliers:
        """Those that balance `gradient`. Without the constraints' `duals`, a flowgate takes its areas' mean price."""
        count = len(self.interfaces)
        if duals is None:
            duals = -gradient[count:].reshape(len(self.areas), -1).mean(axis=0) if self.flowgates else gradient[:0]
        return Multipliers(-(gradient + duals @ self.constraints.rows if len(duals) else gradient)[:count], duals)

    def least_change(self, decisions: Vector, gradient: Vector, duals: Vector | None = None) -> float:
        """A bound on the change in a plane with this gradient, from `decisions` to any that are allowed.

        It holds for any `duals` of the constraints, and is tight for the right ones.
        """
        change = 0.0
        if duals is not None and len(duals):
            rows, lower, upper = self.constraints
            gradient = gradient + duals @ rows
            change = -float(duals @ np.where(duals, np.where(duals > 0, upper, lower) - rows @ decisions, 0.0))
        return change + float(gradient @ (np.where(gradient > 0, self.lower, self.upper) - decisions))

    def _decisions(self, flows: list[float], entitlement: float) -> Vector:
        return np.array(flows + [entitlement] * (len(self.areas) * len(self.flowgates)), float)
