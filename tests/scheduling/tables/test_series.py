import os
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from scheduling.errors import InputError
from scheduling.tables import read_series

WIND = [("wind",)]
HOUR = np.timedelta64(1, "h")
START = datetime(2024, 1, 12)
TIMES = [START + timedelta(hours=hour) for hour in range(48)]
NEXT = timedelta(hours=1)

LAYOUTS = [
    ("timestamp", datetime.isoformat),
    ("Zeit", "{:%d.%m.%Y %H:%M}".format),
    ("when", "{:%m/%d/%Y %I:%M:%S %p}".format),
    ("when", "{:%d/%m/%y %H:%M}".format),
    ("when", "{:%d-%b-%Y %H:%M}".format),
    ("when", '"{:%a, %B %d, %Y %H:%M}"'.format),
    ("time", "{:%Y%m%dT%H%M%S}".format),
    ("time", lambda t: f"{(t - datetime(1899, 12, 30)) / timedelta(days=1):.5f}"),
    ("Date,Time", "{0:%Y/%m/%d},{0:%H:%M}".format),
    ("Date,Hour", "{0:%Y%m%d},{0.hour}".format),
    ("Date,Hour", lambda t: f"{t:%F},{t.hour + 1}"),
    ("Date,Hour Ending", lambda t: f"{t:%F},{t.hour + 1}:00"),
    ("Date,Time", lambda t: f"{t:%F},{t.hour + 1}:00"),
    ("Date,Span", lambda t: f"{t:%F},{t:%H:%M}-{t + NEXT:%H:%M}"),
    ("MTU", lambda t: f"{t:%d.%m.%Y %H:%M} - {t + NEXT:%d.%m.%Y %H:%M}"),
    ("interval_end", lambda t: f"{t + NEXT}"),
    ("End,Start", lambda t: f"{t + NEXT},{t}"),
    ("Year,Month,Day,Period", lambda t: f"{t.year},{t.month},{t.day},{t.hour + 1}"),
    ("Year,Month,Day,Hour,Minute", "{0.year},{0.month},{0.day},{0.hour},0".format),
]


def table(times, header="time"):
    return "\n".join([f"{header},wind", *(f"{time},{row}" for row, time in enumerate(times))])


def assert_hourly(series, *, aware=False):
    assert (series.times.tolist(), series.values[:, 0].tolist()) == (TIMES, list(range(48)))
    assert (series.times.dtype, series.step, series.aware) == ("datetime64[s]", HOUR, aware)


@pytest.mark.parametrize(("header", "write"), LAYOUTS)
def test_layouts(saved, header, write):
    assert_hourly(read_series(saved("Forecast, 2024\n" + table(map(write, TIMES), header)), WIND))


def test_typed_dates(saved, workbook):
    frame = pd.DataFrame({"wind": range(48)}, index=TIMES)
    zoned = frame.tz_localize("UTC").tz_convert("Asia/Kolkata")
    for data, aware in ((frame, False), (zoned, True)):
        assert_hourly(read_series(data, WIND), aware=aware)
        assert_hourly(read_series(saved(data.to_parquet()), WIND), aware=aware)
    for header, cells in [
        (["time"], lambda t: [t]),
        (["day", "time"], lambda t: [t.date(), t.time()]),
        (["day", "ending"], lambda t: [t.date(), timedelta(hours=t.hour + 1)]),
    ]:
        rows = [[*header, "wind"], *([*cells(t), row] for row, t in enumerate(TIMES))]
        assert_hourly(read_series(workbook(data=rows), WIND))


@pytest.mark.parametrize(("header", "hours"), [("time_utc", 0), ("Time (UTC+1)", 1), ("GMT-03:30", -3.5)])
def test_a_heading_gives_the_zone(saved, header, hours):
    assert_hourly(read_series(saved(table((t + hours * NEXT for t in TIMES), header)), WIND), aware=True)


def test_wanted_columns_by_preference(saved, caplog):
    path = saved("Zeit,1,2,load2,wnd\n2024-01-01 00:00,1,2,3,4\n2024-01-01 01:00,5,6,7,8")
    series = read_series(path, [("load1", "1"), ("wind",), ("load2", "2")])
    assert (series.found.tolist(), series.values.tolist()) == ([True, False, True], [[1, 3], [5, 7]])
    assert "no column for 'wind'" in caplog.text
    assert "'wnd'" in caplog.text


