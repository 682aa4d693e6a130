"""The dispatch of the whole network, against PYPOWER, PyPSA, a second formulation and hand calculations."""

import pickle

import numpy as np
import pytest
from pypower.api import case30, case39, ppoption, rundcopf

from scheduling import Scheduler, Study
from scheduling.areas.area import build_areas
from scheduling.audit import marginal
from scheduling.audit.joint import JointDispatch
from tests.scheduling.audit.reference import least_cost
from tests.systems import ACCEPTANCE, linear, make_case, quadratic, random_mesh

N_1 = {"contingencies": {"branches": "all", "emergency_scale": 1.2}}
NOTHING = np.empty((1, 0))


def joint(tables, **options):
    return JointDispatch(build_areas(Study(tables)), **options)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("make", "scale"), [(case30, 0.75), (case39, 0.7)])
def test_the_joint_cost_is_pypowers_optimal_power_flow(make, scale):
    case = make()
    case["branch"][:, 5] *= scale
    dispatch = joint({"network": {"case": case}})
    expected = rundcopf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert expected["success"]
    assert dispatch.solve(NOTHING).cost == pytest.approx([expected["f"]], rel=1e-7)
    assert dispatch.limits  # so the lines matter


@pytest.mark.filterwarnings("ignore")
def test_with_outages_it_is_pypsas_security_constrained_optimum():
    pypsa = pytest.importorskip("pypsa")
    buses = [(1, 0), (1, 60), (2, 90), (2, 40), (2, 30)]
    units = [(1, 0, 250, linear(10)), (2, 0, 80, linear(28)), (3, 0, 150, linear(45)), (5, 0, 90, linear(33))]
    lines = [(1, 2, 0.1, 110), (1, 3, 0.2, 90), (2, 3, 0.1, 60), (2, 4, 0.15, 55), (3, 4, 0.1, 50), (4, 5, 0.1, 45)]
    lines += [(1, 5, 0.3, 50)]
    network = pypsa.Network()
    for number, (_, load) in enumerate(buses, 1):
        network.add("Bus", str(number))
        network.add("Load", str(number), bus=str(number), p_set=load)
    for bus, _, size, cost in units:
        network.add("Generator", str(bus), bus=str(bus), p_nom=size, marginal_cost=cost[4])
    for a, b, x, rating in lines:
        network.add("Line", f"{a}-{b}", bus0=str(a), bus1=str(b), x=x, s_nom=rating)
    assert network.optimize.optimize_security_constrained(branch_outages=network.lines.index)[0] == "ok"

    tables = {"network": {"case": make_case(buses, units, lines)}}
    secure = joint(tables | {"contingencies": {"branches": "all"}}).solve(NOTHING)
    assert secure.cost == pytest.approx([network.objective], rel=1e-8)
    study = Study(tables | {"contingencies": {"branches": "all"}, "seams": {"model": "flowgates"}})
    assert Scheduler(study).schedule().expected_cost == pytest.approx(network.objective, rel=1e-7)
    assert secure.cost > 1.1 * joint(tables).solve(NOTHING).cost


@pytest.mark.parametrize("seed", range(12))
def test_random_meshes_agree_with_a_row_for_every_outage(seed):
    tables, scenarios = random_mesh(seed)
    tables |= N_1 if seed % 3 else {}
    study, random, hvdc = Study(tables), np.random.default_rng(seed), None
    flows = random.uniform(-25, 25, len(study.interfaces))
    exports = {int(a): sum(i.sign(a) * mw for i, mw in zip(study.interfaces, flows, strict=True)) for a in study.areas}
    if seed % 2:  # the line is scheduled, from either end, under a limit that only the redispatch need respect
        ends, line = ["1", study.areas[-1]], {"name": "dc", "hvdc": 1, "limit": 10}
        listed = [{"from": i.from_area, "to": i.to_area} for i in study.interfaces]
        listed.append(line | dict(zip(("from", "to"), ends if seed % 4 == 1 else ends[::-1], strict=True)))
        study, hvdc = Study(tables | {"interface": listed}), (8.0, 8.0)
        flows = np.r_[flows, 8.0 if seed % 4 == 1 else 0.26 - 0.98 * 8.0]
    models, some = build_areas(study), scenarios[:3]
    free = [least_cost(tables, scenario, hvdc=hvdc and (-40, 60)) for scenario in some]
    held = [least_cost(tables, scenario, exports, hvdc) for scenario in some]
    assert JointDispatch(models).solve(some).cost == pytest.approx(free, rel=1e-7)
    assert JointDispatch(models, held=True).solve(some, flows).cost == pytest.approx(held, rel=1e-7)


