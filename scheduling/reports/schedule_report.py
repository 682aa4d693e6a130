"""The report on one interval."""

import os

from numpy.typing import ArrayLike

from scheduling.api.scheduler import Scheduler
from scheduling.engine.diagnosis import diagnose
from scheduling.reports.areas import plot_areas
from scheduling.reports.comparison import Comparison
from scheduling.reports.costs import plot_convergence, plot_cost_map
from scheduling.reports.page import Page, counted, number
from scheduling.reports.prices import MOST_PRICED, plot_curves, plot_price_distributions
from scheduling.reports.regions import plot_regions
from scheduling.reports.slices import MOST_SHOWN, sliceable
from scheduling.schedulers.protocol import REACH, RELIEFS
from scheduling.schedulers.results import Schedule
from scheduling.studies.flows import Flows
from scheduling.studies.scenarios import Scenarios, ScenarioSet


def write_schedule_report(
    path: str | os.PathLike[str],
    scheduler: Scheduler,
    scenarios: Scenarios,
    schedule: Schedule,
    *,
    weights: ArrayLike | None = None,
    initial: Flows | None = None,
    hold: Flows | None = None,
) -> None:
    """Write a page on `schedule`. The other arguments are those that made it."""
    comparison = Comparison(scheduler, scenarios, schedule, weights=weights, initial=initial, hold=hold)
    page = Page(f"Interchange schedule: {scheduler.study.name}")
    _summary(page, comparison, schedule)
    _flows(page, comparison, schedule)
    _costs(page, comparison)
    if comparison.study.interfaces:
        _diagnosis(page, comparison)
        _prices(page, comparison)
    if comparison.movable():
        _optimality(page, comparison, comparison.optimum if schedule.method == "ce" else schedule)
    if sliceable(comparison):
        _regions(page, comparison)
    page.write(path)


def _summary(page: Page, comparison: Comparison, schedule: Schedule) -> None:
    study, errors = comparison.study, schedule.sampling_error
    scenarios = counted(len(comparison.scenarios), "scenario" if comparison.weights is None else "weighted scenario")
    page.paragraph(
        f"{counted(len(study.areas), 'area')}, {counted(len(study.interfaces), 'interface')}, "
        f"{counted(len(study.sources), 'uncertain source')} and {scenarios}, scheduled by method {schedule.method}. "
        "The stochastic schedule has the least expected cost. Certainty equivalence (CE) plans for the mean scenario."
        + (" ± gives 95% intervals of sampling error." if errors else " Sampling error is not estimated.")
    )
    page.headlines(
        {
            "Expected cost": f"{number(schedule.expected_cost, 1, errors['expected_cost'] if errors else None)} $/h",
            "Saving over CE on these scenarios": f"{number(_total(comparison.ce) - _total(comparison.optimum), 1)} $/h",
            "Proven gap to the optimum": f"at most {number(schedule.gap, 4)} $/h",
        }
    )
    if not schedule.converged:
        page.warning(f"Method {schedule.method} did not converge.")
    if not schedule.optimal:
        page.warning(f"This schedule is not proven optimal: it may cost up to {number(schedule.gap)} $/h too much.")


def _flows(page: Page, comparison: Comparison, schedule: Schedule) -> None:
    page.heading("Flows and prices")
    page.figure(
        plot_areas(comparison.study, schedule),
        "Arrows follow the power, and are red at an interface's limit. An area shows its expected price, or "
        "the range of them if congestion inside it separates its interfaces.",
    )
    errors, rows = schedule.sampling_error, []
    for interface in comparison.market.interfaces:
        name, prices = interface.name, schedule.prices[interface.name]
        room = dict.fromkeys(number(end, 0) if abs(end) < REACH else "no limit" for end in interface.room())
        rows.append(
            [
                name,
                f"{interface.from_area} → {interface.to_area}",
                number(schedule.flows[name], error=errors["flows"][name] if errors else None),
                " to ".join(room),
                *(number(prices[side], error=errors["prices"][name][side] if errors else None) for side in prices),
                number(schedule.congestion_prices[name]),
            ]
        )
    if rows:
        headers = ["Flow (MW)", "Allowed (MW)", "From price ($/MWh)", "To price ($/MWh)", "Congestion ($/MWh)"]
        page.table(["Interface", "Areas", *headers], rows, texts=2)
        page.paragraph(
            "Prices are those of one more MW of export. Where an area's cost has a kink, one MW less has another "
            "price, so the two sides can differ at an optimum with no congestion. More scenarios often smooth a kink."
        )
    if schedule.bids:
        page.heading("Bids")
        page.table(
            ["Bid", "Interface", "Direction", "Offered (MW)", "Price ($/MWh)", "Cleared (MW)"],
            (
                [
                    b["name"],
                    b["interface"],
                    b["direction"],
                    number(b["mw"]),
                    number(b["price"]),
                    number(b["cleared_mw"]),
                ]
                for b in schedule.bids
            ),
            texts=3,
        )


