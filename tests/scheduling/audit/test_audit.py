"""Audits, the warning of `schedule`, and the worth of capacity."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from scheduling import InputError, Scheduler, Study
from scheduling.audit import overloads
from scheduling.commands import tieline
from tests.scheduling.audit.reference import networks
from tests.systems import linear, make_case, random_mesh, two_areas

SEAMS = Path(__file__).parents[2] / "data" / "seams"

UNEQUAL_TIES = """
function mpc = unequal
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 200 0 0 0 2 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 500 0; 2 0 0 0 0 1 100 1 500 0];
mpc.branch = [1 2 0 0.1 0 30 0 0 0 0 1 -360 360; 1 2 0 0.1 0 70 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """The interface takes 100 MW, but its ties share a flow equally, and the first is full at 30."""
    monkeypatch.chdir(tmp_path)
    Path("unequal.m").write_text(UNEQUAL_TIES)
    Path("study.toml").write_text('[network]\ncase = "unequal.m"\n')

    def invoke(command, *options, status=0):
        result = CliRunner().invoke(tieline, [command, "study.toml", *options], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke


@pytest.mark.parametrize("folder", sorted(SEAMS.glob("*")), ids=lambda folder: folder.name)
def test_costs_agree_with_the_independent_answers(folder):
    study = Study.load(folder / "study.toml", seams="proxy")
    scheduler, expected = Scheduler(study), json.loads((folder / "expected.json").read_text())
    found = scheduler.audit(folder / "scenarios.csv", expected.get("audit", {}).get("flows"))
    assert found.joint_cost < expected["floor"] < found.redispatch_cost
    for key in {"redispatch_cost", "joint_cost"} & set(expected.get("audit", {})):
        assert getattr(found, key) == pytest.approx(expected["audit"][key], rel=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_overloads_are_those_of_a_power_flow_after_each_outage(seed, monkeypatch):
    monkeypatch.setattr(overloads, "_BLOCK", 40)
    tables, scenarios = random_mesh(seed)
    tables |= {"contingencies": {"branches": "all", "emergency_scale": 1.2}} if seed % 3 else {}
    scheduler, weights = Scheduler(Study(tables)), np.array([3, 0, 1, 2, 1, 1]) / 8
    flows = {interface.name: 45.0 for interface in scheduler.study.interfaces}
    found, outcomes = scheduler.audit(scenarios, flows, weights=weights), scheduler.outcomes(scenarios, flows)
    excess = {
        outage: (np.abs(outcomes.injections @ factors.T + shifted) - limits)[weights > 0]
        for outage, (factors, shifted, limits) in networks(tables).items()
    }
    worst, shares = np.max(list(excess.values()), axis=0).clip(min=0), weights[weights > 0]
    assert found.outages == len(excess) - 1
    assert found.expected_cost == pytest.approx(weights @ outcomes.cost)
    assert found.overload_mw == pytest.approx(shares @ worst.sum(axis=1))
    assert found.overload_probability == pytest.approx(shares @ (worst > 1e-6).any(axis=1))
    assert sorted(found.lines["branch"] - 1) == np.flatnonzero(worst.max(axis=0) > 1e-6).tolist() != []
    for line in found.lines.rows():
        own, after = worst[:, line["branch"] - 1], excess[line["outage"]][:, line["branch"] - 1]
        assert (line["mean_mw"], line["probability"]) == pytest.approx((shares @ own, shares @ (own > 1e-6)))
        assert (own.max(), after.max()) == pytest.approx([line["max_mw"]] * 2)
    repeated = scheduler.audit(np.repeat(scenarios, [3, 0, 1, 2, 1, 1], axis=0), flows)
    assert (found.redispatch_cost, found.joint_cost) == pytest.approx((repeated.redispatch_cost, repeated.joint_cost))


def test_the_command_shows_what_the_proxy_model_hides(run):
    found = json.loads(run("audit", "--json", "-o", "lines.csv").stdout)
    assert (found["expected_cost"], found["relief_mw"]["overload"]) == pytest.approx((4000, 0))
    assert (found["overload_mw"], found["overload_probability"]) == pytest.approx((20, 1))
    assert (found["redispatch_cost"], found["joint_cost"]) == pytest.approx((4000 + 20 * 1000, 10 * 60 + 30 * 140))
    (line,) = found["lines"]
    assert (line["branch"], line["outage"], line["direction"], line["limit"]) == (1, None, "forward", 30)
    assert len(Path("lines.csv").read_text().splitlines()) == 2
    assert "line 1 (1-2)" in run("audit").stdout
    assert "none, on any line" in run("audit", "--flows", "1-2=60", "-o", "lines.csv").stdout


def test_schedule_warns_in_one_line_and_its_json_can_be_audited(run):
    warned = run("schedule", "--json", "--limit", "1-2=80")
    (warning,) = warned.stderr.splitlines()
    assert "line 1 (1-2) by 10.00 MW" in warning
    assert "tieline audit" in warning
    Path("schedule.json").write_text(warned.stdout)
    for option in ("--schedule", "--flows"):
        assert json.loads(run("audit", option, "schedule.json", "--json").stdout)["overload_mw"] == pytest.approx(10)
    assert not run("schedule", "--limit", "1-2=-5:60").stderr


def test_outages_that_are_left_out_are_counted(run):
    with Path("study.toml").open("a") as file:
        file.write('[contingencies]\nbranches = "all"\n')
    assert "line 1 (1-2) after losing line 2 (1-2)" in run("audit").stdout
    printed = run("audit", "--branches-out", "1").stdout
    assert "0; left out: 1 of a branch that is out of service, 1 that would split an island" in printed


def test_what_if_options_change_the_study(run):
    for options, cost in ((["--branches-out", "1"], 700 + 3900), (["--generators-out", "1"], 6000)):
        assert json.loads(run("schedule", "--json", *options).stdout)["expected_cost"] == pytest.approx(cost)
    rolled = json.loads(run("rolling", "--intervals", "1", "--limit", "1-2=40", "--json").stdout)
    assert rolled["mean_cost"] == pytest.approx(10 * 40 + 30 * 160)
    curve = json.loads(run("capacity", "--interface", "1-2", "--limit", "1-2=150", "--add", "20,80", "--json").stdout)
    assert [point["saving"] for point in curve["points"]] == pytest.approx([0, 20 * 20, 20 * 50])
    assert "200.00" in run("capacity", "--interface", "1-2", "-o", "curve.csv").stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["audit", "--schedule", "study.toml"], "not valid JSON"),
        (["audit", "--schedule", "list.json"], 'has no "flows"'),
        (["audit", "--schedule", "absent.json"], "absent.json"),
        (["audit", "--schedule", "list.json", "--flows", "1-2=0"], "not both"),
        (["audit", "--flows", "1-3=0"], "unknown interface"),
        (["audit", "--branches-out", "first"], "takes rows of the case"),
        (["prices", "--flows", "1-2=0", "--generators-out", "3"], "no row 3"),
        (["audit", "--limit", "1-2=1:2:3"], "NAME=MIN:MAX"),
        (["capacity", "--interface", "2-1"], "unknown interface"),
        (["capacity", "--interface", "1-2", "--add", "lots"], "--add takes MW"),
        (["capacity", "--interface", "1-2", "--add", "nan"], "finite numbers"),
        (["capacity", "--interface", "1-2", "--add", "-101"], "less than 101 MW"),
        (["capacity", "--interface", "1-2", "--limit", "1-2=inf"], "has no limit"),
    ],
)
def test_bad_input_is_named(run, arguments, words):
    Path("list.json").write_text("[1]")
    assert words in run(*arguments, status=2).stderr


