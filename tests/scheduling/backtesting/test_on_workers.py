"""Backtests and precompute on real worker processes, on loopback."""

import json
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import LocalCluster, SchedulerPlugin

from scheduling import Search, Study, backtest, cluster, inspect_cache, precompute, verify_cache
from scheduling.backtesting import run
from scheduling.tables import write_table


class Killer(SchedulerPlugin):
    """Kills the worker that is given a run's third task, at the moment when it is given."""

    def __init__(self, scheduler):
        self.scheduler, self.countdown, self.killed = scheduler, 0, threading.Event()

    def arm(self):
        self.countdown = 3
        self.killed.clear()

    def transition(self, key, start, finish, *args, **kwargs):
        if finish == "processing" and key.startswith("run_call"):
            self.countdown -= 1
            if self.countdown == 0:
                psutil.Process(self.scheduler.tasks[key].processing_on.pid).kill()
                self.killed.set()


@pytest.fixture
def dask():
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", scheduler_kwargs=quiet) as local:
        local.scheduler.add_plugin(killer := Killer(local.scheduler))
        yield local.scheduler_address, killer


def test_a_backtest_survives_a_killed_worker_and_merges_what_was_learned(past, assert_same, dask, monkeypatch):
    (address, killer), cache = dask, past.folder / "regions.h5"
    monkeypatch.setattr(run, "BLOCK", 6)
    serial = past.run()
    past.run(cache=cache, update_cache=True, end="2021-03-01T07:00", samples=1)
    few = sum(area.regions for area in inspect_cache(cache))
    killer.arm()
    with cluster(dask=address) as mapper:
        assert_same(past.run(mapper=mapper, cache=cache), serial)
        assert killer.killed.is_set()
        # With a ramp all the policies run on the workers, so only they can learn.
        past.tables["interface"] = [{"from": a, "to": b, "ramp": 20.0} for a, b in ((1, 2), (1, 3), (2, 3))]
        spread = past.run(mapper=mapper, cache=cache, update_cache=True, end="2021-03-01")
    assert_same(spread, past.run(end="2021-03-01"))
    assert sum(area.regions for area in inspect_cache(cache)) > few
    assert all(area.agrees and area.in_regions for area in verify_cache(past.study, cache, points=20))


def test_precompute_survives_a_killed_worker(dask, tmp_path):
    (address, killer), study, search = dask, Study.load("ieee118"), Search("guided")
    serial = precompute(study, tmp_path / "serial.h5", search)
    killer.arm()
    with cluster(dask=address) as mapper:
        spread = precompute(study, tmp_path / "spread.h5", search, mapper=mapper)
    assert killer.killed.is_set()
    assert [(a.regions, a.coverage, a.likeliest) for a in spread] == [
        (a.regions, a.coverage, a.likeliest) for a in serial
    ]


def test_the_console_script_agrees_on_local_workers_and_is_quiet(tmp_path):
    study, random = Study.load("ieee118"), np.random.default_rng(0)
    times = (np.datetime64("2021-03-01T00:00") + np.arange(60) * np.timedelta64(1, "h")).astype(str)
    files = {role: tmp_path / f"{role}.csv" for role in ("forecast", "actual")}
    for path in files.values():
        write_table(path, {"time": times} | {source.name: random.uniform(60, 140, 60) for source in study.sources})
    command = [
        Path(sys.executable).with_name("tieline"),
        "backtest",
        "ieee118",
        "--workers=2",
        "--samples=50",
        "--json",
    ]
    done = subprocess.run([*command, *(f"--{role}={path}" for role, path in files.items())], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    for name, policy in backtest(study, **files, samples=50).to_dict()["policies"].items():
        found = json.loads(done.stdout)["policies"][name]
        assert found["realised_cost"] == pytest.approx(policy["realised_cost"], rel=1e-7)
