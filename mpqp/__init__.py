"""Parametric quadratic programmes: their solutions, their critical regions, and whole partitions."""

from mpqp.enumeration import Partition, Status, enumerate_regions
from mpqp.errors import InfeasibleError, MpqpError, NumericalError, ProblemError, UnboundedError
from mpqp.parameters import ParameterSet
from mpqp.problem import ParametricQP
from mpqp.region import CriticalRegion, critical_region
from mpqp.solution import Solution, solve

__all__ = [
    "CriticalRegion",
    "InfeasibleError",
    "MpqpError",
    "NumericalError",
    "ParameterSet",
    "ParametricQP",
    "Partition",
    "ProblemError",
    "Solution",
    "Status",
    "UnboundedError",
    "critical_region",
    "enumerate_regions",
    "solve",
]
