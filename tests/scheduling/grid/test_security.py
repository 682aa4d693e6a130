"""Flows after an outage, against power flows without that branch."""

import copy

import numpy as np
import pytest
from pypower.api import case30, ppoption, rundcpf

from scheduling import Scheduler, Study
from scheduling.grid import outages as screening
from scheduling.grid import security
from tests.scheduling.audit.reference import networks
from tests.systems import linear, make_case, random_mesh


@pytest.mark.filterwarnings("ignore:the matrix subclass")
def test_flows_after_an_outage_are_pypowers_without_that_branch():
    case = case30()
    case["branch"][[10, 35], 8:10] = [[0.97, 4.0], [1.02, -6.0]]  # phase shifters
    study = Study({"network": {"case": case}, "contingencies": {"branches": "all"}})
    whole, every = rundcpf(case, ppoption(VERBOSE=0, OUT_ALL=0))[0]["branch"][:, 13], np.arange(41)
    assert np.setdiff1d(every, study.outages).tolist() == [12, 15, 33]  # they alone reach buses 11, 13 and 26
    for outage in study.outages:
        after = copy.deepcopy(case)
        after["branch"][outage, 10] = 0
        wanted = rundcpf(after, ppoption(VERBOSE=0, OUT_ALL=0))[0]["branch"][:, 13]
        assert study.network.monitor(every, np.full(41, outage)) @ whole == pytest.approx(wanted, abs=1e-9)


def test_the_loss_of_a_branch_with_no_reactance():
    case = make_case([(1, 0), (1, 0), (2, 0)], [(1, 0, 9, linear(1))], [(1, 2, 0, 0), (2, 3, 0.1, 0), (1, 3, 0.3, 0)])
    network = Study({"network": {"case": case}}).network
    assert network.outage_factors(np.array([0])).ravel() == pytest.approx([-1, -1, 1])


@pytest.mark.parametrize("kept", [0, 2, 128])
@pytest.mark.parametrize("seed", range(12))
def test_screening_finds_every_lines_worst_outage(seed, kept, monkeypatch):
    monkeypatch.setattr(screening, "_KEPT", kept)
    monkeypatch.setattr(screening, "_BLOCK", 64)
    monkeypatch.setattr(security, "_BLOCK", 64)
    tables = random_mesh(seed)[0] | {"contingencies": {"branches": "all", "emergency_scale": 1.1}}
    study, cases = Study(tables), networks(tables)
    assert (study.outages + 1).tolist() == list(cases)[1:]
    injections = np.random.default_rng(seed).normal(0, 25, (20, len(study.case.buses.number)))
    injections -= injections.mean(axis=1, keepdims=True)
    flows = np.array([injections @ factors.T + shifted for factors, shifted, _ in cases.values()])
    excess = np.abs(flows) - np.array([limits for *_, limits in cases.values()])[:, None]

    branches, mw, outages, forward = study.security.overloads(flows[0])
    assert branches.tolist() == np.flatnonzero((excess > 0).any(axis=(0, 1))).tolist()
    assert mw == pytest.approx(excess.max(axis=0).clip(min=0)[:, branches], abs=1e-8)
    for s, k in np.argwhere(mw):
        named = list(cases).index(outages[s, k] + 1 or None), s, branches[k]
        assert (excess[named], flows[named] > 0) == (pytest.approx(mw[s, k]), forward[s, k])


@pytest.mark.parametrize("model", ["proxy", "flowgates"])
@pytest.mark.parametrize(("ends", "flow"), [((1, 2), 80), ((2, 1), -(80 * 0.95 - 1))])
def test_an_hvdc_line_with_losses_joins_two_islands(ends, flow, model):
    case = make_case([(1, 0), (1, 0), (2, 100)], [(1, 0, 300, linear(10)), (3, 0, 300, linear(40))], [(1, 2, 0.1, 80)])
    case["dcline"] = np.array([[2, 3, 1, 20, 18, 0, 0, 1, 1, -90, 90, 0, 0, 0, 0, 1, 0.05]])
    interface = {"name": "dc", "from": ends[0], "to": ends[1], "hvdc": 1}
    schedule = Scheduler(
        Study({"network": {"case": case}, "seams": {"model": model}, "interface": [interface]})
    ).schedule()
    assert schedule.flows["dc"] == pytest.approx(flow, abs=1e-4)  # the AC line to its terminal fills first
    assert schedule.expected_cost == pytest.approx(80 * 10 + (100 - 75) * 40, abs=1e-3)


def test_in_the_proxy_model_a_flowgate_is_one_more_limit_of_its_area():
    """Two like lines of 50 MW reach the load. With either lost, the other may carry 60 MW."""
    units, lines = [(1, 0, 300, linear(10)), (2, 0, 300, linear(40))], [(1, 2, 0.1, 50)] * 2
    tables = {"network": {"case": make_case([(1, 0), (1, 150)], units, lines)}}
    secure = Scheduler(Study(tables | {"contingencies": {"branches": "all", "emergency_scale": 1.2}})).schedule()
    assert secure.expected_cost == pytest.approx(60 * 10 + 90 * 40)
    assert sum(flowgate["price"] for flowgate in secure.flowgates) == pytest.approx(30)
    assert secure.flowgates[0]["expected_use"] == pytest.approx(secure.flowgates[0]["entitlements"]) == {"1": 60}
    raised = Scheduler(Study(tables | {"flowgate": [{"branch": row, "limit": 70} for row in (1, 2)]})).schedule()
    assert raised.expected_cost == pytest.approx(140 * 10 + 10 * 40)
