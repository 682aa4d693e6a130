"""Arguments that users give in good faith."""

import pandas as pd
import pytest

from scheduling import InputError, Scheduler, Study, backtest, precompute, roll, verify_cache

FLOWS = {"1-2": 0, "3-2": 500}


@pytest.fixture(scope="module")
def scheduler():
    return Scheduler(Study.load("ieee118"))


def test_a_labelled_scenario_is_matched_by_name(scheduler):
    study = scheduler.study
    frame = pd.DataFrame(study.forecast.sample(2), columns=[source.name for source in study.sources])
    wanted, backwards = scheduler.dispatch(frame.to_numpy()[0], FLOWS)["1"].cost, frame.iloc[:, ::-1]
    assert scheduler.dispatch(backwards.to_numpy()[0], FLOWS)["1"].cost != pytest.approx(wanted)
    for given in (backwards.iloc[0], backwards.iloc[:1], backwards.iloc[0].to_dict()):
        assert scheduler.dispatch(given, FLOWS)["1"].cost == pytest.approx(wanted)
    with pytest.raises(InputError, match="one scenario is needed, not 2"):
        scheduler.dispatch(frame, FLOWS)
    with pytest.raises(InputError, match="name each source"):
        scheduler.dispatch({"wind": 3.0}, FLOWS)


@pytest.mark.parametrize(
    ("call", "hint"),
    [
        (lambda _: Study("ieee118"), "Study.load"),
        (lambda _: Scheduler("ieee118"), "Study.load"),
        (lambda _: precompute("ieee118", "r.h5"), "Study.load"),
        (lambda _: verify_cache("ieee118", "r.h5"), "Study.load"),
        (lambda _: backtest("ieee118", "f.csv", "a.csv"), "Study.load"),
        (lambda s: precompute(s.study, "r.h5", "exhaustive"), "must be of type Search"),
        (lambda s: backtest(s.study, "f.csv", "a.csv", lead=30), "lead must be of type timedelta"),
        (lambda s: backtest(s.study, "f.csv", "a.csv", interval=60), "interval must be of type timedelta"),
        (lambda s: s.schedule(s.study.forecast.sample(2), [0.5, 0.5]), "method must be of type str"),
        (lambda s: roll(s, [s.study.forecast.sample(2)]), "such as Interval"),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(scheduler, call, hint):
    with pytest.raises(InputError, match=hint):
        call(scheduler)
