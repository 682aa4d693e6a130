"""A block of intervals as a task, which carries all that it needs to any worker."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpqp.arrays import Matrix, Vector
from regions_cache.packed import Regions, select
from scheduling.api.scheduler import Scheduler
from scheduling.backtesting.analogues import Analogues
from scheduling.backtesting.policies import Interval, carrying_state
from scheduling.errors import SolveError
from scheduling.studies.study import Study

Ledgers = dict[str, Matrix]  # by policy, a row for each interval


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    rows: range
    flows: dict[str, Vector]  # the policies to run, each with its flows before the first row


class Runner:
    """Runs blocks on one scheduler for each process, so that what one block learns serves the next."""

    def __init__(self, study: Study, analogues: Analogues, cache: Path | None, return_regions: bool) -> None:
        self.scheduler = Scheduler(study, cache, threads=1)
        self._analogues = analogues
        self._returned = {name: atlas.regions.size for name, atlas in self.scheduler._pricer.atlases.items()}
        self._return_regions = return_regions

    def __call__(self, block: Block) -> tuple[Ledgers, dict[str, Regions]]:
        """The block's results, and on request each area's regions that no earlier block has returned."""
        from threadpoolctl import threadpool_limits

        record, flows, stateful = self._analogues.record, dict(block.flows), carrying_state(self.scheduler.study)
        ledgers: dict[str, list[Vector]] = {policy: [] for policy in flows}
        with threadpool_limits(1):
            for row in block.rows:
                number = int((record.times[row] - np.datetime64(0, "s")) // record.step)
                interval = Interval(self.scheduler, number, self._analogues.scenarios(row), record.actual[row])
                for policy, ledger in ledgers.items():
                    try:
                        ledger.append(interval.run(policy, flows[policy]))
                    except SolveError as error:
                        raise SolveError(f"{record.times[row]}, policy {policy!r}: {error}") from error
                    if policy in stateful:
                        flows[policy] = ledger[-1][: len(flows[policy])]
            return {policy: np.array(ledger) for policy, ledger in ledgers.items()}, self._new_regions()

    def _new_regions(self) -> dict[str, Regions]:
        found = {}
        for name, atlas in self.scheduler._pricer.atlases.items() if self._return_regions else ():
            with atlas.lock:
                first, self._returned[name] = self._returned[name], atlas.regions.size
                found[name] = select(atlas.regions, np.arange(first, atlas.regions.size))
        return found