def test_each_further_megawatt_is_worth_less():
    """The spread is 20 - 0.2 q at a flow of q."""
    scheduler = Scheduler(Study(two_areas(interface=[{"from": 1, "to": 2, "limit": [0, 40]}])))
    points = scheduler.capacity_curve(None, "1-2", [100, -10, 30]).points
    assert points["minimum"].tolist() == [0] * 4
    assert points["flow"] == pytest.approx([30, 40, 70, 100], abs=1e-2)
    assert points["saving"] == pytest.approx([-130, 0, 270, 360])
    assert points["congestion_price"] == pytest.approx([14, 12, 6, 0])
    ramped = Scheduler(Study(two_areas(interface=[{"from": 1, "to": 2, "limit": 40, "ramp": 50}])))
    assert ramped.capacity_curve(None, "1-2", [30]).points["congestion_price"] == pytest.approx([12, 0])
    with pytest.raises(InputError, match="finite numbers"):
        scheduler.capacity_curve(None, "1-2", ["30"])


@pytest.mark.parametrize(("limit", "onward", "worth"), [(50, 50, 0), (0, 0, 0), (50, 60, 40)])
def test_more_room_is_worth_nothing_while_the_next_interface_is_full_too(limit, onward, worth):
    """Power at 10 $/MWh passes through an empty area, to replace some at 50."""
    units, lines = [(1, 0, 500, linear(10)), (3, 0, 500, linear(50))], [(1, 2, 0.1, limit), (2, 3, 0.1, onward)]
    study = Study({"network": {"case": make_case([(1, 10), (2, 0), (3, 200)], units, lines)}})
    scheduler = Scheduler(study.what_if(limits={"1-2": limit, "2-3": onward}))
    points = scheduler.capacity_curve(None, "1-2", [1]).points
    assert points["saving"][1] == pytest.approx(worth, abs=1e-4)
    assert points["congestion_price"][0] == pytest.approx(worth)


def test_more_room_is_worth_nothing_while_a_flowgate_is_full_too(run):
    options = "--seams flowgates --limit 1-2=60 --interface 1-2 --add -5 --json"
    points = json.loads(run("capacity", *options.split()).stdout)["points"]
    assert [point["congestion_price"] for point in points] == pytest.approx([20, 0], abs=1e-3)


@pytest.mark.parametrize("command", ["audit", "outcomes"])
def test_a_saved_schedule_is_held_against_the_limits_of_the_study_that_judges_it(run, command):
    Path("s.json").write_text(run("schedule", "--json").stdout)
    assert "beyond" not in run(command, "--schedule", "s.json").stderr
    assert run(command, "--schedule", "s.json", "--limit", "1-2=20").stderr.count("100 MW is beyond the limit") == 1
    assert "the flows in s.json: " in run(command, "--schedule", "s.json", "--branches-out", "1,2", status=2).stderr


@pytest.mark.parametrize(("ends", "gained"), [("1 2", None), ("2 1", "3.00")])
def test_schedule_warns_where_it_lives_on_negative_losses(run, ends, gained):
    """The line loses 2 MW and 5% of 100 MW, whose sign is that of the line's own direction."""
    Path("unequal.m").write_text(UNEQUAL_TIES + f"mpc.dcline = [{ends} 1 0 0 0 0 1 1 -100 100 0 0 0 0 2 0.05];")
    with Path("study.toml").open("a") as file:
        file.write("[[interface]]\nfrom = 1\nto = 2\nhvdc = 1\n")
    assert re.findall(r"delivers (\S+) MW more", run("schedule").stderr) == ([gained] if gained else [])
