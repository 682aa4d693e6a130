"""Dates and times of day as they are written."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, time, timedelta, timezone
from functools import cache
from typing import TypeVar

from scheduling.tables.notation import CellError

T = TypeVar("T")

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:n]: number for number, name in enumerate(_MONTHS.split(), 1) for n in (3, 4, None)}
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)

_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<date>\d{4}[-/.]\d\d?[-/.]\d\d?|(?:19|20)\d{6}"
    r"|(?:\d\d?[-/.]\d\d?[-/.]|\d\d?\.?[- /]?[a-z]{3,9}\.?[- /]?|[a-z]{3,9}\.? \d\d?,? )(?:\d{4}|\d\d))"
    r"(?:(?:t|,?\s+|_)(?P<clock>\d.*))?",
    re.IGNORECASE,
)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?(?=[:\s])|\d\d)(?::?(?P<minute>[0-5]\d)(?::?(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r"\s*(?P<half>[ap]m)?\s*(?P<utc>z|utc|gmt)?\s*(?:(?P<sign>[-+])(?P<hours>\d\d)(?::?(?P<minutes>\d\d))?)?",
    re.IGNORECASE,
)
_SPAN = re.compile(r"(\d\d?:\d\d) ?- ?((?:\S+ )?\d\d?:\d\d)")
_SERIAL = re.compile(r"[2-7]\d{4}(?:[.,]\d+)?")  # days, as a spreadsheet counts them: 1954 to 2119
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)[-/.](\d+)")


def is_date(text: str) -> bool:
    """Whether a cell is a date, with or without a time, and could not as well be a number."""
    return not text.isdigit() and _STAMP.fullmatch(text) is not None


def is_clock(text: str) -> bool:
    return ":" in text and bool(_CLOCK.fullmatch(text) or _SPAN.fullmatch(text))


def parse_stamps(texts: Sequence[str], clocks: Sequence[str] | None = None) -> tuple[list[datetime], bool]:
    """The moments in a column, or in a date and a time column; and whether any is written as 24:00."""
    days, own_clocks = zip(*_each(_split_stamp, texts), strict=True)
    day_first = _day_comes_first(days)
    dates = _each(cache(lambda day: _date(day, day_first)), days)
    times = _each(cache(_clock), _starts(clocks or own_clocks))
    moments = [datetime.combine(day, time(), zone) + elapsed for day, (elapsed, zone) in zip(dates, times, strict=True)]
    return moments, any(elapsed.days for elapsed, _ in times)


def _starts(clocks: Sequence[str]) -> Sequence[str]:
    """The starts of spans such as 13:00-14:00, whose ends take more values than offsets from UTC would."""
    spans = [match for clock in clocks if (match := _SPAN.fullmatch(clock))]
    if len(spans) == len(clocks) and len({span[2] for span in spans}) > 2:
        return [span[1] for span in spans]
    return clocks


def _each(parse: Callable[[str], T], texts: Sequence[str]) -> list[T]:
    results = []
    for row, text in enumerate(texts):
        try:
            results.append(parse(text))
        except (ValueError, KeyError):
            cause = f"{text[:40]!r} is not a date or time; write it like 2024-03-31 14:00"
            raise CellError(row, cause if text else "the date or time is missing") from None
    return results


def _split_stamp(text: str) -> tuple[str, str]:
    if _SERIAL.fullmatch(text):
        # Five decimals of a day are good to a second only, and no schedule is finer than a minute.
        minutes = round(float(text.replace(",", ".")) * 1440)
        text = (_SPREADSHEET_EPOCH + timedelta(minutes=minutes)).isoformat()
    match = _STAMP.fullmatch(text)
    if match is None:
        raise ValueError(text)
    return match["date"], match["clock"] or "00:00"


def _day_comes_first(days: Sequence[str]) -> bool:
    """Whether 01/02/2024 is in February. A number above 12 shows it, and so do dots."""
    matches = [match for day in dict.fromkeys(days) if (match := _YEAR_LAST.fullmatch(day))]
    for match in matches:
        if max(int(match[1]), int(match[3])) > 12:
            return int(match[1]) > 12
    for match in matches:
        if match[2] != "." and int(match[1]) != int(match[3]):
            raise CellError(
                days.index(match[0]),
                f"{match[0]!r} could have the day or the month first; write dates like 2024-03-31",
            )
    return True


def _date(text: str, day_first: bool) -> date:
    fields = re.findall(r"\d+|[a-z]+", text.lower())
    if len(fields) == 1:
        return date.fromisoformat(text)
    if len(fields[0]) == 4 and fields[0].isdigit():
        year, month, day = fields
    elif fields[1].isalpha() or (day_first and fields[0].isdigit()):
        day, month, year = fields
    else:
        month, day, year = fields
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    return date(century + int(year), int(month) if month.isdigit() else _MONTH_NUMBERS[month], int(day))


def _clock(text: str) -> tuple[timedelta, timezone | None]:
    """The time since midnight, and the offset from UTC if one is given."""
    match = _CLOCK.fullmatch(text)
    if match is None or (match["half"] and int(match["hour"]) > 12):
        raise ValueError(text)
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "pm")
    second = round(float((match["second"] or "0").replace(",", ".")))  # spreadsheets store 00:59:59.997
    elapsed = timedelta(hours=hour, minutes=int(match["minute"] or 0), seconds=second)
    if elapsed > timedelta(days=1):
        raise ValueError(text)
    if match["sign"]:
        offset = timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
        return elapsed, timezone(-offset if match["sign"] == "-" else offset)
    return elapsed, UTC if match["utc"] else None
