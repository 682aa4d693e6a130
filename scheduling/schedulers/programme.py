"""What every search sees: parties, each with a convex cost of some of the decisions, and linear limits on those."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from math import isfinite
from typing import NamedTuple

import numpy as np

from mpqp.arrays import Matrix, Vector
from scheduling.errors import InputError, SolveError
from scheduling.schedulers.protocol import Area, Flowgate, Response


class Party:
    """An area or a bid stack. Its controls are the decisions in `columns`, times `signs`."""

    def __init__(self, name: str, area: Area, signs: Mapping[int, float]) -> None:
        self.name, self.area = name, area
        self.columns, self.signs = np.array(list(signs), np.intp), np.array(list(signs.values()), float)
        self._asked: bytes | None = None

    def ask(self, decisions: Vector) -> tuple[Response, Vector, Matrix | None]:
        """Its response, and its derivatives in its own decisions. It is asked only when they have changed."""
        controls = decisions[self.columns] * self.signs
        if (asking := controls.tobytes()) != self._asked:
            self._answer, self._asked = self._checked(self.area(controls)), asking
        return self._answer

    def _checked(self, response: Response) -> tuple[Response, Vector, Matrix | None]:
        given = response.prices if response.subgradient is None else response.subgradient
        size, prices = len(self.signs), np.array(given, dtype=float, ndmin=1)
        slopes = None if response.slopes is None else np.array(response.slopes, float, ndmin=2)
        if (
            np.asarray(response.prices).size != size
            or prices.shape != (size,)
            or (slopes is not None and slopes.shape != (size, size))
        ):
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
    def floors(self) -> Vector:
        """Each party's cost less its stated error. A plane through that lies below its true cost."""
        return np.array([response.cost - response.cost_error for response in self.responses])

    @cached_property
    def floor(self) -> float:
        return float(self.floors.sum())

    @cached_property
    def hessian(self) -> Matrix:
        total = np.zeros((len(self.decisions),) * 2)
        for party, slopes in self.slopes:
            if np.count_nonzero(slopes):  # linear costs leave none
                total[party.columns[:, None], party.columns] += party.signs[:, None] * slopes * party.signs
        return total


@dataclass(frozen=True, slots=True, eq=False)
class Descent:
    """Where a method stopped, and how it came there."""

    path: list[Point]
    converged: bool


class Constraints(NamedTuple):
    """`lower <= rows @ decisions <= upper`, with finite limits."""

    rows: Matrix
    lower: Vector
    upper: Vector


class Multipliers(NamedTuple):
    """The saving from a rise in the limit that binds, in $/MWh."""

    decisions: Vector
    constraints: Vector


class Programme(ABC):
    """Minimise the parties' total cost. A new kind of decision is a new subclass, or new columns in one."""

    parties: list[Party]
    flowgates: tuple[Flowgate, ...]  # on which some decisions are entitlements
    lower: Vector
    upper: Vector
    initial: Vector  # ties go to the decisions nearest these
    constraints: Constraints
    side_by_side: Callable[[Sequence[Callable[[], object]]], object] | None = None  # if parties may be asked at once

    @abstractmethod
    def feasible(self, decisions: Vector) -> Vector:
        """Decisions that are allowed, and near these."""

    def at(self, decisions: Vector) -> Point:
        if self.side_by_side:  # each party keeps its answer for the loop below
            self.side_by_side([partial(party.ask, decisions) for party in self.parties])
        responses, gradients, curved = [], np.zeros((len(self.parties), len(decisions))), []
        for party, row in zip(self.parties, gradients, strict=True):
            response, row[party.columns], slopes = party.ask(decisions)
            responses.append(response)
            curved += [] if slopes is None else [(party, slopes)]
        cost = float(sum([response.cost for response in responses]))
        return Point(decisions, tuple(responses), gradients, cost, gradients.sum(axis=0), curved)

    def multipliers(self, gradient: Vector, duals: Vector) -> Multipliers:
        """Those that balance `gradient`, given the constraints'."""
        return Multipliers(-(gradient + duals @ self.constraints.rows if len(duals) else gradient), duals)

    def least_change(self, decisions: Vector, multipliers: Multipliers) -> float:
        """A bound on the change in a plane, from `decisions` to any that are allowed.

        It holds for any multipliers that balance the plane's gradient, and is tight for the right ones.
        """
        own, duals = multipliers
        saving = own @ (np.where(own < 0, self.lower, self.upper) - decisions)
        if len(duals):
            rows, lower, upper = self.constraints
            saving += duals @ (np.where(duals < 0, lower, upper) - rows @ decisions)
        return -float(saving)
