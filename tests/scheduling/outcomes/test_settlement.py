"""The accounts, by hand and as identities."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scheduling import Scheduler, Study
from tests.systems import random_mesh, two_areas


def settled(tables, flows=None):
    scheduler = Scheduler(Study(tables))
    return scheduler.outcomes(None, flows or scheduler.schedule()).settlement()


def test_a_congested_interface_earns_the_spread():
    """At 40 MW the prices are 24 and 36, and each area gains the triangle of 40 MW by 4 $/MWh."""
    found = settled(two_areas(interface=[{"from": 1, "to": 2, "limit": 40}]))
    assert_allclose(found.areas["earnings"], [960, -1440])
    assert_allclose(found.areas["net_cost"], [1420, 3420])
    assert_allclose(found.areas["gain"], [80, 80])
    assert_allclose(found.interfaces["congestion_rent"], [480])
    assert found.gain_from_trade == pytest.approx(640)


@pytest.mark.parametrize("way", ["forward", "reverse"])
@pytest.mark.parametrize(
    ("limit", "second", "flow", "price", "surplus", "rent"),
    [
        (300, 8, 60, 8, [7 * 30, 0], 0),  # the second bid is marginal
        (40, 8, 40, 8, [7 * 30, 0], 4 * 40),  # the limit stops it, at a spread of 12
        (300, 16, 30, 14, [13 * 30, 0], 0),  # the spread lies between the two
    ],
)
def test_bidders_take_the_spread_up_to_their_clearing_price(way, limit, second, flow, price, surplus, rent):
    ends = {"from": 1, "to": 2} if way == "forward" else {"from": 2, "to": 1}
    bids = [{"interface": "tie", "direction": way, "mw": mw, "price": p} for mw, p in ((30, 1), (100, second))]
    found = settled(two_areas(interface=[{"name": "tie", "limit": limit} | ends], bid=bids))
    assert_allclose(found.bids["cleared_mw"].sum(), flow, atol=1e-3)
    assert_allclose(found.bids["clearing_price"], price, atol=1e-3)
    assert_allclose(found.bids["surplus"], surplus, atol=1e-2)
    assert_allclose(found.interfaces["congestion_rent"], [rent], atol=1e-2)


@pytest.mark.parametrize("ends", [{"from": 1, "to": 2}, {"from": 2, "to": 1}])
def test_hvdc_settles_for_what_arrives(ends):
    """Of 50 MW bought at 25, 45 arrive where the price is 35.7, and 2 of those are the converters' own load."""
    tables = two_areas(interface=[{"name": "dc", "hvdc": 1} | ends])
    tables["network"]["case"]["branch"][0, 10] = 0
    tables["network"]["case"]["dcline"] = np.array([[1, 2, 1, 0, 0, 0, 0, 1, 1, -50, 50, 0, 0, 0, 0, 2, 0.1]])
    found = settled(tables)
    # Measured at its other end, no flow means that nothing arrives, so there the sending area supplies that load.
    sent, arrived = (50, 45) if ends["from"] == 1 else (50 - 2 / 0.9, 43)
    assert_allclose(found.areas["earnings"], [25 * sent, -35.7 * arrived])
    assert_allclose(found.interfaces["congestion_rent"], [35.7 * arrived - 25 * sent])
    assert_allclose(found.areas["gain"], [0.05 * sent**2, 0.05 * arrived**2])


def test_entitlements_hold_a_flowgates_rent():
    """At 60 MW the prices are 26 and 34. Exports go to both loads, so each area has half the flow."""
    found = settled(two_areas(seams={"model": "flowgates"}, flowgate=[{"branch": 1, "limit": 60}]))
    worth = found.areas["entitlement_value"]
    assert_allclose(found.areas["earnings"] - worth, [26 * 60, -34 * 60], atol=0.1)
    assert worth.sum() + found.interfaces["congestion_rent"].sum() == pytest.approx(8 * 60, abs=0.1)


@pytest.mark.parametrize(
    ("seed", "model"), [*((seed, "proxy") for seed in range(8)), (0, "flowgates"), (3, "flowgates")]
)
def test_the_accounts_balance(seed, model):
    tables, scenarios = random_mesh(seed, restricted=True)
    tables["seams"] = {"model": model}
    scheduler, weights = Scheduler(Study(tables)), np.arange(1, 7)
    schedule = scheduler.schedule(scenarios, weights=weights)
    found = scheduler.outcomes(scenarios, schedule, weights=weights).settlement()
    alone = scheduler.prices(scenarios, dict.fromkeys(schedule.flows, 0), weights=weights)
    rent, saved = found.interfaces["congestion_rent"].sum(), alone.expected_cost - schedule.expected_cost
    assert found.areas["earnings"].sum() + rent + found.bids["revenue"].sum() == pytest.approx(0, abs=1e-6)
    assert found.gain_from_trade == pytest.approx(saved - schedule.bid_cost)
    assert found.areas["gain"].sum() + rent + found.bids["surplus"].sum() == pytest.approx(found.gain_from_trade)
    assert_allclose(found.areas["no_trade_cost"], list(alone.area_costs.values()))
    assert_allclose(found.bids["cleared_mw"], [bid["cleared_mw"] for bid in schedule.bids])
    assert found.areas["no_trade_shortage_mw"].sum() == pytest.approx(alone.relief_mw["shortage"], abs=1e-6)
    if model == "proxy":
        assert found.areas["gain"].min() > -1e-3  # an area's cost is convex, so its own price always covers it
    assert found.bids["surplus"].min(initial=0) > -1e-4
