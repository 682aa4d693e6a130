"""Flows as users give them, by the names of a study's interfaces."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mpqp.arrays import Vector
from scheduling.errors import InputError
from scheduling.schedulers.protocol import REACH, Interface
from scheduling.studies.changes import Limits, limit_ranges
from scheduling.studies.schema import unknown
from scheduling.studies.study import Study

Flows = Mapping[str, float]


def flow_vector(study: Study, flows: Flows) -> Vector:
    """`flows` in the order of the study's interfaces, all of which they must name."""
    flows = checked_flows(study, flows)
    if missing := [interface.name for interface in study.interfaces if interface.name not in flows]:
        raise InputError(f"no flow is given for interface {', '.join(missing)}")
    return np.array([flows[interface.name] for interface in study.interfaces])


def restricted(
    study: Study, initial: Flows | None, hold: Flows | None, limits: Limits | None = None
) -> tuple[Interface, ...]:
    """The study's interfaces, with these initial flows, held flows and limits in place of their own."""
    if not initial and not hold and not limits:
        return study.interfaces
    initial, hold = checked_flows(study, initial or {}), checked_flows(study, hold or {})
    ranges = limit_ranges(study.interfaces, limits or {})
    return tuple(
        replace(i, initial=initial.get(i.name, i.initial), hold=hold.get(i.name, i.hold), **ranges.get(i.name, {}))
        for i in study.interfaces
    )


def checked_flows(study: Study, flows: Flows) -> dict[str, float]:
    names = [interface.name for interface in study.interfaces]
    if not hasattr(flows, "items"):
        raise InputError(f"flows must map interface names ({', '.join(names)}) to MW")
    for name, flow in flows.items():
        if name not in names:
            raise InputError(unknown("interface", str(name), names))
        if not isinstance(flow, int | float | np.integer | np.floating) or not abs(flow) < REACH:
            raise InputError(f"the flow on interface {name!r} must be a number of MW below {REACH:g}, not {flow!r}")
    return {name: float(flow) for name, flow in flows.items()}
