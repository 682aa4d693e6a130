"""Whole commands against the release."""

from collections.abc import Iterator

from benchmarks.commands import Run
from benchmarks.measuring import STUDIES, THREADS, Row
from benchmarks.release import against_release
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
