"""What every format is read into: for each contingency, the set of things that happen in it."""

from collections import defaultdict
from enum import StrEnum
from typing import TypeAlias

from scheduling.cases.case import Case


class Reason(StrEnum):
    """Why a contingency is left out. Each reads on from a count: "3 with several elements at once"."""

    SEVERAL = "with several elements at once"
    GENERATOR = "of a generator"
    OTHER = "of another kind than a branch outage"
    UNKNOWN = "of a branch that is not in the case"
    OUT_OF_SERVICE = "of a branch that is out of service"
    REPEATED = "that repeat another"
    RULE = "stated as a rule over a subsystem"


Event: TypeAlias = int | Reason  # the row of a branch that goes out, from 0, or what happens instead
Contingency: TypeAlias = list[Event]


class Circuits:
    """A case's branches by their buses, in either order, and circuit."""

    def __init__(self, case: Case) -> None:
        self._ids = case.branches.circuit
        self._rows: dict[frozenset[float], list[int]] = defaultdict(list)
        for row, ends in enumerate(zip(case.branches.from_bus.tolist(), case.branches.to_bus.tolist(), strict=True)):
            self._rows[frozenset(ends)].append(row)

    def between(self, one: float, other: float) -> list[int]:
        return self._rows.get(frozenset((abs(one), abs(other))), [])

    def find(self, one: float, other: float, circuit: str) -> Event:
        """Where the case names no circuits, parallel branches are 1, 2 and so on, in the order of their rows."""
        wanted = _plain(circuit)
        for count, row in enumerate(self.between(one, other), 1):
            if wanted == (_plain(self._ids[row]) if self._ids else str(count)):
                return row
        return Reason.UNKNOWN


def _plain(circuit: str) -> str:
    return circuit.strip("'\" ").upper().removesuffix(".0").lstrip("0")
