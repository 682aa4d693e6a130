"""A guided search over a scenario file with weights."""

import numpy as np
import pytest

from scheduling import Scheduler, Search, Study, precompute
from tests.systems import linear, make_case

SEARCH = Search("guided", coverage=0.9, radius=0)
FLOWS = {"1-2": 0.0}


@pytest.fixture
def study():
    """Area 2 has a region for each 10 MW of its load."""
    units = [(1, 0, 500, linear(10)), *((2, 0, 10, linear(20 + k)) for k in range(60))]
    case = make_case([(1, 100), (2, 100)], units, [(1, 2, 0.1, 300)])
    return Study({"network": {"case": case}, "source": [{"name": "load", "kind": "load", "bus": 2}]})


def searched(study, folder, loads, weights, search=SEARCH):
    np.savetxt(folder / "s.csv", np.c_[loads, weights], delimiter=",", header="load,weight", comments="")
    return precompute(study, folder / "r.h5", search, scenarios=folder / "s.csv", around=FLOWS)[1]


def hit_rate(study, folder, loads, weights):
    """A new scheduler for each region's middle, so that nothing is learned on the way."""
    mass = np.bincount((loads // 10).astype(int), weights) / weights.sum()
    misses = (Scheduler(study, folder / "r.h5").prices([[10 * k + 5]], FLOWS).misses for k in np.flatnonzero(mass))
    return 1 - mass[mass > 0] @ np.minimum(list(misses), 1)


@pytest.mark.parametrize("max_regions", [1, 20_000])
def test_coverage_is_of_the_weight_and_not_of_the_rows(study, tmp_path, max_regions):
    random = np.random.default_rng(0)
    loads = np.r_[random.uniform(1, 9, 20_000), 10 * random.integers(20, 30, 200) + 5]
    weights = np.r_[np.full(20_000, 1e-6), random.uniform(0.8, 1, 200)]
    area = searched(study, tmp_path, loads, weights, Search("guided", 0.9, radius=0, max_regions=max_regions))
    assert area.coverage <= hit_rate(study, tmp_path, loads, weights)
    assert (area.coverage >= 0.9) == (max_regions > 1)
    assert area.likeliest[0]["share"] < 0.2


def test_a_heavy_row_is_covered_and_new_weights_are_a_new_request(study, tmp_path):
    loads = 10.0 * np.arange(40) + 5
    for heavy in (3, 30):
        weights = np.eye(40)[heavy]
        assert not searched(study, tmp_path, loads, weights).kept
        assert hit_rate(study, tmp_path, loads, weights) == 1
    assert searched(study, tmp_path, loads, weights).kept
