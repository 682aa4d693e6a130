"""The area model against joint DC-OPFs, PYPOWER and hand calculations."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from pypower.api import case30, ppoption, rundcopf

from scheduling import InputError, Scheduler, Study
from scheduling.cases import read_case
from scheduling.grid.costs import cost_curve
from tests.reference import extensive_form
from tests.systems import linear, make_case, quadratic, random_mesh, two_areas


def with_a_leaf_area(case):
    """All in area 1 but one bus at the end of one line, where the proxy model is exact."""
    ends = np.c_[case.branches.from_bus, case.branches.to_bus][case.branches.in_service]
    numbers, degrees = np.unique(ends, return_counts=True)
    leaf = next(bus for bus in numbers[degrees == 1] if case.buses.load[case.rows([bus])[0]] > 0)
    return replace(case, buses=replace(case.buses, area=np.where(case.buses.number == leaf, 2, 1)))


@pytest.mark.parametrize(
    ("name", "cost"),
    [("pglib:case300_ieee", 517585.53), ("pglib:case588_sdet", 310092.84), ("matpower:case_RTS_GMLC", 225806.07)],
)
def test_a_leaf_area_gives_the_joint_dc_opf(name, cost):
    penalties = {"shortage": 1e5, "surplus": 1e5, "overload": 1e5}
    study = Study({"network": {"case": with_a_leaf_area(read_case(name))}, "penalties": penalties})
    schedule = Scheduler(study).schedule()
    assert schedule.expected_cost == pytest.approx(cost, rel=1e-7)
    assert schedule.optimal


def test_lmps_dispatch_and_flows_agree_with_pypower():
    case = case30()
    case["bus"][:, 6] = 1
    case["bus"][:, 2] *= 1.35
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        wanted = rundcopf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert wanted["success"]
    assert np.ptp(wanted["bus"][:, 13]) > 1, "the case should be congested"
    got = Scheduler(Study({"network": {"case": case}})).dispatch(None, {})["1"]
    assert got.cost == pytest.approx(wanted["f"], rel=1e-7)
    assert list(got.lmps.values()) == pytest.approx(wanted["bus"][:, 13], abs=1e-4)
    assert list(got.generation.values()) == pytest.approx(wanted["gen"][:, 1], abs=1e-3)
    assert list(got.line_flows.values()) == pytest.approx(wanted["branch"][:, 13], abs=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_prices_are_the_derivatives_of_the_references_cost(seed):
    tables, scenarios = random_mesh(seed)
    study = Study(tables)
    flows = {
        i.name: flow
        for i, flow in zip(study.interfaces, np.random.default_rng(seed).uniform(-20, 20, 99), strict=False)
    }
    quote, name = Scheduler(study).prices(scenarios, flows), study.interfaces[-1].name
    below, above = (extensive_form(tables, scenarios, flows | {name: flows[name] + h})[0] for h in (-0.01, 0.01))
    slope = quote.prices[name]["from"] - quote.prices[name]["to"]
    assert (quote.expected_cost - below) / 0.01 - 0.01 <= slope <= (above - quote.expected_cost) / 0.01 + 0.01


@pytest.mark.parametrize(
    ("wind", "flow", "relief", "price"),
    [
        (150, 0, {"curtailment": 70}, 0),  # the unit cannot go below 20
        (0, 250, {"shortage": 50}, 2000),
        (10, -100, {"curtailment": 10, "surplus": 20}, -500),
    ],
)
def test_relief_by_hand(wind, flow, relief, price):
    case = make_case([(1, 100), (2, 0)], [(1, 20, 300, linear(10)), (2, -999, 999, linear(1))], [(1, 2, 0.1, 0)])
    source = {"name": "w", "kind": "wind", "bus": 1, "capacity": 200}
    quote = Scheduler(Study({"network": {"case": case}, "source": [source]})).prices([[wind]], {"1-2": flow})
    assert quote.relief_mw == pytest.approx(dict.fromkeys(quote.relief_mw, 0) | relief, abs=1e-5)
    assert quote.prices["1-2"]["from"] == pytest.approx(price)


def test_overload_and_a_one_way_limit_by_hand():
    case = make_case([(1, 0), (1, 100), (2, 0)], [(1, 0, 300, linear(10))], [(1, 2, 0.1, 0), (2, 3, 0.1, 0)])
    for limit, overload in (({"max": 70}, 30), ({"min": -70}, 0)):
        study = Study({"network": {"case": case}, "line_limit": [{"branch": 1} | limit]})
        quote = Scheduler(study).prices(None, {"1-2": 0})
        assert quote.relief_mw["overload"] == pytest.approx(overload, abs=1e-5)
        assert quote.expected_cost == pytest.approx(1000 + 1000 * overload)


def test_a_price_on_a_step_is_that_of_the_next_mw_exported():
    units = [(1, 0, 100, linear(5)), (1, 0, 100, linear(80)), (2, 0, 500, linear(30))]
    scheduler = Scheduler(Study({"network": {"case": make_case([(1, 100), (2, 50)], units, [(1, 2, 0.1, 0)])}}))
    for detour in (-10, 10, -1e-3):  # wherever the last lookup was
        scheduler.prices(None, {"1-2": detour})
        assert scheduler.prices(None, {"1-2": 0}).prices["1-2"]["from"] == 80
    assert scheduler.dispatch(None, {"1-2": 0})["1"].lmps == {1: 80}


@pytest.mark.parametrize("difference", [0, 1e-9, 1e-7, 1e-6, 1e-3])
def test_breaking_ties_stays_within_its_stated_error(difference):
    """The dearer unit comes first, so the tilt favours it: by at most 1e-8 of the median cost per MW."""
    units = [(1, 0, 100, linear(20 + difference)), (1, 0, 100, linear(20)), (2, 0, 100, linear(20))]
    scheduler = Scheduler(Study({"network": {"case": make_case([(1, 50), (2, 0)], units, [(1, 2, 0.1, 0)])}}))
    response = scheduler.areas()["1"](np.zeros(1))
    assert -1e-10 <= response.cost - 50 * 20 <= response.cost_error <= 1e-8 * 20.001 * 200
    assert abs(response.prices[0] - 20) <= 1e-8 * 20


def test_no_reactance_is_the_limit_of_a_small_one():
    tables, scenarios = random_mesh(3)
    costs = []
    for reactance in (0.0, 1e-8):
        tables["network"]["case"]["branch"][[3, -3], 3] = reactance
        costs.append(Scheduler(Study(tables)).schedule(scenarios).expected_cost)
    assert costs[0] == pytest.approx(costs[1], rel=1e-6)


def test_a_loop_with_no_reactance_is_refused():
    case = make_case([(1, 10), (2, 10)], [(1, 0, 50, linear(1))], [(1, 2, 0, 0), (1, 2, 0, 0)])
    with pytest.raises(InputError, match=r"branches \[1, 2\].*form a loop"):
        Scheduler(Study({"network": {"case": case}}))


def islands(areas):
    units = [(bus, 0, 500, quadratic(0.05, price)) for bus, price in ((1, 10), (2, 20), (3, 10), (4, 16))]
    buses = [*((area, 100) for area in areas), (areas[0], 0)]  # the last bus is joined to nothing
    return {"network": {"case": make_case(buses, units, [(1, 2, 0.1, 0), (3, 4, 0.1, 0)])}}


def test_islands_with_areas_of_their_own_are_scheduled():
    assert Scheduler(Study(islands([0, 2, 3, 4]))).schedule().flows == pytest.approx({"0-2": 50, "3-4": 30})


def test_an_area_across_islands_is_refused_by_bus():
    with pytest.raises(InputError, match=r"area '2'.*joins bus 3, 4 to the rest.*own \[\[area\]\]"):
        Scheduler(Study(islands([1, 2, 2, 2])))


def test_an_isolated_bus_is_left_out_with_all_that_it_has():
    tables = islands([1, 2, 2, 2])
    tables["network"]["case"]["bus"][2:4, 1] = 4
    assert Scheduler(Study(tables)).schedule().expected_cost == pytest.approx(
        10 * 150 + 20 * 50 + 0.05 * (150**2 + 50**2)
    )


def test_a_dispatchable_load_buys_until_the_price_meets_its_value():
    tables = two_areas()
    case = tables["network"]["case"]
    case["gen"][1, 8:10], case["gencost"][1, :8] = (0, -400), [1, 0, 0, 2, -400, -400 * 35, 0, 0]
    assert Scheduler(Study(tables)).schedule().flows["1-2"] == pytest.approx(150)  # 10 + 0.1 (100 + q) = 35


def test_a_source_replaces_its_generator_and_minimums_can_be_relaxed():
    units = [(1, 80, 200, quadratic(0, 10)), (1, 0, 60, quadratic(0, 99, 1000)), (2, 0, 9, linear(50))]
    case = make_case([(1, 100), (2, 0)], units, [(1, 2, 0.1, 0)])
    source = {"name": "w", "kind": "wind", "generator": 2}
    for relax, cost in ((False, 800), (True, 500)):
        study = Study({"network": {"case": case, "relax_minimums": relax}, "source": [source]})
        assert study.sources[0].capacity == 60
        assert Scheduler(study).prices([[50]], {"1-2": 0}).expected_cost == pytest.approx(cost)


def test_a_bus_load_inside_an_area_load_keeps_both_values():
    lines = [(1, 2, 0.1, 0), (2, 3, 0.1, 0), (3, 4, 0.1, 0)]
    case = make_case([(1, 10), (1, 30), (1, 60), (2, 0)], [(1, 0, 500, linear(10))], lines)
    sources = [{"name": "all", "kind": "load", "area": 1}, {"name": "mill", "kind": "load", "bus": 3}]
    got = Scheduler(Study({"network": {"case": case}, "source": sources})).dispatch([200, 120], {"1-2": 0})["1"]
    assert got.line_flows == pytest.approx({1: 180, 2: 120})


def test_piecewise_cost_is_the_maximum_of_its_lines():
    row = np.array([1, 0, 0, 4, 10, 100, 20, 50, 30, 250.001, 40, 450])  # a negative slope, then rounding
    curve = cost_curve(row, 0, 50)
    assert curve.cost_at_base == pytest.approx(150)
    assert sum(block.width for block in curve.blocks) == pytest.approx(50)
    assert [block.price for block in curve.blocks] == sorted(block.price for block in curve.blocks)
    assert curve.cost_at_base + sum(b.width * b.price for b in curve.blocks) == pytest.approx(50 + 30 * 20.0001)


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        ([2, 0, 0, 4, 1e-3, 0, 10, 0], "cubic"),
        (quadratic(-0.01, 10), "not convex"),
        ([1, 0, 0, 3, 0, 0, 50, 1500, 100, 2000], "not convex"),
        ([1, 0, 0, 3, 0, 0, 60, 600, 50, 900], "must increase"),
    ],
)
def test_costs_outside_the_model_are_refused_by_row(cost, words):
    case = make_case([(1, 10), (2, 10)], [(1, 0, 100, linear(1)), (2, 0, 100, cost)], [(1, 2, 0.1, 0)])
    with pytest.raises(InputError, match=f"generator 2: .*{words}"):
        Scheduler(Study({"network": {"case": case}}))


def test_a_unit_that_costs_nothing_is_turned_down_before_wind_is_curtailed():
    case = make_case([(1, 100), (2, 0)], [(1, 0, 80, linear(0)), (2, 0, 10, linear(50))], [(1, 2, 0.1, 0)])
    study = Study({"network": {"case": case}, "source": [{"name": "wind", "kind": "wind", "bus": 1, "capacity": 200}]})
    curtailed = Scheduler(study).outcomes([[70.0], [130.0]], {"1-2": 0}).curtailment
    np.testing.assert_allclose(curtailed[:, 0], [0, 30], atol=1e-9)
