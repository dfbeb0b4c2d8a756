from pathlib import Path

import click

from ucli.cli import shared


@click.command(short_help="Show a run, or export it.")
@click.argument("run", type=click.IntRange(1), required=False)
@click.option("--gap", is_flag=True, help="Cost, proven bound and gap, over time and per schedule.")
@click.option("--schedules", is_flag=True, help="Every tested schedule, with its verdict.")
@click.option("--prices", is_flag=True, help="Real and reactive prices by period.")
@click.option(
    "--unit", metavar="N", help="One unit, by gen row or name: when it runs, what it earns, and what if it is off."
)
@click.option("--security", is_flag=True, help="The contingencies that bind or are unsecured, and the units they need.")
@click.option("--runs", is_flag=True, help="List the runs in the database.")
@shared.json_option
@click.option("--csv", type=shared.FILE, metavar="DIR", help="Write tidy tables into this folder.")
@click.option("--html", type=shared.FILE, metavar="FILE", help="Write one self-contained page with charts.")
@shared.workers_option
@shared.database_option
def report(
    run: int | None,
    gap: bool,
    schedules: bool,
    prices: bool,
    unit: str | None,
    security: bool,
    runs: bool,
    as_json: bool,
    csv: Path | None,
    html: Path | None,
    workers: int | None,
    db: Path,
) -> None:
    """Summarise RUN, by default the latest. This also works while it is running.

    With --json, --gap adds the key "history", --schedules the key "schedules", and --runs the key "runs".

    \b
    Example:
      ucli report --gap
      ucli report 2 --unit 4
      ucli report --html day.html --csv tables
    """
    if as_json and unit:
        raise click.UsageError("--unit has no JSON form")
    from ucli.report import listings
    from ucli.report.view import load_runs, load_view

    if runs and not as_json:
        listings.print_runs(db)
        if not (gap or schedules or prices or security or unit or csv or html):
            return
    view = load_view(db, run)
    shared.refuse_overwriting(html, db, *view.study.paths)
    if as_json:
        shared.print_json(listings.as_json(view, gap, schedules, load_runs(db) if runs else None))
    for wanted, show in (
        (gap, listings.print_gap),
        (schedules, listings.print_schedules),
        (prices, listings.print_prices),
    ):
        if wanted and not as_json:
            show(view)
    if security and not as_json:
        from ucli.report.security import print_security

        print_security(view, workers)
    if unit:
        from ucli.report.unit import print_unit

        print_unit(view, unit, workers)
    if csv:
        from ucli.report.files import write_tables

        click.echo(f"wrote {', '.join(write_tables(view, csv))} in {csv}", err=True)
    if html:
        from ucli.report.page import write_page

        write_page(view, html, workers)
        click.echo(f"wrote {html}", err=True)
    if not (gap or schedules or prices or security or unit or as_json or csv or html):
        from ucli.report.summary import print_summary

        print_summary(view)
