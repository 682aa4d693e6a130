"""A first study for a case, written out with comments."""

import json
import logging
import os
import tomllib
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

from scheduling.areas.area import build_areas
from scheduling.cases import Case, read_case
from scheduling.errors import InputError
from scheduling.studies.study import Study
from scheduling.tables import TableSource, read_table

logger = logging.getLogger(__name__)

_PACKAGES = ("pypower:", "matpower:", "pglib:")
_LOAD_SD, _PLANT_MEAN, _PLANT_SD = 0.03, 0.5, 0.15  # shares of the case's load, and of a plant's capacity


def draft_study(
    case: str | os.PathLike[str],
    folder: str | os.PathLike[str] = ".",
    *,
    areas: TableSource | None = None,
    zones: bool = False,
    costs: str | os.PathLike[str] | None = None,
) -> str:
    """The text of a study file that runs as it stands once it is saved in `folder`.

    Areas come from a table with the columns `bus` and `area`; else from the zone column if `zones` is set or
    the case has one area only; else from the case's area column.
    """
    network = read_case(Path(case) if not isinstance(case, str) else case, costs=None if costs is None else Path(costs))
    where = os.fspath(case) if os.fspath(case).startswith(_PACKAGES) else _relative(case, folder)
    lines = [
        f"name = {_quoted(Path(network.name).stem if '.' in network.name else network.name)}",
        "\n[network]",
        f"case = {_quoted(where)}",
        *([] if costs is None else [f"costs = {_quoted(_relative(costs, folder))}"]),
        "# rating_scale = 1.0      # multiplies every line's rating",
        "# relax_minimums = false  # true lets units run down to 0",
        "\n# What relief costs, in $/MWh. It is used only where no other dispatch is cheaper.",
        "[penalties]\nshortage = 2000\nsurplus = 500\noverload = 1000",
        *_area_tables(network, _membership(network, areas, zones)),
    ]
    bare = Study(_tables(lines, network), origin=network.name)
    if not bare.interfaces:
        raise InputError(
            f"{network.name} has no two areas that a tie line joins, so there is nothing to schedule: "
            "give a table of buses and areas with --areas"
        )
    lines += [*_interface_tables(bare), *_source_tables(bare)]
    build_areas(Study(_tables(lines, network), origin=network.name))  # a defect of the case shows now
    return "\n".join(lines) + "\n"


def _tables(lines: list[str], case: Case) -> dict[str, object]:
    return tomllib.loads("\n".join(lines)) | {"network": {"case": case}}


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _relative(path: str | os.PathLike[str], folder: str | os.PathLike[str]) -> str:
    return Path(os.path.relpath(Path(path).resolve(), Path(folder).resolve())).as_posix()


def _membership(case: Case, table: TableSource | None, zones: bool) -> dict[int, str] | None:
    """Each bus's area, or None where the case's own column serves."""
    buses = case.buses
    if table is None:
        if not zones and len(set(buses.area[buses.in_service])) > 1:
            return None
        if not zones and len(set(buses.zone[buses.in_service])) > 1:
            logger.warning("%s has one area, so its zones are taken as the areas", case.name)
        return {
            int(bus): str(zone)
            for bus, zone in zip(buses.number[buses.in_service], buses.zone[buses.in_service], strict=True)
        }
    if zones:
        raise InputError("give a table of areas or ask for zones, not both")
    found = read_table(table, expect=["bus", "area"])
    column, known, members = found.require("bus"), set(buses.number.tolist()), dict[int, str]()
    for row, (bus, area) in enumerate(zip(found.numbers(column), found.texts(found.require("area")), strict=True)):
        if bus not in known:
            raise InputError(f"{found.where(row, column)}: {case.name} has no bus {bus:g}")
        if not area or members.setdefault(int(bus), area) != area:
            raise InputError(f"{found.where(row, column)}: bus {bus:g} must have exactly one area")
    if missing := sorted(set(buses.number[buses.in_service].tolist()) - members.keys()):
        raise InputError(f"{found.origin} gives no area for {len(missing)} buses, such as {missing[:10]}: add them")
    return members


def _area_tables(case: Case, members: dict[int, str] | None) -> Iterator[str]:
    if members is None:
        yield "\n# The areas are those of the case. An [[area]] table can move buses, set a proxy or scale the load."
        names = [str(area) for area in np.unique(case.buses.area[case.buses.in_service])]
    else:
        names = list(dict.fromkeys(members.values()))
    for name in names:
        yield f"\n[[area]]\nname = {_quoted(name)}"
        if members is not None:
            yield f"buses = [{_ranges(bus for bus, area in members.items() if area == name)}]"
        yield "# load_scale = 1.0"


def _ranges(buses: Iterable[int]) -> str:
    runs = ([bus for _, bus in run] for _, run in groupby(enumerate(sorted(buses)), lambda pair: pair[1] - pair[0]))
    return ", ".join(str(run[0]) if len(run) == 1 else f'"{run[0]}-{run[-1]}"' for run in runs)


def _interface_tables(study: Study) -> Iterator[str]:
    yield "\n# One interface for each pair of areas with a tie line. The commented values are the defaults:"
    yield "# the sum of the ties' ratings in MW, and each area's own ends of the ties."
    for interface, proxies in zip(study.interfaces, study.proxies, strict=True):
        yield f"\n[[interface]]\nfrom = {_quoted(interface.from_area)}\nto = {_quoted(interface.to_area)}"
        yield f"# limit = {interface.maximum:.10g}"
        for key, rows in zip(("from_proxy", "to_proxy"), proxies, strict=True):
            yield f"# {key} = {study.case.buses.number[rows].tolist()}"


def _source_tables(study: Study) -> Iterator[str]:
    case, units, moments = study.case, study.case.generators, {}
    yield "\n# What is uncertain. A scenario file needs one column for each of these names."
    for number, area in enumerate(study.areas):
        if (load := case.buses.load[study.layout.of_bus == number].sum()) > 1e-3:
            moments[name := f"load{area}"] = (load, _LOAD_SD * load)
            yield f'\n[[source]]\nname = {_quoted(name)}\nkind = "load"\narea = {_quoted(area)}'
    running = units.in_service & case.buses.in_service[case.rows(units.bus)]
    for row in np.flatnonzero(running & (units.maximum > 0) & np.isfinite(units.maximum)):
        if (fuel := units.fuel[row]) in ("wind", "solar"):
            moments[name := f"{fuel}{row + 1}"] = (
                _PLANT_MEAN * units.maximum[row],
                _PLANT_SD * units.maximum[row],
            )
            yield f'\n[[source]]\nname = "{name}"\nkind = "{fuel}"\ngenerator = {row + 1}'
    if moments:
        yield f"\n# A placeholder for your own forecast, in MW: the case's loads with a spread of {_LOAD_SD:.0%},"
        yield f"# and any wind and solar at {_PLANT_MEAN:.0%} of capacity with a spread of {_PLANT_SD:.0%}."
        yield "[forecast]\ncorrelation = 0.0\n\n[[forecast.mode]]"
        for which, key in enumerate(("mean", "sd")):
            yield f"\n[forecast.mode.{key}]"
            yield from (f"{_quoted(name)} = {pair[which]:.10g}" for name, pair in moments.items())