@pytest.mark.parametrize("day", ["2024-03-09", "2024-11-02"])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("form", ["offsets", "wall", "newest first", "periods"])
def test_clock_changes(saved, day, minutes, form, caplog):
    zone, step = ZoneInfo("America/New_York"), timedelta(minutes=minutes)
    start = datetime.fromisoformat(day).replace(tzinfo=zone).astimezone(UTC)
    instants = [start + i * step for i in range(60 * 60 // minutes)]
    local = [instant.astimezone(zone) for instant in instants]
    if form == "periods":
        elapsed = [t.astimezone(UTC) - t.replace(hour=0, minute=0) for t in local]
        text = table((f"{t:%F},{e // step + 1}" for t, e in zip(local, elapsed, strict=True)), "date,period")
    else:
        header, *rows = table(t if form == "offsets" else t.replace(tzinfo=None) for t in local).split("\n")
        text = "\n".join([header, *rows[:: -1 if form == "newest first" else 1]])
    series = read_series(saved(text), WIND, timezone=None if form == "offsets" else zone.key)
    assert series.times.tolist() == [instant.replace(tzinfo=None) for instant in instants]
    assert series.values[:, 0].tolist() == list(range(len(instants)))
    assert series.aware
    assert not caplog.text


@pytest.mark.parametrize("seed", range(20))
def test_averages_of_shuffled_rows_with_gaps_and_repeats(saved, seed, caplog):
    rng = np.random.default_rng(seed)
    parts = rng.choice([2, 4, 12])
    values = rng.integers(0, 500, (24, parts))
    times = np.datetime64(START, "s") + np.arange(values.size) * np.timedelta64(3600 // parts, "s")
    lost = rng.integers(1, values.size - 1)
    kept = np.delete(np.arange(values.size), lost)
    rows = rng.permutation([*kept, rng.choice(kept)])
    path = saved("time,wind\n" + "\n".join(f"{times[row]},{values.flat[row]}" for row in rows))

    hourly = read_series(path, WIND).averaged(HOUR)
    np.testing.assert_array_equal(hourly.times, np.delete(times[::parts], lost // parts))
    np.testing.assert_array_equal(hourly.values[:, 0], np.delete(values.mean(axis=1), lost // parts))
    repeat, gap, partial = caplog.messages
    assert "repeat an earlier time" in repeat
    assert f"no values from {times[lost]} to {times[lost + 1]}" in gap
    assert partial.endswith(f"lack some of their values: {times[lost - lost % parts]}")


@pytest.mark.parametrize(
    ("clocks", "minutes", "message"),
    [
        (["00:00", "01:00"], 15, "every 60 min cannot be averaged to intervals of 15 min"),
        (["00:00", "00:10"], 15, "every 10 min cannot be averaged"),
        (["00:10", "00:40"], 60, "straddle"),
        (["00:00", "00:15"], 60, "no interval of 60 min has all"),
    ],
)
def test_averages_that_would_be_guesses(saved, clocks, minutes, message):
    series = read_series(saved(table(f"2024-01-01 {clock}" for clock in clocks)), WIND)
    with pytest.raises(InputError, match=message):
        series.averaged(timedelta(minutes=minutes))


@pytest.mark.parametrize(
    ("header", "times", "zone", "message"),
    [
        ("time", ["01/02/2024 00:00", "01/02/2024 01:00"], None, "row 2, column 'time': '01/02/2024' could"),
        ("time", ["13/02/2024", "02/14/2024"], None, "row 3, column 'time': '02/14/2024' is not a date"),
        ("time", ["2024-02-28", "2024-02-30"], None, "row 3, column 'time': '2024-02-30' is not a date"),
        ("time", ["2024-02-28", ""], None, "row 3, column 'time': the date or time is missing"),
        ("time", ["2024-11-03 01:00"] * 2, None, "also in row 2, with other values"),
        ("time", ["2024-01-01 00:00Z", "2024-01-01 01:00"], None, "some times have an offset"),
        (
            "time",
            ["2024-03-31 01:00", "2024-03-31 02:00"],
            "Europe/Paris",
            "row 3, column 'time': the clocks",
        ),
        ("time", [f"2024-10-27 0{h}:00" for h in (1, 3, 2, 2, 4)], "Europe/Paris", "comes twice"),
        ("time", [f"2024-01-01 {c}" for c in ("0:00", "1:00", "2:00", "3:30")], None, "row 5, column 'time'"),
        ("time", ["2024-01-01"], None, "give at least two"),
        ("time", ["2024-01-01"], "Atlantis", "unknown time zone 'Atlantis'"),
        ("id", [1, 2], None, "found no date"),
        ("made,valid", ["2024-01-01,2024-01-02"], None, "columns 'made' and 'valid' each hold times"),
        ("date,hour", ["2024-01-01,1", "2024-01-01,2"], None, "from 0 to 23 or from 1 to 24"),
        ("date,period", ["2024-01-01,1", "2024-01-01,2"], None, "how long a period is"),
        ("date,period", ["2024-01-01,0"], None, "0 is not a whole number from 1"),
    ],
)
def test_refusals(saved, header, times, zone, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_series(saved(table(times, header)), WIND, timezone=zone)


@pytest.mark.skipif("TIELINE_RTS_GMLC" not in os.environ, reason="TIELINE_RTS_GMLC does not name the data's folder")
def test_a_year_of_rts_gmlc(caplog):
    folder = Path(os.environ["TIELINE_RTS_GMLC"])
    load = read_series(folder / "DAY_AHEAD_regional_Load.csv", [(f"load{n}", str(n)) for n in (1, 2, 3)])
    wind = read_series(folder / "REAL_TIME_wind.csv", [("309_WIND_1",)])
    raw = np.loadtxt(folder / "REAL_TIME_wind.csv", delimiter=",", skiprows=1, usecols=4)
    assert (load.values.shape, load.step, wind.step) == ((8784, 3), HOUR, np.timedelta64(5, "m"))
    np.testing.assert_array_equal(wind.averaged(HOUR).times, load.times)
    np.testing.assert_allclose(wind.averaged(HOUR).values[:, 0], raw.reshape(-1, 12).mean(axis=1), rtol=1e-14)
    assert not caplog.text
