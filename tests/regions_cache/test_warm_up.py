"""The second process of a first run."""

import numba
from numba.core import event

from mpqp.facets import expansion
from mpqp.minimax import minimise_planes
from mpqp.pruning import _touching
from regions_cache import Atlas, batches, warm_up
from regions_cache.collection import _link
from regions_cache.lookup import look_up
from regions_cache.projection import _project
from scheduling import Scheduler, Study
from tests.regions_cache.dispatching import UNCERTAIN, dispatch, loads


def test_it_compiles_just_what_a_real_search_calls(monkeypatch):
    batches([Atlas(dispatch(), 2)], [UNCERTAIN], loads(200))[0][0].expect([0, 0])
    Scheduler(study := Study.load("ieee118")).schedule(study.forecast.sample(8))
    kernels = expansion, _link, look_up, _project, minimise_planes, _touching
    needed = [list(kernel.signatures) for kernel in kernels]
    monkeypatch.setattr(Atlas, "solve_in_full", None)
    warm_up.exercise()
    assert [kernel.signatures for kernel in kernels] == needed


def test_it_starts_once_and_only_if_something_compiles(monkeypatch):
    started, real = [], warm_up.subprocess.Popen
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 2)
    monkeypatch.setattr(warm_up.subprocess, "Popen", lambda *a, **k: started.append(real(*a, **k)) or started[-1])
    with warm_up.compiling_side_by_side():
        assert not started
        for _ in range(2):
            with event.trigger_event("numba:compile"):
                pass
        assert [process.wait() for process in started] == [0]
