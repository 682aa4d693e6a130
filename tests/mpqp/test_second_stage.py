"""Steps that some scenarios of a second stage take by themselves."""

import numpy as np

from mpqp import ParametricQP
from mpqp.second_stage import SecondStage


def test_lagging_scenarios_catch_up_with_their_own_optima_and_the_others_stay():
    """100 units at 10 and 200 at 40 meet a load and an export of 30."""
    problem = ParametricQP(
        cost=[10, 40], rows=[[1, 1]], row_gain=[[-1, -1]], row_lower=0, row_upper=0, lower=0, upper=[100, 200]
    )
    loads = np.array([[20.0], [50.0], [90.0], [120.0]])
    (block,) = SecondStage(problem, loads, np.full(4, 0.25), np.eye(1)).blocks(reach=1e6)
    before = block.box.value.copy()
    for mu in np.logspace(3, -6, 19):
        block.catch_up(np.array([0, 3]), np.array([30.0]), mu)
    np.testing.assert_allclose(block.box.value[:, [0, 3]].T, [[50, 0], [100, 50]], atol=1e-5)
    np.testing.assert_allclose(-block.y[0], [10, 0, 0, 40], atol=1e-5)
    np.testing.assert_array_equal(block.box.value[:, 1:3], before[:, 1:3])
