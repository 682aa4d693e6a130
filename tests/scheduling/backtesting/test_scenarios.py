from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from scipy.signal import lfilter

from scheduling import InputError, Interval, Scheduler, roll
from scheduling.backtesting.record import Record
from scheduling.backtesting.scenarios import score
from scheduling.backtesting.short_lead import updated

HOUR = np.timedelta64(3600, "s")


@pytest.fixture
def record():
    """Errors that keep 0.9 of themselves from one hour to the next."""
    random, count = np.random.default_rng(0), 4000
    forecast = random.uniform(100, 150, (count, 3))
    errors = lfilter([1], [1, -0.9], random.normal(0, 8, (count, 3)), axis=0) * [1, 1, 0]
    times = np.datetime64("2021-01-01T00:00:00") + np.arange(count) * HOUR
    return Record(times, HOUR, False, forecast, forecast + errors, np.array([True, True, False]))


@pytest.mark.parametrize(("minutes", "steps"), [(0, 1), (30, 2), (240, 5)])
def test_the_correction_is_that_of_the_errors_own_law(past, record, minutes, steps):
    correction = (updated(record, past.study.sources, timedelta(minutes=minutes)).forecast - record.forecast)[-500:]
    best = 0.9**steps * (record.actual - record.forecast)[-500 - steps : -steps]
    assert np.std(correction - best) < 0.15 * np.std(best)
    assert not correction[:, 2].any()


def test_errors_from_before_a_gap_are_not_taken_for_fresh(past, record):
    times = record.times + 48 * HOUR * (np.arange(4000) >= 3000)
    correction = updated(replace(record, times=times), past.study.sources, timedelta(0)).forecast - record.forecast
    assert correction[2999:3003, 0].astype(bool).tolist() == [True, False, False, True]


@pytest.mark.parametrize(("minutes", "last_known"), [(0, 19), (1, 18), (120, 17)])
def test_nothing_later_than_the_lead_is_used(past, minutes, last_known):
    def flows():
        options = {"start": "2021-03-01T20:00", "end": "2021-03-01T22:00", "policies": ["ce", "stochastic"]}
        result = past.run(**options, scenario_method="short-lead", lead=timedelta(minutes=minutes))
        return np.array([outcome.flows[0] for outcome in result.policies.values()])

    before = flows()
    past.actual[last_known + 1 :] = 250 - past.actual[last_known + 1 :]
    past.forecast[21:] /= 2
    np.testing.assert_array_equal(flows(), before)
    past.actual[last_known] = 250 - past.actual[last_known]
    assert np.abs(flows() - before).max() > 1


def test_scores_are_those_of_their_definitions():
    random = np.random.default_rng(0)
    errors, weights, signs = random.normal([[0], [1], [3]], 1, (3, 200)), random.dirichlet(np.ones(200)), [1, 1, -1]
    for given, shares in ((None, np.full(200, 1 / 200)), (weights, weights)):
        crps = [shares @ abs(e) - shares @ abs(e - e[:, None]) @ shares / 2 for e in (*errors, signs @ errors)]
        assert score(errors, given, np.array(signs)) == pytest.approx([np.mean(crps[:3]), crps[3], 1 / 3, 2 / 3])


def test_every_method_is_scored_and_the_forecast_by_its_absolute_error(past):
    result = past.run(policies=["none"], samples=200)
    scores = result.to_dict()["scores"]
    assert list(scores) == ["forecast", "analogues", "short-lead"]
    assert scores["forecast"]["crps_mw"] == pytest.approx(np.abs(result.forecast - result.actual)[:, :2].mean())
    assert scores["analogues"]["crps_mw"] < 0.9 * scores["forecast"]["crps_mw"]
    assert 0.7 < scores["analogues"]["coverage_90"] < 1


def test_own_scenarios_are_scheduled_with_their_weights_and_need_no_warm_up(past):
    random, rows = np.random.default_rng(2), np.tile([2, 0, 1], 5)
    wind, weights = random.uniform(0, 250, (15, 2)), random.uniform(1, 3, 15)
    own = past.write("own.csv", past.times[rows], coast=wind[:, 1], hill=wind[:, 0], weight=weights)
    result, scheduler = past.run(scenarios=own, end="2021-03-01T03:00"), Scheduler(past.study)
    assert (result.scenario_method, list(result.scores)) == ("own", ["forecast", "own"])
    for row, flows in enumerate(result.policies["stochastic"].flows):
        given = {"scenarios": np.c_[wind, past.load[rows]][rows == row], "weights": weights[rows == row]}
        reached = scheduler.prices(flows=dict(zip(result.interfaces, flows, strict=True)), **given)
        assert reached.expected_cost == pytest.approx(scheduler.schedule(**given).expected_cost, rel=1e-6)


@pytest.mark.parametrize(
    ("columns", "shift", "words"),
    [
        ({"hill": [1, 2]}, 0, "no column for 'coast'"),
        ({"hill": [1, 2], "coast": [1, -2]}, 0, "'coast' at 2021-03-01T01:00:00: a curtailable"),
        ({"hill": [1, 2], "coast": ["1", ""]}, 0, "row 3, column 'coast': the cell has no value"),
        ({"hill": [1, 2], "coast": [1, 2], "weight": [1, 0]}, 0, "at 2021-03-01T01:00:00 are all 0"),
        ({"hill": [1, 2], "coast": [1, 2]}, 600, "no interval starts at 2021-03-01T00:10"),
    ],
)
def test_bad_scenarios_are_refused(past, columns, shift, words):
    with pytest.raises(InputError, match=words):
        past.run(scenarios=past.write("own.csv", past.times[:2] + np.timedelta64(shift, "s"), **columns))


def test_an_hourly_forecast_serves_each_quarter_of_its_hour(past):
    quarters, files = past.times[0] + np.arange(240) * HOUR // 4, past.files()
    wind = past.actual.repeat(4, axis=0) * np.tile([0.7, 0.8, 0.9, 1], 60)[:, None]
    files["actual"] = past.write("quarters.csv", quarters, hill=wind[:, 0], coast=wind[:, 1])
    result = past.run(**files, interval=timedelta(minutes=15), end="2021-03-01T03:00", policies=["perfect"])
    np.testing.assert_array_equal(result.forecast[:, :2], past.forecast[[1, 1, 2, 2, 2, 2]])
    np.testing.assert_allclose(result.actual[:, :2], wind[6:12])


def test_look_ahead_is_that_of_a_horizon_and_knows_no_more_than_its_first_interval(past):
    past.tables["interface"] = [{"from": a, "to": b, "ramp": 15.0} for a, b in ((1, 2), (1, 3), (2, 3))]
    options = {"end": "2021-03-01T12:00", "scenario_method": "short-lead", "policies": ["stochastic", "perfect"]}
    before = past.run(**options, lookahead=3).policies
    intervals = [Interval("t", [actual]) for actual in np.c_[past.actual, past.load][6:14]]
    expected = [schedule.expected_cost for schedule in roll(Scheduler(past.study), intervals, lookahead=3).schedules]
    assert before["perfect"].cost == pytest.approx(expected[:6], rel=1e-4)
    assert np.abs(past.run(**options).policies["stochastic"].flows - before["stochastic"].flows).max() > 1
    past.actual[11:] = 250 - past.actual[11:]
    after = past.run(**options, lookahead=3).policies
    np.testing.assert_allclose(after["stochastic"].flows, before["stochastic"].flows, atol=1e-3)
