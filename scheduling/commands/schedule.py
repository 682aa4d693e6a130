"""The commands for one interval: schedule, prices and diagnose."""

from pathlib import Path

import click

from scheduling.commands import common
from scheduling.commands.common import STUDY_HELP, Command, FlowList
from scheduling.commands.display import number, print_quote, print_schedule, print_table

_study_options = common.options(
    click.argument("study"),
    common.cache_options,
    common.scenario_options,
    common.solver_option,
    common.json_option,
)
_flows_option = click.option("--flows", type=FlowList(), required=True, help="The flow on every interface.")


@click.command(cls=Command, epilog=STUDY_HELP)
@_study_options
@click.option(
    "--method",
    type=click.Choice(["auto", "sibis", "ce"]),
    default="auto",
    show_default=True,
    help="auto: the optimum. sibis: one interface at a time. ce: for the mean scenario.",
)
@common.restriction_options
@click.option("--sampling-error/--no-sampling-error", default=True, help="It takes eight smaller schedules.")
@common.report_option
def schedule(
    study: str,
    cache: Path | None,
    update_cache: bool,
    scenarios: Path | None,
    samples: int | None,
    seed: int | None,
    solver: str,
    as_json: bool,
    method: str,
    initial: dict[str, float] | None,
    hold: dict[str, float] | None,
    sampling_error: bool,
    report: Path | None,
) -> None:
    """Choose the interface flows with the least expected cost."""
    scheduler = common.open_scheduler(study, cache, update_cache, solver)
    common.check_outputs(scheduler.study, "report", "cache")
    table, weights = common.choose_scenarios(scheduler.study, scenarios, samples, seed)
    found = scheduler.schedule(table, method, weights=weights, initial=initial, hold=hold)
    if as_json:
        common.print_json(found.to_dict(sampling_error=sampling_error))
    else:
        print_schedule(found, found.sampling_error if sampling_error else None)
    if update_cache:
        scheduler.save_cache(cache)
    if report:
        from scheduling.reports import write_schedule_report

        write_schedule_report(report, scheduler, table, found, weights=weights, initial=initial, hold=hold)
    if method == "auto" and not found.converged:
        raise click.exceptions.Exit(common.NO_ANSWER)


@click.command(cls=Command, epilog=STUDY_HELP)
@_flows_option
@_study_options
def prices(
    flows: dict[str, float],
    study: str,
    cache: Path | None,
    update_cache: bool,
    scenarios: Path | None,
    samples: int | None,
    seed: int | None,
    solver: str,
    as_json: bool,
) -> None:
    """Give the expected prices and cost at given flows."""
    scheduler = common.open_scheduler(study, cache, update_cache, solver)
    table, weights = common.choose_scenarios(scheduler.study, scenarios, samples, seed)
    quote = scheduler.prices(table, flows, weights=weights)
    if as_json:
        common.print_json(quote.to_dict())
    else:
        print_quote(quote)
    if update_cache:
        scheduler.save_cache(cache)


@click.command(cls=Command, epilog=STUDY_HELP)
@_flows_option
@_study_options
@common.restriction_options
def diagnose(
    flows: dict[str, float],
    study: str,
    cache: Path | None,
    update_cache: bool,
    scenarios: Path | None,
    samples: int | None,
    seed: int | None,
    solver: str,
    as_json: bool,
    initial: dict[str, float] | None,
    hold: dict[str, float] | None,
) -> None:
    """Say what is wrong with given flows, and what it costs."""
    scheduler = common.open_scheduler(study, cache, update_cache, solver)
    table, weights = common.choose_scenarios(scheduler.study, scenarios, samples, seed)
    found = scheduler.diagnose(table, flows, weights=weights, initial=initial, hold=hold)
    if as_json:
        common.print_json(found.to_dict())
    else:
        print_table(
            [
                "Interface",
                "Verdict",
                "Flow (MW)",
                "Spread ($/MWh)",
                "Optimal flow (MW)",
                "Saving alone ($/h)",
            ],
            [
                [name, f.verdict, *map(number, (f.flow, f.spread, f.optimal_flow, f.saving_alone))]
                for name, f in found.interfaces.items()
            ],
            left=2,
        )
        click.echo(f"\nExpected cost  {number(found.expected_cost, 1)} $/h")
        click.echo(f"Above optimum  {number(found.excess_cost, 1)} $/h")
    if update_cache:
        scheduler.save_cache(cache)
