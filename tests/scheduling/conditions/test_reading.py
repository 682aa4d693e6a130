from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from scheduling import InputError, SeriesSource, Study, read_conditions
from scheduling.conditions.reading import ConditionTables
from tests.systems import linear, make_case

NOON, ONE = "2024-05-01 12:00", "2024-05-01 13:00"


@pytest.fixture
def study():
    """Thirty generators, of which the last is a source's and two share a name."""
    case = make_case([(1, 50), (2, 50)], [(1 + k % 2, 0, 80, linear(k)) for k in range(30)], [(1, 2, 0.1, 40)] * 2)
    study = Study({"network": {"case": case}, "source": [{"name": "wind", "kind": "wind", "generator": 30}]})
    names = ("Hill_PV_1", "Dam", "twin", "twin", *[""] * 25, "Farm")
    study.case = replace(study.case, generators=replace(study.case.generators, name=names))
    return study


@pytest.fixture
def table(tmp_path):
    def write(*lines):
        (path := tmp_path / f"{len(list(tmp_path.iterdir()))}.csv").write_text("\n".join(lines))
        return path

    return write


def test_columns_go_by_name_or_row_and_a_sources_are_ignored(study, table):
    solar = table("time,hill pv 1 (kW),Farm", f"{NOON},1500,", f"{ONE},2500,broken")
    hydro = pd.DataFrame({"2": [0.5, 0.25]}, pd.to_datetime([NOON, ONE]))
    found = read_conditions(study, ["2024-05-01T13:30", NOON], available=[solar, SeriesSource(hydro, unit="pu")])
    assert [conditions.available for conditions in found] == [{1: 2.5, 2: 20}, {1: 1.5, 2: 40}]


def test_rows_as_headers_are_not_hours_of_the_day(study, table):
    rows = ",".join(map(str, range(1, 26)))
    given = table(f"time,{rows}", f"{NOON},{rows}", f"{ONE},{rows}")
    assert read_conditions(study, ["2024-05-01T12:00"], available=given)[0].available == {k: k for k in range(1, 26)}


def test_a_long_table(study, table):
    given = table("time,unit,on", f"{NOON},Dam,1", f"{NOON},Hill_PV_1,0", f"{ONE},Dam,0", f"{ONE},Hill_PV_1,1")
    assert read_conditions(study, [ONE], commitment=given)[0].commitment == {1: 1, 2: 0}


def test_labels_and_a_lone_row(study, table):
    outages, limits = table("interval,branch 1,2", "night,1,0", "peak,0,1"), table("1-2 max", "15")
    peak, night = read_conditions(study, ["peak", "night"], outages=outages, limits=limits)
    assert (peak.branches_out, night.branches_out) == ((2,), (1,))
    assert peak.limits == night.limits == {"1-2": (-80, 15)}


def test_finer_tables_are_merged_and_coarser_ones_hold(study, table):
    halves = [f"2024-05-01 {clock}" for clock in ("12:00", "12:30", "13:00")]
    tables = ConditionTables(
        available=table("time,Dam", *(f"{time},{mw}" for time, mw in zip(halves, (10, 20, 70), strict=True))),
        commitment=table("time,Dam", "2024-05-01 00:00,1", "2024-05-02 00:00,0"),
        limits=table("time,1-2", *(f"{time},{mw}" for time, mw in zip(halves, (30, 25, 5), strict=True))),
    )
    times, hour = np.array([NOON, ONE], "M8[s]"), np.timedelta64(3600, "s")
    timetable = tables.at_times(study, times, hour, False, None)
    noon = timetable.at(0)
    assert timetable.covered.tolist() == [True, False]
    assert (noon.available, noon.commitment, noon.limits) == ({2: 15}, {2: 1}, {"1-2": (-25, 25)})
    changing = ConditionTables(commitment=table("time,Dam", f"{halves[0]},1", f"{halves[1]},0"))
    with pytest.raises(InputError, match="at 2024-05-01T12:00:00: 'Dam' changes within the interval"):
        changing.at_times(study, times, hour, False, None)


@pytest.mark.parametrize(
    ("kind", "header", "cells", "words"),
    [
        ("available", "Dam,Damm", "1,1", r"csv: 'Damm' names no generator: .* did you mean 'Dam'"),
        ("available", "31", "1", "'31' names no generator"),
        ("available", "Dam,Plant 7", "1,1", "'Plant 7' names no generator"),
        ("available", "twin", "1", "generators 3, 4 are all named 'twin'"),
        ("available", "Dam,2", "1,1", "same thing as an earlier column"),
        ("available", "Dam", "-3", "at 2024-05-01T13:00:00: 'Dam' is -3, but an availability"),
        ("commitment", "Dam", "0.5", "at 2024-05-01T13:00:00: 'Dam' is 0.5, but a commitment is 1 for on or 0"),
        ("commitment", "Dam", "maybe", "row 3, column 'Dam'"),
        ("outages", "1", "2", "at 2024-05-01T13:00:00: '1' is 2, but an outage"),
        ("outages", "3", "1", "names no branch"),
        ("limits", "1-2", "-5", "cannot be negative"),
        ("limits", "1-2,north", "5,5", "unknown interface 'north'"),
    ],
)
def test_faults_are_named_with_their_time(study, table, kind, header, cells, words):
    given = table(f"time,{header}", f"{NOON},{','.join('1' for _ in cells.split(','))}", f"{ONE},{cells}")
    with pytest.raises(InputError, match=words):
        read_conditions(study, ["2024-05-01T12:00"], **{kind: given})


@pytest.mark.parametrize(("label", "words"), [("2024-05-01T14:00", "has no values at"), ("7", "must be times")])
def test_an_interval_that_a_table_lacks_is_refused(study, table, label, words):
    with pytest.raises(InputError, match=words):
        read_conditions(study, [label], available=table("time,Dam", f"{NOON},1", f"{ONE},2"))


def test_truths_and_rows_as_spreadsheets_write_them(study, table):
    given = table("time,Dam,7.0", f"{NOON},TRUE,false", f"{ONE},False,1")
    assert [c.commitment for c in read_conditions(study, [ONE, NOON], commitment=given)] == [{2: 0, 7: 1}, {2: 1, 7: 0}]
    with pytest.raises(InputError, match="'TRUE' is not a number"):
        read_conditions(study, [NOON], available=given)


def test_a_time_is_on_the_tables_own_clock_unless_it_has_an_offset(study, table):
    given = SeriesSource(table("time,Dam", f"{NOON},1", f"{ONE},2"), timezone="America/Chicago")
    found = read_conditions(study, ["2024-05-01T12:00", "2024-05-01T18:00Z"], available=given)
    assert [conditions.available for conditions in found] == [{2: 1}, {2: 2}]
