"""The sections on what a schedule comes to: prices and congestion, risk, and who gains."""

from typing import Any

from scheduling.grid.network import line_label
from scheduling.outcomes.arrays import Outcomes
from scheduling.outcomes.settlement import Settlement
from scheduling.outcomes.summary import Summary
from scheduling.reports.costs import plot_cost_distribution
from scheduling.reports.network import MOST_NAMED, plot_network
from scheduling.reports.page import Page, number, percent
from scheduling.schedulers.results import Schedule
from scheduling.studies.study import Study

_SPREAD = {"mean": "Mean", "p5": "5%", "p50": "Median", "p95": "95%"}
_MOST_BUSES = 10


def add_network(page: Page, study: Study, summary: Summary) -> None:
    page.heading("Prices and congestion")
    page.figure(
        plot_network(study, summary),
        "A line is congested when an area's dispatch is at a limit on it (binding), or its physical flow is over its "
        f"limit with the network whole. Up to {MOST_NAMED} of the likeliest are named. Tie lines are pale, and HVDC "
        "lines dotted. Places follow the branches, not geography.",
    )
    buses = summary._widest_buses(_MOST_BUSES)
    page.table(
        ["Bus", "Area", *_spread_headers("$/MWh")],
        ([str(bus["bus"]), bus["area"], *_spread(bus)] for bus in buses if bus["mean"] is not None),
        texts=2,
        caption="The buses whose prices vary most. The command tieline outcomes gives every bus and line.",
    )
    page.table(
        ["Line", "Limit (MW)", *_spread_headers("MW"), "Binding", "Over limit"],
        (
            [
                line_label(study.case, line["branch"] - 1),
                " to ".join("none" if mw is None else number(mw, 0) for mw in (line["minimum"], line["maximum"])),
                *_spread(line, 1),
                percent(line["binding_probability"]),
                percent(line["over_limit_probability"]),
            ]
            for line in summary._busiest_lines(MOST_NAMED)
        ),
        caption="Physical flows on the busiest lines.",
    )
    chances, costs = summary.patterns["probability"], summary.patterns["mean_cost"]
    if limits := summary._pattern_grid():
        page.table(
            ["Pattern", *map(str, summary.patterns["rank"])],
            [
                ["Chance", *map(percent, chances)],
                ["Mean cost ($/h)", *(number(cost, 0) for cost in costs)],
                *([limit, *("●" * binds for binds in marks)] for limit, marks in limits.items()),
            ],
            caption="The likeliest congestion patterns. A dot marks each limit that binds.",
        )


def add_risk(page: Page, outcomes: Outcomes, summary: Summary) -> None:
    page.heading("Risk")
    if len(outcomes) > 1:
        page.figure(plot_cost_distribution(outcomes), "The areas' total cost, from the worst scenario to the best.")
    reliefs = (
        [f"{row['kind'].capitalize()} (MW)", *_spread(row), percent(row["probability"])]
        for row in summary.relief.rows()
    )
    page.table(["", *_SPREAD.values(), "Chance of any"], [["Cost ($/h)", *_spread(summary.cost), ""], *reliefs])


def add_settlement(page: Page, accounts: Settlement, schedule: Schedule) -> None:
    page.heading("Who gains")
    columns = {"export_mw": "Net export (MW)", "cost": "Own cost ($/h)", "earnings": "Earnings ($/h)"}
    columns |= {"net_cost": "Net cost ($/h)", "no_trade_cost": "With no trade ($/h)", "gain": "Gain ($/h)"}
    note = "Each side of an interface settles at its own expected price. An area that pays has negative earnings."
    if (short := accounts.areas["no_trade_shortage_mw"].sum()) >= 0.05:
        note += f" With no trade the areas would be {number(short, 1)} MW short, so gains depend on the shortage price."
    if accounts.areas["entitlement_value"].any():
        columns["entitlement_value"] = "Entitlements' value ($/h)"
        note += " Nobody pays for entitlements, so an area that gives some up can lose."
    rows = ([row["area"], *(number(row[name], 1) for name in columns)] for row in accounts.areas.rows())
    page.table(["Area", *columns.values()], rows, caption=note)
    page.table(
        ["Interface", "Flow (MW)", "Spread ($/MWh)", "Congestion rent ($/h)"],
        (
            [row["interface"], *map(number, (row["flow"], row["to_price"] - row["from_price"], row["congestion_rent"]))]
            for row in accounts.interfaces.rows()
        ),
        caption="The areas' gains, the rents and any bidders' surplus add up to the gain from trade, which is "
        f"{number(accounts.gain_from_trade, 1)} $/h.",
    )
    figures = {"price": "Price ($/MWh)", "cleared_mw": "Cleared (MW)", "clearing_price": "Paid ($/MWh)"}
    figures["surplus"] = "Surplus ($/h)"
    page.table(
        ["Bid", "Interface", "Direction", "Offered (MW)", *figures.values()],
        (
            [row["bid"], row["interface"], row["direction"], number(bid["mw"]), *(number(row[k]) for k in figures)]
            for bid, row in zip(schedule.bids, accounts.bids.rows(), strict=True)
        ),
        texts=3,
        caption="Bids.",
    )


def _spread_headers(unit: str) -> list[str]:
    return [f"{header} ({unit})" for header in _SPREAD.values()]


def _spread(row: dict[str, Any], digits: int = 2) -> list[str]:
    return [number(row[name], digits) for name in _SPREAD]
