"""The section on a schedule's flowgates."""

from typing import Any

from scheduling.reports.page import Page, number
from scheduling.schedulers.results import Schedule

_ACROSS = 80  # letters that fit across a table, beside its first column


def add_flowgates(page: Page, schedule: Schedule) -> None:
    """From the dearest. Each has a number, by which the tables of entitlements refer to it."""
    flowgates = sorted(schedule.flowgates, key=lambda flowgate: -flowgate["price"])
    page.heading("Flowgates")
    page.table(
        ["Flowgate", "Direction", "Limit (MW)", "Price ($/MWh)", "Expected use (MW)"],
        (
            [
                f"{k}: {_in_words(flowgate)}",
                flowgate["direction"],
                number(flowgate["limit"], 1),
                number(flowgate["price"]),
                number(sum(flowgate["expected_use"].values()), 1),
            ]
            for k, flowgate in enumerate(flowgates, 1)
        ),
        texts=2,
        caption="A flowgate limits the flow in one direction on a line, perhaps after an outage. Its price is what one "
        "more MW of its limit would save. Its use is the areas' flow on it, as each of them reckons it.",
    )
    areas = [area for area in schedule.area_costs if any(area in flowgate["entitlements"] for flowgate in flowgates)]
    caption = "Each area's entitlement in MW, with its expected use beneath. It pays for any flow beyond the first."
    across = max(_ACROSS // max([10, *(len(word) for area in areas for word in area.split())]), 1)
    for first in range(0, len(areas), across):
        some = areas[first : first + across]
        page.table(
            ["Flowgate", *(f"Area {area}" for area in some)],
            (
                [f"{k}: line {flowgate['branch']}", *(_share(flowgate, area) for area in some)]
                for k, flowgate in enumerate(flowgates, 1)
            ),
            caption="" if first else caption,
        )


def _in_words(flowgate: dict[str, Any]) -> str:
    return f"{flowgate['name']}, {flowgate['line']}" if flowgate.get("name") else str(flowgate["line"])


def _share(flowgate: dict[str, Any], area: str) -> str:
    if area not in flowgate["entitlements"]:
        return ""
    return f"{number(flowgate['entitlements'][area], 1)}\n({number(flowgate['expected_use'][area], 1)})"
