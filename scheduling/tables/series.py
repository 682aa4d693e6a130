"""Time series: values by interval."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np

from mpqp.arrays import Mask, Matrix
from scheduling.errors import InputError
from scheduling.tables.intervals import minutes
from scheduling.tables.table import listing
from scheduling.tables.timestamps import Times

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True, eq=False)
class Series:
    """Values for intervals of one length, `step`, between which there may be gaps.

    `times` has the intervals' starts in increasing order, in UTC if `aware` and else on the table's own clock.
    `values` is times x the wanted columns that were found, in MW, and has no NaN. `found` has an entry for each
    wanted column. `account` says in words how the table, named by `origin`, was read.
    """

    origin: str
    times: Times
    values: Matrix
    found: Mask
    step: np.timedelta64
    aware: bool
    account: Mapping[str, str] = field(default_factory=dict)

    def averaged(self, step: np.timedelta64 | timedelta) -> "Series":
        """The means over intervals of `step`, without those for which some of the data are missing.

        Raises `InputError` unless the intervals are made of whole ones of this series, and some have all theirs.
        """
        step = np.timedelta64(step, "s")
        if step == self.step:
            return self
        if step < self.step or step % self.step:
            raise InputError(
                f"{self.origin}: values every {_spoken(self.step)} cannot be averaged to intervals of "
                f"{_spoken(step)}; use finer data, or a multiple of {_spoken(self.step)}"
            )
        into_interval = (self.times - np.datetime64(0, "s")) % step
        if into_interval[0] % self.step:
            raise InputError(f"{self.origin}: intervals from {self.times[0]} on straddle those of {_spoken(step)}")
        starts, first, counts = np.unique(self.times - into_interval, return_index=True, return_counts=True)
        whole = counts == step // self.step
        if not whole.any():
            raise InputError(f"{self.origin}: no interval of {_spoken(step)} has all of its values")
        if not whole.all():
            partial = listing([str(start) for start in starts[~whole]])
            log.warning("%s: left out intervals that lack some of their values: %s", self.origin, partial)
        means = np.add.reduceat(self.values, first)[whole] / counts[whole, None]
        return replace(self, times=starts[whole], values=means, step=step)


def _spoken(step: np.timedelta64) -> str:
    return minutes(step / np.timedelta64(1, "s"))
