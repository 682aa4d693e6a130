"""The areas' dispatches in every scenario, read as linear maps of their solutions.

Any buses or lines can be had by themselves, so nobody need hold every scenario's whole network.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from mpqp.arrays import Indices, Mask, Matrix, Stack, Vector
from mpqp.side_by_side import SideBySide
from regions_cache import Solutions
from scheduling.areas.area import AreaModel
from scheduling.areas.pricing import Translated
from scheduling.engine.pricer import Plan
from scheduling.studies.scenarios import ScenarioSet

NEGLIGIBLE = 1e-6  # MW

_CLEARLY = 1e-3  # MW beyond a limit
_BLOCK = 2**23  # numbers that are held at one time


class Limit(NamedTuple):
    """A side of a limited flow. Rows count from 0."""

    branch: int
    outage: int
    forward: bool


class Dispatches:
    """Arrays have a row for each scenario. Buses and branches are rows of the case, from 0. Nothing is kept."""

    def __init__(self, plan: Plan, scenarios: ScenarioSet) -> None:
        def solve(model: AreaModel) -> Solutions:
            with Translated(model.name):
                return batches[model.name].solutions(model.controls(plan.decisions))

        self.plan, self.scenarios, self.study = plan, scenarios, plan.pricer.study
        models, batches = plan.pricer.models.values(), plan.pricer.batches(scenarios)
        run = plan.pricer.side_by_side(scenarios) or SideBySide(1)
        self.areas = dict(zip(models, run([partial(solve, model) for model in models]), strict=True))

    def __len__(self) -> int:
        return len(self.scenarios)

    @cached_property
    def weights(self) -> Vector:
        return self.scenarios.probabilities()

    def in_blocks(self, rows: Indices) -> Iterator[Indices]:
        """`rows` in runs so short that an array of scenarios by one of them is small."""
        return _runs(rows, min(max(_BLOCK // len(self), 8), 512))

    def area_costs(self) -> Matrix:
        return np.column_stack([solutions.value for solutions in self.areas.values()])

    def relief(self) -> Matrix:
        """None can be negative, but the sums that give them round either way."""
        return np.asarray(np.maximum(sum(solutions.meters for solutions in self.areas.values()), 0.0))

    def prices(self) -> Stack:
        found = np.empty((len(self), len(self.study.interfaces), 2))
        for model, solutions in self.areas.items():
            signs = np.array([interface.sign(model.name) for interface in self.study.interfaces], int)
            found[:, signs != 0, (signs[signs != 0] < 0).astype(int)] = solutions.gradient[:, : model.n_exports]
        return found

    def lmps(self, buses: Indices) -> Matrix:
        found, priced = np.empty((len(self), len(buses))), np.zeros(len(buses), bool)
        for (model, solutions), (constraints, gains) in zip(self.areas.items(), self._price_gains, strict=True):
            own = np.isin(buses, model.holdings.buses)
            for columns in _runs(np.flatnonzero(own), 512):
                dual = np.zeros((len(columns), model.problem.n_variables + model.problem.n_rows))
                dual[:, constraints] = gains[np.searchsorted(model.holdings.buses, buses[columns])]
                with Translated(model.name):
                    solutions.evaluate(dual=dual, out=found, columns=columns)
            priced |= own
        found[:, ~priced] = np.nan
        return found

    def generation(self) -> Matrix:
        found = np.zeros((len(self), len(self.study.case.generators.bus)))
        for model in self.areas:
            replacing = [(k, s.generator - 1) for k, s in enumerate(model.holdings.sources) if s.generator]
            sources, rows = np.array(replacing, int).reshape(-1, 2).T
            delivered = np.eye(len(model.columns), model.injections.shape[1], model.problem.n_variables)
            linear = np.vstack([model.generation.toarray(), (delivered - _curtailment(model))[sources]])
            self.evaluate(model, linear, found, np.r_[model.holdings.generators, rows])
        return found

    def curtailment(self) -> Matrix:
        found = np.empty((len(self), len(self.study.sources)))
        for model in self.areas:
            self.evaluate(model, _curtailment(model), found, model.columns)
        return np.maximum(found, 0.0, out=found)

    def injections(self) -> Matrix:
        found = np.zeros((len(self), len(self.study.case.buses.number)))
        for model in self.areas:
            linear = model.injections.tocsr()
            for buses in _runs(model.holdings.buses, 512):
                self.evaluate(model, linear[buses].toarray(), found, buses)
        return found

    def line_flows(self, branches: Indices) -> Matrix:
        """Physical flows, with the network whole."""
        network, found = self.study.network, np.empty((len(self), len(branches)))
        for columns in _runs(np.arange(len(branches)), 512):
            factors = network.shift_factors(network.monitor(branches[columns]))
            for k, model in enumerate(self.areas):
                linear = factors @ model.injections
                if not k:
                    linear[:, -1] += network.shifter_flows[branches[columns]]
                self.evaluate(model, linear, found, columns, add=k > 0)
        return found

    def binding(self) -> dict[Limit, Mask]:
        """The scenarios in which some area is at or beyond a limit, for each limit that has any.

        It goes by the flows and not by the active sets, which name only one of two lines that bind alike.
        """
        found = dict[Limit, Mask]()
        for model in self.areas:
            problem, view = model.problem, model.view
            for rows in self.in_blocks(np.arange(1, problem.n_rows)):
                linear = np.c_[problem.rows[rows], problem.row_gain[rows], np.zeros(len(rows))]
                flows = self.evaluate(model, linear)
                # An entitlement often just fits a flow that nothing in the area can move. That holds nothing back.
                movable = np.abs(linear[:, : problem.n_variables + len(model.columns)]).max(axis=1) > 1e-9
                margin = np.where(movable, NEGLIGIBLE, -_CLEARLY)
                for forward, reached in (
                    (True, flows >= problem.row_upper[rows] - margin),
                    (False, flows <= problem.row_lower[rows] + margin),
                ):
                    for k in np.flatnonzero(reached.any(axis=0)):
                        limit = Limit(int(view.branches[rows[k] - 1]), int(view.outages[rows[k] - 1]), forward)
                        found[limit] = reached[:, k] | found.get(limit, False)
        return dict(sorted(found.items()))

    @cached_property
    def _price_gains(self) -> list[tuple[Indices, Matrix]]:
        """For each area, the rows that ever have a dual, as constraints; and its buses' prices for a unit of each."""
        found = []
        for model, solutions in self.areas.items():
            n = model.problem.n_variables
            rows = np.union1d([0], np.flatnonzero(solutions.active_sets[:, n:].any(axis=0)))
            found.append((n + rows, model.lmps((rows[:, None] == np.arange(model.problem.n_rows)) * 1.0).T))
        return found

    def evaluate(
        self, model: AreaModel, linear: Matrix, out: Any = None, columns: Any = None, *, add: bool = False
    ) -> Matrix:
        """Evaluate a map of the area's [variables, parameters, 1]."""
        n = model.problem.n_variables
        with Translated(model.name):
            return self.areas[model].evaluate(
                primal=linear[:, :n], theta=linear[:, n:-1], constant=linear[:, -1], out=out, columns=columns, add=add
            )


def _curtailment(model: AreaModel) -> Matrix:
    """The map to the curtailment of each of the area's sources."""
    found = np.zeros((len(model.columns), model.injections.shape[1]))
    curtailable = np.flatnonzero([source.curtailable for source in model.holdings.sources])
    found[curtailable, np.flatnonzero(model.meters[0])] = 1.0
    return found


def _runs(rows: Indices, size: int) -> Iterator[Indices]:
    return (rows[first : first + size] for first in range(0, len(rows), size))
