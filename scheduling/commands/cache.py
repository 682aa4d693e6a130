"""The commands on caches: precompute, inspect and verify."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from scheduling.caches.inspection import AreaSummary, inspect_cache
from scheduling.caches.precompute import SEARCHES, Search, precompute
from scheduling.caches.verification import verify_cache
from scheduling.commands import common
from scheduling.commands.common import FILE, STUDY_HELP, Command
from scheduling.commands.display import print_table, progress_bar
from scheduling.commands.flows import flows_option, read_flows
from scheduling.commands.studies import load_study, study_argument
from scheduling.engine.workers import cluster
from scheduling.errors import SolveError

_DEFAULT = Search()
_NAMED = 6  # things of one kind, before "and N more"


@click.command("precompute", cls=Command, epilog=STUDY_HELP, context_settings={"show_default": True})
@study_argument
@click.option("-o", "--output", type=FILE, required=True, help="The cache to write, or bring up to date.")
@click.option("--search", "method", type=click.Choice(SEARCHES), default="auto", help="auto chooses for each area.")
@click.option("--scenarios", type=FILE, help="Guide the search by these, not by the study's forecast.")
@flows_option("--around", "Guided: the flows to search round.  [default: the optimum]")
@click.option("--radius", default=_DEFAULT.radius, help="Guided: MW on either side of each flow.")
@click.option("--coverage", default=_DEFAULT.coverage, help="Guided: the chance of a hit to reach.")
@click.option("--confidence", default=_DEFAULT.confidence, help="Guided: the confidence in that chance.")
@click.option("--max-regions", default=_DEFAULT.max_regions, help="Budget for each area.")
@click.option("--max-seconds", default=_DEFAULT.max_seconds, help="Budget for each area.")
@click.option("--seed", default=_DEFAULT.seed, help="Seed of the guided search.")
@common.cluster_options
@common.json_option
def precompute_regions(
    study: str,
    output: Path,
    scenarios: Path | None,
    around: str | None,
    workers: int | None,
    dask: str | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Find each area's critical regions and store them in HDF5."""
    search, loaded = Search(**settings), load_study(study)
    common.check_outputs(loaded, "output")
    centre, begun = None if around is None else read_flows(loaded, around), set()
    with cluster(workers, dask) as mapper, progress_bar("Preparing", foresee=False) as bar:

        def show(area: str, regions: int) -> None:
            begun.add(area)
            bar(len(begun) - 1, len(loaded.areas), f"Area {area}: {regions:,} regions")

        found = precompute(loaded, output, search, scenarios=scenarios, around=centre, mapper=mapper, progress=show)
        bar(len(found), len(found), "Areas")
    if as_json:
        common.print_json({"areas": [area.to_dict() for area in found]})
    else:
        _print_areas(found, ["kept" if area.kept else f"{area.seconds:.1f} s" for area in found])


@click.command(cls=Command)
@click.argument("cache", type=FILE)
@click.option("--top", type=click.IntRange(min=0), default=3, show_default=True, help="Regions to describe per area.")
@common.json_option
def inspect(cache: Path, top: int, as_json: bool) -> None:
    """Show what a cache holds, and what binds in its likeliest regions."""
    found = inspect_cache(cache, top)
    if as_json:
        common.print_json({"areas": [area.to_dict() for area in found]})
        return
    _print_areas(found)
    if any(region["share"] is not None for area in found for region in area.likeliest):
        click.echo("\nThe search's points spread evenly over a range of flows, so shares are not a schedule's chances.")
    for area in found:
        for rank, region in enumerate(area.likeliest, 1):
            share = "" if region["share"] is None else f" ({region['share']:.1%} of the search's points)"
            click.echo(f"\nArea {area.area}, region {rank}{share}")
            for kind, names in region.items():
                if kind != "share" and names:
                    more = f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)
                    click.echo(f"  {kind.replace('_', ' '):<17} {', '.join(names[:_NAMED])}{more}")


@click.command(cls=Command, epilog=STUDY_HELP)
@study_argument
@click.option("--cache", type=FILE, required=True, help="The cache to check.")
@click.option("--points", default=200, show_default=True, help="Random points for each area.")
@click.option("--seed", default=0, show_default=True)
@common.json_option
def verify(study: str, cache: Path, points: int, seed: int, as_json: bool) -> None:
    """Check a cache against an independent solver."""
    found = verify_cache(load_study(study), cache, points, seed)
    wrong = [area.area for area in found if not area.agrees]
    if as_json:
        common.print_json({"agrees": not wrong, "areas": [area.to_dict() for area in found]})
    else:
        print_table(
            [
                "Area",
                "Verdict",
                "Points",
                "In stored regions",
                "Price error ($/MWh)",
                "Cost error (relative)",
            ],
            [
                [
                    a.area,
                    "agrees" if a.agrees else "DIFFERS",
                    f"{a.points:,}",
                    f"{a.in_regions:,}",
                    f"{a.price_error:.1e}",
                    f"{a.cost_error:.1e}",
                ]
                for a in found
            ],
            left=2,
        )
    if wrong:
        raise SolveError(f"{cache} differs from Clarabel in area {', '.join(wrong)}: delete it and precompute again")


def _print_areas(areas: Sequence[AreaSummary], times: Sequence[str] = ()) -> None:
    rows = [
        [
            area.area,
            area.search,
            "complete" if area.complete else f"incomplete: {area.status}",
            _coverage(area),
            f"{area.regions:,}",
            f"{area.parameters}",
            f"{area.bytes / 1e3:,.0f}",
            *times[number : number + 1],
        ]
        for number, area in enumerate(areas)
    ]
    headers = ["Area", "Search", "Partition", "Coverage", "Regions", "Parameters", "Size (kB)"]
    print_table(headers + ["Time"] * bool(times), rows, left=4)


def _coverage(area: AreaSummary) -> str:
    if area.complete or area.coverage is None:
        return "whole box" if area.complete else "not measured"
    return f">= {int(area.coverage * 1e4) / 1e4:.2%} ({area.confidence:.0%} confidence)"
