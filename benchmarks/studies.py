"""Prices and schedules of whole studies, against re-solving."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np

from benchmarks.extensive import by_clarabel, by_highs, extensive_form, within
from benchmarks.measuring import THREADS, Row, cached, load, median_time, on_threads, time_scheduler
from benchmarks.rivals import Screened, cold_osqp, screen, warm_daqp, warm_osqp
from mpqp.arrays import Matrix, Vector
from scheduling import Scheduler, Study

Rival = Callable[[Screened], tuple[float, Vector]]

PATIENCE = 150.0  # seconds for an extensive form; past that, its ratio is a lower bound
RIVALS: dict[str, Rival] = {"warm DAQP": warm_daqp, "warm OSQP": warm_osqp, "cold OSQP": cold_osqp}


@cache
def near_optimum(study: Study) -> dict[str, float]:
    """An optimum often lies on a step of a supply curve, where solvers may fairly differ on the price."""
    best = Scheduler(study).schedule(study.forecast.sample(256), tolerance=1e-6).flows
    return {name: flow * 0.995 for name, flow in best.items()}


def resolve(scheduler: Scheduler, scenarios: Matrix, rival: Rival) -> tuple[float, float]:
    """The rival's seconds for the uncertain areas, and its largest difference from the lookup's expected prices."""
    flows, areas = scheduler.flow_vector(near_optimum(scheduler.study)), scheduler.areas(scenarios)
    total = difference = 0.0
    for name, model in scheduler.models.items():
        if len(model.columns):
            seconds, prices = rival(screen(model, scenarios, flows))
            total += seconds
            difference = max(difference, np.abs(prices - areas[name](model.exports(flows)).prices).max())
    return total, float(difference)


def time_prices(study: Study, path: Path | None, count: int, repeats: int) -> tuple[float, ...]:
    return time_scheduler(study, path, count, partial(Scheduler.prices, flows=near_optimum(study)), repeats)


def prices_118() -> Iterator[Row]:
    study, path, count = load("ieee118"), cached("ieee118"), 100_000
    work, own = "prices, ieee118, 100,000 scenarios", time_prices(study, path, count, 11)
    scheduler, ones = Scheduler(study, path), np.ones(len(study.sources))
    for (name, rival), solved, target in zip(RIVALS.items(), (count, 5_000, 500), (300, None, None), strict=True):
        seconds, difference = resolve(scheduler, study.forecast.sample(solved, 1), rival)
        against = name if solved == count else f"{name} (timed on {solved:,})"
        yield Row(work, against, target, own, (seconds * count / solved,) * 2, difference, "$/MWh")

    def one_pass(seed: int) -> Callable[[], object]:
        return partial(np.matmul, study.forecast.sample(count, seed), ones)

    yield Row(work, "scenarios @ ones", 4, own, on_threads(lambda _: median_time(one_pass, 21)), at_most=True)


def prices_large() -> Iterator[Row]:
    for work, study, path, count, target in (
        ("prices, rts-gmlc, 20,000, guided cache", load("rts-gmlc"), cached("rts-gmlc"), 20_000, 50),
        ("prices, texas2000, 20,000, guided cache", load("texas2000"), cached("texas2000"), 20_000, 50),
        ("prices, texas2000 at 0.7, 1,000, no cache", load("texas2000", rating_scale=0.7), None, 1_000, 1),
    ):
        seconds, difference = resolve(Scheduler(study, path), study.forecast.sample(count, 1), warm_daqp)
        yield Row(work, "warm DAQP", target, time_prices(study, path, count, 5), (seconds,) * 2, difference, "$/MWh")


def schedules() -> Iterator[Row]:
    for name, count, target in (("ieee118", 2_000, 500), ("rts-gmlc", 1_000, 50), ("texas2000", 1_000, 50)):
        study, path = load(name), cached(name)
        scheduler, scenarios = Scheduler(study, path), study.forecast.sample(count, 1)
        found = scheduler.schedule(scenarios)
        form = extensive_form(scheduler, scenarios, scheduler.flow_vector(found.flows))
        (seconds, cost), solver = within(PATIENCE, by_clarabel, form), "Clarabel"
        if (highs := within(seconds, by_highs, form))[0] < seconds:
            (seconds, cost), solver = highs, "HiGHS"
        finished = bool(np.isfinite(cost))
        yield Row(
            f"schedule auto, {name}, {count:,}",
            f"extensive form ({solver if finished else 'both stopped'})",
            target,
            time_scheduler(study, path, count, Scheduler.schedule, 21 if name == "ieee118" else 3),
            (seconds,) * 2,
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
        return median_time(lambda _: run, 3)

    own, rival = (tuple(process(arguments, threads) for threads in THREADS) for arguments in (command, imports))
    yield Row("tieline schedule ieee118 --cache", "importing the libraries", 3, own, rival, at_most=True)
