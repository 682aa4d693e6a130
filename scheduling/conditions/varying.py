"""An area whose units' availability is among the parameters of its QP, so that its regions outlive a change in it.

A unit with minimum m and availability a > 0 must run at min(m, a), and may add the part of its cost curve between m
and a. Neither is affine in a. But a is known in advance, so the parameters can be what follows from it:

    the width of each block above the minimums; blocks at one bus with one price are one block
    the output that must run at each bus
    the cost of that output

They come after the area's sources, and have the same value in every scenario.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mpqp.arrays import Indices, Matrix, Vector
from scheduling.areas.area import AreaModel
from scheduling.areas.fingerprint import fingerprint
from scheduling.areas.holdings import Holdings, gather
from scheduling.grid.costs import Block, Curve, cost_curve
from scheduling.schedulers.protocol import Flowgate
from scheduling.studies.layout import located
from scheduling.studies.study import Study


class _Pieces(NamedTuple):
    """The blocks of the units' whole cost curves, from no output to any."""

    unit: Indices
    start: Vector  # MW
    end: Vector
    price: Vector
    curvature: Vector


class Offers:
    """Turns the availability of the units in `rows` into parameters. `stand_ins` has a unit for each parameter."""

    def __init__(self, study: Study, rows: Indices) -> None:
        units, self._minimum = study.case.generators, study.unit_minimums[rows]
        curves = [_whole_curve(study, row) for row in rows.tolist()]
        self._base_cost = np.array([curve.cost_at_base for curve in curves])
        self._pieces = pieces = _pieces(curves)
        self._free = np.flatnonzero(pieces.end > self._minimum[pieces.unit])
        owner, curvature = pieces.unit[self._free], pieces.curvature[self._free]
        self._floor = np.maximum(pieces.start[self._free], self._minimum[owner])
        price = pieces.price[self._free] + curvature * (self._floor - pieces.start[self._free])
        alike = np.c_[units.bus[rows[owner]], price, np.where(curvature > 0, self._free, -1)]
        _, blocks, self._block = np.unique(alike, axis=0, return_index=True, return_inverse=True)
        self._forced = np.flatnonzero(self._minimum)
        _, buses, self._bus = np.unique(units.bus[rows[self._forced]], return_index=True, return_inverse=True)

        self.n_blocks, self.n_buses = len(blocks), len(buses)
        self.costly = bool(self._base_cost.any() or self._forced.size)
        full = self.parameters(np.clip(units.maximum[rows], 1.0, np.abs(study.case.buses.load).sum() + 1.0))
        self.usual: Matrix = np.sort([0 * full, full], axis=0)
        prices = [*zip(price[blocks], curvature[blocks], strict=True), *[(0.0, 0.0)] * len(buses), (1.0, 0.0)]
        self.stand_ins = rows[np.r_[owner[blocks], self._forced[buses], 0]][: len(full)]
        self.curves = tuple(
            Curve(0.0, 0.0, (Block(abs(width), *price),)) for width, price in zip(full.tolist(), prices, strict=False)
        )

    def parameters(self, mw: Vector) -> Vector:
        pieces, on = self._pieces, mw > 0
        top = np.minimum(mw[pieces.unit], pieces.end)[self._free]
        widths = np.bincount(self._block, np.maximum(top - self._floor, 0.0) * on[pieces.unit[self._free]])
        if not self.costly:
            return widths.astype(float)
        forced = np.minimum(self._minimum, mw)
        filled = np.maximum(np.minimum(forced[pieces.unit], pieces.end) - pieces.start, 0.0)
        cost = self._base_cost @ on + filled @ (pieces.price + pieces.curvature * filled / 2)
        return np.concatenate([widths, np.bincount(self._bus, (forced * on)[self._forced]), [cost]])


@dataclass(frozen=True, slots=True, eq=False)
class VaryingHoldings(Holdings):
    """Its last generators are the stand-ins of `offers`."""

    offers: Offers
    units: Indices  # where the area's varying units are among the study's
    first_column: int  # of its parameters in a scenario


