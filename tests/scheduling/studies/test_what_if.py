"""Branches and units out of service, and other limits."""

import numpy as np
import pytest

from scheduling import InputError, Scheduler, Study
from tests.reference import extensive_form
from tests.systems import linear, make_case, random_mesh, two_areas


def triangle(**more):
    """Three areas of one bus and a spur, with two ties from the first to the second."""
    lines = [(1, 2, 0.1, 30), (1, 2, 0.1, 40), (1, 3, 0.1, 50), (2, 3, 0.1, 60), (3, 4, 0.1, 0)]
    units = [(bus, 0, 500, linear(10 * bus)) for bus in (1, 2, 3)]
    return {"network": {"case": make_case([(1, 100), (2, 100), (3, 100), (3, 0)], units, lines)}} | more


def limits(study):
    return {interface.name: (interface.minimum, interface.maximum) for interface in study.interfaces}


@pytest.mark.parametrize("seed", range(4))
def test_taking_out_is_as_if_the_case_said_so(seed):
    tables, scenarios = random_mesh(seed)
    case, study = tables["network"]["case"], Study(tables)
    before = Scheduler(study).schedule(scenarios).expected_cost
    changed = study.what_if(branches_out=[2]).what_if(generators_out=[2, 3])  # that branch has a twin
    listed = Study(tables | {"network": {"case": case, "branches_out": [2], "generators_out": [2, 3]}})
    case["branch"][1, 10] = case["gen"][1:3, 7] = 0
    expected, _ = extensive_form(tables, scenarios)
    assert expected != pytest.approx(before, rel=1e-5)
    for one, cost in ((changed, expected), (listed, expected), (study, before)):
        assert Scheduler(one).schedule(scenarios).expected_cost == pytest.approx(cost, rel=1e-6)


def test_an_interface_outlasts_its_ties():
    study = Study(triangle())
    assert limits(study.what_if(branches_out=[1]))["1-2"] == (-40, 40)
    changed = study.what_if(branches_out=[1, 2])
    assert limits(changed) == {"1-2": (0, 0), "1-3": (-50, 50), "2-3": (-60, 60)}
    assert Scheduler(changed).schedule().expected_cost == pytest.approx(10 * 150 + 20 * 150)
    named = Study(triangle(interface=[{"from": 1, "to": 2, "ties": [1, 2]}]))
    assert limits(named.what_if(branches_out=[2])) == {"1-2": (-30, 30)}


def test_an_interface_between_islands_is_left_out(caplog):
    changed = Study(two_areas()).what_if(branches_out=[1])
    assert not changed.interfaces
    assert "interface '1-2' is left out" in caplog.text
    assert Scheduler(changed).schedule().expected_cost == pytest.approx(1500 + 3500)


def test_limits_last_through_further_changes():
    study = Study(triangle())
    network = study.network
    changed = study.what_if(limits={"1-2": 5, "2-3": (-1, np.inf)}, generators_out=[3])
    assert changed.network is network
    assert limits(changed.what_if(branches_out=[1])) == {"1-2": (-5, 5), "1-3": (-50, 50), "2-3": (-1, np.inf)}
    assert limits(study)["1-2"] == (-70, 70)


def test_outages_and_flowgates_follow_the_network(caplog):
    flowgates = [{"branch": 1}, {"branch": 2, "outage": 1}, {"branch": 3, "outage": 4}, {"branch": 2, "outage": 3}]
    study = Study(triangle(contingencies={"branches": "all"}, flowgate=flowgates, seams={"model": "flowgates"}))
    assert [gate.key[:2] for gate in study.what_if(branches_out=[1]).flowgates] == [(2, 3), (1, 2)]
    changed = study.what_if(branches_out=[4])
    assert changed.outages.tolist() == changed.security.outages.tolist() == [0, 1]
    assert changed.outages_left_out == {"that would split an island": 2, "of a branch that is out of service": 1}
    assert [gate.key[:2] for gate in changed.flowgates] == [(0, -1), (1, 0)]
    assert "line 2 (1-2) after losing line 3 (1-3) is left out: that outage would now split" in caplog.text


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"branches_out": [6]}, "has 5 branches, counted from 1, so there is no row 6"),
        ({"branches_out": [0]}, "no row 0"),
        ({"branches_out": [1.5]}, "1.5 is not the number of a row"),
        ({"generators_out": [4]}, "has 3 generators"),
        ({"generators_out": [1]}, "source 'wind' replaces generator 1"),
        ({"limits": {"1-4": 5}}, "unknown interface '1-4'"),
        ({"limits": {"1-2": -5}}, "interface '1-2': limit: -5 is negative"),
        ({"limits": {"1-2": (5, 1)}}, "wrong way round"),
        ({"limits": {"1-2": "5"}}, "must be MW"),
        ({"limits": {"1-2": np.nan}}, "needs numbers"),
        ({"limits": [5]}, "must map interface names"),
    ],
)
def test_bad_changes_are_named(changes, words):
    with pytest.raises(InputError, match=words):
        Study(triangle(source=[{"name": "wind", "kind": "wind", "generator": 1}])).what_if(**changes)
