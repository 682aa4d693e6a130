"""Results as plain matrices with a row for each interval, which is how they travel and are saved."""

from dataclasses import fields

import numpy as np

from mpqp.arrays import Matrix, Vector
from scheduling.backtesting.results import Outcome, blank_outcome

Ledgers = dict[str, Matrix]  # by policy, and the two below
BENCHMARKS = "benchmarks"  # the joint cost, then each area's with no interchange
SCORES = "scores"


def ledger_of(outcome: Outcome, converged: Vector) -> Matrix:
    """The flows come first."""
    arrays = [getattr(outcome, field.name) for field in fields(outcome)]
    return np.column_stack([*(array.reshape(len(array), array[0].size) for array in arrays), converged])


def outcome_of(ledger: Matrix, n_interfaces: int, alone: Matrix) -> tuple[Outcome, int]:
    """A policy's rows by name, and how many of its schedules did not converge.

    A ledger's gains are over no cost at all, until the areas' costs `alone` are added.
    """
    outcome, first = blank_outcome(len(ledger), n_interfaces, alone.shape[1]), 0
    for array in (getattr(outcome, field.name) for field in fields(outcome)):
        array[:] = ledger[:, first : (first := first + array[0].size)].reshape(array.shape)
    outcome.gains[:] += alone
    return outcome, int(np.count_nonzero(ledger[:, -1] == 0))
