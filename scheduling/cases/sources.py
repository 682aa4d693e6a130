"""From whatever names or holds a network to the reader of its format."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scheduling import limits
from scheduling.cases import packaged
from scheduling.cases.case import Case
from scheduling.cases.mat_file import mat_fields
from scheduling.cases.matlab import script_fields
from scheduling.cases.matrices import case_from_matrices
from scheduling.cases.pandapower_json import net_from_json
from scheduling.cases.pandapower_net import net_fields
from scheduling.cases.psse import raw_fields
from scheduling.errors import InputError
from scheduling.tables import decode

_SUFFIXES = (".m", ".mat", ".json", ".raw")


def read_case(
    source: str | Path | Mapping[str, Any] | Case, *, folder: Path = Path(), costs: str | Path | None = None
) -> Case:
    """Read a packaged case such as `pypower:case118`, a file, a PYPOWER dict or a pandapower net.

    `costs` is the cost table of a PSS/E file, by default `<stem>.costs.csv` beside it.
    Both paths are relative to `folder`.
    """
    if costs is not None and not (isinstance(source, str | Path) and Path(source).suffix.lower() == ".raw"):
        raise InputError(f"{costs}: a cost table goes only with a PSS/E .raw file")
    if isinstance(source, Case):
        return source
    if isinstance(source, Mapping):
        if "ext_grid" in source:
            origin = "pandapower net"
            return case_from_matrices(net_fields(source, origin), str(source.get("name") or "net"), origin)
        return case_from_matrices(source, "case", "PYPOWER case")
    if not isinstance(source, str | Path):
        raise InputError(f"a case is a name, a path, a dict or a pandapower net, not {type(source).__name__}")

    collection, colon, name = str(source).partition(":")
    if colon and collection == "pypower":
        return case_from_matrices(packaged.pypower_fields(name), name, str(source))
    if colon and collection in packaged.COLLECTIONS:
        fields = _file_fields(packaged.locate(collection, name), str(source), None)
        return case_from_matrices(fields, name, str(source))
    path = folder / source
    fields = _file_fields(path, str(path), None if costs is None else folder / costs)
    return case_from_matrices(fields, path.stem, str(path))


def _file_fields(path: Path, origin: str, costs: Path | None) -> Mapping[str, Any]:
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
        return raw_fields(text, origin, costs or path.with_suffix(".costs.csv"))
    return script_fields(text, origin)
