"""A backtest from tables to result."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator
from datetime import timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np

from regions_cache.collection import Collection, linked
from regions_cache.guided import Mapper
from regions_cache.packed import Regions
from scheduling.backtesting.analogues import Analogues, Sampling
from scheduling.backtesting.blocks import Block, Ledgers, Runner
from scheduling.backtesting.checkpoints import Checkpoints, digest
from scheduling.backtesting.policies import carrying_state, outcome
from scheduling.backtesting.record import Moment, read_record
from scheduling.backtesting.results import POLICIES, Backtest
from scheduling.caches.entries import learned_entry, store
from scheduling.errors import InputError, require_type
from scheduling.studies.study import Study, require_study
from scheduling.tables import SeriesLike

logger = logging.getLogger(__name__)

BLOCK = 24  # intervals


def backtest(
    study: Study,
    forecast: SeriesLike,
    actual: SeriesLike,
    load: SeriesLike | None = None,
    *,
    start: Moment = None,
    end: Moment = None,
    interval: timedelta | None = None,
    timezone: str | None = None,
    samples: int = 1_000,
    seed: int = 0,
    lead: timedelta = timedelta(0),
    warm_up: int = 24,
    cold_start: bool = False,
    cache: str | os.PathLike[str] | None = None,
    update_cache: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    mapper: Mapper = map,
    progress: Callable[[int, int], object] | None = None,
) -> Backtest:
    """Schedule each interval from `start` to `end` under five policies, and price that on what happened.

    Scenarios use the errors known `lead` before their interval, of which there must be `warm_up`. Policies
    that carry state are run from the first such interval, or with `cold_start` only from `start`.
    Finished blocks are kept in the folder `checkpoint`, and not run again. `mapper` spreads the work: see
    `cluster`. `progress` is told the intervals done, and their total.
    """
    require_study(study)
    require_type("lead", lead, timedelta, "timedelta(minutes=30)")
    if interval is not None:
        require_type("interval", interval, timedelta, "timedelta(hours=1)")
    sampling = Sampling(samples, seed, lead, warm_up)
    if update_cache and cache is None:
        raise InputError("--update-cache needs --cache, to say which file")
    record = read_record(study, forecast, actual, load, interval=interval, timezone=timezone)
    span = f"the tables share {len(record.times):,} intervals, from {record.times[0]} to {record.times[-1]}"
    stop = len(record.times) if end is None else record.row_at(end, timezone, closing=True)
    asked = 0 if start is None else record.row_at(start, timezone)
    if asked >= stop:
        raise InputError(f"no interval lies between the start and the end: {span}")
    analogues = Analogues(record.before(stop), study.sources, sampling)
    if (first := max(asked, analogues.first_row)) >= stop:
        raise InputError(f"no interval is left after a warm-up of {warm_up} and the lead time: {span}")
    if start is not None and first > asked:
        logger.warning("the backtest starts at %s, because the intervals before are its warm-up", record.times[first])
    if "perfect" in carrying_state(study):
        logger.warning("with ramp limits 'perfect' foresees one interval only, so another policy can be cheaper")

    path = None if cache is None else Path(cache)
    unwritten = update_cache and path is not None and not path.exists()
    runner = Runner(study, analogues, None if unwritten else path, return_regions=update_cache and mapper is not map)
    origin = first if cold_start else analogues.first_row
    saved = Checkpoints(Path(checkpoint), digest(runner.scheduler, analogues, origin)) if checkpoint else None
    run, reported = _Run(runner, mapper, saved), []
    for rows, ledgers in run.blocks(_cut(origin, first), _cut(first, stop)):
        if rows.start >= first:
            reported.append(ledgers)
        if progress:
            progress(rows.stop - origin, stop - origin)
    if path and update_cache:
        run.save_regions(path)

    found = {policy: outcome(np.concatenate([ledgers[policy] for ledgers in reported])) for policy in POLICIES}
    return Backtest(
        times=record.times[first:stop],
        hours=float(record.step / np.timedelta64(1, "h")),
        interfaces=tuple(interface.name for interface in study.interfaces),
        sources=tuple(source.name for source in study.sources),
        forecast=record.forecast[first:stop],
        actual=record.actual[first:stop],
        policies={policy: result for policy, (result, _) in found.items()},
        utc=record.utc,
        unconverged=sum(count for _, count in found.values()),
    )


def _cut(first: int, stop: int) -> list[range]:
    return [range(*ends) for ends in pairwise([*range(first, stop, BLOCK), stop])]


class _Run:
    """Policies without state go to the workers all at once. The others follow here, block after block."""

    def __init__(self, runner: Runner, mapper: Mapper, checkpoints: Checkpoints | None) -> None:
        self._runner, self._mapper, self._checkpoints = runner, mapper, checkpoints
        self._learned: dict[str, Collection] = {}

    def blocks(self, lead_in: list[range], period: list[range]) -> Iterator[tuple[range, Ledgers]]:
        runner, checkpoints, study = self._runner, self._checkpoints, self._runner.scheduler.study
        initial = np.array([interface.initial for interface in study.interfaces])
        carried = dict.fromkeys(carrying_state(study), initial)
        free = {policy: initial for policy in POLICIES if policy not in carried}
        saved = {rows: checkpoints.load(rows) if checkpoints else {} for rows in lead_in + period}
        waiting = {rows: Block(rows, free) for rows in period if not free.keys() <= saved[rows].keys()}
        if done := sum(len(rows) for rows in period if rows not in waiting and saved[rows]):
            logger.warning("resuming: %s intervals are taken from the checkpoint", f"{done:,}")
        results = iter(self._mapper(runner, list(waiting.values())))
        for rows, before in saved.items():
            tasks = [Block(rows, {policy: flows}) for policy, flows in carried.items() if policy not in before]
            ledgers = before | self._gather((self._mapper if len(tasks) > 1 else map)(runner, tasks))
            if rows in waiting:
                ledgers |= self._gather([next(results)])
            if checkpoints and len(ledgers) > len(before):
                checkpoints.save(rows, ledgers)
            carried = {policy: ledgers[policy][-1, : len(initial)] for policy in carried}
            yield rows, ledgers

    def save_regions(self, path: Path) -> None:
        models = self._runner.scheduler.models
        self._runner.scheduler.save_cache(path)
        entries = [learned_entry(models[name], regions.compact()) for name, regions in self._learned.items()]
        if entries:
            store(path, entries, searched=False)

    def _gather(self, results: Iterable[tuple[Ledgers, dict[str, Regions]]]) -> Ledgers:
        gathered: Ledgers = {}
        for ledgers, learned in results:
            gathered |= ledgers
            for name, regions in learned.items():
                if name in self._learned:
                    self._learned[name].add(regions)
                elif regions.size:
                    self._learned[name] = Collection(linked(regions))
        return gathered
