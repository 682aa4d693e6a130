"""From whatever names or holds a network to the reader of its format."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scheduling import limits
from scheduling.cases import packaged
from scheduling.cases.case import Case
from scheduling.cases.columns import MACHINE_IDS
from scheduling.cases.cost_table import with_costs
from scheduling.cases.mat_file import mat_fields
from scheduling.cases.matlab import script_fields
from scheduling.cases.matrices import case_from_matrices
from scheduling.cases.pandapower import net_fields, net_from_json
from scheduling.cases.psse import raw_fields
from scheduling.errors import InputError
from scheduling.tables import decode

_SUFFIXES = (".m", ".mat", ".json", ".raw")


def read_case(
    source: str | Path | Mapping[str, Any] | Case, *, folder: Path = Path(), costs: str | Path | None = None
) -> Case:
    """Read a packaged case such as `pypower:case118`, a file, a PYPOWER dict or a pandapower net.

    `costs` is the cost table of a case that has no costs, by default `<stem>.costs.csv` beside its file.
    Both paths are relative to `folder`.
    Raises `InputError`, with the file, row and cause, for a case or table that cannot be read as it is meant.
    """
    table = None if costs is None else folder / costs
    if isinstance(source, Case):
        case, fields = source, {}
    elif isinstance(source, str | Path) and not packaged.is_packaged(source):
        path = folder / source
        fields = _file_fields(path, str(path))
        case, beside = case_from_matrices(fields, path.stem, str(path)), path.parent / f"{path.stem}.costs.csv"
        if case.generators.cost is None and (beside.exists() or path.suffix.lower() == ".raw"):
            table = table or beside
    else:
        fields, name, origin = _packaged_fields(str(source)) if isinstance(source, str | Path) else _fields_of(source)
        case = case_from_matrices(fields, name, origin)
    if table is None:
        return case
    if case.generators.cost is not None:
        raise InputError(f"{costs}: a cost table goes only with a PSS/E .raw file, or another case without costs")
    return with_costs(case, table, fields.get(MACHINE_IDS, ()))


def _fields_of(network: Any) -> tuple[dict[str, Any], str, str]:
    """The matrices of another library's object, the case's name, and what messages call it."""
    if not isinstance(network, Mapping):
        raise InputError(f"a case is a name, a path, a dict or a pandapower net, not {type(network).__name__}")
    if "ext_grid" in network:
        return net_fields(network, "pandapower net"), str(network.get("name") or "net"), "pandapower net"
    return dict(network), "case", "PYPOWER case"


def _packaged_fields(source: str) -> tuple[dict[str, Any], str, str]:
    collection, _, name = source.partition(":")
    if collection == "pypower":
        return packaged.pypower_fields(name), name, source
    return _file_fields(packaged.locate(collection, name), source), name, source


def _file_fields(path: Path, origin: str) -> dict[str, Any]:
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(
            f"{origin}: a case is a file ending in {', '.join(_SUFFIXES)}, "
            "or a name such as pypower:case118, matpower:case_ACTIVSg2000 or pglib:case73_ieee_rts"
        )
    content = limits.read_bytes(path, limits.CASE_BYTES)
    if suffix == ".mat":
        return mat_fields(content, origin)
    text = decode(content, origin)
    if suffix == ".json":
        return net_fields(net_from_json(text, origin), origin)
    if suffix == ".raw":
        return raw_fields(text, origin)
    return script_fields(text, origin)
