"""What a cache holds, in grid words."""

import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mpqp.arrays import States
from regions_cache.storage import Entry, read_cache
from scheduling.areas.pricing import Translated
from scheduling.errors import InputError


@dataclass(frozen=True, slots=True)
class AreaSummary:
    area: str
    search: str  # "exhaustive", "guided" or "learned"
    complete: bool  # whether the regions fill the whole parameter box
    status: str
    coverage: float | None  # a lower bound on the chance of a hit, where one was measured
    confidence: float | None
    regions: int
    parameters: int
    directions: int  # through which the sources act
    bytes: int
    likeliest: list[dict[str, Any]]  # each region's share, and what binds in it
    kept: bool = False  # by precompute, which found it up to date
    seconds: float | None = None  # that precompute took

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def inspect_cache(path: str | os.PathLike[str], top: int = 3) -> list[AreaSummary]:
    """Each area's summary, with its `top` likeliest regions."""
    with Translated():
        entries = read_cache(Path(path))
    try:
        return [summarise(entry, top) for entry in entries]
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"{path} is malformed: its notes do not describe its regions ({error!r})") from error


def summarise(entry: Entry, top: int = 3) -> AreaSummary:
    regions, notes = entry.regions, entry.notes
    return AreaSummary(
        area=entry.name,
        search=notes["search"],
        complete=notes["complete"],
        status=notes["status"],
        coverage=notes["coverage"],
        confidence=notes.get("confidence"),
        regions=regions.size,
        parameters=regions.boxes.shape[2],
        directions=len(regions.directions),
        bytes=regions.nbytes,
        likeliest=[
            {"share": float(entry.shares[r]) if r < len(entry.shares) else None} | describe(active_set, notes["labels"])
            for r, active_set in enumerate(regions.active_sets[:top])
        ],
    )


def describe(active_set: States, labels: dict[str, list[str]]) -> dict[str, Any]:
    """What binds in one region. `labels` are an area model's."""
    edges = np.cumsum([len(labels["blocks"]), len(labels["curtailable"]), 2, 1])
    blocks, curtailments, relief, _, lines = (part.tolist() for part in np.split(active_set, edges))
    units: dict[str, set[int]] = {}
    for unit, state in zip(labels["blocks"], blocks, strict=True):
        units.setdefault(unit, set()).add(state)

    def having(names: list[str], states: list[int], *wanted: int) -> list[str]:
        return [name for name, state in zip(names, states, strict=True) if state in wanted]

    return {
        "lines_at_limit": having(labels["lines"], lines, -1, 1),
        "lines_overloaded": having(labels["lines"], lines, -2, 2),
        "marginal_units": [unit for unit, states in units.items() if 0 in states],
        "units_at_maximum": [unit for unit, states in units.items() if states == {1}],
        "units_at_minimum": [unit for unit, states in units.items() if states == {-1}],
        "curtailed": having(labels["curtailable"], curtailments, 0, 1),
        "relief": having(["shortage", "surplus"], relief, 0),
    }
