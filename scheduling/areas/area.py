"""An area's DC optimal power flow as a parametric QP.

variables    blocks of generation, each curtailable source's curtailment, shortage, surplus
parameters   the area's sources; then its controls: its export on each of its interfaces, and its entitlements
rows         the power balance, then each flow that its network model limits, which is soft at the overload price
"""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from operator import mul

import numpy as np
from scipy import sparse

from mpqp import ParametricQP
from mpqp.arrays import Indices, Matrix, Vector
from mpqp.blas import without_blas_threads
from mpqp.solution import solve_many
from scheduling import limits
from scheduling.areas.fingerprint import fingerprint
from scheduling.areas.holdings import Holdings, gather, spread_by_load
from scheduling.areas.seams import VIEWS, at_buses
from scheduling.errors import InputError
from scheduling.grid.network import line_label
from scheduling.progress import Progress
from scheduling.schedulers.protocol import RELIEFS, Flowgate
from scheduling.studies.layout import located
from scheduling.studies.security import monitor_of
from scheduling.studies.study import Study

_NOISE = 1e-12  # a shift factor below this is the factorisation's rounding
_ACCURACY = 1e-8  # far above rounding: it also covers the finite tilt in the regions of version 0.1's caches
_ROUNDING = 1e-14


@dataclass(frozen=True, slots=True)
class Dispatch:
    """One area in one scenario. Generators and branches go by their rows, from 1, and buses by number."""

    cost: float
    generation: dict[int, float]
    curtailment: dict[str, float]
    line_flows: dict[int, float]
    lmps: dict[int, float]
    relief_mw: dict[str, float]


def build_areas(study: Study, flowgates: Sequence[Flowgate] | None = None) -> dict[str, "AreaModel"]:
    """Each area's model, with these flowgates or else those that the study lists."""
    chosen, models, progress = study.flowgates if flowgates is None else flowgates, {}, Progress()
    with located(study.origin), without_blas_threads():
        for name in study.areas:
            models[name] = AreaModel(study, gather(study, name), chosen)
            progress("built %d of %d areas", len(models), len(study.areas))
    return models


