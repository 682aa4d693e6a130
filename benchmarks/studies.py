"""Prices and schedules of whole studies, against re-solving."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np

from benchmarks.extensive import by_clarabel, by_highs, extensive_form, within
from benchmarks.measuring import THREADS, Row, cached, in_turns, load, median_time, on_threads, time_scheduler
from benchmarks.rivals import Screened, cold_osqp, screen, warm_daqp, warm_osqp
from mpqp.arrays import Matrix, Vector
from scheduling import Scheduler, Study

Rival = Callable[[Screened], tuple[float, Vector]]

PATIENCE = 150.0  # seconds for an extensive form; past that, its ratio is a lower bound
RIVALS: dict[str, Rival] = {"warm DAQP": warm_daqp, "warm OSQP": warm_osqp, "cold OSQP": cold_osqp}
SOLVERS = {"Clarabel": by_clarabel, "HiGHS": by_highs}


@cache
def near_optimum(study: Study) -> dict[str, float]:
    """An optimum often lies on a step of a supply curve, where solvers may fairly differ on the price."""
    best = Scheduler(study).schedule(study.forecast.sample(256), tolerance=1e-6).flows
    return {name: flow * 0.995 for name, flow in best.items()}


def resolver(scheduler: Scheduler, scenarios: Matrix, rival: Rival) -> Callable[[], tuple[float, float]]:
    """Gives the rival's seconds for the uncertain areas, and its largest difference from the lookup's prices."""
    flows, areas = scheduler.flow_vector(near_optimum(scheduler.study)), scheduler.areas(scenarios)
    uncertain = [model for model in scheduler.models.values() if len(model.columns)]
    screened = [screen(model, scenarios, flows) for model in uncertain]
    looked_up = np.concatenate([areas[model.name](model.exports(flows)).prices for model in uncertain])

    def resolve() -> tuple[float, float]:
        seconds, prices = zip(*map(rival, screened), strict=True)
        return sum(seconds), float(np.abs(np.concatenate(prices) - looked_up).max())

    return resolve


def time_prices(study: Study, path: Path | None, count: int, repeats: int) -> tuple[float, ...]:
    return time_scheduler(study, path, count, partial(Scheduler.prices, flows=near_optimum(study)), repeats)


def against(
    rival: Rival, study: Study, path: Path | None, count: int, *, repeats: int, rounds: int
) -> tuple[tuple[float, ...], tuple[float, ...], float]:
    """The times of `prices` and of the rival, and their largest difference."""
    resolve = resolver(Scheduler(study, path), study.forecast.sample(count, 1), rival)
    own, (seconds, difference) = in_turns(partial(time_prices, study, path, count, repeats), resolve, rounds=rounds)
    return own, (seconds,) * len(THREADS), difference


def prices_118() -> Iterator[Row]:
    study, path, count = load("ieee118"), cached("ieee118"), 100_000
    work = "prices, ieee118, 100,000 scenarios"
    own, *daqp = against(warm_daqp, study, path, count, repeats=7, rounds=21)
    yield Row(work, "warm DAQP", 300, own, *daqp, "$/MWh")
    for name, solved in (("warm OSQP", 5_000), ("cold OSQP", 500)):
        seconds, difference = resolver(Scheduler(study, path), study.forecast.sample(solved, 1), RIVALS[name])()
        yield Row(
            work, f"{name} (timed on {solved:,})", None, own, (seconds * count / solved,) * 2, difference, "$/MWh"
        )

    for many, target, rounds in ((count, 4, 21), (10 * count, None, 3)):
        own_times, pass_times = partial(time_prices, study, path, many, 7), partial(_time_one_pass, study, many)
        both = in_turns(own_times, pass_times, rounds=rounds)
        yield Row(f"prices, ieee118, {many:,} scenarios", "scenarios @ ones", target, *both, at_most=True)


def _time_one_pass(study: Study, count: int) -> tuple[float, ...]:
    def prepare(seed: int) -> Callable[[], object]:
        return partial(np.matmul, study.forecast.sample(count, seed), np.ones(len(study.sources)))

    return on_threads(lambda _: median_time(prepare, 7))


def prices_large() -> Iterator[Row]:
    for work, study, path, count, target in (
        ("prices, rts-gmlc, 20,000, guided cache", load("rts-gmlc"), cached("rts-gmlc"), 20_000, 50),
        ("prices, texas2000, 20,000, guided cache", load("texas2000"), cached("texas2000"), 20_000, 250),
        ("prices, texas2000 at 0.7, 1,000, no cache", load("texas2000", rating_scale=0.7), None, 1_000, 1),
    ):
        yield Row(work, "warm DAQP", target, *against(warm_daqp, study, path, count, repeats=7, rounds=5), "$/MWh")


def schedules() -> Iterator[Row]:
    yield _schedule("ieee118", 2_000, 500, repeats=11, rounds=21)
    yield _schedule("rts-gmlc", 1_000, 300, repeats=3, rounds=3)
    yield _schedule("texas2000", 1_000, 300, repeats=3, rounds=1)


def _schedule(name: str, count: int, target: float, *, repeats: int, rounds: int) -> Row:
    study, path = load(name), cached(name)
    scheduler, scenarios = Scheduler(study, path), study.forecast.sample(count, 1)
    found = scheduler.schedule(scenarios)
    form = extensive_form(scheduler, scenarios, scheduler.flow_vector(found.flows))
    outcomes = {"Clarabel": within(PATIENCE, by_clarabel, form)}
    outcomes["HiGHS"] = within(outcomes["Clarabel"][0], by_highs, form)
    best = min(outcomes, key=lambda solver: outcomes[solver][0])
    first, cost = outcomes[best]
    finished = bool(np.isfinite(cost))

    def extensive() -> tuple[float, ...]:
        return (first if rounds == 1 else SOLVERS[best](form)[0],) * len(THREADS)

    own = partial(time_scheduler, study, path, count, Scheduler.schedule, repeats)
    return Row(
        f"schedule auto, {name}, {count:,}",
        f"extensive form ({best if finished else 'both stopped'})",
        target,
        *in_turns(own, extensive, rounds=rounds),
        abs(cost / found.expected_cost - 1) if finished else None,
        "of cost",
    )


def million() -> Iterator[Row]:
    study, path, count = load("ieee118"), cached("ieee118"), 1_000_000
    prices = time_prices(study, path, count, 5)
    for method, target in (("auto", 10), ("sibis", 25)):
        own = time_scheduler(study, path, count, partial(Scheduler.schedule, method=method), 5)
        yield Row(f"schedule {method}, ieee118, 1,000,000", "one prices call", target, own, prices, at_most=True)


def start_up() -> Iterator[Row]:
    command = [Path(sys.executable).with_name("tieline"), "schedule", "ieee118", "--cache", cached("ieee118")]
    imports = [sys.executable, "-c", "import numpy, scipy.sparse, h5py, numba"]

    def process(arguments: list[object], threads: int) -> float:
        limits = dict.fromkeys(("NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
        limits["PYTHONDONTWRITEBYTECODE"] = ""  # or an editable install would be compiled anew in every run
        run = partial(subprocess.run, arguments, check=True, capture_output=True, env=os.environ | limits)
        return median_time(lambda _: run, 1)

    measures = (partial(on_threads, partial(process, arguments)) for arguments in (command, imports))
    both = in_turns(*measures, rounds=5)
    yield Row("tieline schedule ieee118 --cache", "importing the libraries", 3, *both, at_most=True)
