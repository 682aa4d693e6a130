"""What a DC model needs of a network: one entry per row of the case, in the case's order."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mpqp.arrays import Indices, Mask, Matrix, Vector
from scheduling.errors import InputError


@dataclass(frozen=True, slots=True, eq=False)
class Buses:
    number: Indices
    area: Indices
    zone: Indices
    load: Vector  # MW
    shunt: Vector  # MW drawn at nominal voltage
    in_service: Mask


@dataclass(frozen=True, slots=True, eq=False)
class Generators:
    bus: Indices  # bus numbers
    in_service: Mask  # the unit's own status, whatever that of its bus
    minimum: Vector  # MW, possibly infinite
    maximum: Vector
    cost: Matrix | None  # MATPOWER's gencost rows for active power; None if the case has no costs
    fuel: tuple[str, ...]  # lower case; "" where unknown
    name: tuple[str, ...]  # "" where unknown


@dataclass(frozen=True, slots=True, eq=False)
class Branches:
    from_bus: Indices  # bus numbers
    to_bus: Indices
    reactance: Vector  # per unit
    tap: Vector  # 1 for a line
    shift: Vector  # degrees
    rating: Vector  # MW; infinite where unlimited
    in_service: Mask  # the branch's own status, whatever that of its buses


@dataclass(frozen=True, slots=True, eq=False)
class HvdcLines:
    """The lines in service, at their set points."""

    from_bus: Indices  # bus numbers
    to_bus: Indices
    sent: Vector  # MW withdrawn at `from_bus`
    received: Vector  # MW injected at `to_bus`


@dataclass(frozen=True, slots=True, eq=False)
class Case:
    name: str
    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    hvdc: HvdcLines

    def rows(self, bus_numbers: ArrayLike) -> Indices:
        """The rows of these buses, counted from 0."""
        wanted, numbers = np.asarray(bus_numbers), self.buses.number
        order = np.argsort(numbers)
        rows: Indices = order[np.searchsorted(numbers, wanted, sorter=order).clip(max=len(order) - 1)]
        unknown = wanted[numbers[rows] != wanted]
        if unknown.size:
            raise InputError(f"{self.name} has no bus {unknown[0]}")
        return rows
