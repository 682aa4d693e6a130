"""What the benchmarks share: their studies, their clock, and the form of a result."""

import os
import platform
import tempfile
import time
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from scheduling import Scheduler, Study, precompute

STUDIES = Path(__file__).parents[1] / "tests" / "data" / "acceptance"
THREADS = (1, os.cpu_count() or 1)
HEADING = (
    f"| Work | Against | Target | 1 thread | {THREADS[1]} threads | ms: own / rival | Largest difference |\n"
    + "|---" * 7
    + "|"
)

_CACHES = tempfile.TemporaryDirectory()


@dataclass(frozen=True)
class Row:
    """One comparison. Times are in seconds: on one thread, then on all; or on all alone."""

    work: str
    against: str
    target: float | None
    own: tuple[float, ...]
    rival: tuple[float, ...]
    difference: float | None = None  # the largest between the two answers
    unit: str = ""
    at_most: bool = False  # whether the target is a limit on being slower
    peaks: tuple[float, ...] = ()  # bytes of memory: its own, then the rival's
    serial: bool = False  # whether its only times are on one thread

    @property
    def ratios(self) -> list[float]:
        pairs = zip(self.own, self.rival, strict=True)
        return [own / rival if self.at_most else rival / own for own, rival in pairs]

    @property
    def met(self) -> list[bool] | None:
        if self.target is None:
            return None
        return [ratio <= self.target if self.at_most else ratio >= self.target for ratio in self.ratios]


def line(row: Row) -> str:
    """A row of a Markdown table. Its times are those of the first ratio."""
    target = "" if row.target is None else f"{'at most ' * row.at_most}{row.target:g}x"
    ratios = [
        (f"{ratio:,.0f}x" if ratio >= 100 else f"{ratio:.1f}x") + " slower" * row.at_most + " (missed)" * (not met)
        for ratio, met in zip(row.ratios, row.met or [True] * len(row.own), strict=True)
        if not np.isnan(ratio)
    ]
    difference = "" if row.difference is None else f"{row.difference:.0e} {row.unit}"
    times = " / ".join(f"{1e3 * seconds:,.1f}" for seconds in (row.own[0], row.rival[0]) if not np.isnan(seconds))
    if row.peaks:
        times += f" ({' / '.join(f'{peak / 1e9:.2f}' for peak in row.peaks)} GB)"
    blanks = [""] * (len(THREADS) - len(ratios))
    cells = ratios + blanks if row.serial else blanks + ratios
    return "| " + " | ".join([row.work, row.against, target, *cells, times, difference]) + " |"


@cache
def load(name: str, **network: float) -> Study:
    if name == "ieee118":
        return Study.load(name)
    tables = tomllib.loads((STUDIES / name / "study.toml").read_text())
    tables["network"] |= network
    return Study(tables)


@cache
def cached(name: str) -> Path:
    """The study's cache, as `precompute-regions` makes it by default."""
    precompute(load(name), path := Path(_CACHES.name, f"{name}.h5"))
    return path


def median_time(prepare: Callable[[int], Callable[[], object]], repeats: int) -> float:
    """`prepare` is given a seed, and is not timed. Neither is the first call, which loads the kernels."""
    times = []
    for seed in range(repeats + 1):
        work = prepare(seed)
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return float(np.median(times[1:]))


def in_turns(*measures: Callable[[], tuple[float, ...]], rounds: int) -> list[tuple[float, ...]]:
    """The medians of each measure's figures. They take turns, so a drift in the machine falls on all alike."""
    taken = [[measure() for measure in measures] for _ in range(rounds)]
    return [tuple(np.median(times, axis=0).tolist()) for times in zip(*taken, strict=True)]


def on_threads(measure: Callable[[int], float], counts: Sequence[int] = THREADS) -> tuple[float, ...]:
    times = []
    for threads in counts:
        with threadpool_limits(threads):
            times.append(measure(threads))
    return tuple(times)


def time_scheduler(
    study: Study,
    path: Path | None,
    count: int,
    call: Callable[[Scheduler, Any], object],
    repeats: int,
    thread_counts: Sequence[int] = THREADS,
) -> tuple[float, ...]:
    """Each call has new scenarios, and a scheduler that has learned nothing from earlier calls."""

    def measure(threads: int) -> float:
        def prepare(seed: int) -> Callable[[], object]:
            scheduler, scenarios = Scheduler(study, path, threads=threads), study.forecast.sample(count, seed)
            return lambda: call(scheduler, scenarios)

        return median_time(prepare, repeats)

    return on_threads(measure, thread_counts)


def machine() -> dict[str, Any]:
    info = Path("/proc/cpuinfo")
    models = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    packages = ("numpy", "numba", "daqp", "osqp", "clarabel", "highspy")
    return {
        "processor": models[0].partition(": ")[2] if models else platform.processor(),
        "cores": THREADS[-1],
        "python": platform.python_version(),
    } | {package: metadata.version(package) for package in packages}
