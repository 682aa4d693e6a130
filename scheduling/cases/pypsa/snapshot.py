"""A PyPSA network's components as plain tables at one snapshot. This is the only module that calls PyPSA."""

import importlib.util
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from scheduling.errors import InputError
from scheduling.tables.table import listing

logger = logging.getLogger(__name__)

_CAPACITIES = {
    **dict.fromkeys(("generators", "storage_units", "links"), "p_nom"),
    **dict.fromkeys(("lines", "transformers"), "s_nom"),
    "stores": "e_nom",
}
_KINDS = ("buses", "loads", "shunt_impedances", "global_constraints", *_CAPACITIES)


def is_network(source: object) -> bool:
    return isinstance(source, getattr(sys.modules.get("pypsa"), "Network", ()))


def load_network(path: Path, origin: str) -> Any:
    if importlib.util.find_spec("pypsa") is None:
        raise InputError(f"{origin}: this format needs PyPSA: pip install 'tieline[pypsa]'")
    if not (path.is_file() or (path / "buses.csv").is_file()):
        raise InputError(f"{origin}: no such file, nor a folder with the buses.csv of a PyPSA network")
    with _contained() as pypsa:
        network = pypsa.Network()
        try:
            (network.import_from_csv_folder if path.is_dir() else network.import_from_netcdf)(path.resolve())
        except Exception as error:  # PyPSA has no exception of its own for bad data
            raise InputError(f"{origin}: PyPSA cannot load this network ({error!r})") from error
    return network


def tables_at(network: Any, snapshot: str | None, origin: str) -> tuple[dict[str, Any], float]:
    """A DataFrame for each kind of component, with the snapshot's values in it, and the snapshot's length in hours.

    A component with a size has it in a further column, `capacity`. The network is not changed.
    """
    if network.has_scenarios or network.has_periods:
        raise InputError(f"{origin}: the network has scenarios or investment periods; save one of them alone")
    if len(getattr(network, "processes", ())):
        raise InputError(f"{origin}: processes are not supported; use links between two buses")
    at = _position(network.snapshots, snapshot, origin)
    tables = {kind: network.components[kind].static.copy() for kind in _KINDS}
    with _contained() as pypsa:
        passive = pypsa.Network()
        for kind in ("buses", "line_types", "transformer_types", "lines", "transformers"):
            passive.components[kind].static = network.components[kind].static.copy()
        passive.calculate_dependent_values()
    tables |= {kind: passive.components[kind].static for kind in ("lines", "transformers")}
    for kind, table in tables.items():
        for name, series in network.components[kind].dynamic.items():
            if len(present := series.columns.intersection(table.index)):
                table.loc[present, name] = series.iloc[at][present]
    for kind, size in _CAPACITIES.items():
        tables[kind]["capacity"] = _capacities(tables[kind], size, f"{origin}: {kind}")
    return tables, float(network.snapshot_weightings["stores"].iloc[at])


def _position(snapshots: Any, wanted: str | None, origin: str) -> int:
    if wanted is None:
        if len(snapshots) > 1:
            logger.warning(
                "%s: of %d snapshots the first, %s, is read; choose one with `snapshot`",
                *(origin, len(snapshots), snapshots[0]),
            )
        return 0
    found = np.flatnonzero((snapshots.astype(str) == wanted) | (snapshots == wanted))  # pandas parses a date
    if not len(found):
        raise InputError(f"{origin} has no snapshot {wanted!r}: they run from {snapshots[0]} to {snapshots[-1]}")
    return int(found[0])


def _capacities(table: Any, size: str, what: str) -> Any:
    """Nothing is built here: an extendable component has its optimised size, or without one its present size."""
    extendable = table[f"{size}_extendable"] & table["active"]
    sized = table[f"{size}_opt"].any() if f"{size}_opt" in table else False
    if not extendable.any():
        return table[size]
    column = f"{size}_opt" if sized else size
    logger.warning("%s that are extendable keep their %s: %s", what, column, listing(table.index[extendable]))
    return table[size].mask(extendable, table[column])


@contextmanager
def _contained() -> Iterator[Any]:
    """PyPSA, kept from asking the internet for a newer version, and from setting up the program's logging."""
    import pypsa

    root, present = logging.getLogger(), logging.NullHandler()
    root.addHandler(present)
    try:
        with pypsa.option_context("general.allow_network_requests", False):
            yield pypsa
    finally:
        root.removeHandler(present)
