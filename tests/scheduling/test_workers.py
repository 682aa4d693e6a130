import _thread
import os
import pickle
import socket
import sys
import threading
import time
import traceback
from collections import Counter

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

from regions_cache.storage import MAX_REGIONS
from scheduling import InputError, Search, SolveError, Study, cluster, precompute
from scheduling.engine import tasks


@pytest.fixture
def idle_cluster():
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, host="127.0.0.1", scheduler_kwargs=quiet) as local:
        yield local


def test_without_workers_the_work_stays_in_place():
    with cluster() as mapper:
        assert mapper is map


def test_local_workers():
    """One test, because starting the processes takes longer than all of it."""
    table, calls = np.zeros(2_000_000), []  # above the size at which Dask warns

    def visit(item):
        calls.append(item)
        return os.getpid(), len(calls), table.flags.writeable and item.flags.writeable, item + 1

    def refuse(item):
        raise InputError(f"no {item}")

    with cluster(workers=2) as mapper:
        items = [np.full(50_000, float(k)) for k in range(12)]
        earlier = list(mapper(visit, items[:6]))
        time.sleep(2.2)  # by default, Dask drops spare copies every two seconds
        pids, counts, writeable, results = zip(*earlier, *mapper(visit, items[6:]), strict=True)
        assert [result[0] for result in results] == list(range(1, 13))
        assert all(writeable)
        assert all(result.flags.writeable for result in results)
        assert os.getpid() not in pids
        for pid, count in Counter(pids).items():  # each worker kept one copy of the function throughout
            assert max(n for p, n in zip(pids, counts, strict=True) if p == pid) == count

        sockets = [s for pid in {os.getpid(), *pids} for s in psutil.Process(pid).net_connections()]
        assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
        assert list(mapper(visit, [])) == []
        with pytest.raises(InputError, match="no 7"):
            list(mapper(refuse, [7]))


def test_a_task_that_kills_its_workers_is_given_up():
    from dask import config

    with (
        config.set({"distributed.scheduler.allowed-failures": 0}),
        cluster(workers=1) as mapper,
        pytest.raises(SolveError, match="killed every worker"),
    ):
        list(mapper(os._exit, [1]))


def test_an_empty_cluster_is_named_and_its_loss_is_an_error(idle_cluster, caplog):
    with cluster(dask=idle_cluster.scheduler_address, timeout=1) as mapper:
        assert "no workers yet" in caplog.text
        results = mapper(abs, [1])
        idle_cluster.close()
        with pytest.raises(SolveError, match="scheduler was lost"):
            list(results)


def test_an_unreachable_scheduler_is_bad_input():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler answers"), cluster(dask=address, timeout=0.3):
            pass


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"workers": 2, "dask": "tcp://127.0.0.1:1"}, "not both"),
        ({"workers": 0}, "at least 1"),
        ({"dask": ""}, "empty"),
        ({"dask": "pigeon://127.0.0.1"}, "tcp://HOST:PORT"),
        ({"dask": "tcp://127.0.0.1:port"}, "tcp://HOST:PORT"),
    ],
)
def test_bad_arguments_are_refused(options, words):
    with pytest.raises(InputError, match=words), cluster(**options):
        pass


@pytest.mark.parametrize("address", ["pigeon://127.0.0.1", "tcp://127.0.0.1:port"])
def test_a_refused_address_leaves_no_client_open(address):
    with pytest.raises(InputError) as refusal, cluster(dask=address):
        pass
    frames = [frame for frame, _ in traceback.walk_tb(refusal.value.__cause__.__traceback__)]
    selves = [frame.f_locals.get("self") for frame in frames]
    assert {client.status for client in selves if isinstance(client, Client)} == {"closed"}


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"tieline\[dask\]"), cluster(workers=2):
        pass


@pytest.fixture
def others_cluster():
    """With the memory manager that a cluster has by default, and threads in place of processes."""
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    settings = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "scheduler_kwargs": quiet}
    with LocalCluster(n_workers=1, threads_per_worker=1, **settings) as local:
        yield local


def eventually(condition):
    deadline = time.monotonic() + 60  # only so that a failure ends
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_function_outlives_dasks_copy_of_it_but_not_its_client(others_cluster, monkeypatch):
    monkeypatch.setattr(tasks, "_RECHECK", 0.02)
    calls, (worker,) = [], others_cluster.workers.values()

    def visit(item):
        calls.append(item)
        return len(calls)

    with cluster(dask=others_cluster.scheduler_address) as mapper:
        assert list(mapper(visit, [0, 0])) == [1, 2]
        (key,) = (key for key in list(worker.data) if key.startswith("parcel"))
        worker.data[key] = pickle.loads(pickle.dumps(worker.data[key]))  # as after a spill, or a drop and a fetch
        time.sleep(0.1)
        assert list(mapper(visit, [0])) == [3]
    eventually(lambda: not tasks._functions)


def test_ctrl_c_ends_a_search_here_and_on_the_cluster(others_cluster, tmp_path):
    (worker,) = others_cluster.workers.values()
    study, search = Study.load("rts-gmlc"), Search("exhaustive", max_regions=MAX_REGIONS, max_seconds=120)

    def interrupt():
        eventually(lambda: any(task.key.startswith("run_call") for task in list(worker.state.executing)))
        _thread.interrupt_main()

    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt), cluster(dask=others_cluster.scheduler_address) as mapper:
        precompute(study, tmp_path / "r.h5", search, mapper=mapper)
    eventually(lambda: not worker.state.executing)
    assert not list(tmp_path.iterdir())
