"""Every scenario's outcome: the time of all the arrays, and the memory of a summary.

Run `python -m benchmarks.outcomes [arrays] [summary]`. The second needs a POSIX system, for a child's peak memory.
"""

import sys
from collections.abc import Iterator
from functools import partial

from benchmarks.commands import run
from benchmarks.measuring import STUDIES, THREADS, Row, cached, in_turns, line, load, time_scheduler
from benchmarks.rivals import warm_daqp
from benchmarks.studies import near_optimum, resolver, time_prices
from mpqp.arrays import Matrix
from scheduling import Scheduler

ARRAYS = ("cost", "area_costs", "lmps", "generation", "curtailment", "injections", "line_flows", "relief", "prices")


def read_all(scheduler: Scheduler, scenarios: Matrix) -> list[Matrix]:
    outcomes = scheduler.outcomes(scenarios, near_optimum(scheduler.study))
    return [getattr(outcomes, name) for name in ARRAYS]


def arrays() -> Iterator[Row]:
    """DAQP only solves: it is not asked for nodal prices, injections or flows."""
    study, path, count = load("rts-gmlc"), cached("rts-gmlc"), 20_000
    own, prices, (seconds, difference) = in_turns(
        partial(time_scheduler, study, path, count, read_all, 3),
        partial(time_prices, study, path, count, 3),
        resolver(Scheduler(study, path), study.forecast.sample(count, 1), warm_daqp),
        rounds=3,
    )
    work = "all outcomes, rts-gmlc, 20,000, guided cache"
    yield Row(work, "one prices call", 10, own, prices, at_most=True)
    yield Row(work, "warm DAQP", 50, own, (seconds,) * len(THREADS), difference, "$/MWh")


def summary() -> None:
    """The whole command, with no cache and with its settlement. The target is 2 GB."""
    flows = ",".join(f"{name}={flow}" for name, flow in near_optimum(load("texas2000")).items())
    options = "--samples", 100_000, "--flows", flows
    run("tieline outcomes, texas2000, 100,000", "outcomes", STUDIES / "texas2000" / "study.toml", *options)


if __name__ == "__main__":
    parts = sys.argv[1:] or ["arrays", "summary"]
    if "arrays" in parts:
        print(*map(line, arrays()), sep="\n")
    if "summary" in parts:
        summary()
