from datetime import date, timedelta

import numpy as np
import pytest

from scheduling import InputError, SeriesSource
from scheduling.backtesting.record import read_record


def read(past, **changes):
    return read_record(past.study, **past.files() | changes)


def wind(values):
    return {"hill": values[:, 0], "coast": values[:, 1]}


def test_finer_actuals_are_averaged_and_loads_go_by_area(past):
    times = past.times[0] + np.arange(120) * np.timedelta64(30, "m")
    halves = np.repeat(past.actual, 2, axis=0) * np.resize([0.99, 1.01], 120)[:, None]
    record = read(past, actual=past.write("fine.csv", times, **wind(halves)))
    np.testing.assert_allclose(record.actual, np.c_[past.actual, past.load])
    np.testing.assert_allclose(record.forecast, np.c_[past.forecast, past.load])
    assert record.uncertain.tolist() == [True, True, False]


def test_a_longer_interval_can_be_chosen(past):
    result = past.run(interval=timedelta(hours=4))
    np.testing.assert_allclose(result.actual[:, 2], past.load.reshape(-1, 4).mean(axis=1)[6:])
    assert result.to_dict()["policies"]["ce"]["realised_cost"] == pytest.approx(4 * result.policies["ce"].cost.sum())


def test_a_load_among_the_actuals_is_uncertain(past, caplog):
    actual = past.write("a.csv", past.times, **wind(past.actual), city=past.load + 5)
    record = read(past, actual=actual)
    assert record.uncertain.all()
    np.testing.assert_allclose(record.actual[:, 2] - record.forecast[:, 2], 5)
    forecast = past.write("f.csv", past.times, **wind(past.forecast), city=past.load + 2)
    for load in (None, past.files()["load"]):
        record = read(past, forecast=forecast, actual=actual, load=load)
        np.testing.assert_allclose(record.actual[:, 2] - record.forecast[:, 2], 3)
    assert "override the load table for 'city'" in caplog.text


def test_a_source_without_data_is_named(past):
    with pytest.raises(InputError, match=r"forecast\.csv has no column for 'city'.*--load"):
        read(past, load=None)
    with pytest.raises(InputError, match=r"a\.csv has no column for 'coast'$"):
        read(past, actual=past.write("a.csv", past.times, hill=past.actual[:, 0]))
    with pytest.raises(InputError, match="no column for any of 'city'"):
        read(past, load=past.write("l.csv", past.times, town=past.load))


def test_intervals_missing_from_one_table_are_left_out_and_named(past, caplog):
    kept = np.arange(60) != 10
    result = past.run(load=past.write("l.csv", past.times[kept], city=past.load[kept]), end="2021-03-01")
    np.testing.assert_array_equal(result.times, past.times[kept][6:23])
    np.testing.assert_allclose(result.actual, np.c_[past.actual, past.load][kept][6:23])
    assert "not in every table: 2021-03-01T10:00:00" in caplog.text


def test_tables_of_different_periods_are_refused(past):
    with pytest.raises(InputError, match=r"no interval in common.*2021-04-01"):
        read(past, load=past.write("l.csv", past.times + np.timedelta64(31, "D"), city=past.load))


def test_tables_must_agree_on_their_clock(past):
    load = past.write("l.csv", [f"{time}+01:00" for time in past.times], city=past.load)
    with pytest.raises(InputError, match=r"l\.csv have offsets.*time zone"):
        read(past, load=load)
    record = read(past, load=load, timezone="Europe/Berlin")
    assert record.utc
    np.testing.assert_array_equal(record.times, past.times - np.timedelta64(1, "h"))
    assert record.row_at("2021-03-02", "Europe/Berlin") == record.row_at("2021-03-01T23:00Z", None) == 24


def test_an_end_date_is_inclusive_and_an_end_time_is_not(past):
    record = read(past)
    assert record.row_at("2021-03-02", None, closing=True) == record.row_at(date(2021, 3, 3), None) == 48
    assert record.row_at("2021-03-02T06:00", None, closing=True) == 30


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": "1 March"}, "not a date"),
        ({"start": "2021-03-02T00:00+01:00"}, "has an offset"),
        ({"start": "2021-03-02", "end": "2021-03-01"}, "no interval lies between"),
        ({"start": "2022-01-01"}, "from 2021-03-01T00:00:00 to 2021-03-03T11:00:00"),
        ({"warm_up": 60}, "after a warm-up of 60"),
        ({"interval": timedelta(minutes=15)}, "cannot be averaged"),
        ({"update_cache": True}, "needs --cache"),
    ],
)
def test_bad_options_are_refused(past, options, words):
    with pytest.raises(InputError, match=words):
        past.run(**options)


def test_impossible_output_is_named(past, caplog):
    past.actual[3, 1] = 270
    read(past)
    assert "'coast': 270 MW at 2021-03-01T03:00:00 is above its 250 MW" in caplog.text
    past.actual[3, 1] = 27_000
    with pytest.raises(InputError, match="units"):
        read(past)
    past.actual[3, 1] = -2
    with pytest.raises(InputError, match=r"'coast', at 2021-03-01T03:00:00: .* negative"):
        read(past)
    past.tables["source"][1]["curtailable"] = False
    assert read(past).actual[3, 1] == -2


def test_values_that_seem_to_be_in_other_units_are_questioned(past, caplog):
    read(past)
    assert not caplog.text
    past.load *= 1000
    past.actual[:, 1] /= 250
    read(past)
    city, coast = (next(m for m in caplog.messages if name in m) for name in ("'city'", "'coast'"))
    assert "against 200 MW for its load in the case" in city
    assert "for its forecasts" in coast
    assert "'hill'" not in caplog.text


def test_each_table_has_its_own_settings(past):
    shares = past.write(
        "shares.csv", past.times + np.timedelta64(1, "h"), A=past.actual[:, 0], coast=past.actual[:, 1] / 250
    )
    actual = SeriesSource(shares, marks="end", columns={"hill": "A"}, units={"coast": "pu"})
    load = SeriesSource(past.write("kw.csv", past.times, city=1000 * past.load), unit="kW")
    np.testing.assert_allclose(read(past, actual=actual, load=load).actual, np.c_[past.actual, past.load])


def test_capacity_factors_in_both_tables_are_questioned(past, caplog):
    past.actual[:, 1] /= 250
    past.forecast[:, 1] /= 250
    read(past)
    assert "units.coast=pu" in caplog.text


def test_marks_for_a_missing_load_do_not_pass_for_load(past, caplog):
    past.load[[5, 9]] = -9999, -1
    record = read(past)
    np.testing.assert_array_equal(record.times, np.delete(past.times, 5))
    assert "missing=-1" in caplog.text
    load = SeriesSource(past.files()["load"], missing=[-1, -9999])
    np.testing.assert_array_equal(read(past, load=load).times, np.delete(past.times, [5, 9]))
