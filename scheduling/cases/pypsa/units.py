"""PyPSA's generators and storage as MATPOWER generators. Storage has what one snapshot's energy balance allows."""

from typing import Any

import numpy as np

from scheduling.cases.columns import CONSUMING, gencost, matrix, polynomial_row

_FUELS = {"wind": "wind", "solar": "solar", "pv": "solar"}


def unit_fields(tables: dict[str, Any], hours: float, bus_number: Any) -> dict[str, Any]:
    """gen, gencost, gen_name and genfuel. `bus_number` is a series over the buses' names."""
    import pandas

    kinds = [_generators(tables["generators"]), *_storage_units(tables["storage_units"], hours)]
    columns = ["bus", "active", "carrier", "sign", "low", "high", "marginal_cost_quadratic", "marginal_cost", "fixed"]
    units = pandas.concat([kind[columns] for kind in (*kinds, _stores(tables["stores"], hours))])
    sign = units["sign"].to_numpy(dtype=float)  # the power that reaches the bus is sign times the unit's own
    low, high = np.sort(sign * units[["low", "high"]].to_numpy(dtype=float).T, axis=0) + 0.0
    terms = np.column_stack([units.marginal_cost_quadratic / sign**2, units.marginal_cost / sign, units.fixed])
    return {
        "gen": matrix("gen", GEN_BUS=bus_number.loc[units.bus], GEN_STATUS=units.active, PMIN=low, PMAX=high),
        "gencost": gencost([polynomial_row(*row) for row in terms]) if terms.any() else None,
        "gen_name": list(units.index),
        "genfuel": [next((_FUELS[word] for word in _FUELS if word in name.lower()), name) for name in units.carrier],
        CONSUMING: np.ones(len(units), dtype=bool),
    }


def power_range(table: Any) -> tuple[Any, Any]:
    """The least and greatest power of generators or links."""
    low, high = ((table.capacity * share).where(share != 0, 0.0) for share in (table.p_min_pu, table.p_max_pu))
    return table.p_set.fillna(low), table.p_set.fillna(high)


def _generators(table: Any) -> Any:
    """A committable unit is on, unless the network's last solution has it off."""
    low, high = power_range(table)
    running = table.active & ~(table.committable & (table.get("status", 1) < 0.5))
    return table.assign(low=low, high=high, active=running, fixed=table.stand_by_cost * table.committable)


def _storage_units(table: Any, hours: float) -> tuple[Any, Any]:
    """Rows for dispatch, which alone has a cost, and rows for charging."""
    cyclic = table.cyclic_state_of_charge
    energy = table.state_of_charge_initial.mask(cyclic, 0.0)
    room = (table.max_hours * table.capacity - energy).mask(cyclic, 0.0).clip(lower=0)
    supply = np.minimum(table.capacity * table.p_max_pu, (energy / hours + table.inflow) * table.efficiency_dispatch)
    demand = np.maximum(table.capacity * table.p_min_pu, -room / hours / table.efficiency_store)
    out, into = table.p_set.clip(lower=0), table.p_set.clip(upper=0)
    dispatch = table.assign(low=out.fillna(0.0), high=out.fillna(supply), fixed=0.0)
    charging = dispatch.assign(low=into.fillna(demand), high=into.fillna(0.0))
    return dispatch, charging.assign(marginal_cost=0.0, marginal_cost_quadratic=0.0).add_suffix(" charging", axis=0)


def _stores(table: Any, hours: float) -> Any:
    low, high = (
        ((table.e_initial - table.capacity * share) / hours).mask(table.e_cyclic, 0.0)
        for share in (table.e_max_pu, table.e_min_pu)
    )
    return table.assign(low=table.p_set.fillna(low), high=table.p_set.fillna(high), fixed=0.0)
