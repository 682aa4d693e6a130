"""Power networks and their contingencies, read from the formats that planners have."""

from scheduling.cases.case import Case
from scheduling.cases.contingencies import Contingencies, read_contingencies
from scheduling.cases.sources import read_case

__all__ = ["Case", "Contingencies", "read_case", "read_contingencies"]
