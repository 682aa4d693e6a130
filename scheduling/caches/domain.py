"""Where a search looks: the boxes of each area's parameters, and random points in them."""

import threading

import numpy as np

from mpqp import ParameterSet
from mpqp.arrays import Indices, Matrix, Vector
from mpqp.parameters import hull
from scheduling.areas.area import AreaModel
from scheduling.engine.methods import Request, descend
from scheduling.engine.pricer import Pricer
from scheduling.studies.scenarios import ScenarioSet
from scheduling.studies.study import Study

_CENTRE_SAMPLES = 512
_MOST_HELD_BACK = 200_000
_PAST_LIMIT = 0.1  # MW


class Domain:
    """Sources follow `table`, or else the forecast. Flows lie within `radius` MW of `around`, or the optimum."""

    def __init__(
        self,
        study: Study,
        models: dict[str, AreaModel],
        table: ScenarioSet | None,
        around: Vector | None,
        radius: float,
        seed: int,
    ) -> None:
        self.study, self.models, self.around, self._radius, self._seed = study, models, around, radius, seed
        self.table: Matrix | None = None if table is None else table.values
        self.weights: Vector | None = None if table is None else table.weights
        self._centre, self._lock = around, threading.Lock()

    def points(self, model: AreaModel, random: np.random.Generator, count: int, among: Indices | None = None) -> Matrix:
        """Independent draws of an area's parameters: by their weights from the table's rows, or from those `among`."""
        if self.table is not None:
            rows = np.arange(len(self.table)) if among is None else among
            chances = None if self.weights is None else self.weights[rows] / self.weights[rows].sum()
            sources = self.table[random.choice(rows, count, p=chances)][:, model.columns]
        elif self.study.has_forecast:
            forecast = self.study.forecast.marginal(model.columns)
            sources = forecast.sample(count, int(random.integers(2**62)), sobol=False)
        else:
            sources = _uniform(model.usual_range(), random, count)
        return self.with_flows(model, sources, random)

    def with_flows(self, model: AreaModel, sources: Matrix, random: np.random.Generator) -> Matrix:
        return np.hstack([sources, _uniform(self.flow_box(model), random, len(sources))])

    def hold_back(self, table: Matrix, random: np.random.Generator) -> tuple[Indices, Indices]:
        """The table's rows to search by, and the rows that stand for new scenarios.

        The second are half of them. If there are weights, each of those stays with a chance in proportion to its own,
        which makes them equally likely draws of the weighted distribution, as an exact bound needs.
        """
        rows = random.permutation(len(table) if self.weights is None else np.flatnonzero(self.weights))
        held, seen = np.split(rows, [len(rows) // 2])
        if self.weights is not None:
            stays = random.random(len(held)) * self.weights.max() < self.weights[held]
            held, seen = held[stays], np.r_[seen, held[~stays]]
        return seen, held[:_MOST_HELD_BACK]

    def source_box(self, model: AreaModel) -> Matrix:
        if self.table is None:
            return model.usual_range()
        own = self.table[:, model.columns]
        return hull(model.usual_range(), np.array([own.min(axis=0), own.max(axis=0)]))

    def limits(self, model: AreaModel) -> Matrix:
        limits = np.array([(i.minimum, i.maximum) for i in self.study.interfaces]).reshape(-1, 2)
        return np.sort(np.array([model.exports(side) for side in limits.T]), axis=0)

    def whole_box(self, model: AreaModel) -> Matrix:
        """Interface limits are cut back only where they are far beyond all that the area makes or takes."""
        sources, upper = self.source_box(model), model.problem.upper
        size = 2 * (upper[np.isfinite(upper)].sum() + np.abs(sources).sum() + np.abs(model.holdings.load).sum())
        lower, higher = self.limits(model)
        middle = np.clip(0.0, lower, higher)
        return np.hstack([sources, np.clip([lower, higher], middle - max(size, 1e4), middle + max(size, 1e4))])

    def flow_box(self, model: AreaModel) -> Matrix:
        with self._lock:
            if self._centre is None:
                self._centre = self._estimate_optimum()
        lower, upper = self.limits(model)
        centre = np.clip(model.exports(self._centre), lower, upper)
        return np.asarray(np.clip([centre - self._radius, centre + self._radius], lower, upper))

    def _estimate_optimum(self) -> Vector:
        if self.table is not None:
            rows = np.random.default_rng(0).choice(len(self.table), _CENTRE_SAMPLES, p=self.weights)
            scenarios = self.table[rows]
        elif self.study.has_forecast:
            scenarios = self.study.forecast.sample(_CENTRE_SAMPLES if self.study.sources else 1, self._seed)
        else:
            scenarios = np.zeros((1, len(self.study.sources)))
            for model in self.models.values():
                scenarios[0, model.columns] = model.usual_range().mean(axis=0)
        interfaces = self.study.interfaces
        request = Request("auto", interfaces, np.array([interface.initial for interface in interfaces]), 1e-6)
        return descend(Pricer(self.models, {}, "regions", None), ScenarioSet(scenarios), request)[1].path[-1].decisions


def parameter_set(box: Matrix, n_sources: int) -> ParameterSet:
    """`box`, and a little more export: the price at a limit is that of the next MW."""
    return ParameterSet.box(box[0], box[1] + _PAST_LIMIT * (np.arange(box.shape[1]) >= n_sources))


def _uniform(box: Matrix, random: np.random.Generator, count: int) -> Matrix:
    return random.uniform(box[0], box[1], (count, box.shape[1]))
