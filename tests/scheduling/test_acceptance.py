"""Published and independently computed answers."""

import numpy as np
import pytest

from scheduling import Scheduler, Search, Study, precompute
from tests.systems import ACCEPTANCE, acceptance

NAMES = sorted(path.name for path in ACCEPTANCE.iterdir())


def assert_quote(quote, probe):
    assert quote.expected_cost == pytest.approx(probe["expected_cost"], rel=1e-7)
    for name, sides in probe["prices"].items():
        assert quote.prices[name] == pytest.approx(sides, abs=1e-3)


@pytest.mark.parametrize("cached", [False, True], ids=["in memory", "cached"])
@pytest.mark.parametrize("name", NAMES)
def test_probes_and_optimum(name, cached, tmp_path):
    study, scenarios, expected = acceptance(name)
    cache = tmp_path / "regions.h5" if cached else None
    if cached:
        precompute(study, cache, Search(coverage=0.8, max_regions=150), around=expected["probes"][0]["flows"])
    scheduler = Scheduler(study, cache)
    for probe in expected["probes"]:
        assert_quote(scheduler.prices(scenarios, probe["flows"]), probe)
    schedule, best = scheduler.schedule(scenarios), expected["optimum"]
    assert schedule.expected_cost == pytest.approx(best["expected_cost"], rel=1e-7)
    assert schedule.converged
    assert schedule.gap <= 1e-6 * schedule.expected_cost
    for interface, flow in best.get("flows", {}).items():
        assert schedule.flows[interface] == pytest.approx(flow, abs=0.005)


@pytest.mark.parametrize("solver", ["osqp", "clarabel", "daqp"])
@pytest.mark.parametrize("name", ["case30-triangle", "wheel-through"])
def test_direct_solvers(name, solver):
    study, scenarios, expected = acceptance(name)
    flows = expected["probes"][1]["flows"]
    direct = Scheduler(study, solver=solver).prices(scenarios[:10], flows)
    looked_up = Scheduler(study).prices(scenarios[:10], flows)
    assert_quote(direct, looked_up.to_dict())
    assert direct.relief_mw == pytest.approx(looked_up.relief_mw, abs=1e-4)


@pytest.mark.parametrize("method", ["auto", "sibis"])
def test_scheduling_by_direct_re_solve(method):
    study, scenarios, _ = acceptance("ieee118-under-utilization")
    direct = Scheduler(study, solver="daqp").schedule(scenarios[:3], method)
    best = Scheduler(study).schedule(scenarios[:3])
    assert direct.optimal
    assert -1e-3 <= direct.expected_cost - best.expected_cost <= direct.gap


@pytest.mark.parametrize(
    ("name", "method", "flows", "prices", "cost"),
    [
        ("ieee118-under-utilization", "ce", (-68.27, 703.32), (32.95, 32.94, 31.33), 87114.2),
        ("ieee118-under-utilization", "sibis", (-106.42, 800.16), (32.44,) * 3, 86995.1),
        ("ieee118-counter-intuitive", "ce", (56.56, 790.86), (35.07, 34.80, 32.32), 101555.2),
        ("ieee118-counter-intuitive", "sibis", (-2.59, 938.78), (34.05,) * 3, 101364.2),
    ],
)
def test_the_papers_tables(name, method, flows, prices, cost):
    study = Study.load(name)
    got = Scheduler(study).schedule(study.forecast.sample(16_384), method)
    assert tuple(got.flows.values()) == pytest.approx(flows, abs=0.02 if method == "ce" else 1)
    assert (got.prices["1-2"]["from"], got.prices["1-2"]["to"], got.prices["3-2"]["from"]) == pytest.approx(
        prices, abs=0.06
    )
    assert got.expected_cost == pytest.approx(cost, rel=6e-4)


@pytest.mark.parametrize("name", ["ieee118-under-utilization", "ieee118-counter-intuitive"])
def test_built_in_studies_are_the_acceptance_studies(name):
    _, scenarios, expected = acceptance(name)
    probe = expected["probes"][0]
    assert_quote(Scheduler(Study.load(name)).prices(scenarios, probe["flows"]), probe)
    assert np.array_equal(Study.load(name).forecast.sample(64), acceptance(name)[0].forecast.sample(64))
