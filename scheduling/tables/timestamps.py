"""Which columns of a table tell the time, and the instants that they mean."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Sequence
from datetime import UTC, datetime, tzinfo
from itertools import pairwise
from typing import NamedTuple, TypeAlias
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from mpqp.arrays import Indices
from scheduling.errors import InputError
from scheduling.tables.dates import is_clock, is_date, parse_stamps
from scheduling.tables.notation import CellError
from scheduling.tables.table import Table, key

log = logging.getLogger(__name__)

Times: TypeAlias = NDArray[np.datetime64]

_CALENDAR = ("year", "month", "day")
_STAMPS = ("timestamp", "datetime", "date", "time")
_PERIODS = ("period", "settlement period", "interval", "hour ending", "he")
TIME_HEADERS = (*_CALENDAR, *_STAMPS, *_PERIODS, "hour", "minute")

_DAY = 86_400
_PERIODS_A_DAY = (24, 48, 72, 96, 144, 288, 1440)
_START = re.compile(r"start|begin", re.IGNORECASE)
_END = re.compile(r"(?<![a-z])[eE]nd(ing)?(?![a-z])|End(ing)?(?![a-z])|(?<![A-Z])END(ING)?(?![A-Z])")
_UTC = re.compile(r"utc|gmt", re.IGNORECASE)
_OFFSET = re.compile(r"(utc|gmt)\s*([-+]\d\d?)(?::?(\d\d))?", re.IGNORECASE)


class Stamps(NamedTuple):
    """Each row's time, in the table's order."""

    times: Times
    aware: bool  # in UTC, rather than on an unknown clock
    column: int  # to name in messages
    step: np.timedelta64 | None = None  # where the layout fixes it
    mark_ends: bool = False


def read_stamps(table: Table, taken: Collection[int], timezone: str | None) -> Stamps:
    """The times in the columns that are not `taken` by values."""
    zone = _zone(timezone)
    first = {c: str(cells[0]) for c, cells in enumerate(table.columns) if c not in taken}

    def named(*names: str) -> int | None:
        return next((c for name in names if (c := table.find(name)) in first), None)

    calendar = [c for name in _CALENDAR if (c := named(name)) is not None]
    column = _choose(table, [c for c, text in first.items() if is_date(text)])
    if column is None and len(calendar) == 3:
        column = calendar[2]
        texts = ["-".join(fields) for fields in zip(*map(table.texts, calendar), strict=True)]
    else:
        column = named(*_STAMPS) if column is None else column
        if column is None:
            raise InputError(
                f"{table.origin}, row {table.row_numbers[0]}: found no date; add a column 'timestamp' "
                "with values like 2024-03-31 14:00, or the columns Year, Month, Day and Period"
            )
        texts = table.texts(column)

    moments, mark_ends = _parse(table, column, texts)
    if not mark_ends and not any(moment.hour or moment.minute for moment in moments):  # dates alone
        clock = _choose(table, [c for c, text in first.items() if is_clock(text)])
        period, hour, minute = named(*_PERIODS), named("hour"), named("minute")
        if clock is not None:
            moments, mark_ends = _parse(table, clock, texts, table.texts(clock))
            column = clock
        elif hour is not None and (minute is not None or (period is None and _counts_from_zero(table, hour))):
            minutes = np.zeros(len(table), np.int64) if minute is None else _whole(table, minute, 0, 59)
            clocks = [f"{h}:{m:02}" for h, m in zip(_whole(table, hour, 0, 24), minutes, strict=True)]
            moments, mark_ends = _parse(table, hour, texts, clocks)
            column = hour
        elif (counter := hour if period is None else period) is not None:
            midnights, aware = _instants(table, column, moments, zone)
            periods, step = _periods(table, counter, midnights)
            return Stamps(midnights + (periods - 1) * step, aware, counter, step)

    says_end = _END.search(table.header[column]) is not None
    if mark_ends and not says_end:
        log.warning("%s has times of 24:00, so each time was read as the end of its interval", table.origin)
    return Stamps(*_instants(table, column, moments, zone), column, mark_ends=mark_ends or says_end)


def _zone(name: str | None) -> tzinfo | None:
    try:
        return None if name is None else UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise InputError(f"unknown time zone {name!r}; use a name such as 'America/New_York'") from error


def _choose(table: Table, columns: list[int]) -> int | None:
    """The one column of times, or that of several whose name says that it is the one."""
    for telling in (_START, _UTC, re.compile(r"^(timestamp|datetime)$")):
        columns = [c for c in columns if telling.search(key(table.header[c]))] or columns
    if len({tuple(table.texts(c)) for c in columns}) > 1:
        labels = " and ".join(map(table.label, columns))
        raise InputError(f"{table.origin}: columns {labels} each hold times; head the right one 'start'")
    return columns[0] if columns else None


def _parse(
    table: Table, column: int, texts: Sequence[str], clocks: Sequence[str] | None = None
) -> tuple[list[datetime], bool]:
    try:
        return parse_stamps(texts, clocks)
    except CellError as error:
        raise InputError(f"{table.where(error.row, column)}: {error.cause}") from None


def _whole(table: Table, column: int, least: int, most: int) -> Indices:
    values = table.numbers(column)
    wrong = (values != np.round(values)) | (values < least) | (values > most)
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(f"{table.where(row, column)}: {values[row]:g} is not a whole number from {least} to {most}")
    return values.astype(np.int64)


def _counts_from_zero(table: Table, column: int) -> bool:
    hours = _whole(table, column, 0, 25)
    if (hours.min() == 0) == (hours.max() >= 24):
        raise InputError(
            f"{table.where(0, column)}: cannot tell whether hours run from 0 to 23 or from 1 to 24; "
            "write them as times, such as 14:00"
        )
    return bool(hours.min() == 0)


def _periods(table: Table, column: int, midnights: Times) -> tuple[Indices, np.timedelta64]:
    """The periods, counted from 1 each day, and their length, which the last of a whole day shows."""
    periods = _whole(table, column, 1, 1500)
    last = dict(sorted(zip(midnights.tolist(), periods.tolist(), strict=True)))
    counts = list(last.values())
    whole_days = Counter(count for count in counts[:-1] if count in _PERIODS_A_DAY)  # the last may be cut short
    per_day = max(whole_days, key=lambda count: (whole_days[count], count), default=counts[-1])
    if key(table.header[column]).startswith("h"):  # headed as hours
        per_day = 24
    if per_day not in _PERIODS_A_DAY or len(whole_days) > 1:
        seen = " or ".join(map(str, whole_days)) or str(max(counts))
        raise InputError(
            f"{table.where(int(periods.argmax()), column)}: days that end with period {seen} do not show "
            "how long a period is; give whole days of one resolution, or a column 'timestamp'"
        )
    _whole(table, column, 1, per_day + per_day // 24)  # a day has 25 hours when the clocks go back
    return periods, np.timedelta64(_DAY // per_day, "s")


def _instants(table: Table, column: int, moments: list[datetime], zone: tzinfo | None) -> tuple[Times, bool]:
    """The moments in UTC if offsets, the heading or `zone` allow, and else as they stand."""
    zone = _zone_in_heading(table.header[column]) or zone
    naive = [moment.tzinfo is None for moment in moments]
    if zone is None and any(naive) and not all(naive):
        raise InputError(
            f"{table.where(naive.index(not naive[0]), column)}: some times have an offset from UTC "
            "and some have none; give one to all, or name the time zone"
        )
    if zone is not None and any(naive):
        moments = _localised(table, column, moments, zone)
    seconds = [round((m if m.tzinfo else m.replace(tzinfo=UTC)).timestamp()) for m in moments]
    return np.array(seconds, dtype="datetime64[s]"), moments[0].tzinfo is not None


def _zone_in_heading(heading: str) -> tzinfo | None:
    if offset := _OFFSET.search(heading):
        return datetime.strptime(f"{offset[2][0]}{offset[2][1:]:0>2}{offset[3] or '00'}", "%z").tzinfo
    return UTC if _UTC.search(heading) else None


def _localised(table: Table, column: int, moments: list[datetime], zone: tzinfo) -> list[datetime]:
    """Wall-clock times in UTC. The hour that comes twice in autumn is told apart by the order of the rows."""
    rows = range(len(moments))
    if moments[0].replace(tzinfo=None) > moments[-1].replace(tzinfo=None):
        rows = rows[::-1]
    instants, twofold = list(moments), []
    previous = datetime.min.replace(tzinfo=UTC)
    for row in rows:
        wall = moments[row]
        early, late = (wall.replace(tzinfo=wall.tzinfo or zone, fold=f).astimezone(UTC) for f in (0, 1))
        if early > late:
            raise InputError(
                f"{table.where(row, column)}: the clocks skip {wall} in {zone}; "
                "if the table keeps standard time all year, name a fixed zone such as 'Etc/GMT+5' (UTC-5)"
            )
        if early < late:
            twofold.append(row)
        instants[row] = previous = early if early > previous else late
    if twofold and any(instants[a] > instants[b] for a, b in pairwise(rows)):
        raise InputError(
            f"{table.where(twofold[0], column)}: {moments[twofold[0]]} comes twice in {zone}, and the rows "
            "are not in order of time; sort them, or add offsets from UTC"
        )
    return instants
