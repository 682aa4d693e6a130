"""On and near a step of a supply curve, lookup gives what solving gives: the next unit's price, and the exact cost."""

import numpy as np
import pytest

from mpqp import ParameterSet, ParametricQP, enumerate_regions
from regions_cache import Atlas, batches


def supply(slack=np.inf):
    """100 units at 10 and any more at 40 meet an uncertain load and an export."""
    return ParametricQP(
        cost=[10, 40], rows=[[1, 1]], row_gain=[[-1, -1]], row_lower=0, row_upper=0, lower=0, upper=[100, slack]
    )


def atlas_of(problem, most):
    atlas = Atlas(problem, 1, complete=most is not None)
    if most is not None:
        atlas.add(enumerate_regions(problem, ParameterSet.box([0, 0], [50, most])).regions)
    return atlas


@pytest.mark.parametrize("most", [None, 50, 200], ids=["learning", "step at the box's edge", "complete"])
@pytest.mark.parametrize("short", [-1e-7, 0, 5e-10, 5e-9, 5e-7, 1e-5])
def test_the_price_is_that_just_beyond(most, short):
    loads, export = np.array([[50.0], [20.0], [50.0]]), 50 - short
    (batch,), _ = batches([atlas_of(supply(), most)], [np.arange(1)], loads)
    demand = loads[:, 0] + export
    prices, costs = np.where(demand > 100 - 1e-6, 40, 10), 10 * demand + 30 * np.maximum(demand - 100, 0)
    for _ in range(3):
        mean, each = batch.expect([export]), batch.solutions([export])
        np.testing.assert_allclose(np.c_[each.gradient, -each.evaluate(dual=[[0, 0, 1]])], np.c_[prices, prices])
        np.testing.assert_allclose(np.r_[each.value, mean.value], np.r_[costs, costs.mean()], rtol=1e-10)
        assert mean.gradient == pytest.approx([prices.mean()])


def test_a_complete_partition_has_no_misses_at_its_boxs_edge():
    (batch,), _ = batches([atlas_of(supply(), 70)], [np.arange(1)], np.array([[10.0], [40.0]]))
    found = batch.expect([70])
    assert (found.gradient, found.misses) == (25, 0)


@pytest.mark.parametrize("slack", [1e3, 1e9, 1e20])
@pytest.mark.parametrize("most", [None, 200, 1e9])
def test_bounds_and_boxes_that_do_not_bind_change_nothing(slack, most):
    loads = 40 + np.linspace(-1e-2, 1e-2, 500)[:, None]
    (batch,), _ = batches([atlas_of(supply(slack + (most or 0)), most)], [np.arange(1)], loads)
    found = batch.expect([60])
    assert found.gradient == pytest.approx([np.where(loads > 40, 40, 10).mean()], rel=1e-12)
    assert found.value == pytest.approx((1000 + np.where(loads > 40, 40, 10) * (loads - 40)).mean(), rel=1e-12)
    assert found.misses < 50


@pytest.mark.parametrize("unit", [1e-15, 1.0, 1e15])
@pytest.mark.parametrize("constant", [0.0, 1e20])
def test_directions_do_not_depend_on_the_costs_scale(unit, constant):
    """One region with no facets, in which the price alone shows that a parameter matters."""
    problem = ParametricQP(hessian=[[unit]], cost=[0], cost_gain=[[unit, 0, 0, 0, unit]], constant=constant)
    points = np.random.default_rng(0).uniform(1, 2, (100, 4))
    (batch,), _ = batches([Atlas(problem, 1)], [np.arange(4)], points)
    assert batch.expect([3.0]).gradient / unit == pytest.approx([-3 - points[:, 0].mean()])


@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1e9])
def test_the_parameters_units_change_nothing(unit):
    problem = ParametricQP(hessian=[[1]], cost=[0], cost_gain=[[-1 / unit]], lower=0, upper=1)
    points = np.random.default_rng(0).uniform(-1, 2, (2_000, 1))
    (batch,), _ = batches([Atlas(problem, 0, meters=np.eye(1))], [np.arange(1)], points * unit)
    assert batch.expect([]).meters[0] == pytest.approx(points.clip(0, 1).mean(), rel=1e-12)


def test_values_keep_their_digits_far_from_the_origin():
    problem = ParametricQP(hessian=[[1]], cost=[1e7], cost_gain=[[-1, -1]], lower=-2, upper=2)
    points = 1e7 + np.random.default_rng(0).uniform(-1, 1, (500, 1))
    (batch,), _ = batches([Atlas(problem, 1)], [np.arange(1)], points)
    wanted = -((points[:, 0] - 1e7 + 0.5) ** 2) / 2
    assert batch.expect([0.5]).value == pytest.approx(wanted.mean(), abs=1e-7)
    np.testing.assert_allclose(batch.solutions([0.5]).value, wanted, atol=1e-7)
