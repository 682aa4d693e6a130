"""A date or time that a user names, on the clock of their tables."""

from datetime import UTC, date, datetime, timedelta

import numpy as np

from scheduling.errors import InputError
from scheduling.tables.zones import zone_named


def instant(moment: str | date, utc: bool, timezone: str | None, *, closing: bool = False) -> np.datetime64:
    """`moment` in UTC if the tables are, and else as it is. A `closing` date stands for the end of that day."""
    if isinstance(moment, str):
        try:
            moment = datetime.fromisoformat(moment) if len(moment) > 10 else date.fromisoformat(moment)
        except ValueError:
            raise InputError(f"{moment!r} is not a date: write 2020-07-01 or 2020-07-01T06:00") from None
    if not isinstance(moment, datetime):
        moment = datetime.combine(moment, datetime.max.time() if closing else datetime.min.time())
    if moment.tzinfo and not utc:
        raise InputError(f"{moment} has an offset, but the tables' times have none: name their time zone")
    if utc and not moment.tzinfo:
        moment = moment.replace(tzinfo=zone_named(timezone) or UTC)
    return np.datetime64(moment.replace(tzinfo=None)) - np.timedelta64(moment.utcoffset() or timedelta(0))
