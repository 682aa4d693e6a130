"""Whole commands against the release, and two threads against one. Run `python -m benchmarks.waiting [PART...]`."""

import sys
from collections.abc import Iterator
from functools import partial

from benchmarks.commands import Run
from benchmarks.measuring import STUDIES, THREADS, Row, cached, in_turns, line, load, time_scheduler
from benchmarks.release import against_release
from benchmarks.studies import near_optimum
from scheduling import Scheduler, Study


def first_run() -> Iterator[Row]:
    def cost(run: Run) -> float:
        study = Study.load("ieee118")
        return Scheduler(study, run.folder / "regions.h5").schedule(study.forecast.sample(1_000)).expected_cost

    work, command = "first precompute-regions ieee118", ["precompute-regions", "ieee118", "-o", "regions.h5"]
    options = {"before": (), "compiled": False, "threads": THREADS[-1:], "rounds": 1}
    yield against_release(f"{work}, nothing compiled", 2.5, command, cost, "of cost", relative=True, **options)


def no_cache() -> Iterator[Row]:
    command = ["tieline", "schedule", STUDIES / "texas2000" / "study.toml", "--samples", 20_000, "--json"]
    work = "tieline schedule texas2000, 20,000, no cache"
    yield against_release(work, 2.5, command, lambda run: run.json["expected_cost"], "of cost", relative=True)


def threads() -> Iterator[Row]:
    for name in ("rts-gmlc", "texas2000"):
        study, path, count = load(name), cached(name), 20_000
        scenarios = study.forecast.sample(count, 1)
        for call in (partial(Scheduler.prices, flows=near_optimum(study)), partial(Scheduler.schedule)):
            ((one, several),) = in_turns(partial(time_scheduler, study, path, count, call, 2), rounds=2)
            costs = [call(Scheduler(study, path, threads=each), scenarios).expected_cost for each in THREADS]
            work = f"{call.func.__name__}, {name}, {count:,}, guided cache"
            yield Row(work, "itself on one thread", 1.6, (several,), (one,), max(costs) - min(costs), "$/h")


PARTS = {"first-run": first_run, "no-cache": no_cache, "threads": threads}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        for row in PARTS[part]():
            print(line(row), flush=True)
