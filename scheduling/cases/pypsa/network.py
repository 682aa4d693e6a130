"""A PyPSA network as MATPOWER matrices, with a row for every component, active or not."""

import logging
from typing import Any

import numpy as np

from mpqp.arrays import Indices, Matrix
from scheduling import limits
from scheduling.cases.columns import AREA_NAMES, BUS_NAMES, matrix
from scheduling.cases.numbering import bus_numbers, number_labels
from scheduling.cases.pypsa.snapshot import tables_at
from scheduling.cases.pypsa.units import power_range, unit_fields
from scheduling.errors import InputError
from scheduling.tables.table import listing

logger = logging.getLogger(__name__)

_BASE_MVA = 100.0  # PyPSA's own base is 1 MVA
_AREA_COLUMNS = ("area", "country", "zone")
# What changes PyPSA's optimum or power flow, and has no counterpart in the model: each with its harmless value.
_UNMODELLED: dict[str, dict[str, float]] = {
    "generators": {"committable": False, "e_sum_min": -np.inf, "e_sum_max": np.inf, "p_init": np.nan},
    "links": {"committable": False, "marginal_cost": 0, "marginal_cost_quadratic": 0, "p_init": np.nan, "delay": 0},
    "storage_units": {"marginal_cost_storage": 0, "spill_cost": 0}
    | dict.fromkeys(("state_of_charge_set", "p_dispatch_set", "p_store_set"), np.nan),
    "stores": {"marginal_cost_storage": 0, "e_set": np.nan},
    "shunt_impedances": {"g": 0},
}


def network_fields(network: Any, snapshot: str | None, origin: str) -> dict[str, Any]:
    try:
        tables, hours = tables_at(network, snapshot, origin)
        _check(tables, origin)
        buses = tables["buses"]
        number = buses.assign(number=bus_numbers(buses.index, np.arange(1, len(buses) + 1)))["number"]
        branch = np.vstack([_branches(tables[kind], buses, number) for kind in ("lines", "transformers")])
        loads = tables["loads"]
        load = (-loads.sign * loads.p_set * loads.active).groupby(loads.bus).sum().reindex(buses.index, fill_value=0)
        areas, names = _areas(buses, _AREA_COLUMNS, tables)
        zones, _ = _areas(buses, _AREA_COLUMNS[::-1], tables)
        return {
            "baseMVA": _BASE_MVA,
            "bus": matrix("bus", BUS_I=number, BUS_TYPE=1, PD=load, BUS_AREA=areas, ZONE=zones),
            "branch": branch,
            "dcline": _links(tables["links"], number),
            BUS_NAMES: list(buses.index),
            AREA_NAMES: names,
            **unit_fields(tables, hours, number),
        }
    except InputError:
        raise
    except Exception as error:  # PyPSA has no exception of its own for bad data
        raise InputError(f"{origin}: cannot convert this network ({error!r})") from error


def _check(tables: dict[str, Any], origin: str) -> None:
    limits.require_at_most(len(tables["buses"]), limits.BUSES, f"{origin}: number of buses")
    for kind, table in tables.items():
        for column in table.columns.intersection(["bus", "bus0", "bus1"]) if kind != "global_constraints" else ():
            for name, bus in table[column][~table[column].isin(tables["buses"].index)].items():
                raise InputError(f"{origin}: {kind} {name!r}: {column} is {bus!r}, and there is no such bus")
    links, loads = tables["links"], tables["loads"]
    further = links.filter(regex=r"^bus([2-9]|\d\d)$").fillna("").ne("").any(axis=1) & links.active
    if further.any():
        raise InputError(f"{origin}: links with more than two buses are not supported: {listing(links.index[further])}")
    for name in loads.index[loads.p_set.isna()]:
        raise InputError(f"{origin}: loads {name!r}: p_set is NaN")

    for kind, harmless in _UNMODELLED.items():
        table = tables[kind]
        for column in table.columns.intersection(list(harmless)):
            if len(names := table.index[table.active & table[column].notna() & table[column].ne(harmless[column])]):
                logger.warning("%s: %s of %s is not part of the model: %s", origin, column, kind, listing(names))
    if len(names := tables["global_constraints"].index):
        logger.warning("%s: global constraints are not part of the model: %s", origin, listing(names))
    if tables["transformers"].phase_shift.any():
        logger.warning("%s: phase shifts count, as in PyPSA's power flow; its optimiser may leave them out", origin)


def _areas(buses: Any, columns: tuple[str, ...], tables: dict[str, Any]) -> tuple[Indices, dict[int, str]]:
    """From the first of these columns that tells buses apart, or else one area for each synchronous island."""
    from scipy.cluster.hierarchy import DisjointSet

    for column in columns:
        if column in buses and buses[column].nunique() > 1:
            return number_labels(buses[column])
    islands = DisjointSet(buses.index)
    for table in (tables["lines"], tables["transformers"]):
        for one, other in zip(table.bus0[table.active], table.bus1[table.active], strict=True):
            islands.merge(one, other)
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(islands[bus], len(numbers) + 1) for bus in buses.index]), {}


def _branches(table: Any, buses: Any, number: Any) -> Matrix:
    """On a DC grid the flows follow the resistances. Either includes a transformer's tap."""
    direct = (buses.carrier.loc[table.bus0] == "DC").to_numpy()
    rating = (table.capacity * table.s_max_pu).to_numpy(dtype=float)
    return matrix(
        "branch",
        F_BUS=number.loc[table.bus0],
        T_BUS=number.loc[table.bus1],
        BR_X=np.where(direct, table.r_pu_eff, table.x_pu_eff) * _BASE_MVA,
        RATE_A=np.where(rating == 0, np.finfo(float).tiny, rating),  # here 0 is a limit, and in MATPOWER none
        SHIFT=table.get("phase_shift", 0),
        BR_STATUS=table.active,
    )


def _links(table: Any, number: Any) -> Matrix:
    """The set point is `p_set`, or else the flow of the last solution, or else the nearest to nothing."""
    low, high = power_range(table)
    sent = table.reindex(columns=["p0"]).p0.fillna(0.0).clip(low, high)
    return matrix(
        "dcline",
        F_BUS=number.loc[table.bus0],
        T_BUS=number.loc[table.bus1],
        BR_STATUS=table.active,
        PF=sent,
        PT=sent * table.efficiency,
        PMIN=low,
        PMAX=high,
        LOSS1=1 - table.efficiency,
    )
