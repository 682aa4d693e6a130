"""The command for a past period."""

from datetime import timedelta
from pathlib import Path
from typing import Any

import click

from scheduling import backtesting
from scheduling.backtesting.checkpoints import discard
from scheduling.commands import common
from scheduling.commands.common import FILE, STUDY_HELP, Command
from scheduling.commands.display import number, print_table, progress_bar
from scheduling.commands.studies import load_study, study_argument
from scheduling.commands.table import series_option
from scheduling.engine.workers import cluster
from scheduling.errors import InputError, SolveError

_YEAR = 366 * 24 * 60  # minutes


@click.command(cls=Command, epilog=STUDY_HELP, context_settings={"show_default": True})
@study_argument
@series_option("--forecast", "A time series of each source's forecast.", required=True)
@series_option("--actual", "A time series of what each source really gave.", required=True)
@series_option("--load", "A time series of loads that are known in advance, by source or area.")
@click.option("--start", metavar="DATE", help="The first day, or time, to report.")
@click.option("--end", metavar="DATE", help="The last day to report, or the time at which to stop.")
@click.option("--timezone", metavar="NAME", help="The zone of times that have no offset, such as America/New_York.")
@click.option(
    "--interval", type=click.IntRange(1, _YEAR), help="Minutes per schedule.  [default: the coarsest table's]"
)
@click.option("--lead", type=click.IntRange(0, _YEAR), default=0, help="Minutes from scheduling to the interval.")
@click.option("--warm-up", default=24, help="Forecast errors to collect before the first schedule.")
@click.option("--cold-start", is_flag=True, help="Start aibis from the initial flows at --start, with no lead-in.")
@click.option("--samples", default=1_000, help="Scenarios for each interval.")
@click.option("--seed", default=0, help="Seed of those scenarios.")
@common.cache_options
@common.cluster_options
@click.option("-o", "--output", type=FILE, help="Also write a row per interval, as CSV or Parquet.")
@click.option(
    "--checkpoint",
    type=click.Path(file_okay=False, path_type=Path),
    help="A folder for finished blocks, from which a run resumes.  [default: beside the output, until it is written]",
)
@common.report_option
@common.json_option
def backtest(
    study: str,
    interval: int | None,
    lead: int,
    workers: int | None,
    dask: str | None,
    output: Path | None,
    checkpoint: Path | None,
    report: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Replay a past period under five scheduling policies, and compare what they cost."""
    if output and output.suffix.lower() not in {".csv", ".parquet"}:
        raise InputError(f"{output}: the name must end in .csv or .parquet")
    loaded, written = load_study(study), output or report
    common.check_outputs(loaded, "output", "report", "checkpoint", "cache")
    temporary = written.with_name(f"{written.name}.checkpoint") if written and not checkpoint else None
    with cluster(workers, dask) as mapper, progress_bar("Intervals") as progress:
        result = backtesting.backtest(
            loaded,
            interval=None if interval is None else timedelta(minutes=interval),
            lead=timedelta(minutes=lead),
            checkpoint=checkpoint or temporary,
            mapper=mapper,
            progress=progress,
            **settings,
        )
    if output:
        result.write(output)
    (common.print_json if as_json else print_summary)(result.to_dict())
    if report:
        from scheduling.reports import write_backtest_report

        write_backtest_report(report, loaded, result)
    if temporary:
        discard(temporary)
    if result.unconverged:
        raise SolveError(f"{result.unconverged:,} schedules stopped short of their optimum, and are in the totals")


def print_summary(summary: dict[str, Any]) -> None:
    click.echo(
        f"{summary['intervals']:,} intervals of {summary['hours']:g} h: {summary['first']} to {summary['last']}\n"
    )
    costs, reliefs = [], []
    for name, policy in summary["policies"].items():
        total, low, high = policy["saving_over_ce"].values()
        span = "" if low is None or name == "ce" else f"{number(low, 0)} to {number(high, 0)}"
        shares = (f"{policy[key]:.1%}" for key in ("dear_to_cheap_share", "under_used_share"))
        costs.append([name, number(policy["realised_cost"], 0), number(total, 0), span, *shares])
        reliefs.append([name, *(number(energy, 1) for energy in policy["relief_mwh"].values())])
    print_table(["Policy", "Cost ($)", "Saving over ce ($)", "95% interval", "Dear to cheap", "Under-used"], costs)
    click.echo()
    print_table(["Policy", *(f"{kind.capitalize()} (MWh)" for kind in policy["relief_mwh"])], reliefs)
