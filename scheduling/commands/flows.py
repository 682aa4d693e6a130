"""Flows on the command line: NAME=MW,NAME=MW.

A name may hold commas, equals signs and spaces, so the list is read against the study's own names.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import click

from scheduling.errors import InputError
from scheduling.studies.study import Study

Function = TypeVar("Function", bound=Callable[..., Any])

_VALUE = r"\s*=(?P<mw>[^,=]*)(?:,|\Z)"


def flows_option(flag: str, meaning: str, *, required: bool = False) -> Callable[[Function], Function]:
    """An option whose text is for `read_flows`."""
    return click.option(flag, metavar="NAME=MW,...", required=required, help=meaning)


def read_flows(study: Study, text: str | None) -> dict[str, float]:
    """MW by name, and none for no `text`. An unknown name is passed on, for the library to refuse with advice."""
    flows: dict[str, float] = {}
    names, rest = sorted((interface.name for interface in study.interfaces), key=len, reverse=True), text or ""
    while rest.replace(",", "").strip():
        name, megawatts, rest = _first_item(rest, names)
        if name in flows:
            raise InputError(f"interface {name!r} is given twice")
        flows[name] = megawatts
    return flows


def _first_item(text: str, names: Sequence[str]) -> tuple[str, float, str]:
    """The first of the `names` that fits, or else any other; its flow; and the rest of the text."""
    for name in (*map(re.escape, names), r"[^\s,].*?"):
        if found := re.match(rf"[\s,]*?(?P<name>{name}){_VALUE}", text):
            try:
                return found["name"], float(found["mw"]), text[found.end() :]
            except ValueError:
                continue
    raise InputError(f"{text!r} is not of the form NAME=MW, as in 1-2=-68.3")
