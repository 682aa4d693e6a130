"""The results of docs/backtest.md, as its tables: `python -m benchmarks.rts_gmlc year`, `weeks` or `leads`.

TIELINE_RTS_GMLC names the folder of the data.
"""

import argparse
import os
import sys
import tomllib
from collections.abc import Iterable, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

from scheduling import Backtest, Study, backtest
from scheduling.backtesting import ALL_POLICIES
from scheduling.backtesting.results import error_of_sum
from scheduling.studies.study import built_in_path

SERIES = {"forecast": "DAY_AHEAD_wind.csv", "actual": "REAL_TIME_wind.csv", "load": "DAY_AHEAD_regional_Load.csv"}
AVAILABLE = ("DAY_AHEAD_pv.csv", "DAY_AHEAD_rtpv.csv", "DAY_AHEAD_hydro.csv")
LEADS = (15, 30, 60, 120, 240, 480, 1440)  # minutes

_INTERFACES = [{"from": 1, "to": 2}, {"from": 1, "to": 3}, {"from": 2, "to": 3}]
_HVDC = {"name": "hvdc", "from": 1, "to": 3, "hvdc": 1}


def data() -> Path:
    if "TIELINE_RTS_GMLC" not in os.environ:
        sys.exit("set TIELINE_RTS_GMLC to the folder of RTS-GMLC's data: see docs/backtest.md")
    return Path(os.environ["TIELINE_RTS_GMLC"]).resolve()


def run(*, committed: bool, **options: Any) -> Backtest:
    """With real solar and hydro and the HVDC line; and if `committed`, NREL's two weeks with the units' minimums."""
    folder, tables = data(), tomllib.loads(built_in_path("rts-gmlc").read_text())
    tables["network"] = {"case": str(folder / "RTS_GMLC.m"), "relax_minimums": not committed}
    tables["interface"] = [*_INTERFACES, _HVDC]
    files: dict[str, Any] = {role: folder / name for role, name in SERIES.items()}
    if committed:
        files |= {
            "commitment": folder / "PLEXOS_DA_solution_commitment.csv",
            "start": "2020-07-05",
            "end": "2020-07-18",
        }
    result = backtest(Study(tables), available=[folder / name for name in AVAILABLE], **files | options)
    if result.unconverged:
        sys.exit(f"{result.unconverged} schedules stopped short of their optimum")
    return result


def year() -> None:
    describe(run(committed=False))
    print("With short-lead scenarios, an hour ahead:\n")
    options = {"scenario_method": "short-lead", "lead": timedelta(hours=1), "policies": ["ce", "stochastic"]}
    describe(run(committed=False, start="2020-01-02T01:00", **options))


def weeks() -> None:
    describe(run(committed=True, policies=ALL_POLICIES))


def leads() -> None:
    options = {"committed": True, "interval": timedelta(minutes=15), "scenario_method": "short-lead"}
    perfect, rows, shortest = run(policies=["perfect"], samples=1, **options).policies["perfect"], [], None
    for minutes in LEADS:
        result = run(policies=["ce", "stochastic"], lead=timedelta(minutes=minutes), **options)
        ce, stochastic = (outcome.cost * result.hours for outcome in result.policies.values())
        shortest = stochastic if shortest is None else shortest
        scores, delay = result.to_dict()["scores"]["short-lead"], stochastic - shortest
        rows.append([f"{minutes} min" if minutes < 60 else f"{minutes // 60} h", _thousands(ce.sum())])
        rows[-1] += [_thousands(stochastic.sum()), _with_interval(result.saving("stochastic"))]
        total, error = delay.sum(), error_of_sum(delay, result.hours)
        rows[-1] += [_with_interval({"total": total, "high": total + error})]
        rows[-1] += [f"{scores['crps_mw']:.1f}", f"{scores['coverage_90']:.0%}"]
    print(f"{len(perfect.cost):,} intervals. perfect costs {_thousands(perfect.cost.sum() / 4)} k$.\n")
    costs = ["`ce` (k$)", "`stochastic` (k$)", "Saving over `ce` (k$)", "`stochastic` above its cost at 15 min (k$)"]
    _table(["Lead", *costs, "CRPS (MW)", "In the central 90%"], rows)


def describe(result: Backtest) -> None:
    summary = result.to_dict()
    print(f"{summary['intervals']:,} intervals, from {summary['first']} to {summary['last']}\n")
    costs, gains = [], []
    for name, own in summary["policies"].items():
        costs.append([f"`{name}`", _thousands(own["realised_cost"]), _with_interval(own["saving_over_ce"])])
        costs[-1] += [_thousands(own["redispatch_cost"]), _with_interval(own["redispatch_saving_over_ce"])]
        energies = own["physical_overload_mwh"], own["relief_mwh"]["curtailment"], own["relief_mwh"]["shortage"]
        costs[-1] += [f"{mwh:,.0f}" for mwh in energies]
        gains.append([f"`{name}`", *(_with_interval(area["gain"]) for area in own["areas"].values())])
    joint = _thousands(summary["joint_cost"]), _with_interval(summary["joint_saving_over_ce"])
    costs.append(["`joint`", "", "", *joint, "", "", ""])
    money = ["Realised (k$)", "Saving over `ce` (k$)", "After redispatch (k$)", "Saving over `ce` (k$)"]
    _table(["Policy", *money, "Overload (MWh)", "Curtailment (MWh)", "Shortage (MWh)"], costs)
    _table(["Gain from trade (k$)", *(f"Area {area}" for area in result.areas)], [row for row in gains if any(row[1:])])
    scores = (
        [f"`{method}`", f"{crps:.1f}", f"{total:.1f}", *(f"{share:.0%}" * (method != "forecast") for share in shares)]
        for method, (crps, total, *shares) in ((method, own.values()) for method, own in summary["scores"].items())
    )
    _table(["Scenarios", "CRPS (MW)", "CRPS of the total (MW)", "In the central 50%", "In the central 90%"], scores)


def _thousands(dollars: float) -> str:
    return f"{dollars / 1e3:z,.0f}"


def _with_interval(amount: dict[str, Any]) -> str:
    error = amount["high"] - amount["total"]
    return f"{_thousands(amount['total'])} ± {_thousands(error)}" if error else ""


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    first, *others = ("| " + " | ".join(cells) + " |" for cells in (header, *rows))
    print(first, "|---" * len(header) + "|", *others, sep="\n", end="\n\n", flush=True)


def main() -> None:
    parser, parts = argparse.ArgumentParser(description=__doc__), {"year": year, "weeks": weeks, "leads": leads}
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()


if __name__ == "__main__":
    main()
