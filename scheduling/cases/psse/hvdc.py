"""Two-terminal and VSC DC lines as rows of MATPOWER's dcline matrix, in that order."""

import math

import numpy as np

from mpqp.arrays import Matrix
from scheduling.cases.columns import matrix
from scheduling.cases.psse.records import Record
from scheduling.errors import InputError

_HOLDS_VOLTAGE, _HOLDS_POWER = 1, 2  # a VSC converter's TYPE; 0 is out of service
_CURRENT_ORDER = 2  # a two-terminal line's MDC; 1 is an order of power, and 0 is blocked


def hvdc_lines(two_terminal: list[Record], vsc: list[Record]) -> Matrix:
    return np.vstack([matrix("dcline", PF=[]), *map(_two_terminal, two_terminal), *map(_vsc, vsc)])


def _two_terminal(line: Record) -> Matrix:
    """The format gives no rating, so the range is from nothing to the set point."""
    order, kilovolts = line["SETVL"], line["VSCHD"]
    power = abs(order) * kilovolts / 1000 if line["MDC"] == _CURRENT_ORDER else abs(order)
    loss = line["RDC"] * (power / kilovolts) ** 2 if kilovolts > 0 else 0.0
    sent, received = (power + loss, power) if order < 0 else (power, power - loss)  # negative: at the inverter
    rectifier, inverter = (converter["I"] for converter in line.parts)
    return matrix(
        "dcline",
        F_BUS=rectifier,
        T_BUS=inverter,
        BR_STATUS=line["MDC"] != 0,
        PF=sent,
        PT=received,
        PMAX=sent,
        LOSS1=loss / sent if sent else 0,
    )


def _vsc(line: Record) -> Matrix:
    """From the converter that withdraws power at the set point, within the smaller of the converters' ratings.

    The loss at the set point is taken as fixed, because one in proportion to the flow would be a gain in reverse.
    """
    one, other = line.parts
    in_service = bool(line["MDC"] and one["TYPE"] and other["TYPE"])
    sender, receiver, sent, received = one, other, 0.0, 0.0
    if in_service:
        slack, ordered = sorted(line.parts, key=lambda converter: converter["TYPE"])
        if (slack["TYPE"], ordered["TYPE"]) != (_HOLDS_VOLTAGE, _HOLDS_POWER) or slack["DCSET"] <= 0:
            raise InputError(f"{line.place}: one converter must hold a DC voltage above 0 (TYPE 1), and the other MW")
        fed, taken = ordered["DCSET"], _slack_withdrawal(line, slack, ordered)
        sender, receiver, sent, received = (slack, ordered, taken, fed) if fed >= 0 else (ordered, slack, -fed, -taken)
    rating = min(converter["SMAX"] or math.inf for converter in line.parts)
    return matrix(
        "dcline",
        F_BUS=sender["I"],
        T_BUS=receiver["I"],
        BR_STATUS=in_service,
        PF=sent,
        PT=received,
        PMIN=-rating,
        PMAX=rating,
        LOSS0=sent - received,
    )


def _slack_withdrawal(line: Record, slack: Record, ordered: Record) -> float:
    """The MW that the converter that holds the voltage takes from its bus, when the other feeds DCSET to its own."""
    kilovolts, ohms, current = slack["DCSET"], line["RDC"], 0.0  # in kA, towards the ordered converter
    for _ in range(100):  # the losses are a small share of the power, so this settles within a few rounds
        previous = current
        current = (ordered["DCSET"] + _converter_loss(ordered, current) + ohms * current * current) / kilovolts
        if abs(current - previous) < 1e-14:
            return kilovolts * current + _converter_loss(slack, current)
    raise InputError(f"{line.place}: the line cannot carry {abs(ordered['DCSET']):g} MW at {kilovolts:g} kV")


def _converter_loss(converter: Record, current: float) -> float:
    """MW at a current in kA. The file gives kW, and kW per ampere."""
    return max(converter["ALOSS"] + converter["BLOSS"] * 1000 * abs(current), converter["MINLOSS"]) / 1000
