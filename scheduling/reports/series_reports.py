"""The reports on many intervals: a rolling horizon, and a backtest."""

import os
from itertools import product

import numpy as np

from scheduling.api.rolling import Horizon
from scheduling.backtesting import Backtest
from scheduling.reports.areas import plot_areas
from scheduling.reports.page import Page, counted, number
from scheduling.reports.series import averaged, missing, plot_backtest, plot_horizon, plot_savings
from scheduling.schedulers.protocol import RELIEFS
from scheduling.studies.study import Study


def write_rolling_report(path: str | os.PathLike[str], study: Study, horizon: Horizon) -> None:
    schedules = horizon.schedules
    page = Page(f"Rolling schedule: {study.name}")
    page.paragraph(f"{counted(len(schedules), 'interval')}, scheduled in turn by method {schedules[0].method}.")
    page.headlines(
        {
            "Mean expected cost": f"{number(horizon.mean_cost, 1)} $/h",
            "Largest proven gap": f"{number(max(s.gap for s in schedules))} $/h",
            "Intervals proven optimal": f"{sum(s.optimal for s in schedules):,} of {len(schedules):,}",
        }
    )
    if stopped := sum(not s.converged for s in schedules):
        page.warning(f"The search did not converge in {counted(stopped, 'interval')}.")
    page.heading("Flows, spreads and cost")
    page.figure(
        plot_horizon(horizon),
        "The spread is the expected to price less the from price. Away from zero it shows a limit, ramp, bid or kink "
        "at work, or a schedule that has yet to catch up with the forecast.",
    )
    page.heading(f"The last interval: {horizon.labels[-1]}")
    page.figure(plot_areas(study, schedules[-1]), "Arrows follow the power. Each area shows its expected prices.")

    columns = {f"Flow {name} (MW)": [s.flows[name] for s in schedules] for name in schedules[0].flows}
    columns |= {"Expected cost ($/h)": [s.expected_cost for s in schedules], "Gap ($/h)": [s.gap for s in schedules]}
    for name, side in product(schedules[0].prices, ("from", "to")):
        columns[f"{side.capitalize()} price {name} ($/MWh)"] = [s.prices[name][side] for s in schedules]
    if schedules[0].bids:
        columns["Cleared bids ($/h)"] = [s.bid_cost for s in schedules]
    used = [kind for kind in RELIEFS if any(round(s.relief_mw[kind], 2) for s in schedules)]
    columns |= {f"{kind.capitalize()} (MW)": [s.relief_mw[kind] for s in schedules] for kind in used}
    labels = [
        f"{label} ({state})" if state else label for label, state in zip(horizon.labels, horizon.states, strict=True)
    ]
    page.heading("Interval by interval")
    if unused := [kind for kind in RELIEFS if kind not in used]:
        page.paragraph(f"0.00 MW throughout: {', '.join(unused)}.")
    page.table(
        ["Interval", *columns],
        ([label, *map(number, values)] for label, *values in zip(labels, *columns.values(), strict=True)),
    )
    page.write(path)


def write_backtest_report(path: str | os.PathLike[str], study: Study, result: Backtest) -> None:
    summary = result.to_dict()
    policies = summary["policies"]
    page = Page(f"Backtest: {study.name}")
    page.paragraph(
        f"{counted(summary['intervals'], 'interval')} of {60 * result.hours:g} minutes, from {summary['first']} to "
        f"{summary['last']}. Each policy's schedules are priced on what happened."
    )
    saving = policies["stochastic"]["saving_over_ce"]
    page.headlines(
        {
            "Stochastic saved over CE": f"{number(saving['total'], 0)} $",
            "Its 95% interval ($)": _interval(saving),
            "Perfect foresight would save": f"{number(policies['perfect']['saving_over_ce']['total'], 0)} $",
        }
    )
    if saving["low"] is None or saving["low"] <= 0 <= saving["high"]:
        page.warning("This period cannot tell the stochastic policy from CE: the difference may be chance.")
    if left_out := missing(result):
        page.warning(
            f"The tables lack {counted(left_out, 'interval')} of this period. Totals and plots leave them out."
        )
    if result.unconverged:
        page.warning(f"The search stopped short of the optimum in {counted(result.unconverged, 'schedule')}.")

    page.heading("Realised cost")
    page.paragraph(
        "none has no interchange; ce (certainty equivalence) plans for the mean scenario; aibis moves one interface "
        "each interval; stochastic has the least expected cost; perfect knows the outcome."
    )
    rows = []
    for name, policy in policies.items():
        saved = policy["saving_over_ce"]
        rows.append([name, number(policy["realised_cost"], 0), number(saved["total"], 0), _interval(saved)])
        rows[-1] += [number(mwh, 0) for mwh in policy["relief_mwh"].values()]
    reliefs = [f"{kind.capitalize()} (MWh)" for kind in RELIEFS]
    page.table(["Policy", "Realised cost ($)", "Saved over ce ($)", "95% interval ($)", *reliefs], rows)
    page.figure(
        plot_savings(result),
        "Savings to date. A steady slope is a lasting gain; a step is a single event, and says less about the future.",
    )
    if result.interfaces:
        _interfaces(page, result)
    page.heading("What happened")
    page.figure(
        plot_backtest(study, result),
        "Where the outcome leaves the forecast, the flows of perfect foresight leave the scheduled ones."
        + " Each point is a day's mean." * averaged(result),
    )
    page.write(path)


def _interfaces(page: Page, result: Backtest) -> None:
    page.heading("Interfaces")
    page.paragraph(
        "Shares of the intervals in which, with hindsight, less flow (dear-to-cheap) or more (under-used) would have "
        "saved over 1 $/MWh. The spread is the realised to price less the from price."
    )
    rows = []
    for i, name in enumerate(result.interfaces):
        for policy, outcome in result.policies.items():
            spreads = np.quantile(outcome.prices[:, i, 1] - outcome.prices[:, i, 0], [0.05, 0.5, 0.95])
            shares = (f"{faults[:, i].mean():.1%}" for faults in (outcome.dear_to_cheap, outcome.under_used))
            rows.append([name, policy, number(outcome.flows[:, i].mean(), 1), *shares, *map(number, spreads)])
    spreads_at = [f"Spread, {point} ($/MWh)" for point in ("5%", "median", "95%")]
    page.table(["Interface", "Policy", "Mean flow (MW)", "Dear-to-cheap", "Under-used", *spreads_at], rows, texts=2)


def _interval(saving: dict[str, float | None]) -> str:
    low, high = saving["low"], saving["high"]
    return "unknown" if low is None or high is None else f"{number(low, 0)} to {number(high, 0)}"
