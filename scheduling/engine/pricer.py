"""A study's areas with their regions, ready to answer over any scenarios."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mpqp import ProblemError
from mpqp.arrays import Vector
from regions_cache import Atlas, Batch, batches
from regions_cache.storage import Entry
from scheduling.areas.area import AreaModel
from scheduling.areas.pricing import DIRECT_ACCURACY, DirectArea, LookupArea, Translated
from scheduling.errors import InputError
from scheduling.schedulers.bundle import TOLERANCE
from scheduling.schedulers.market import Market
from scheduling.schedulers.protocol import Area, Interface
from scheduling.studies.scenarios import ScenarioSet
from scheduling.studies.schema import unknown

SOLVERS = ("regions", "osqp", "clarabel", "daqp")

_LEARNED_BYTES = 2**30  # shared among the areas


class Pricer:
    """`stored` are a cache's entries for all the areas, or for none."""

    def __init__(
        self, models: dict[str, AreaModel], stored: Mapping[str, Entry], solver: str, threads: int | None
    ) -> None:
        if solver not in SOLVERS:
            raise InputError(unknown("solver", solver, list(SOLVERS)))
        if threads is not None and threads < 1:
            raise InputError(f"threads must be at least 1, not {threads}")
        self.models, self.solver, self.threads = models, solver, threads
        self.tolerance = TOLERANCE if solver == "regions" else 10 * DIRECT_ACCURACY  # what its answers can prove
        with Translated():
            self.atlases = {
                name: Atlas(
                    model.problem,
                    model.n_controls,
                    meters=model.meters,
                    usual=model.usual_range(),
                    regions=stored[name].regions if stored else None,
                    complete=bool(stored and stored[name].notes.get("complete")),
                    control_reach=200.0,
                    max_bytes=_LEARNED_BYTES // len(models),
                )
                for name, model in models.items()
            }

    def market(self, scenarios: ScenarioSet, interfaces: Sequence[Interface]) -> Market:
        return Market(self.areas(scenarios), interfaces)

    def areas(self, scenarios: ScenarioSet) -> dict[str, Area]:
        if self.solver != "regions":
            scenarios.check()
            return {name: DirectArea(model, self.solver, scenarios) for name, model in self.models.items()}
        made, greatest = self.batches(scenarios)
        return {name: LookupArea(model, made[name], greatest) for name, model in self.models.items()}

    def batches(self, scenarios: ScenarioSet) -> tuple[dict[str, Batch], list[float]]:
        """Each area's lookup over the scenarios, and each source's greatest value."""
        atlases, columns = list(self.atlases.values()), [model.columns for model in self.models.values()]
        try:
            made, box = batches(atlases, columns, scenarios.values, scenarios.weights, self.threads)
        except ProblemError as error:  # a value that is not finite, which the check names in the study's words
            scenarios.check()
            raise InputError(str(error)) from error
        scenarios.check(box)
        return dict(zip(self.models, made, strict=True)), box[1].tolist()


@dataclass(frozen=True, slots=True, eq=False)
class Plan:
    """All that is fixed before the wind is known. An area's part of it is `model.controls(decisions)`."""

    pricer: Pricer  # whose models have the flowgates that were in force
    decisions: Vector  # the flows in the interfaces' order, then any entitlements