def test_islands_balance_apart_and_trade_over_a_line_with_losses():
    units = [(1, 0, 500, linear(10)), (3, 0, 500, quadratic(0.1, 20))]
    case = make_case([(1, 50), (1, 50), (2, 100), (2, 100)], units, [(1, 2, 0.1, 0), (3, 4, 0.1, 0)])
    case["dcline"] = np.array([[2, 4, 1, 0, 0, 0, 0, 1, 1, 0, 80, 0, 0, 0, 0, 1.0, 0.05]])
    tables = {"network": {"case": case}, "interface": [{"from": 1, "to": 2, "hvdc": 1, "limit": 20}]}
    assert joint(tables).solve(NOTHING).cost == pytest.approx([10 * 180 + 20 * 125 + 0.1 * 125**2])
    held = joint(tables, held=True).solve(NOTHING, np.array([20.0]))
    assert held.cost == pytest.approx([10 * 120 + 20 * 182 + 0.1 * 182**2])


def test_a_line_pays_once_for_its_worst_outage():
    """100 MW over three lines of 20 MW: each carries 50 after either of two outages."""
    case = make_case([(1, 0), (2, 100)], [(1, 0, 500, linear(10))], [(1, 2, 0.1, 20)] * 3)
    tables = {"network": {"case": case}, "contingencies": {"branches": "all"}, "penalties": {"overload": 7}}
    found = joint(tables).solve(NOTHING)
    assert found.cost == pytest.approx([10 * 100 + 7 * 3 * 30])
    assert found.relief_mw[0] == pytest.approx([0, 0, 0, 90])
    free = joint(tables | {"penalties": {"overload": 0}}).solve(NOTHING)
    assert (free.cost[0], free.relief_mw[0, 3]) == pytest.approx((1000, 90))


@pytest.mark.parametrize(("held", "regions"), [(False, True), (True, True), (True, False)])
def test_many_scenarios_together_agree_with_solving_each(held, regions, monkeypatch):
    monkeypatch.setattr(marginal, "_MANY_PARAMETERS", 128 * regions)
    study = Study.load(ACCEPTANCE / "rts-gmlc" / "study.toml")
    scenarios, flows = study.forecast.sample(600, 0), np.array([-220.0, 330.0, -500.0]) if held else None
    scenarios[500:, 4:] *= 1.25  # units that rested so far must move
    models = build_areas(study)
    together, alone = JointDispatch(models, held=held), JointDispatch(models, held=held)
    found = np.concatenate([together.solve(part, flows).cost for part in np.split(scenarios, [250, 450])])
    assert found == pytest.approx([alone.solve(row[None], flows).cost[0] for row in scenarios], rel=1e-9)
    assert pickle.loads(pickle.dumps(together)).solve(scenarios, flows).cost == pytest.approx(found, rel=1e-9)


def test_rows_carry_over_to_a_study_in_which_some_no_longer_hold():
    tables, scenarios = random_mesh(4)
    first = joint(tables | N_1)
    first.solve(scenarios)
    second = joint(tables, limits=first.limits)
    assert len(second.limits) < len(first.limits)
    assert second.solve(scenarios).cost == pytest.approx(joint(tables).solve(scenarios).cost, rel=1e-9)
