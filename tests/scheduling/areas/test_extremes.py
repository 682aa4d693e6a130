"""Limits and prices that never bind change no schedule, and a price on a step is the same from every solver."""

import numpy as np
import pytest

from scheduling import Scheduler, Study
from scheduling.grid.costs import cost_curve
from tests.reference import extensive_form
from tests.systems import linear, make_case, quadratic, random_mesh

STEPS = [1, 0, 0, 4, -100, -500, 0, 0, 150, 2100, 300, 6000]
SOLVERS = ["regions", "osqp", "clarabel", "daqp"]


def system(cost, limit, rating=0.0, price=2000.0):
    units = [(1, -limit, limit, cost), (2, -limit, limit, linear(19)), (3, 0, 200, quadratic(0.03, 17))]
    units += [(3, 0, limit, linear(price))] * 5
    case = make_case([(1, 0), (1, 70), (2, 110)], units, [(1, 2, 0.1, 250), (2, 3, 0.05, rating), (1, 2, 9.0, rating)])
    return {"network": {"case": case}, "penalties": dict.fromkeys(("shortage", "surplus", "overload"), min(price, 1e9))}


@pytest.mark.parametrize("solver", ["regions", "clarabel"])
@pytest.mark.parametrize("huge", [1e7, 1e9, 1e20])
@pytest.mark.parametrize("cost", [quadratic(0.02, 14), linear(19), STEPS])
def test_huge_data_that_never_bind_change_nothing(cost, huge, solver):
    wanted, _ = extensive_form(system(cost, 2000.0, 2000.0), np.zeros((1, 0)))
    schedule = Scheduler(Study(system(cost, huge, huge, huge)), solver=solver).schedule(None)
    assert schedule.expected_cost == pytest.approx(wanted, rel=1e-7)
    if solver == "regions":  # the others state an error of 1e-7 of any cost, even of a trial that pays the penalty
        assert schedule.gap < 1e-7 * wanted


@pytest.mark.parametrize(("cost", "lowest"), [(quadratic(0.5, 14), 0.5e12 - 14e6), (STEPS, -5e6)])
def test_a_curve_counted_from_zero_is_the_same_curve(cost, lowest):
    curve = cost_curve(np.array(cost, float), -1e6, 300).from_minimum()
    total = curve.cost_at_base + sum(w * (price + curvature * w / 2) for w, price, curvature in curve.blocks)
    assert (curve.base, curve.cost_at_base) == pytest.approx((-1e6, lowest))
    assert total == pytest.approx(6000 if cost is STEPS else 0.5 * 300**2 + 14 * 300)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("short", [0, 5e-9, 5e-7, 5e-6])
def test_the_price_on_a_step_is_that_of_the_next_mw(solver, short):
    units = [(bus, 0, 100, linear(price)) for bus, price in ((1, 10), (1, 40), (2, 30))]
    scheduler = Scheduler(
        Study({"network": {"case": make_case([(1, 50), (2, 60)], units, [(1, 2, 0.1, 300)])}}), solver=solver
    )
    flows, wanted = {"1-2": 50 - short}, 40 if short < 1e-6 else 10
    assert scheduler.prices(None, flows).prices["1-2"]["from"] == pytest.approx(wanted)
    assert scheduler.dispatch([], flows)["1"].lmps[1] == pytest.approx(wanted)


@pytest.mark.parametrize("solver", ["clarabel", "daqp"])
@pytest.mark.parametrize("seed", [197, 216])
def test_direct_solvers_finish_where_an_area_costs_next_to_nothing(solver, seed):
    tables, scenarios = random_mesh(seed)
    schedule = Scheduler(Study(tables), solver=solver).schedule(scenarios)
    assert schedule.expected_cost == pytest.approx(extensive_form(tables, scenarios)[0], rel=1e-6)


@pytest.mark.parametrize("short", [0, 5e-7])
def test_an_area_gives_searches_a_plane_that_stays_below_its_cost(short):
    units = [(bus, 0, 100, linear(price)) for bus, price in ((1, 10), (1, 1500), (2, 30))]
    case = make_case([(1, 50), (2, 60)], units, [(1, 2, 0.1, 300)])
    response = Scheduler(Study({"network": {"case": case}})).areas(None)["1"](np.array([50.0 - short]))
    assert response.prices == pytest.approx([1500])
    assert response.cost + response.subgradient[0] * short <= 1000 + 1e-9
