"""The command that writes a first study."""

from pathlib import Path

import click

from scheduling.api.template import draft_study
from scheduling.commands.common import FILE, Command, check_outputs
from scheduling.errors import InputError


@click.command(cls=Command)
@click.argument("case")
@click.option("-o", "--output", type=FILE, default="study.toml", show_default=True, help="The study to write.")
@click.option("--areas", type=FILE, help="A table with the columns 'bus' and 'area'.")
@click.option("--zones", is_flag=True, help="Take the case's zones as the areas.")
@click.option("--costs", type=FILE, help="The cost table of a PSS/E .raw case.")
@click.option("--force", is_flag=True, help="Replace the study if it exists.")
def init(case: str, output: Path, areas: Path | None, zones: bool, costs: Path | None, force: bool) -> None:
    """Write a commented study for a case, ready to run.

    CASE is a .m, .mat, pandapower .json or PSS/E .raw file, or a name such as pypower:case30,
    matpower:case_ACTIVSg2000 or pglib:case73_ieee_rts.
    """
    check_outputs(None, "output")
    if output.exists() and not force:
        raise InputError(f"{output} exists: choose another name with -o, or replace it with --force")
    text = draft_study(case, output.parent, areas=areas, zones=zones, costs=costs)
    try:
        output.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{output}: {error.strerror}") from error
    click.echo(f"Wrote {output}. Its forecast is a placeholder. Next: tieline schedule {output}")
