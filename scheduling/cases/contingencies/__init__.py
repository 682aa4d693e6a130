"""Lists of contingencies, as the branches that they take out one at a time."""

from scheduling.cases.contingencies.reading import Contingencies, read_contingencies

__all__ = ["Contingencies", "read_contingencies"]