class AreaModel:
    """The linear maps `injections` and `generation` take the vector [variables, parameters, 1]."""

    def __init__(self, study: Study, area: Holdings, flowgates: Sequence[Flowgate]) -> None:
        case, penalties = study.case, study.tables.penalties
        self.study, self.holdings, self.flowgates = study, area, tuple(flowgates)
        self.view = view = VIEWS[study.seams](study, area, flowgates if penalties.overload else ())
        self.name, self.columns, self.n_exports = area.name, study.columns(area.name), len(area.interfaces)
        self.n_controls = self.n_exports + view.entitlement_gain.shape[1]
        self._spread, self._monitor = (
            spread_by_load(case, area.buses),
            study.network.monitor(view.branches, view.outages),
        )
        n_buses = len(case.buses.number)

        blocks = np.array([block for curve in area.curves for block in curve.blocks]).reshape(-1, 3)
        self._owners = np.repeat(np.arange(len(area.curves)), [len(curve.blocks) for curve in area.curves])
        self._bases = np.array([curve.base for curve in area.curves])
        self._curtailable = [k for k, source in enumerate(area.sources) if source.curtailable]
        unit_buses = case.rows(case.generators.bus[area.generators])
        sources, fixed_load = _source_injections(study, area)
        fixed = np.bincount(unit_buses, self._bases, n_buses) - fixed_load - area.other_demand

        terminals = sparse.dok_array((n_buses, self.n_controls))
        for k, terminal in enumerate(area.terminals):
            if terminal:
                terminals[terminal.bus, k] = -terminal.gain
        self.injections = sparse.hstack(
            [
                at_buses(n_buses, list(unit_buses[self._owners, None])),
                -sources[:, self._curtailable],
                sparse.csc_array(np.outer(self._spread, [1, -1])),
                sources,
                terminals,
                sparse.csc_array(fixed[:, None]),
            ],
            format="csc",
        )
        n_blocks, n_curtailable, width = len(blocks), len(self._curtailable), self.injections.shape[1]
        n, first_export = n_blocks + n_curtailable + 2, width - 1 - self.n_controls
        limits.require_at_most(
            (len(view.branches) + n) * width, limits.SHIFT_FACTORS, f"area {area.name!r}: shift factors"
        )
        self._balanced = self.injections - view.sinks @ sparse.eye_array(
            self.n_exports, width, k=first_export, format="csc"
        )
        effects = np.vstack([self._balanced.sum(axis=0), self.flows(self._monitor)])
        whole = np.round(effects[0, :-1])  # shares that add up to one, but for rounding
        effects[0, :-1] = np.where(np.abs(effects[0, :-1] - whole) < 1e-10, whole, effects[0, :-1])
        effects[1:, first_export + self.n_exports : -1] = view.entitlement_gain
        lower, upper = (np.r_[0.0, limit] - effects[:, -1] for limit in (view.lower, view.upper))

        curtailments = n_blocks + np.arange(n_curtailable)
        upper_gain = np.zeros((n, len(area.sources) + self.n_controls))
        upper_gain[curtailments, self._curtailable] = 1.0
        self.problem = ParametricQP(
            hessian=np.diag(np.r_[blocks[:, 2], np.zeros(n - n_blocks)]),
            cost=np.r_[blocks[:, 1], np.zeros(n_curtailable), penalties.shortage, penalties.surplus],
            constant=sum(curve.cost_at_base for curve in area.curves),
            rows=effects[:, :n],
            row_gain=effects[:, n:-1],
            row_lower=lower,
            row_upper=upper,
            penalty=np.r_[np.inf, np.full(len(view.branches), penalties.overload)],
            lower=np.r_[np.minimum(blocks[:, 0], 0.0), np.zeros(n - n_blocks)],
            upper=np.r_[np.maximum(blocks[:, 0], 0.0), np.zeros(n_curtailable), np.inf, np.inf],
            upper_gain=upper_gain,
        )
        self._relief_prices = 0.0, penalties.shortage, penalties.surplus, penalties.overload
        self.meters = np.zeros((3, n))  # curtailment, shortage, surplus
        self.meters[0, curtailments] = self.meters[1, -2] = self.meters[2, -1] = 1.0

    def with_flowgates(self, flowgates: Sequence[Flowgate]) -> "AreaModel":
        if VIEWS[self.study.seams](self.study, self.holdings, flowgates).flowgates != self.view.flowgates:
            return type(self)(self.study, self.holdings, flowgates)
        same = copy(self)
        same.flowgates = tuple(flowgates)
        return same

    @cached_property
    def flowgate_flows(self) -> Matrix:
        """The map to the area's flow on each flowgate that it sees, in the flowgate's direction."""
        return self.flows(monitor_of(self.study.network, self.view.flowgates))

    @cached_property
    def fingerprint(self) -> dict[str, str]:
        return fingerprint(self.study, self.holdings, self.view)

    @cached_property
    def generation(self) -> sparse.csr_array:
        """A row for each of the area's generators."""
        count, width = len(self._bases), self.injections.shape[1]
        places = np.r_[self._owners, np.arange(count)], np.r_[np.arange(len(self._owners)), np.full(count, width - 1)]
        return sparse.csr_array((np.r_[np.ones(len(self._owners)), self._bases], places), shape=(count, width))

    def lmps(self, duals: Matrix) -> Matrix:
        """The prices at the area's buses, for each row of `duals` of the problem's rows. They are linear in it."""
        congestion = self.study.network.shift_factors(sparse.csr_array(duals[:, 1:]) @ self._monitor)
        return np.asarray((congestion @ self._spread - duals[:, 0])[:, None] - congestion[:, self.holdings.buses])

    def cost_error(self, cost: float, relief: Iterable[float]) -> float:
        """A bound on the error of a `cost` from lookup, in $/h. `relief` is its MW of each kind."""
        generation = cost - sum(map(mul, self._relief_prices, relief))
        return _ACCURACY * abs(generation) + _ROUNDING * (abs(cost) + abs(self.problem.constant))

    def exports(self, flows: Vector) -> Vector:
        """The area's exports at the given flow on every interface of the study."""
        signs = np.array([interface.sign(self.name) for interface in self.study.interfaces], dtype=float)
        return np.asarray(signs[signs != 0] * flows[signs != 0])

    def controls(self, decisions: Vector) -> Vector:
        """Its exports, then its entitlements. `decisions` are the flows, then each area's entitlements in turn."""
        count, shared = len(self.study.interfaces), self.n_controls - self.n_exports
        first = count + shared * self.study.areas.index(self.name)
        return np.concatenate([self.exports(decisions[:count]), decisions[first : first + shared]])

    @cached_property
    def control_matrix(self) -> Matrix:
        """`controls` as a matrix, for many decisions at once."""
        count = len(self.study.interfaces) + len(self.study.areas) * (self.n_controls - self.n_exports)
        return np.array(list(map(self.controls, np.eye(count)))).reshape(count, self.n_controls).T

    def usual_range(self) -> Matrix:
        """The least and greatest value of each source that a cache should expect."""
        area, case = self.holdings, self.study.case
        found = np.array([[0.0] * len(area.sources), [source.capacity for source in area.sources]])
        for k, source in enumerate(area.sources):
            if source.kind == "load" and self.study.has_forecast:
                found[:, k] = self.study.forecast.likely_range()[:, self.columns[k]]
            elif source.kind == "load":
                load = area.load.sum() if source.bus is None else area.load[case.rows([source.bus])[0]]
                found[:, k] = np.sort([0.5 * load, 1.25 * load])
        return found

    def dispatch(self, theta: Vector) -> Dispatch:
        area, n, numbers = self.holdings, self.problem.n_variables, self.study.case.buses.number
        found = solve_many(self.problem, theta[None], parameters=np.arange(len(area.sources), len(theta)))
        x, (lmps,) = found.primal[0], self.lmps(found.dual[:, n:])
        whole = np.r_[x, theta, 1.0]
        output, flows = self.generation @ whole, self.flows(self.study.network.monitor(area.lines)) @ whole
        relief = np.append(self.meters @ x, self.problem.excess(x, theta)[1:].sum())
        return Dispatch(
            cost=float(found.value[0]),
            generation=_keyed(area.generators + 1, output),
            curtailment={
                area.sources[k].name: float(x[len(self._owners) + i]) for i, k in enumerate(self._curtailable)
            },
            line_flows=_keyed(area.lines + 1, flows),
            lmps=_keyed(numbers[area.buses], lmps),
            relief_mw=dict(zip(RELIEFS, relief.tolist(), strict=True)),
        )

    def labels(self) -> dict[str, list[str]]:
        """The parameters and constraints in grid words."""
        area, case = self.holdings, self.study.case
        units = [f"generator {row + 1} (bus {case.generators.bus[row]})" for row in area.generators]
        return {
            "sources": [source.name for source in area.sources],
            "exports": list(area.interfaces),
            "blocks": [units[owner] for owner in self._owners],
            "curtailable": [area.sources[k].name for k in self._curtailable],
            "lines": list(map(partial(line_label, case), self.view.branches, self.view.outages)),
        }

    def flows(self, monitor: sparse.csr_array) -> Matrix:
        """The map to the monitored flows as the area sees them, with each injection taken out where relief is spread.

        The area balances as a whole, so any such reference gives the same flows. This one is the area's own,
        and takes shortage and surplus out of the line rows.
        """
        network = self.study.network
        flows = network.flows(self._balanced, monitor)
        flows -= np.outer(network.flows(self._spread[:, None], monitor), self._balanced.sum(axis=0))
        flows[np.abs(flows) < _NOISE] = 0.0
        flows[:, -1] += monitor @ self.view.background
        return flows


