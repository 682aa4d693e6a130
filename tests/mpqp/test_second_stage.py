"""A second stage's blocks of scenarios, and the steps that some take by themselves."""

import numpy as np
import pytest

from mpqp import ParametricQP, second_stage
from mpqp.second_stage import SecondStage
from mpqp.simd import LANES

PROBLEM = ParametricQP(  # 100 units at 10 and 200 at 40 meet a load and an export
    cost=[10, 40], rows=[[1, 1]], row_gain=[[-1, -1]], row_lower=0, row_upper=0, lower=0, upper=[100, 200]
)


def test_lagging_scenarios_catch_up_with_their_own_optima_and_the_others_stay():
    loads = np.array([[20.0], [50.0], [90.0], [120.0]])
    (block,) = SecondStage(PROBLEM, loads, np.full(4, 0.25), np.eye(1)).blocks(reach=1e6)
    before = block.box.value.copy()
    for mu in np.logspace(3, -6, 19):
        block.catch_up(np.array([0, 3]), np.array([30.0]), mu)
    np.testing.assert_allclose(block.box.value[:, [0, 3]].T, [[50, 0], [100, 50]], atol=1e-5)
    np.testing.assert_allclose(-block.y[0, :4], [10, 0, 0, 40], atol=1e-5)
    np.testing.assert_array_equal(block.box.value[:, 1:3], before[:, 1:3])


@pytest.mark.parametrize("count", [1, 15, 16, 17, 1_000])
def test_blocks_fill_their_lanes_and_keep_each_scenarios_weight(monkeypatch, count):
    monkeypatch.setattr(second_stage, "_BLOCK_BYTES", 1)
    weights = np.random.default_rng(count).random(count) * (np.arange(count) % 7 != 3)
    blocks = SecondStage(PROBLEM, np.arange(count)[:, None] * 1.0, weights, np.eye(1)).blocks(reach=1e6)
    assert all(len(block.box.weights) % LANES == 0 for block in blocks)
    loads, shares = np.hstack([(block.right[0], block.box.weights) for block in blocks])
    np.testing.assert_allclose(np.bincount(loads.astype(int), shares, count), weights)
