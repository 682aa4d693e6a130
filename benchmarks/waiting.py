"""Whole commands against the release, and two threads against one. Run `python -m benchmarks.waiting [PART...]`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks.commands import Run
from benchmarks.measuring import STUDIES, THREADS, Row, cached, in_turns, line, load, time_scheduler
from benchmarks.release import against_release
from benchmarks.studies import near_optimum
from mpqp.arrays import Matrix
from scheduling import Scheduler, Study

_COUNT = 20_000  # scenarios
_ROUNDS = 7  # a command's time can move by a fifth from one run to the next


def first_run() -> Iterator[Row]:
    def cost(run: Run) -> float:
        study = Study.load("ieee118")
        return Scheduler(study, run.folder / "regions.h5").schedule(study.forecast.sample(1_000)).expected_cost

    work, command = "first precompute-regions ieee118", ["precompute-regions", "ieee118", "-o", "regions.h5"]
    options = {"before": (), "compiled": False, "threads": THREADS[-1:], "rounds": _ROUNDS}
    yield against_release(f"{work}, nothing compiled", 2.5, command, cost, "of cost", relative=True, **options)


def no_cache() -> Iterator[Row]:
    command = ["tieline", "schedule", STUDIES / "texas2000" / "study.toml", "--samples", _COUNT, "--json"]
    work = f"tieline schedule texas2000, {_COUNT:,}, no cache"
    yield against_release(
        work, 2.5, command, lambda run: run.json["expected_cost"], "of cost", relative=True, rounds=_ROUNDS
    )


def threads() -> Iterator[Row]:
    for count, name in product((_COUNT, 10 * _COUNT), ("rts-gmlc", "texas2000")):
        study, path = load(name), cached(name)
        for call in (partial(Scheduler.prices, flows=near_optimum(study)), partial(Scheduler.schedule)):
            yield from _on_all_cores(f"{call.func.__name__}, {name}, {count:,}, guided cache", study, path, count, call)


def _on_all_cores(
    work: str, study: Study, path: Path, count: int, call: Callable[[Scheduler, Matrix], Any]
) -> Iterator[Row]:
    """Then the most that this machine allows: what it gets done when each core has a process, with nothing shared."""
    scenarios, timed = study.forecast.sample(count, 1), partial(time_scheduler, study, path, count, call, 3)

    def on(cores: int) -> float:
        return float(call(Scheduler(study, path, threads=cores), scenarios).expected_cost)

    def among_others() -> tuple[float, ...]:
        with _repeated(partial(on, 1), THREADS[-1] - 1):
            return (timed(thread_counts=(1,))[0] / THREADS[-1],)

    difference = abs(on(THREADS[-1]) - on(1))
    (one, several), apart = in_turns(timed, among_others, rounds=5)
    yield Row(work, "itself on one thread", 1.6, (several,), (one,), difference, "$/h")
    yield Row("The same, in a process for each core", "itself on one thread", None, apart, (one,))


@contextmanager
def _repeated(work: Callable[[], object], processes: int) -> Iterator[None]:
    def repeat() -> None:
        with threadpool_limits(1):
            while True:
                work()

    others = [get_context("fork").Process(target=repeat, daemon=True) for _ in range(processes)]
    for other in others:
        other.start()
    try:
        yield
    finally:
        for other in others:
            other.kill()
            other.join()


PARTS = {"first-run": first_run, "no-cache": no_cache, "threads": threads}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        for row in PARTS[part]():
            print(line(row), flush=True)
