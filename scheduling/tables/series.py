"""Time series: values by interval, from timestamped tables."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import compress

import numpy as np

from mpqp.arrays import Mask, Matrix
from scheduling.errors import InputError
from scheduling.tables.notation import is_number
from scheduling.tables.reading import TableSource, read_table
from scheduling.tables.table import Table, key, listing
from scheduling.tables.timestamps import TIME_HEADERS, Stamps, Times, read_stamps

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True, eq=False)
class Series:
    """Values for intervals of one length, between which there may be gaps."""

    origin: str
    times: Times  # the intervals' starts, in increasing order
    values: Matrix  # times x the wanted columns that were found
    found: Mask  # by wanted column
    step: np.timedelta64
    aware: bool  # the times are in UTC, rather than on the table's own clock

    def averaged(self, step: np.timedelta64 | timedelta) -> "Series":
        """The means over intervals of `step`, without those for which some of the data are missing."""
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


def read_series(source: TableSource, names: Sequence[Sequence[str]], *, timezone: str | None = None) -> Series:
    """The wanted columns, each given by its possible headers. `timezone` is that of times without offsets."""
    table = read_table(source, expect=[*TIME_HEADERS, *(name for choices in names for name in choices)])
    if not len(table):
        raise InputError(f"{table.origin}: there are no rows under the header")
    matches = [next((c for name in choices if (c := table.find(name)) is not None), None) for choices in names]
    columns = [column for column in matches if column is not None]
    stamps = read_stamps(table, columns, timezone)
    times, values = _in_order(table, stamps, table.matrix(columns))
    step = _usual_step(table, times) if stamps.step is None else stamps.step
    _require_regular(table, stamps, step)
    if stamps.mark_ends:
        times = times - step
    gaps = np.flatnonzero(np.diff(times) > step)
    if gaps.size:
        spans = listing([f"from {times[gap] + step} to {times[gap + 1]}" for gap in gaps])
        log.warning("%s: no values %s%s", table.origin, spans, _clock_hint(stamps))
    found = np.array([column is not None for column in matches], dtype=np.bool_)
    if not found.all():
        _warn_of_near_misses(table, [choices[0] for choices in compress(names, ~found) if choices], columns)
    return Series(table.origin, times, values, found, step, stamps.aware)


def _warn_of_near_misses(table: Table, absent: Sequence[str], used: Sequence[int]) -> None:
    """A column that is wanted and absent beside one that is present and unused may be a misspelling."""
    passed_over = {"", *map(key, TIME_HEADERS)}
    unused = [
        table.label(column)
        for column, (name, cells) in enumerate(zip(table.header, table.columns, strict=True))
        if column not in used and key(name) not in passed_over and is_number(str(cells[0]))
    ]
    if unused:
        log.warning(
            "%s has no column for %s, and its columns %s were not used",
            table.origin,
            listing([repr(name) for name in absent]),
            listing(unused),
        )


def _in_order(table: Table, stamps: Stamps, values: Matrix) -> tuple[Times, Matrix]:
    """The rows sorted by time, each time once."""
    times, first, inverse = np.unique(stamps.times, return_index=True, return_inverse=True)
    originals = first[inverse]
    conflicts = np.any(values != values[originals], axis=1)
    if conflicts.any():
        row = int(conflicts.argmax())
        raise InputError(
            f"{table.where(row, stamps.column)}: {stamps.times[row]} is also in row "
            f"{table.row_numbers[originals[row]]}, with other values; keep one of them{_clock_hint(stamps)}"
        )
    repeats = table.row_numbers[originals != np.arange(len(table))]
    if repeats.size:
        rows = listing([str(number) for number in repeats])
        log.warning("%s: left out rows that repeat an earlier time and its values: %s", table.origin, rows)
    return times, values[first]


def _usual_step(table: Table, times: Times) -> np.timedelta64:
    if len(times) < 2:
        raise InputError(f"{table.origin}: one time does not show how long an interval is; give at least two")
    steps, counts = np.unique(np.diff(times), return_counts=True)
    return np.timedelta64(steps[counts.argmax()], "s")


def _require_regular(table: Table, stamps: Stamps, step: np.timedelta64) -> None:
    astray = np.flatnonzero((stamps.times - stamps.times[0]) % step)
    if astray.size:
        raise InputError(
            f"{table.where(astray[0], stamps.column)}: {stamps.times[astray[0]]} is not a whole number of "
            f"intervals of {_spoken(step)} from the first row; give values at one resolution"
        )


def _clock_hint(stamps: Stamps) -> str:
    return " (times in UTC)" if stamps.aware else " (if the clocks change there, name the time zone)"


def _spoken(step: np.timedelta64) -> str:
    return f"{step / np.timedelta64(1, 'm'):g} min"
