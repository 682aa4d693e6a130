from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from scheduling import InputError
from scheduling.backtesting.analogues import Analogues, Sampling
from scheduling.backtesting.record import Record

HOUR = np.timedelta64(3600, "s")
SAMPLING = Sampling(4000, 0, timedelta(0), 24)


@pytest.fixture
def record():
    """Errors with a correlation of 0.8, a spread of a tenth of the forecast and a bias of minus a twentieth."""
    random, count = np.random.default_rng(1), 6000
    level = random.uniform(20, 180, (count, 1))
    level[-2:, 0] = 40, 160
    errors = level * (random.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], count) / 10 - 0.05)
    forecast = np.c_[level, level, random.uniform(100, 200, count)]
    times = np.datetime64("2021-01-01T00:00:00") + np.arange(count) * HOUR
    return Record(
        times, HOUR, False, forecast, forecast + np.c_[errors, np.zeros(count)], np.array([True, True, False])
    )


@pytest.mark.parametrize(("row", "level"), [(5998, 40), (5999, 160)])
def test_scenarios_keep_the_correlation_and_follow_the_level(past, record, row, level):
    scenarios = Analogues(record, past.study.sources, SAMPLING).scenarios(row)
    assert scenarios[:, :2].mean(axis=0) == pytest.approx(0.95 * level, rel=0.02)
    assert scenarios[:, :2].std(axis=0) == pytest.approx(level / 10, rel=0.12)
    assert np.corrcoef(scenarios[:, :2].T)[0, 1] == pytest.approx(0.8, abs=0.06)
    assert (scenarios[:, 2] == record.forecast[row, 2]).all()
    assert len(np.unique(scenarios, axis=0)) > 3500


@pytest.mark.parametrize(("lead", "last_known"), [(0, 99), (1, 98), (60, 98), (61, 97)])
def test_scenarios_are_blind_to_whatever_had_not_ended(past, record, lead, last_known):
    sampling = replace(SAMPLING, lead=timedelta(minutes=lead))
    record.forecast[last_known] = record.forecast[100]

    def scenarios():
        return Analogues(record, past.study.sources, sampling).scenarios(100)

    before = scenarios()
    record.actual[last_known + 1 :] = record.forecast[101:] = np.nan
    np.testing.assert_array_equal(scenarios(), before)
    record.actual[last_known] += 10
    assert (scenarios() != before).any()


def test_plants_are_clipped_to_their_capacity(past, record):
    record.forecast[50, :2] = 0, 250
    scenarios = Analogues(record, past.study.sources, SAMPLING).scenarios(50)
    assert (scenarios[:, 0].min(), scenarios[:, 1].max()) == (0, 250)


def test_the_seed_changes_the_draw(past, record):
    one, other = (Analogues(record, past.study.sources, replace(SAMPLING, seed=seed)).scenarios(50) for seed in (0, 1))
    assert (one != other).any()


@pytest.mark.parametrize("fault", [{"samples": 0}, {"seed": -1}, {"warm_up": 0}, {"lead": timedelta(minutes=-1)}])
def test_bad_settings_are_named(fault):
    with pytest.raises(InputError, match=next(iter(fault))):
        replace(SAMPLING, **fault)