class VaryingArea(AreaModel):
    """It answers for costs, prices and injections. Each unit's own output needs `Conditions.apply`."""

    holdings: VaryingHoldings

    def __init__(self, study: Study, area: VaryingHoldings, flowgates: Sequence[Flowgate]) -> None:
        super().__init__(study, area, flowgates)
        own, offers, count = self.problem, area.offers, len(area.offers.curves)
        variables, place = len(self._owners) - count + np.arange(count), len(area.sources)
        powered = np.ones(own.n_variables)
        powered[variables[-1]] = not offers.costly  # that variable is money

        def widened(gain: Matrix) -> Matrix:
            return np.insert(gain, [place] * count, 0.0, axis=1)

        upper, upper_gain, lower_gain = own.upper.copy(), widened(own.upper_gain), widened(own.lower_gain)
        upper[variables], upper_gain[variables, place + np.arange(count)] = 0.0, 1.0
        lower_gain[variables[offers.n_blocks :]] = upper_gain[variables[offers.n_blocks :]]
        self.problem = replace(
            own,
            cost_gain=widened(own.cost_gain),
            rows=own.rows * powered,
            row_gain=widened(own.row_gain),
            lower_gain=lower_gain,
            upper=upper,
            upper_gain=upper_gain,
        )
        old, first = np.arange(self.injections.shape[1]), own.n_variables + place
        entries = np.r_[powered, np.ones(own.n_parameters + 1)], (old, old + count * (old >= first))
        moved = sparse.csc_array(entries, shape=(len(old), len(old) + count))
        self.injections, self._balanced = self.injections @ moved, self._balanced @ moved
        self.columns = np.r_[self.columns, area.first_column + np.arange(count)]

    @cached_property
    def fingerprint(self) -> dict[str, str]:
        offers = self.holdings.offers
        known = f"{offers.n_blocks} widths, {offers.n_buses} minimums, {offers.costly:d} cost"
        return fingerprint(self.study, self.holdings, self.view) | {"availability": known}

    def usual_range(self) -> Matrix:
        return np.hstack([super().usual_range(), self.holdings.offers.usual])

    def labels(self) -> dict[str, list[str]]:
        labels, offers = super().labels(), self.holdings.offers
        buses = self.study.case.generators.bus[offers.stand_ins].tolist()
        kinds = ["available"] * offers.n_blocks + ["must run"] * offers.n_buses
        known = [f"{kind} at bus {bus}" for kind, bus in zip(kinds, buses, strict=False)]
        return labels | {"sources": labels["sources"] + known + ["cost of must run"] * offers.costly}


def build_varying(study: Study, varying: Indices, flowgates: Sequence[Flowgate]) -> dict[str, AreaModel]:
    """Each area's model, with parameters for the availability of the generators in these rows."""
    models, column = dict[str, AreaModel](), len(study.sources)
    for name in study.areas:
        area = gather(study, name)
        if not len(units := np.flatnonzero(np.isin(varying, area.generators))):
            models[name] = AreaModel(study, area, flowgates)
            continue
        offers, steady = Offers(study, varying[units]), np.flatnonzero(~np.isin(area.generators, varying))
        fields: dict[str, Any] = {field: getattr(area, field) for field in Holdings.__dataclass_fields__} | {
            "generators": np.r_[area.generators[steady], offers.stand_ins],
            "curves": (*(area.curves[k] for k in steady), *offers.curves),
        }
        holdings = VaryingHoldings(**fields, offers=offers, units=units, first_column=column)
        models[name], column = VaryingArea(study, holdings, flowgates), column + len(offers.curves)
    return models


def known_parameters(models: dict[str, AreaModel], mw: Vector) -> Vector:
    """What follows the sources in each scenario, where `mw` is the availability of the varying units."""
    areas = (model.holdings for model in models.values() if isinstance(model, VaryingArea))
    return np.concatenate([np.empty(0), *(area.offers.parameters(mw[area.units]) for area in areas)])


def _whole_curve(study: Study, row: int) -> Curve:
    cost = study.case.generators.require_costs(study.case.name)[row]
    with located(f"{study.case.name}, generator {row + 1}"):
        return cost_curve(cost, min(float(study.unit_minimums[row]), 0.0), np.inf).from_minimum()


def _pieces(curves: Sequence[Curve]) -> _Pieces:
    found = []
    for unit, curve in enumerate(curves):
        start = curve.base
        for width, price, curvature in curve.blocks:
            found.append((unit, start, start := start + width, price, curvature))
    unit, *columns = np.array(found).T
    return _Pieces(unit.astype(np.int64), *columns)
