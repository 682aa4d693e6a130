"""What operators' tables mean but do not say. A layout that needs more than the general rules gets a line here."""

import re
from typing import Literal, NamedTuple

from scheduling.tables.table import Table, key


class Convention(NamedTuple):
    """A layout, known by its headers. The table's own evidence and the user's settings both win over it."""

    name: str
    headers: str  # patterns, each of which must match the key of some header, or of a unit under one
    dates: Literal["dmy", "mdy"] | None = None
    marks: Literal["start", "end"] | None = None
    hours: Literal["clock", "elapsed"] | None = None
    zone: str | None = None  # the times are always in it
    standard_time: str | None = None  # kept all year, where the region's clocks change
    step: int | None = None  # minutes, with extra rows in between
    value: str | None = None
    decimal: Literal[".", ","] | None = None


# The first that matches applies.
CONVENTIONS = (
    Convention("NYISO fuel mix", "timestamp fuelcategory", "mdy", "end", step=5),
    Convention("NYISO real-time load", "timestamp timezone ptid load", "mdy", step=5),
    Convention("NYISO", "timestamp ptid|nyiso|zonename", "mdy"),
    Convention("ERCOT", "dstflag|repeatedhourflag|operday|ercot", "mdy"),
    Convention("PJM", ".*(beginning|ending)(utc|ept)", "mdy"),
    Convention("CAISO", "opr(hr|hour)", "mdy", hours="clock", value="MW"),
    Convention("CAISO", "caiso(total)? hr|he|hour", "mdy"),
    Convention("MISO", "marketday hourending|he", "mdy", standard_time="EST"),
    Convention("MISO", "marketdate|mkthour hourending|he|mkthour", "mdy"),
    Convention("ISO-NE hourly workbook", "hrend (rt|da)demand", "mdy", hours="clock"),
    Convention("ISO-NE", "date hourending he", "mdy"),
    Convention("SPP hourly load", "markethour csws|okge|controlzonename", "mdy", "end", zone="UTC"),
    Convention("SPP", "gmtinterval(end)?", "mdy", "end"),
    Convention("SPP", "gmtmktinterval|gmttime", "mdy"),
    Convention("EIA-930", r".*timeatendofhour|timestamp\(hourending\)", "mdy", decimal="."),
    Convention("EIA-930 workbook", "utctime ba|region localtime", "mdy", "end", decimal="."),
    Convention("EIA-930 API", "period respondent|subba|fromba value", marks="end", zone="UTC"),
    Convention("ENTSO-E file library", "datetime.* resolutioncode", zone="UTC"),
    Convention("ENTSO-E", r"mtu.*|time\([cew]et/[cew]est\)", "dmy"),
    Convention("SMARD", r"datum(von)? datumbis|uhrzeit|anfang .*\[mwh\].*", "dmy", decimal=","),
    Convention("SMARD", r"(start)?date enddate|timeofday|start .*\[mwh\].*", decimal="."),
    Convention("Elexon", "settlementdate settlementperiod", hours="elapsed"),
    Convention(
        "AEMO", "settlementdate|intervaldatetime", "dmy", "end", standard_time="AEST", value="OPERATIONAL_DEMAND"
    ),
)
_GENERAL = Convention("", "")


def convention_of(table: Table) -> Convention:
    keys = {key(text) for text in (*table.header, *table.units)}
    for convention in CONVENTIONS:
        if all(any(re.fullmatch(pattern, name) for name in keys) for pattern in convention.headers.split()):
            return convention
    return _GENERAL
