"""pandapower's JSON files, read as plain data.

pandapower's own decoder imports the modules that a file names and opens the paths that it gives.
So the tables are decoded here, and pandapower only brings them up to its present format.
"""

import importlib.util
import json
import re
from typing import Any

from scheduling.errors import InputError

_SETTINGS = ("name", "sn_mva", "f_hz", "version")
_UNUSED_TABLE = re.compile(r"_.*|res_.*|.*_geodata|characteristic|group|measurement")
_NUMERIC_TYPE = re.compile(r"bool|boolean|(u?int|U?Int|float)(8|16|32|64)")


def net_from_json(text: str, origin: str) -> Any:
    if importlib.util.find_spec("pandapower") is None:
        raise InputError(f"{origin}: this format needs pandapower: pip install 'tieline[pandapower]'")
    import pandapower

    entries = _entries(text, origin)
    net = pandapower.create_empty_network()
    net.update({key: entries[key] for key in _SETTINGS if isinstance(entries.get(key), str | int | float)})
    net["format_version"] = str(entries.get("format_version", net["version"]))
    for name, entry in entries.items():
        if isinstance(entry, dict) and entry.get("_class") == "DataFrame":
            if not _UNUSED_TABLE.fullmatch(name):
                net[name] = _frame(entry, f"{origin}: table {name}")
        elif name in _SETTINGS and isinstance(entry, dict):  # a numpy scalar
            net[name] = entry.get("_object")
        elif hasattr(net.get(name), "columns") and not _UNUSED_TABLE.fullmatch(name):
            raise InputError(f"{origin}: {name} is not a table as pandapower.to_json writes it")
    try:
        net["sn_mva"], net["f_hz"] = float(net["sn_mva"]), float(net["f_hz"])
        pandapower.convert_format(net)
    except Exception as error:  # pandapower has no exception of its own for bad data
        raise InputError(f"{origin}: pandapower cannot load this net ({error!r})") from error
    return net


def _entries(text: str, origin: str) -> dict[str, Any]:
    try:
        document = json.loads(text)
        if isinstance(document, dict) and document.get("_class") == "pandapowerNet":
            document = document.get("_object")
        if isinstance(document, str):  # older versions encode the net twice
            document = json.loads(document)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{origin}: not valid JSON ({error})") from error
    if not isinstance(document, dict) or not {"bus", "ext_grid", "version"} <= document.keys():
        raise InputError(f"{origin}: not a pandapower net as pandapower.to_json writes it")
    return document


def _frame(entry: dict[str, Any], what: str) -> Any:
    import pandas

    try:
        table = json.loads(entry["_object"])
        if entry.get("orient") == "columns":
            frame = pandas.DataFrame(table, dtype=object)
        else:
            frame = pandas.DataFrame(table["data"], table["index"], table["columns"], dtype=object)
        if not entry.get("is_multiindex"):
            frame.index = frame.index.astype("int64")
        types = {name: kind for name, kind in entry["dtype"].items() if _NUMERIC_TYPE.fullmatch(kind)}
        return frame.astype({name: kind for name, kind in types.items() if name in frame})
    except (AttributeError, LookupError, OverflowError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"{what} is not as pandapower.to_json writes it ({error!r})") from error
