"""Searches that estimate the curvature which the slopes leave out."""

import numpy as np
import pytest

from scheduling import Interface, Response, Scheduler, Study
from scheduling.engine import methods
from scheduling.schedulers.bundle import optimise
from scheduling.schedulers.market import Market
from scheduling.schedulers.secants import _SHARE, Secants
from tests.reference import extensive_form
from tests.systems import random_mesh


def star(hub, count):
    """The hub's neighbours buy at 10, 20, ... $/MWh."""
    areas = {str(k): lambda exports, k=k: Response(10.0 * k * exports[0], [10.0 * k]) for k in range(1, count + 1)}
    ties = [Interface(name, "hub", name, minimum=-500, maximum=500) for name in areas]
    return Market({"hub": hub} | areas, ties)


def test_only_what_the_slopes_leave_out_is_estimated():
    curvature, stated = np.array([[3.0, 1.0], [1.0, 2.0]]), np.diag([1.0, 0.5])
    market = star(lambda x: Response(x @ curvature @ x / 2, curvature @ x, stated), 2)
    secants, centre = Secants(market), market.at(np.array([4.0, -2.0]))
    for step in np.random.default_rng(0).normal(size=(40, 2)):
        secants.add(centre, market.at(centre.decisions + step))
    np.testing.assert_allclose(secants.hessian() / _SHARE, curvature - stated, atol=1e-6)


def test_a_mean_of_staircases_is_minimised_in_fewer_answers():
    """Along each of four directions, the price is the percentage passed of 5,000 thresholds from 0 to 100 MW."""
    directions, thresholds = np.eye(4) + 0.05, (np.arange(5_000) + 0.5) / 50
    best, asked = np.linalg.solve(directions @ directions, [10, 20, 30, 40]), []

    def hub(exports):
        asked.append(exports)
        beyond = np.maximum((directions @ exports)[:, None] - thresholds, 0)
        return Response(100 * beyond.mean(axis=1).sum(), 100 * (beyond > 0).mean(axis=1) @ directions)

    counts = []
    for smooth in (False, True):
        asked.clear()
        found = optimise(star(hub, 4), np.zeros(4), smooth=smooth, tolerance=1e-7)
        counts.append(len(asked))
        assert found.converged
        assert found.path[-1].decisions == pytest.approx(best, abs=0.03)
    assert counts[1] < 0.75 * counts[0]


@pytest.mark.parametrize("seed", range(12))
def test_an_estimate_does_no_harm_where_the_cost_is_not_smooth(seed, monkeypatch):
    tables, scenarios = random_mesh(seed, seed % 2 == 0)
    plain = Scheduler(Study(tables)).schedule(scenarios)
    monkeypatch.setattr(methods, "_is_smooth", lambda *_: True)
    schedule = Scheduler(Study(tables)).schedule(scenarios)
    assert schedule.converged
    assert schedule.expected_cost + schedule.bid_cost == pytest.approx(extensive_form(tables, scenarios)[0], rel=1e-7)
    assert schedule.flows == pytest.approx(plain.flows, abs=0.01)
