"""PSS/E raw files as MATPOWER matrices. This is the only module that uses powerio."""

import io
import logging
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from mpqp.arrays import Matrix
from scheduling.cases.columns import ISOLATED, matrix
from scheduling.cases.cost_table import Unit, cost_fields
from scheduling.cases.psse_sections import RawFile, split_raw
from scheduling.errors import InputError

logger = logging.getLogger(__name__)

_BRANCH_KEYS = {
    "F_BUS": "from_id",
    "T_BUS": "to_id",
    "BR_X": "x",
    "RATE_A": "rate_a",
    "RATE_B": "rate_b",
    "TAP": "tap",
    "SHIFT": "shift",
    "BR_STATUS": "in_service",
}
_GEN_KEYS = {"GEN_BUS": "bus", "GEN_STATUS": "in_service", "PMIN": "pmin", "PMAX": "pmax"}


def raw_fields(text: str, origin: str, costs: Path) -> dict[str, Any]:
    raw = split_raw(text, origin)
    _refuse_unmodelled(raw)
    network = _parse(raw, origin)
    generators = network.generators
    units = [
        Unit(generator["bus"], record.fields[1] or "1", generator["in_service"])
        for generator, record in zip(generators, raw.sections["GENERATOR"], strict=True)
    ]
    stars, windings = _stars(network)
    branches = [*network.branches, *windings, *_switching_devices(raw)]
    return {
        "baseMVA": network.base_mva,
        "bus": _buses(network, stars, raw),
        "gen": _matrix("gen", generators, _GEN_KEYS),
        "gen_name": [str(unit) for unit in units],
        "branch": _matrix("branch", branches, _BRANCH_KEYS),
        "dcline": _hvdc_lines(network.hvdc),
        **cost_fields(costs, units),
    }


def _matrix(table: str, elements: list[dict[str, Any]], keys: dict[str, str]) -> Matrix:
    return matrix(table, **{name: [element[key] for element in elements] for name, key in keys.items()})


def _hvdc_lines(lines: list[dict[str, Any]]) -> Matrix:
    """The format gives no rating, so a line's range is from nothing to its set point."""
    keys = {"F_BUS": "from", "T_BUS": "to", "BR_STATUS": "in_service", "PF": "pf", "PT": "pt", "PMAX": "pf"}
    lossy = [line | {"loss1": 1 - line["pt"] / line["pf"] if line["pf"] else 0} for line in lines]
    return _matrix("dcline", lossy, keys | {"LOSS1": "loss1"})


def _parse(raw: RawFile, origin: str) -> Any:
    import powerio

    try:
        module = powerio.parse(io.StringIO(raw.text), format="psse")
    except powerio.PowerIOError as error:
        raise InputError(f"{origin}: {error}") from error
    for note in module.diagnostics:
        logger.warning("%s: %s", origin, note.message)
    return module.value


def _refuse_unmodelled(raw: RawFile) -> None:
    """Refuse what moves active power, and powerio would leave out or set to zero."""
    sections = raw.sections
    minimum_position = 18 if raw.revision >= 35 else 17
    for record in sections["GENERATOR"]:
        if len(record.fields) <= minimum_position or "" in record.fields[minimum_position - 1 :][:2]:
            raise InputError(f"{record.place}: the generator has no limits PT and PB")
    instead = "take it out of the file, and enter its power as loads"
    for record in sections["VSC DC LINE"][::3]:
        if record.number(1, default=1):
            raise InputError(f"{record.place}: a VSC DC line in service is not supported; {instead}")
    for name in ("MULTI-TERMINAL DC", "GNE", "INDUCTION MACHINE"):
        if sections[name]:
            raise InputError(f"{sections[name][0].place}: {name} data is not supported; {instead}")
    for record in sections["FACTS DEVICE"]:
        if record.number(2, default=0) and record.number(3, default=1):
            raise InputError(f"{record.place}: a series FACTS device is not supported; enter it as a branch")
    if tables := sections["IMPEDANCE CORRECTION"]:
        logger.warning("%s: impedance correction tables are not applied to transformers", tables[0].place)


def _buses(network: Any, stars: list[dict[str, Any]], raw: RawFile) -> Matrix:
    load: dict[float, float] = defaultdict(float)
    shunt: dict[float, float] = defaultdict(float)
    for element in _in_service(network.loads):
        load[element["bus"]] += element["p"]
    for element in _in_service(network.shunts):
        shunt[element["bus"]] += element["g"]
    for branch in _in_service(network.branches):
        shunt[branch["from_id"]] += branch["g_fr"] * network.base_mva
        shunt[branch["to_id"]] += branch["g_to"] * network.base_mva
    for transformer in _in_service(network.transformers_3w):
        shunt[transformer["windings"][0]["bus"]] += transformer["mag_g"] * network.base_mva
    buses = [*network.buses, *stars]
    return matrix(
        "bus",
        BUS_I=[bus["id"] for bus in buses],
        BUS_TYPE=[ISOLATED if bus["kind"] == "ISOLATED" else 1 for bus in buses],
        PD=[load[bus["id"]] for bus in buses],
        GS=[shunt[bus["id"]] for bus in buses],
        BUS_AREA=[bus["area"] for bus in buses],
        ZONE=[bus["zone"] for bus in buses],
    )


def _in_service(elements: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [element for element in elements if element["in_service"]]


def _stars(network: Any) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """Each three-winding transformer as a new bus at its star point, and three branches to it."""
    buses = {bus["id"]: bus for bus in network.buses}
    stars, branches = [], []
    for star, transformer in enumerate(network.transformers_3w, start=max(buses, default=0) + 1):
        x12, x23, x31 = (pair["x"] for pair in transformer["z"])  # already on the system's base
        reactances = np.array([x12 + x31 - x23, x12 + x23 - x31, x23 + x31 - x12]) / 2
        status = transformer["extras"].get("winding_in_service", [transformer["in_service"]] * 3)
        for winding, x, live in zip(transformer["windings"], reactances, status, strict=True):
            branches.append(winding | {"from_id": winding["bus"], "to_id": star, "x": x, "in_service": live})
        primary = buses[transformer["windings"][0]["bus"]]
        stars.append(primary | {"id": star, "kind": "PQ" if any(status) else "ISOLATED"})
    return stars, branches


def _switching_devices(raw: RawFile) -> list[dict[str, Any]]:
    """Breakers and switches as branches, from the file, because powerio keeps no reactance for them."""
    return [
        {
            "from_id": record.number(0, default=np.nan),
            "to_id": abs(record.number(1, default=np.nan)),
            "x": record.number(3, default=0.0001),
            "rate_a": record.number(4, default=0),
            "rate_b": record.number(5, default=0),
            "tap": 1,
            "shift": 0,
            "in_service": record.number(16, default=1) != 0,
        }
        for record in raw.sections["SYSTEM SWITCHING DEVICE"]
    ]
