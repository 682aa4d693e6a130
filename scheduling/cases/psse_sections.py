"""The sections of a PSS/E raw file, and the checks on them that powerio does not make.

powerio tells sections apart by the comments on their closing lines, which the format leaves optional,
and reads an old or cut-off file without complaint.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

from scheduling.errors import InputError

_REVISIONS = ("32", "33", "34", "35")
_SWITCHES = "SYSTEM SWITCHING DEVICE"  # from revision 34
_SECTIONS = (
    *("SYSTEM-WIDE", "BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", _SWITCHES, "TRANSFORMER", "AREA"),
    *("TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE"),
    *("ZONE", "INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE", "SWITCHED SHUNT", "GNE", "INDUCTION MACHINE"),
    "SUBSTATION",
)
_DATA = re.compile(r"""(?:'[^']*'|"[^"]*"|[^/])*""")
_FIELD = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|([^\s,]+)|(?=,))\s*,?""")


class Record(NamedTuple):
    place: str  # the file and line
    fields: list[str]

    def number(self, position: int, default: float) -> float:
        text = self.fields[position] if position < len(self.fields) else ""
        try:
            return float(text or default)
        except ValueError:
            raise InputError(f"{self.place}: field {position + 1} is {text!r}, not a number") from None


@dataclass(frozen=True, slots=True)
class RawFile:
    revision: int
    sections: dict[str, list[Record]]
    text: str  # as far as the two-terminal DC lines, with every section labelled as powerio expects


def split_raw(text: str, origin: str) -> RawFile:
    lines = text.split("\n")
    content = [row for row, line in enumerate(lines) if not line.lstrip().startswith("@!")]
    revision = _revision(_fields(lines[content[0]]) if content else [], origin)
    records = [(row, fields) for row in content[3:] if (fields := _fields(lines[row]))]
    order = [name for name in _SECTIONS if name != _SWITCHES or revision >= 34]
    if revision < 34 or (records and records[0][1][0].isdecimal() and records[0][1] != ["0"]):
        order.remove("SYSTEM-WIDE")
    sections: dict[str, list[Record]] = {name: [] for name in _SECTIONS}
    end = len(lines)
    for row, fields in records:
        if fields in (["Q"], ["q"]) or len(order) == 1:
            break
        if fields == ["0"]:
            closed = order.pop(0)
            # Some programs leave out empty sections, and say in the comment which one follows.
            named = [name for name in order if f"BEGIN {name} DATA" in lines[row].upper()]
            del order[: order.index(named[0]) if named else 0]
            lines[row] = f"0 / END OF {closed} DATA, BEGIN {order[0]} DATA"
            if "TWO-TERMINAL DC" not in order:
                end = min(end, row + 1)
            continue
        sections[order[0]].append(Record(f"{origin}: line {row + 1}", fields))
        if order[0] == "BRANCH":  # a minus sign on the second bus only marks the metered end
            lines[row] = re.sub(r"^(\s*\d+[\s,]+)-", r"\1", lines[row])
    else:
        if "TWO-TERMINAL DC" in order:
            raise InputError(f"{origin}: the file ends in the {order[0].lower()} data, with no closing Q")
    return RawFile(revision, sections, "\n".join([*lines[:end], "Q\n"]))


def _fields(line: str) -> list[str]:
    data = _DATA.match(line)
    return ["".join(parts).strip() for parts in _FIELD.findall(data[0] if data else "")]


def _revision(header: list[str], origin: str) -> int:
    revision = header[2].removesuffix(".0") if len(header) > 2 else "none"
    if revision not in _REVISIONS:
        raise InputError(f"{origin}: line 1 gives the PSS/E revision as {revision}; save the case as revision 32 to 35")
    if header[0] not in ("", "0"):
        raise InputError(f"{origin}: line 1 marks a file of changes (IC = {header[0]}); save the whole case")
    return int(revision)
