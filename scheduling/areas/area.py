"""An area's DC optimal power flow as a parametric QP.

variables    blocks of generation, each curtailable source's curtailment, shortage, surplus
parameters   the area's sources, then its export on each of its interfaces
rows         the power balance, then each limited line, which is soft at the overload price
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mpqp import ParametricQP
from mpqp.arrays import Indices, Matrix, Vector
from mpqp.scaling import TIE_BREAK
from mpqp.solution import solve_many
from scheduling import limits
from scheduling.areas.holdings import Holdings, fingerprint, gather
from scheduling.errors import InputError
from scheduling.grid.network import Network
from scheduling.schedulers.protocol import RELIEFS
from scheduling.studies.layout import located
from scheduling.studies.study import Study

_NOISE = 1e-12  # a shift factor below this is the factorisation's rounding


@dataclass(frozen=True, slots=True)
class Dispatch:
    """One area in one scenario. Generators and branches go by their rows, from 1, and buses by number."""

    cost: float
    generation: dict[int, float]
    curtailment: dict[str, float]
    line_flows: dict[int, float]
    lmps: dict[int, float]
    relief_mw: dict[str, float]


def build_areas(study: Study) -> dict[str, "AreaModel"]:
    with located(study.origin):
        network = Network(study.topology)
        return {name: AreaModel(study, network, gather(study, name)) for name in study.areas}


class AreaModel:
    def __init__(self, study: Study, network: Network, area: Holdings) -> None:
        self.study, self.network, self.holdings = study, network, area
        self.name, self.columns, self.n_exports = area.name, study.columns(area.name), len(area.interfaces)
        self.fingerprint = fingerprint(study, area)
        case, penalties = study.case, study.tables.penalties
        n_buses = len(case.buses.number)

        # Proportions come from the case, so that a load scale of 0 leaves them defined.
        case_load = np.zeros(n_buses)
        case_load[area.buses] = case.buses.load[area.buses]
        spread = np.maximum(case_load, 0.0)
        if not spread.any():
            spread[area.buses] = 1.0
        self._spread = spread / spread.sum()

        blocks = np.array([block for curve in area.curves for block in curve.blocks]).reshape(-1, 3)
        self._owners = np.repeat(np.arange(len(area.curves)), [len(curve.blocks) for curve in area.curves])
        self._minimums = np.array([curve.minimum for curve in area.curves])
        self._curtailable = [k for k, source in enumerate(area.sources) if source.curtailable]
        self._curtailable_columns = self.columns[self._curtailable].tolist()
        unit_buses = case.rows(case.generators.bus[area.generators])
        sources, fixed_load = _source_injections(study, area, case_load)
        fixed = np.bincount(unit_buses, self._minimums, n_buses) - fixed_load - area.other_demand

        # One column of bus injections for each variable, each parameter, and what is fixed.
        self._injections = sparse.hstack(
            [
                _at_buses(n_buses, list(unit_buses[self._owners, None])),
                -sources[:, self._curtailable],
                sparse.csc_array(np.outer(self._spread, [1, -1])),
                sources,
                -_at_buses(n_buses, list(area.neighbour_proxies)),
                sparse.csc_array(fixed[:, None]),
            ],
            format="csc",
        )
        n_blocks, n_curtailable = len(blocks), len(self._curtailable)
        n = n_blocks + n_curtailable + 2
        limits.require_at_most(
            (len(area.limited) + n) * self._injections.shape[1],
            limits.SHIFT_FACTORS,
            f"area {area.name!r}: shift factors",
        )
        effects = np.vstack([self._injections.sum(axis=0), self._flows(area.limited)])
        effects[0, :-1] = np.round(effects[0, :-1])  # shares that add up to one, but for rounding
        lower, upper = (np.r_[0.0, limit[area.limited]] - effects[:, -1] for limit in study.line_limits)

        curtailments = n_blocks + np.arange(n_curtailable)
        upper_gain = np.zeros((n, len(area.sources) + self.n_exports))
        upper_gain[curtailments, self._curtailable] = 1.0
        self.problem = ParametricQP(
            hessian=np.diag(np.r_[blocks[:, 2], np.zeros(n - n_blocks)]),
            cost=np.r_[blocks[:, 1], np.zeros(n_curtailable), penalties.shortage, penalties.surplus],
            constant=sum(curve.cost_at_minimum for curve in area.curves),
            rows=effects[:, :n],
            row_gain=effects[:, n:-1],
            row_lower=lower,
            row_upper=upper,
            penalty=np.r_[np.inf, np.full(len(area.limited), penalties.overload)],
            lower=0.0,
            upper=np.r_[blocks[:, 0], np.zeros(n_curtailable), np.inf, np.inf],
            upper_gain=upper_gain,
        )
        self.meters = np.zeros((3, n))  # curtailment, shortage, surplus
        self.meters[0, curtailments] = self.meters[1, -2] = self.meters[2, -1] = 1.0
        self._dispatchable = float(np.where(np.isfinite(blocks[:, 0]), blocks[:, 0], np.abs(area.load).sum()).sum())

    def cost_error(self, greatest: list[float]) -> float:
        """Breaking ties costs at most the tilt on every MW that it could move, with sources up to `greatest`."""
        movable = self._dispatchable + sum(map(greatest.__getitem__, self._curtailable_columns))
        return TIE_BREAK * self.problem.scaled.price * movable

    def exports(self, flows: Vector) -> Vector:
        """The area's exports at the given flow on every interface of the study."""
        signs = np.array([interface.sign(self.name) for interface in self.study.interfaces], dtype=float)
        return np.asarray(signs[signs != 0] * flows[signs != 0])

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
        x, dual = found.primal[0], found.dual[0]
        congestion = self.network.weighted_shift_factors(area.limited, dual[n + 1 :])
        lmps = congestion @ self._spread - congestion - dual[n]
        output = self._minimums + np.bincount(self._owners, x[: len(self._owners)], len(self._minimums))
        flows = self._flows(area.lines) @ np.r_[x, theta, 1.0]
        relief = np.append(self.meters @ x, self.problem.excess(x, theta)[1:].sum())
        return Dispatch(
            cost=float(found.value[0]),
            generation=_keyed(area.generators + 1, output),
            curtailment={
                area.sources[k].name: float(x[len(self._owners) + i]) for i, k in enumerate(self._curtailable)
            },
            line_flows=_keyed(area.lines + 1, flows),
            lmps=_keyed(numbers[area.buses], lmps[area.buses]),
            relief_mw=dict(zip(RELIEFS, relief.tolist(), strict=True)),
        )

    def labels(self) -> dict[str, list[str]]:
        """The parameters and constraints in grid words."""
        area, case = self.holdings, self.study.case
        units = [f"generator {row + 1} (bus {case.generators.bus[row]})" for row in area.generators]
        ends = np.c_[case.branches.from_bus, case.branches.to_bus]
        return {
            "sources": [source.name for source in area.sources],
            "exports": list(area.interfaces),
            "blocks": [units[owner] for owner in self._owners],
            "curtailable": [area.sources[k].name for k in self._curtailable],
            "lines": [f"line {row + 1} ({ends[row, 0]}-{ends[row, 1]})" for row in area.limited],
        }

    def _flows(self, lines: Indices) -> Matrix:
        """The flow on `lines` for each column of injections, taken out again where relief is spread.

        The area balances as a whole, so any such reference gives the same flows. This one is the area's own,
        and takes shortage and surplus out of the line rows.
        """
        flows = self.network.flows(lines, self._injections)
        flows -= np.outer(
            self.network.flows(lines, sparse.csc_array(self._spread[:, None])), self._injections.sum(axis=0)
        )
        flows[np.abs(flows) < _NOISE] = 0.0
        flows[:, -1] += self.network.shifter_flows[lines]
        return flows


def _keyed(keys: Indices, values: Vector) -> dict[int, float]:
    return dict(zip(keys.tolist(), values.tolist(), strict=True))


def _at_buses(n_buses: int, groups: list[Indices]) -> sparse.csc_array:
    """A column for each group of bus rows, which share 1 MW equally."""
    sizes = np.array([len(group) for group in groups], dtype=int)
    rows = np.concatenate([np.empty(0, int), *groups])
    entries = (np.repeat(1 / sizes, sizes), (rows, np.repeat(np.arange(len(groups)), sizes)))
    return sparse.csc_array(entries, shape=(n_buses, len(groups)))


def _source_injections(study: Study, area: Holdings, case_load: Vector) -> tuple[sparse.csc_array, Vector]:
    """The injections of 1 MW of each source, and the load that no source replaces."""
    columns = sparse.lil_array((len(case_load), len(area.sources)))
    fixed, shares, bus_loads = area.load.copy(), case_load.copy(), []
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
            columns = columns + sparse.csc_array(shares[:, None] / shares.sum()) @ sparse.csc_array(signs[None])
    return sparse.csc_array(columns), fixed
