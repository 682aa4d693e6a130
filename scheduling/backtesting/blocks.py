"""A block of intervals as a task, which carries all that it needs to any worker."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpqp.arrays import Matrix, Vector
from mpqp.blas import without_blas_threads
from regions_cache.packed import select
from regions_cache.storage import Entry
from scheduling.areas.area import build_areas
from scheduling.backtesting.certain import CertainSchedule
from scheduling.backtesting.judging import Judge
from scheduling.backtesting.ledgers import BENCHMARKS, SCORES, Ledgers, ledger_of
from scheduling.backtesting.policies import Decision, Interval, Policies, carrying_state
from scheduling.backtesting.scenarios import ScenarioMaker
from scheduling.caches.entries import load_entries
from scheduling.conditions.reading import Timetable
from scheduling.conditions.situation import Situation
from scheduling.conditions.variants import Variants, cache_entry
from scheduling.engine.pricer import Pricer
from scheduling.errors import InputError, SolveError
from scheduling.grid.outages import in_blocks
from scheduling.studies.flows import Flows
from scheduling.studies.layout import located
from scheduling.studies.scenarios import ScenarioSet
from scheduling.studies.study import Study

_KEPT = 4  # commitments or topologies whose joined problems are kept
_SCENARIOS = 2**15  # that are made at one time, unless one interval needs more


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    rows: range
    flows: dict[str, Vector]  # the policies to run, each with its flows before the first row
    common: bool = False  # whether to work out the benchmarks and scores, which belong to no policy


class _Joined(NamedTuple):
    certain: CertainSchedule | None
    judge: Judge


class Runner:
    """Runs blocks on one set of regions for each process, so that what one block learns serves the next."""

    def __init__(
        self,
        study: Study,
        maker: ScenarioMaker,
        timetable: Timetable,
        cache: Path | None,
        *,
        flowgates: bool,
        return_regions: bool,
    ) -> None:
        self.study, self.variants, self.maker, self.timetable = study, _variants(study, cache), maker, timetable
        other = flowgates and study.seams != "flowgates"
        self._shared = _variants(study._in_model("flowgates"), None) if other else None
        self._returned = {name: atlas.regions.size for name, atlas in self.variants.base.atlases.items()}
        self._return_regions, self._joined = return_regions, dict[Pricer, _Joined]()

    def __call__(self, block: Block) -> tuple[Ledgers, list[Entry]]:
        """The block's results, and on request the regions that no earlier block has returned."""
        study, parts = self.study, defaultdict(list)
        names = [interface.name for interface in study.interfaces]
        carried = (policy for policy in block.flows if policy in carrying_state(study))
        previous: dict[str, Flows] = {p: dict(zip(names, block.flows[p].tolist(), strict=True)) for p in carried}
        situations = ((row, self.situation(row)) for row in block.rows)
        with without_blas_threads():
            for pricer, alike in groupby(situations, lambda pair: pair[1].pricer):
                for name, ledger in self._run(block, pricer, list(alike), previous):
                    parts[name].append(ledger)
        return {name: np.concatenate(ledgers) for name, ledgers in parts.items()}, self._new_regions()

    def situation(self, row: int, variants: Variants | None = None) -> Situation:
        with located(str(self.maker.record.times[row])):
            return (variants or self.variants).under(self.timetable.at(row))

    def _run(
        self, block: Block, pricer: Pricer, rows: list[tuple[int, Situation]], previous: dict[str, Flows]
    ) -> Iterator[tuple[str, Matrix]]:
        """The ledgers of intervals that share a pricer. `previous` is kept up to date."""
        (certain, judge), maker = self._joined_problems(pricer), self.maker
        intervals, scores, decided = list[Interval](), [], {row: list[Decision]() for row, _ in rows}
        # Each step is taken for many intervals in a row, which keeps its code and data in the processor's caches.
        for some in in_blocks(0, len(rows), _SCENARIOS // (maker.sampling.samples * maker.lookahead)):
            made = {row: maker.scenarios(row, maker.method) for row, _ in rows[some]}
            scores += [maker.scores(*each) for each in made.items() if block.common]
            windows = [self._window(block, row, situation, made[row]) for row, situation in rows[some]]
            deciders = {row: Policies(window, certain) for row, window in zip(made, windows, strict=True)}
            for policy in block.flows:
                for row, policies in deciders.items():
                    decided[row].append(self._decide(policies, policy, row, previous))
            for now, *_ in windows:
                del now.scenarios  # or a block would hold every interval's
                intervals.append(now)
        if block.common:
            yield from ((BENCHMARKS, judge.benchmarks(intervals)), (SCORES, np.array(scores)))
        if count := len(block.flows):
            in_turn = list(chain(*decided.values()))
            outcome = judge.outcomes([interval for interval in intervals for _ in range(count)], in_turn)
            ledger = ledger_of(outcome, np.array([decision.converged for decision in in_turn]))
            yield from ((policy, ledger[k::count]) for k, policy in enumerate(block.flows))

    def _decide(self, policies: Policies, policy: str, row: int, previous: dict[str, Flows]) -> Decision:
        try:
            decision = policies.decide(policy, previous.get(policy))
        except (InputError, SolveError) as error:
            raise type(error)(f"{self.maker.record.times[row]}, policy {policy!r}: {error}") from error
        if policy in previous:
            flows = zip(decision.plan.pricer.study.interfaces, decision.plan.decisions.tolist(), strict=False)
            previous[policy] = dict.fromkeys(previous[policy], 0.0) | {tie.name: flow for tie, flow in flows}
        return decision

    def _window(self, block: Block, row: int, situation: Situation, scenarios: ScenarioSet) -> list[Interval]:
        """An interval, then those that its schedule looks ahead to."""
        later = (self._interval(block, r, self.situation(r), each) for r, each in self.maker.ahead(row))
        return [self._interval(block, row, situation, scenarios), *later]

    def _interval(self, block: Block, row: int, situation: Situation, scenarios: ScenarioSet) -> Interval:
        record = self.maker.record
        shared = self.situation(row, self._shared).pricer if self._shared and "flowgates" in block.flows else None
        number = int((record.times[row] - np.datetime64(0, "s")) // record.step)
        return Interval(situation, shared, number, scenarios, record.actual[row])

    def _joined_problems(self, pricer: Pricer) -> _Joined:
        if (found := self._joined.pop(pricer, None)) is None:
            limits = next((joined.judge.limits for joined in reversed(self._joined.values())), ())
            certain = CertainSchedule(pricer) if CertainSchedule.suits(pricer) else None
            found = _Joined(certain, Judge(self.study, pricer, limits))
        self._joined = dict([*self._joined.items(), (pricer, found)][-_KEPT:])
        return found

    def _new_regions(self) -> list[Entry]:
        found = []
        for name, model, atlas in self.variants.atlases() if self._return_regions else ():
            with atlas.lock:
                first, self._returned[name] = self._returned.get(name, 0), atlas.regions.size
                if first < atlas.regions.size:
                    found.append(cache_entry(name, model, select(atlas.regions, np.arange(first, atlas.regions.size))))
        return found


def _variants(study: Study, cache: Path | None) -> Variants:
    models, entries = (build_areas(study), {}) if cache is None else load_entries(cache, study)
    return Variants(Pricer(models, entries, "regions", threads=1), entries)
