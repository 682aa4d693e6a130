"""Horizons, and the paper's asynchronous experiments."""

import csv
from itertools import pairwise

import numpy as np
import pytest

from scheduling import Conditions, InputError, Interval, Scheduler, Study, read_intervals, roll
from tests.reference import Programme, add_interval
from tests.systems import random_mesh, two_areas


def run(name, method, samples=16_384, **options):
    study = Study.load(name)
    horizon = roll(Scheduler(study), read_intervals(study, samples=samples), method, **options)
    flows = np.array([list(schedule.flows.values()) for schedule in horizon.schedules])
    return flows, np.array([schedule.expected_cost for schedule in horizon.schedules])


def test_aibis_reaches_sibis_on_a_stationary_forecast():
    flows, costs = run("ieee118-stationary", "aibis")
    assert (np.diff(costs) <= 1e-7).all()
    assert flows[-1] == pytest.approx([-68.27, 703.32], abs=0.02)
    assert flows[6] == pytest.approx([-68.27, 703.32], abs=0.3)  # the paper's step 7
    assert costs[-1] == pytest.approx(84484, abs=1)


def test_aibis_trails_sibis_on_a_rising_forecast():
    (together, best), (in_turn, costs) = (run("ieee118-rising", method) for method in ("sibis", "aibis"))
    assert together[-1] == pytest.approx([-138.45, 1009.51], abs=0.05)
    assert best[-1] == pytest.approx(69170, abs=1)
    moved = np.diff(np.r_[[[500, 500]], in_turn], axis=0) != 0
    assert moved.tolist() == [[step % 2 == 0, step % 2 == 1] for step in range(21)]
    assert (costs >= best).all()


def test_one_schedule_per_state_reaches_sibis_on_a_markov_load():
    best, plain, adapted = (
        run("ieee118-markov", method, 256, per_state=per_state)[1][40:].mean()
        for method, per_state in (("sibis", False), ("aibis", False), ("aibis", True))
    )
    assert adapted == pytest.approx(best, abs=0.01)
    assert plain > best + 50


LOAD = [{"name": "town", "kind": "load", "bus": 2}]


def test_ramp_limits_tie_intervals_together():
    study = Study(two_areas(source=LOAD, interface=[{"from": 1, "to": 2, "ramp": 40}]))
    horizon = roll(Scheduler(study), [Interval(str(k), [[load]]) for k, load in enumerate([100, 100, 100, 300, 100])])
    assert [schedule.flows["1-2"] for schedule in horizon.schedules] == pytest.approx([40, 80, 100, 140, 100], abs=1e-4)


def test_scenarios_by_interval_in_and_a_table_out(tmp_path):
    (tmp_path / "in.csv").write_text("interval,town,probability\n=9am,100,0.75\nnoon,300,1\n=9am,500,0.25\n")
    study = Study(two_areas(source=LOAD))
    roll(Scheduler(study), read_intervals(study, scenarios=tmp_path / "in.csv"), "ce").write(tmp_path / "out.csv")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines()))
    assert [row["interval"] for row in rows] == ["'=9am", "noon"]
    assert [float(row["flow 1-2"]) for row in rows] == pytest.approx([150, 200])  # half of 100 and the mean load


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("interval,town\n1,100\n", "no sd for source 'town'"),
        ("interval,town_mean,town_sd\n1,100,-1\n", "row 2.*cannot be negative"),
        ("when,town,town_sd\n1,100,1\n", "interval"),
    ],
)
def test_bad_forecast_tables(tmp_path, text, words):
    (tmp_path / "f.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        list(read_intervals(Study(two_areas(source=LOAD)), forecast=tmp_path / "f.csv"))


def test_look_ahead_starts_to_ramp_before_the_load_comes():
    study = Study(two_areas(source=LOAD, interface=[{"from": 1, "to": 2, "ramp": 20, "initial": 150}]))
    intervals = [Interval(str(load), [[load]]) for load in (200, 360)]  # alone, they would take 150 and 230 MW
    flows = [[s.flows["1-2"] for s in roll(Scheduler(study), intervals, lookahead=n).schedules] for n in (1, 2, 9)]
    assert flows == [pytest.approx(wanted, abs=1e-4) for wanted in ([150, 170], [170, 190], [170, 190])]
    with pytest.raises(InputError, match="not 'aibis'"):
        roll(Scheduler(study), intervals, "aibis", lookahead=2)
    with pytest.raises(InputError, match="at least 1, not 0"):
        roll(Scheduler(study), intervals, lookahead=0)


@pytest.mark.parametrize("model", ["proxy", "flowgates"])
@pytest.mark.parametrize("seed", range(5))
def test_look_ahead_matches_one_extensive_form(seed, model):
    tables, scenarios = random_mesh(seed, restricted=True)
    rated = np.flatnonzero(tables["network"]["case"]["branch"][:4, 5])
    flowgates = [{"branch": int(row) + 1, "limit": 30.0} for row in rated] * (model == "flowgates")
    tables |= {"seams": {"model": model, "discover": False}, "flowgate": flowgates}
    tables["interface"] = [table | {"ramp": 16.0} for table in tables["interface"]]
    parts, programme = np.split(scenarios, 3), Programme()
    unramped = tables | {"interface": [table | {"ramp": np.inf} for table in tables["interface"]]}
    flows = [
        add_interval(programme, unramped if t else tables, part, flowgates=flowgates) for t, part in enumerate(parts)
    ]
    for before, now in pairwise(flows):
        programme.inequalities += [{now[n]: way, before[n]: -way, None: -16.0} for n in now for way in (1.0, -1.0)]
    least, _ = programme.solve(1e-8)

    intervals = [Interval(str(t), part) for t, part in enumerate(parts)]
    schedules = roll(Scheduler(Study(tables)), intervals, lookahead=3).schedules
    assert all(schedule.optimal for schedule in schedules)
    assert sum(s.expected_cost + s.bid_cost for s in schedules) == pytest.approx(least, rel=1e-6)


def test_the_gap_of_ce_with_look_ahead_is_that_of_all_its_intervals():
    scheduler = Scheduler(Study(two_areas(source=LOAD, interface=[{"from": 1, "to": 2, "ramp": 20, "initial": 200}])))
    intervals = [Interval("now", [[300]]), Interval("next", [[260], [340], [730]], weights=[0.5, 0.4, 0.1])]
    best, planned = (roll(scheduler, intervals, method, lookahead=2) for method in ("auto", "ce"))
    assert planned.schedules[0].gap == pytest.approx(2 * (planned.mean_cost - best.mean_cost))
    assert planned.schedules[0].gap > 1000


@pytest.mark.parametrize("lookahead", [1, 3])
def test_a_hold_that_one_interval_forbids_is_laid_to_that_interval(lookahead):
    intervals = [
        Interval(label, None, conditions=Conditions(limits={"1-2": mw})) for label, mw in (("a", 60), ("b", 10))
    ]
    with pytest.raises(InputError, match="interval 'b': no flow on interface '1-2'"):
        roll(Scheduler(Study(two_areas())), intervals, hold={"1-2": 50}, lookahead=lookahead)
