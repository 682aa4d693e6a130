"""The areas joined by their interfaces: total cost and its derivatives as functions of the flows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import isfinite

import numpy as np

from mpqp.arrays import Matrix, Vector
from scheduling.errors import InputError, SolveError
from scheduling.schedulers.bids import BidStack
from scheduling.schedulers.protocol import Area, Interface, Response


@dataclass(frozen=True, slots=True, eq=False)
class Answer:
    """One party's response, with its derivatives taken in the flows."""

    response: Response
    gradient: Vector
    hessian: Matrix


@dataclass(frozen=True, slots=True, eq=False)
class Point:
    flows: Vector
    answers: tuple[Answer, ...]  # the areas', then the bid stacks'
    cost: float
    gradient: Vector  # `from` price less `to` price, plus the marginal bid

    @property
    def hessian(self) -> Matrix:
        return sum((answer.hessian for answer in self.answers), np.zeros((len(self.flows),) * 2))


class _Party:
    """Asks an area only when its exports have changed."""

    def __init__(self, name: str, area: Area, signs: Vector) -> None:
        self.name, self.area = name, area
        self.incidence = np.diag(signs)[signs != 0]  # exports = incidence @ flows
        self.asked: bytes | None = None

    def answer(self, flows: Vector) -> Answer:
        exports = self.incidence @ flows
        if (asking := exports.tobytes()) != self.asked:
            self.last, self.asked = self.checked(self.area(exports)), asking
        return self.last

    def checked(self, response: Response) -> Answer:
        size = len(self.incidence)
        prices = np.array(response.prices, dtype=float, ndmin=1)
        slopes = np.zeros((size, size)) if response.slopes is None else np.array(response.slopes, float, ndmin=2)
        if prices.shape != (size,) or slopes.shape != (size, size):
            raise InputError(f"area {self.name!r} must give {size} prices, and {size} by {size} slopes if any")
        if not isfinite(response.cost + prices.sum() + slopes.sum()):
            raise SolveError(f"area {self.name!r} gave a cost, price or slope that is not finite")
        return Answer(response, prices @ self.incidence, self.incidence.T @ slopes @ self.incidence)


class Market:
    def __init__(self, areas: Mapping[str, Area], interfaces: Sequence[Interface]) -> None:
        self.interfaces, self.areas = tuple(interfaces), tuple(areas)
        self.names = [interface.name for interface in interfaces]
        if len(set(self.names)) < len(self.names):
            raise InputError("each interface needs a name of its own")
        for interface in interfaces:
            for side in {interface.from_area, interface.to_area} - areas.keys():
                raise InputError(f"interface {interface.name!r} names area {side!r}, which was not given")
        self.lower, self.upper = np.array([interface.room() for interface in interfaces], float).reshape(-1, 2).T
        self.initial = np.array([interface.initial for interface in interfaces], dtype=float)
        self.stacks = {i: BidStack(interface.bids) for i, interface in enumerate(interfaces) if interface.bids}
        self._parties = [
            _Party(name, area, np.array([i.sign(name) for i in interfaces], float)) for name, area in areas.items()
        ]
        self._parties += [_Party(self.names[i], stack, np.eye(len(interfaces))[i]) for i, stack in self.stacks.items()]

    def at(self, flows: Vector) -> Point:
        answers = tuple(party.answer(flows) for party in self._parties)
        cost = float(sum(answer.response.cost for answer in answers))
        return Point(flows, answers, cost, sum((answer.gradient for answer in answers), np.zeros(len(flows))))

    def feasible(self, flows: Vector) -> Vector:
        return np.minimum(np.maximum(flows, self.lower), self.upper)

    def tangent_bound(self, point: Point, gradient: Vector) -> float:
        """The least that a plane through `point` with this gradient reaches within the limits."""
        return point.cost + float(gradient @ (np.where(gradient > 0, self.lower, self.upper) - point.flows))
