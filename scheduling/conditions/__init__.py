"""The grid as it is in each interval: availability, commitment, outages and interface limits."""

from scheduling.conditions.interval import Conditions
from scheduling.conditions.reading import read_conditions

__all__ = ["Conditions", "read_conditions"]
