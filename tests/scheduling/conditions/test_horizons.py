import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from scheduling import Conditions, InputError, Interval, Scheduler, Study, reports, roll
from scheduling.commands import tieline
from tests.systems import two_areas


def test_look_ahead_ramps_down_in_time_for_a_limit_and_up_for_a_lost_unit():
    study = Study(two_areas(interface=[{"from": 1, "to": 2, "initial": 60.0, "ramp": 30.0}]))

    def flows(*conditions, lookahead):
        intervals = [Interval(str(k), None, conditions=own) for k, own in enumerate(conditions)]
        return [s.flows["1-2"] for s in roll(Scheduler(study), intervals, lookahead=lookahead).schedules]

    assert flows(None, None, Conditions(limits={"1-2": 10}), lookahead=3) == pytest.approx([70, 40, 10])
    assert flows(None, None, Conditions(limits={"1-2": 10}), lookahead=1) == pytest.approx([90, 100, 10])
    assert flows(None, Conditions(limits={"1-2": [-20, -10]}), lookahead=2) == pytest.approx([90, -10])
    assert flows(None, Conditions(available={1: 140}), lookahead=2) == pytest.approx([70, 40])


def test_a_horizon_outlasts_the_loss_of_its_only_tie(tmp_path):
    study = Study(two_areas(interface=[{"from": 1, "to": 2, "initial": 60.0, "ramp": 30.0}]))
    conditions = [Conditions(branches_out=[1]), None, Conditions(branches_out=[1])]
    horizon = roll(Scheduler(study), [Interval("t", None, conditions=own) for own in conditions], lookahead=2)
    horizon.write(tmp_path / "out.csv")
    reports.write_rolling_report(tmp_path / "page.html", study, horizon)
    table = pd.read_csv(tmp_path / "out.csv")
    assert table["flow 1-2"].tolist() == pytest.approx([0, 30, 0])
    assert table["price 1-2 to"].isna().tolist() == [True, False, True]


def test_a_fault_names_its_interval():
    intervals = [Interval("dawn", None), Interval("noon", None, conditions=Conditions(commitment={1: 2}))]
    with pytest.raises(InputError, match="interval 'noon': generator 1 has a commitment of 2"):
        roll(Scheduler(Study(two_areas())), intervals, lookahead=2)


def test_the_commands_schedule_as_the_edited_study_does(tmp_path):
    study, table = Study.load("ieee118"), tmp_path / "available.csv"
    table.write_text("interval,5,12\n1,400,0\n2,120,90\n")

    def run(*words):
        done = CliRunner().invoke(tieline, [*words, "ieee118", "--samples=64", f"--available={table}", "--json"])
        return json.loads(done.stdout) if done.exit_code == 0 else done.stderr

    scenarios = study.forecast.sample(64, 0)
    edited = [Conditions(available={5: one, 12: other}).apply(study) for one, other in ((400, 0), (120, 90))]
    expected = [Scheduler(each).schedule(scenarios) for each in edited]
    costs = [interval["expected_cost"] for interval in run("rolling", "--intervals=2")["intervals"]]
    np.testing.assert_allclose(costs, [schedule.expected_cost for schedule in expected], rtol=1e-8)
    found = run("schedule", "--at=2")
    assert found["expected_cost"] == pytest.approx(costs[1])
    assert found["sampling_error"]["flows"] == pytest.approx(expected[1].sampling_error["flows"], rel=0.01)
    assert "say which with --at" in run("schedule")
    assert "is in use for the available" in run("rolling", "--intervals=2", f"--output={table}")