def _costs(page: Page, comparison: Comparison) -> None:
    schedules = comparison.schedules.values()
    rows = [(f"Area {area} ($/h)", [s.area_costs[area] for s in schedules]) for area in comparison.study.areas]
    if comparison.market.stacks:
        rows.append(("Cleared bids ($/h)", [s.bid_cost for s in schedules]))
    rows.append(("Total ($/h)", [_total(s) for s in schedules]))
    rows += [(f"{kind.capitalize()} (MW)", [s.relief_mw[kind] for s in schedules]) for kind in RELIEFS]
    page.heading("Expected cost and relief")
    page.paragraph("An area's cost is that of its own generation and relief, before payments for interchange.")
    page.table(
        ["", *comparison.schedules, "CE less stochastic"],
        ([name, *map(number, values), number(values[1] - values[0])] for name, values in rows),
    )


def _diagnosis(page: Page, comparison: Comparison) -> None:
    scenarios = ScenarioSet(comparison.scenarios, comparison.weights)
    found = diagnose(comparison.scheduler._pricer, scenarios, comparison.market.interfaces, comparison.flows["CE"])
    page.heading("Diagnosis of the CE schedule")
    page.paragraph(
        "Under-used: more flow would lower expected cost. Dear-to-cheap: less flow would. The spread is the expected "
        "to price less the from price, and the saving comes from moving that interface alone."
    )
    page.table(
        ["Interface", "Verdict", "CE flow (MW)", "Stochastic flow (MW)", "Spread ($/MWh)", "Saving ($/h)"],
        (
            [name, f.verdict, *map(number, (f.flow, comparison.optimum.flows[name], f.spread, f.saving_alone))]
            for name, f in found.interfaces.items()
        ),
        texts=2,
    )


def _prices(page: Page, comparison: Comparison) -> None:
    page.heading("Supply and demand")
    page.figure(
        plot_curves(comparison),
        "The stochastic schedule is where the solid curves cross, unless a limit or bid stops it. CE crosses the "
        "dashed curves, which leave out the uncertainty. Each pair holds the other interfaces at its own schedule.",
    )
    page.heading("Price distributions")
    page.figure(
        plot_price_distributions(comparison),
        "Prices scenario by scenario, from the highest to the lowest. Scheduling brings the two sides' means together, "
        f"not their tails: a steep end is a risk that the mean scenario hides. {comparison.sample_note(MOST_PRICED)}",
    )


def _optimality(page: Page, comparison: Comparison, searched: Schedule) -> None:
    page.heading("Cost round the optimum")
    others = len(comparison.study.interfaces) > min(len(comparison.movable()), 2)
    page.figure(
        plot_cost_map(comparison),
        "The stochastic schedule lies at the lowest expected cost. Where cost is flat, the flow hardly matters."
        + " The other interfaces stay at that schedule, so other marks show position and not full cost." * others,
    )
    page.heading("Convergence")
    page.figure(
        plot_convergence(searched),
        f"Method {searched.method} took {counted(len(searched.history) - 1, 'iteration')}."
        + " With many scenarios, the start is the optimum of a few of them." * (searched.method == "auto"),
    )


def _regions(page: Page, comparison: Comparison) -> None:
    page.heading("Critical regions")
    page.figure(
        plot_regions(comparison),
        "Within a region the same units are marginal and the same lines bind, so prices are linear; they bend or jump "
        "at its edges. The slice is exact for sources in the proportions of their means, with other exports at the "
        "stochastic schedule. Scenarios are placed by their totals, so one that is split otherwise may belong to "
        f"another region. Percentages count them as placed, at the stochastic schedule. "
        f"{comparison.sample_note(MOST_SHOWN)}",
    )


def _total(schedule: Schedule) -> float:
    return schedule.expected_cost + schedule.bid_cost
