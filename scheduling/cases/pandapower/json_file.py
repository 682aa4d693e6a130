"""pandapower's JSON files, read as plain data.

pandapower's own decoder imports the modules that a file names and opens the paths that it gives.
So the tables are decoded here, and pandapower only brings them up to its present format.
"""

import contextlib
import importlib.util
import json
import re
from typing import Any

from scheduling.errors import InputError

_SETTINGS = ("name", "sn_mva", "sn_kva", "f_hz", "version", "format_version")
_UNUSED_TABLE = re.compile(r"_.*|res_.*|.*_geodata|.*_spline|group|measurement|output_writer|protection|profiles")
_OLD_TABLES = ("polynomial_cost", "piecewise_linear_cost")  # of version 1
_NUMERIC_TYPE = re.compile(r"bool|boolean|(u?int|U?Int|float)(8|16|32|64)")


def net_from_json(text: str, origin: str) -> Any:
    if importlib.util.find_spec("pandapower") is None:
        raise InputError(f"{origin}: this format needs pandapower: pip install 'tieline[pandapower]'")
    import pandapower

    entries, net = _entries(text, origin), pandapower.create_empty_network()
    for name, entry in entries.items():
        is_frame = isinstance(entry, dict) and entry.get("_class") == "DataFrame"
        if name in _SETTINGS:
            net[name] = _plain(entry)
        elif (is_frame or name in _OLD_TABLES or hasattr(net.get(name), "columns")) and not _UNUSED_TABLE.fullmatch(
            name
        ):
            net[name] = _frame(entry, f"{origin}: table {name}")
    # Tables of objects stay out of the conversion, which would look inside them.
    controllers, curves = net.pop("controller"), net.pop("characteristic", None)
    try:
        net["version"] = str(net["version"])
        net["format_version"] = str(net["format_version"] if "format_version" in entries else net["version"])
        net["sn_mva"], net["f_hz"] = float(net["sn_mva"]), float(net["f_hz"])
        pandapower.convert_format(net)
        net["controller"] = controllers
        if curves is not None and len(curves):
            net["characteristic"] = curves.assign(object=[_characteristic(net, text) for text in curves["object"]])
    except Exception as error:  # pandapower has no exception of its own for bad data
        raise InputError(f"{origin}: pandapower cannot load this net ({error!r})") from error
    return net


def _characteristic(net: Any, text: str) -> Any:
    """A curve by which a transformer's impedance follows its tap, as version 2 keeps it."""
    from pandapower.control import Characteristic, SplineCharacteristic

    stored = json.loads(text)
    points = _plain(stored["x_vals"]), _plain(stored["y_vals"])
    if stored.keys() & {"interpolator_kind", "kind"}:
        settings = stored.get("kwargs") or {key: stored[key] for key in ("kind", "fill_value") if key in stored}
        kind = stored.get("interpolator_kind", "interp1d")
        settings = {key: _plain(value) for key, value in settings.items() if key in ("kind", "fill_value")}
        return SplineCharacteristic(net, *points, interpolator_kind=kind, **settings)
    return Characteristic(net, *points)


def _plain(value: Any) -> Any:
    """The data of a numpy scalar, an array or another object, without its class."""
    return value.get("_object") if isinstance(value, dict) and "_class" in value else value


def _entries(text: str, origin: str) -> dict[str, Any]:
    try:
        document = json.loads(text)
        if isinstance(document, dict) and document.get("_class") == "pandapowerNet":
            document = document.get("_object")
        if isinstance(document, str):  # older versions encode the net twice
            document = json.loads(document)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{origin}: not valid JSON ({error})") from error
    if isinstance(document, dict) and isinstance(document.get("parameters"), dict):  # version 1's settings
        document |= document["parameters"].get("parameter", {})
    if not isinstance(document, dict) or not {"bus", "ext_grid", "version"} <= document.keys():
        raise InputError(f"{origin}: not a pandapower net as pandapower.to_json writes it")
    return document


def _frame(entry: Any, what: str) -> Any:
    import pandas

    try:
        if "_class" not in entry:  # version 1 writes bare columns
            frame = pandas.DataFrame(entry).map(_plain).infer_objects()
            return frame.set_axis(frame.index.astype("int64")).sort_index()
        table = json.loads(entry["_object"])
        if entry.get("orient") == "columns":
            frame = pandas.DataFrame(table, dtype=object)
        else:
            frame = pandas.DataFrame(table["data"], table["index"], table["columns"], dtype=object)
        if not entry.get("is_multiindex"):
            with contextlib.suppress(ValueError):  # only a table of a user's own has other labels
                frame.index = frame.index.astype("int64")
        types = {name: kind for name, kind in entry["dtype"].items() if _NUMERIC_TYPE.fullmatch(kind)}
        for name in frame.columns.intersection(["object", "points", "c"]):
            frame[name] = frame[name].map(_plain)
        if "geo" in frame:
            frame["geo"] = None
        return frame.astype({name: kind for name, kind in types.items() if name in frame})
    except (AttributeError, LookupError, OverflowError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"{what} is not as pandapower.to_json writes it ({error!r})") from error