def _keyed(keys: Indices, values: Vector) -> dict[int, float]:
    return dict(zip(keys.tolist(), values.tolist(), strict=True))


def _source_injections(study: Study, area: Holdings) -> tuple[sparse.csc_array, Vector]:
    """The injections of 1 MW of each source, and the load that no source replaces."""
    columns = sparse.dok_array((len(area.load), len(area.sources)))
    fixed, shares, bus_loads = area.load.copy(), np.zeros(len(area.load)), []
    shares[area.buses] = study.case.buses.load[area.buses]  # from the case, so that a load scale of 0 leaves them
    for k, source in enumerate(area.sources):
        if source.bus is not None:
            row = study.case.rows([source.bus])[0]
            columns[row, k] = -1.0 if source.kind == "load" else 1.0
            if source.kind == "load":
                fixed[row] = shares[row] = 0.0
                bus_loads.append(k)
    for k, source in enumerate(area.sources):
        if source.bus is None:
            if abs(shares.sum()) <= 1e-9 * np.abs(shares).sum():
                raise InputError(
                    f"source {source.name!r}: area {area.name!r} has no load in the case whose proportions it "
                    "could follow: give the source a bus"
                )
            # The total stands, so the other buses carry what is left after those with a source of their own.
            signs = np.zeros(len(area.sources))
            signs[k], signs[bus_loads], fixed[:] = -1.0, 1.0, 0.0
            columns = sparse.csc_array(columns) + sparse.csc_array(shares[:, None] / shares.sum()) @ sparse.csc_array(
                signs[None]
            )
    return sparse.csc_array(columns), fixed
