"""Scenarios from the errors of earlier forecasts that looked like this one."""

from dataclasses import dataclass
from datetime import timedelta
from math import ceil, sqrt

import numpy as np

from mpqp.arrays import Indices, Matrix
from scheduling import limits
from scheduling.backtesting.record import Record
from scheduling.errors import InputError
from scheduling.studies.sources import Source

_BLEND = 0.3  # of a second analogue in each scenario, so that scenarios do not repeat


@dataclass(frozen=True, slots=True)
class Sampling:
    samples: int  # scenarios for each interval
    seed: int
    lead: timedelta  # from fixing a schedule to the start of its interval
    warm_up: int  # errors that must be known before the first schedule

    def __post_init__(self) -> None:
        for name, least in (("samples", 1), ("seed", 0), ("warm_up", 1)):
            if not isinstance(given := getattr(self, name), int | np.integer) or given < least:
                raise InputError(f"{name} must be a whole number of at least {least}, not {given!r}")
        limits.require_at_most(self.samples, limits.SCENARIOS, "scenarios")
        if self.lead < timedelta(0):
            raise InputError("the lead time cannot be negative: that would schedule with hindsight")


def bounds_of(sources: tuple[Source, ...]) -> Matrix:
    """Each source's least and greatest value."""
    return np.array([(-np.inf, np.inf) if s.kind == "load" else (0, s.capacity) for s in sources]).T


class Analogues:
    def __init__(self, record: Record, sources: tuple[Source, ...], sampling: Sampling) -> None:
        limits.require_at_most(sampling.samples * len(sources), limits.SCENARIO_VALUES, "scenarios times sources")
        self.record, self.sampling = record, sampling
        self._bounds, self._known = bounds_of(sources), record.known(sampling.lead)
        self._levels = np.ascontiguousarray(record.forecast[:, record.uncertain].T)
        moves, counts = self._levels - self._levels[:, :1], np.arange(1, len(record.times) + 1)
        variances = (moves**2).cumsum(axis=1) / counts - (moves.cumsum(axis=1) / counts) ** 2
        self._variances = np.maximum(variances, 1e-12)  # of the levels up to each row
        self.first_row = int(np.searchsorted(self._known, sampling.warm_up))

    def scenarios(self, row: int) -> Matrix:
        """The forecast plus errors that have the mean and covariance of its analogues', clipped to capacity.

        An error is that of all sources at once, which keeps their correlation.
        """
        record, count, chosen = self.record, self.sampling.samples, self.nearest(row)
        errors = record.actual.take(chosen, axis=0) - record.forecast.take(chosen, axis=0)
        bias = errors.mean(axis=0)
        random = np.random.default_rng([self.sampling.seed, int(record.times[row].astype(np.int64)) % 2**64])
        # Every analogue is used equally often, give or take one.
        turns = np.tile(random.permutation(len(chosen)), -(-count // len(chosen)))[:count]
        spread = errors - bias
        values = (sqrt(1 - _BLEND**2) * spread).T.take(turns, axis=1)  # by source, so that the inner loops are long
        values += (_BLEND * spread).T.take(random.permutation(turns), axis=1)
        values += (record.forecast[row] + bias)[:, None]
        return np.ascontiguousarray(values.clip(*self._bounds[:, :, None], out=values).T)

    def nearest(self, row: int) -> Indices:
        """Of the n rows known in time, the 4 sqrt(n) whose forecasts are nearest, in standard deviations."""
        known = self._known[row]
        squares = np.square(self._levels[:, :known] - self._levels[:, row, None])
        distances = np.einsum("s,sr->r", 1 / self._variances[:, known - 1], squares)
        count = min(ceil(4 * sqrt(len(distances))), len(distances))
        # All that tie are taken, such as the nights of a solar plant.
        return np.flatnonzero(distances <= np.partition(distances, count - 1)[count - 1])
