"""Sums that are kept from one lookup to the next. Each sample here is large enough for that to be tried."""

import numpy as np
import pytest

from regions_cache import batches
from regions_cache.locator import Locator
from tests.regions_cache.dispatching import UNCERTAIN, complete_atlas, dispatch, loads
from tests.regions_cache.test_steps import atlas_of, supply


@pytest.fixture
def looked_up(monkeypatch):
    """The number of scenarios in each lookup."""
    counts, look_up = [], Locator.look_up

    def counted(locator, *arguments, **options):
        counts.append(len(locator.points.labels))
        return look_up(locator, *arguments, **options)

    monkeypatch.setattr(Locator, "look_up", counted)
    return counts


def assert_prices_follow_the_step(demands, exports):
    (batch,), _ = batches([atlas_of(supply(), 200)], [np.arange(1)], demands[:, None])
    for export in exports:
        prices = np.where(demands + export > 100 - 1e-6, 40, 10)
        assert batch.expect([export]).gradient == pytest.approx([prices.mean()])


def test_a_search_that_closes_in_gets_the_same_answers_as_fresh_lookups(looked_up):
    atlas, scenarios, weights = complete_atlas(dispatch()), loads(60_000), np.random.default_rng(0).random(60_000)
    path = [[5 + 8 * (-0.5) ** k, 0.3**k] for k in range(12)] + [[40, 40], [5.0, 0.01]]
    (batch,), _ = batches([atlas], [UNCERTAIN], scenarios, weights)
    answers = list(map(batch.expect, path))
    assert looked_up.count(60_000) <= len(path) - 5
    for controls, got in zip(path, answers, strict=True):
        fresh = batches([atlas], [UNCERTAIN], scenarios, weights)[0][0].expect(controls)
        np.testing.assert_allclose(
            np.r_[got.value, got.gradient, got.meters], np.r_[fresh.value, fresh.gradient, fresh.meters], rtol=1e-10
        )


def test_settled_sums_cross_a_step(looked_up):
    demands = np.r_[np.random.default_rng(0).uniform(0, 50, 70_000), np.full(10_000, 25.0)]
    assert_prices_follow_the_step(demands, 75 - np.array([3e-5, 2e-5, 1e-5, 5e-7, 0, 1e-5]))
    assert looked_up.count(80_000) < 6


def test_scenarios_that_crowd_round_a_step_are_looked_up_once_for_each_answer(looked_up):
    demands = np.r_[0, 50, np.random.default_rng(0).normal(25, 0.01, 79_998).round(4)]
    assert_prices_follow_the_step(demands, [75.2, 75.0, 75.05, 75.01])
    assert looked_up.count(80_000) == 4 < len(looked_up)


def test_a_sample_that_misleads_changes_no_answer(looked_up):
    demands = np.random.default_rng(0).normal(25, 0.01, 80_000).round(4)
    demands[::400], demands[1] = 0, 50  # all that are sampled lie far from the step
    assert_prices_follow_the_step(demands, [75.2, 75.0, 75.05, 75.01])
    assert {count for count in looked_up if count > 100} == {80_000}
    assert looked_up.count(80_000) > 4
