"""Forecasts brought up to date by the last errors that are known when a schedule is fixed.

Each source's error is regressed on its last known error, the change in that, and its forecasts for then and for now.
Every interval has its own fit, to the intervals that had ended by its time of scheduling.
"""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from scheduling.backtesting.analogues import bounds_of
from scheduling.backtesting.record import Record
from scheduling.studies.sources import Source

_PRIOR = 2.0  # intervals' worth of evidence that the forecast needs no correction


def updated(record: Record, sources: tuple[Source, ...], lead: timedelta) -> Record:
    """`record` with corrected forecasts. Just after a gap in the data, a forecast stays as it is."""
    known, times = record.known(lead), record.times
    last, earlier = np.maximum(known - 1, 0), np.maximum(known - 2, 0)
    fresh = (known >= 2) & (times - np.timedelta64(lead) - times[earlier] < 3 * record.step)
    counts, forecast = np.r_[0, np.cumsum(fresh)][known], record.forecast.copy()
    for k, (low, high) in zip(np.flatnonzero(record.uncertain), bounds_of(sources).T[record.uncertain], strict=True):
        level, error = record.forecast[:, k], record.actual[:, k] - record.forecast[:, k]
        terms = np.c_[np.ones(len(times)), level, level - level[last], error[last], error[last] - error[earlier]]
        terms *= fresh[:, None]
        sums = np.cumsum(terms[:, :, None] * np.c_[terms, error][:, None], axis=0)[last] * (known > 0)[:, None, None]
        gram, moments = sums[..., :-1], sums[..., -1:]
        ridge = gram * (_PRIOR / np.maximum(counts, 1))[:, None, None] + 1e-9
        slopes = np.linalg.solve(gram + ridge * np.eye(terms.shape[1]), moments)[..., 0]
        forecast[:, k] = np.clip(level + (terms * slopes).sum(axis=1), low, high)
    return replace(record, forecast=forecast)
