"""Power networks, read from the formats that planners have."""

from scheduling.cases.case import Case
from scheduling.cases.sources import read_case

__all__ = ["Case", "read_case"]
