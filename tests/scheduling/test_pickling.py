"""A scheduler in another process."""

import copy
import io
import pickle

import numpy as np
import pytest

from scheduling import Scheduler, Study
from tests.systems import random_mesh


def through_read_only_buffers(scheduler):
    """As Dask sends large arrays, and as joblib maps them."""
    buffers = []
    packed = pickle.dumps(scheduler, protocol=5, buffer_callback=buffers.append)
    return pickle.load(io.BytesIO(packed), buffers=[bytes(buffer) for buffer in buffers])


@pytest.mark.parametrize("send", [through_read_only_buffers, copy.deepcopy])
def test_a_copy_has_the_cached_and_the_learned_regions_and_learns_more(send, tmp_path):
    study, cache = Study.load("ieee118"), tmp_path / "regions.h5"
    scenarios = study.forecast.sample(64)
    cached, learned, new = ({"1-2": a, "3-2": b} for a, b in [(-100, 800), (500, 0), (-600, -400)])
    (first := Scheduler(study)).prices(scenarios, cached)
    first.save_cache(cache)
    scheduler = Scheduler(study, cache)
    assert scheduler.prices(scenarios, learned).misses
    scheduler.save_cache(tmp_path / "other.h5")  # which builds the regions that were met only once
    cache.unlink()

    arrived = send(scheduler)
    assert [arrived.prices(scenarios, flows).misses for flows in (cached, learned)] == [0, 0]
    quote = arrived.prices(scenarios, new)
    arrived.save_cache()
    assert arrived.prices(scenarios, new).misses == 0 < scheduler.prices(scenarios, new).misses
    solved = Scheduler(study, solver="clarabel").prices(scenarios, new)
    assert quote.expected_cost == pytest.approx(solved.expected_cost, rel=1e-7)


@pytest.mark.parametrize("solver", ["regions", "daqp"])
def test_a_copy_schedules_and_dispatches_alike(solver):
    tables, scenarios = random_mesh(3, restricted=True)
    scheduler = Scheduler(Study(tables), solver=solver)
    schedule, arrived = scheduler.schedule(scenarios), pickle.loads(pickle.dumps(scheduler))
    assert arrived.schedule(scenarios).expected_cost == pytest.approx(schedule.expected_cost, rel=1e-6)
    here, there = (each.dispatch(scenarios[0], schedule.flows)["1"].lmps for each in (scheduler, arrived))
    assert np.allclose(list(here.values()), list(there.values()))
