from pathlib import Path
from typing import Any

import click

from ucli.cli import shared


@click.command(short_help="Show a run, or export it.")
@click.argument("run", type=click.IntRange(1), required=False)
@click.option("--gap", is_flag=True, help="Cost, proven bound and gap, over time and per schedule or window.")
@click.option("--schedules", is_flag=True, help="Every tested schedule, with its verdict.")
@click.option("--prices", is_flag=True, help="LMPs and their parts, and the prices of Q and reserve.")
@click.option("--congestion", is_flag=True, help="Interfaces and limits that bind, with shadow prices, and losses.")
@click.option("--earnings", is_flag=True, help="Energy, starts, cost, revenue and profit, by fuel and by unit.")
@click.option("--security", is_flag=True, help="The contingencies that bind or are unsecured, and the units they need.")
@click.option(
    "--unit", metavar="N", help="One unit, by gen row or name: when it runs, what it earns, and what if it is off."
)
@click.option("--scenario", metavar="NAME", help="Show or export this one of the run's scenarios.")
@click.option("--compare", type=click.IntRange(1), metavar="RUN", help="What changes from this run to that one.")
@click.option("--runs", is_flag=True, help="List the runs in the database.")
@shared.json_option
@shared.path("--csv", "Write tidy tables into this folder.", "DIR")
@shared.path("--xlsx", "Write the same tables as one workbook.")
@shared.path("--html", "Write one self-contained page to explore.")
@click.option(
    "--case", type=(str, shared.FILE), metavar="PERIOD FILE", help="Write a period as a solved MATPOWER case."
)
@shared.path("--go3", "Write the solution file of a GO3 problem.")
@shared.workers_option
@shared.database_option
def report(
    run: int | None, scenario: str | None, runs: bool, as_json: bool, workers: int | None, db: Path, **options: Any
) -> None:
    """Summarise RUN, by default the latest that solved a problem. This also works while it is running.

    With --json, --gap adds the keys "history" and "gap_parts", --prices adds "price_parts", and --compare adds
    "comparison". --schedules, --congestion, --earnings, --security and --runs each add the key of their own
    name.

    \b
    Example:
      ucli report --gap
      ucli report 2 --unit 4
      ucli report 1 --compare 2
      ucli report --html day.html --xlsx day.xlsx --case 18 peak.m
    """
    if as_json and options["unit"]:
        raise click.UsageError("--unit has no JSON form")
    from ucli.report import selection
    from ucli.report.files import refuse_overwriting
    from ucli.report.terminal import command
    from ucli.report.topics import listings
    from ucli.report.view import load_view, reading

    wanted = {name: value for name, value in options.items() if value}
    if runs and not as_json:
        listings.print_runs(db)
        if not wanted:
            return
    view = load_view(db, run)
    other = load_view(db, wanted["compare"]) if "compare" in wanted else None
    if scenario is not None:
        view, other = view.of_scenario(scenario), other.of_scenario(scenario) if other and other.scenarios else other
    for target in (options["html"], options["xlsx"], options["go3"], options["case"] and options["case"][1]):
        refuse_overwriting(target, view.kept_files)
    with reading(db) as reader:
        if run is None and (latest := reader.runs()[-1].id) != view.run.id:
            later = command(f"report {latest}", db)
            click.echo(f"note: this is run {view.run.id}, the latest solve; `{later}` is the check since", err=True)
    if view.is_partial and wanted:
        click.echo(f"note: run {view.run.id} is unfinished, so this is of {view.periods_done} only", err=True)
    if as_json:
        data = selection.json_of(view, other, wanted, workers)
        shared.print_json(data | {"runs": listings.run_records(db)} if runs else data)
    else:
        selection.print_screens(view, other, wanted, workers)
    for written in selection.write_files(view, wanted, workers):
        click.echo(f"wrote {written}, of run {view.run.id}", err=True)
