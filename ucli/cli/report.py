from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ucli.cli import shared

if TYPE_CHECKING:
    from ucli.report.view import View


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
@click.option("--compare", type=click.IntRange(1), metavar="RUN", help="What changes from this run to that one.")
@click.option("--runs", is_flag=True, help="List the runs in the database.")
@shared.json_option
@click.option("--csv", type=shared.FILE, metavar="DIR", help="Write tidy tables into this folder.")
@click.option("--xlsx", type=shared.FILE, metavar="FILE", help="Write the same tables as one workbook.")
@click.option("--html", type=shared.FILE, metavar="FILE", help="Write one self-contained page to explore.")
@click.option(
    "--case", type=(str, shared.FILE), metavar="PERIOD FILE", help="Write a period as a solved MATPOWER case."
)
@click.option("--go3", type=shared.FILE, metavar="FILE", help="Write the solution file of a GO3 problem.")
@shared.workers_option
@shared.database_option
def report(run: int | None, runs: bool, as_json: bool, workers: int | None, db: Path, **options: Any) -> None:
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
    from ucli.report.files import refuse_overwriting
    from ucli.report.topics import listings
    from ucli.report.view import load_view

    wanted = {name: value for name, value in options.items() if value}
    if runs and not as_json:
        listings.print_runs(db)
        if not wanted:
            return
    view = load_view(db, run)
    other = load_view(db, wanted["compare"]) if "compare" in wanted else None
    for target in (options["html"], options["xlsx"], options["go3"], options["case"] and options["case"][1]):
        refuse_overwriting(target, view.kept_files)
    if run is None:
        _note_later_check(view)
    if view.is_partial and wanted:
        click.echo(f"note: run {view.run.id} is unfinished, so this is of {view.done} only", err=True)
    if as_json:
        data = _json(view, other, wanted, workers)
        shared.print_json(data | {"runs": listings.run_records(db)} if runs else data)
    else:
        _print(view, other, wanted, workers)
    _export(view, wanted, workers)


def _note_later_check(view: "View") -> None:
    from ucli.report.terminal import command
    from ucli.report.view import load_runs

    if (latest := load_runs(view.db)[-1].id) != view.run.id:
        later = command(f"report {latest}", view.db)
        click.echo(f"note: this is run {view.run.id}, the latest solve; `{later}` is the check since", err=True)


def _json(view: "View", other: "View | None", wanted: dict[str, Any], workers: int | None) -> dict[str, Any]:
    from ucli.report.screens import comparison
    from ucli.report.sheets import records_by_name
    from ucli.report.topics import congestion, earnings, gap, prices, security

    data = view.result.to_json()
    if "gap" in wanted:
        data["history"] = [vars(step) | {"gap": step.gap} for step in view.iterations]
        data["gap_parts"] = gap.parts_sheet(view).records()
    if "schedules" in wanted:
        data["schedules"] = [vars(schedule) for schedule in view.schedules]
    if "prices" in wanted:
        data["price_parts"] = prices.parts_by_row(view) if view.best else None
    if "congestion" in wanted:
        data["congestion"] = records_by_name(congestion.sheets(view)) if view.best else None
    if "earnings" in wanted:
        data["earnings"] = records_by_name(earnings.sheets(view)) if view.best else None
    if "security" in wanted:
        data["security"] = records_by_name(security.sheets(view, workers)) or None
    if other:
        data["comparison"] = {"run": other.run.id, "dc_cost": other.result.dc_cost, "response": other.result.response}
        data["comparison"] |= records_by_name(comparison.sheets(view, other))
    return data


def _print(view: "View", other: "View | None", wanted: dict[str, Any], workers: int | None) -> None:
    from ucli.report.screens import comparison, summary, unit
    from ucli.report.topics import congestion, earnings, listings, prices, security

    if not wanted:
        summary.print_summary(view)
    screens: dict[str, Callable[[View], None]] = {
        "gap": listings.print_gap,
        "schedules": listings.print_schedules,
        "prices": prices.print_prices,
        "congestion": congestion.print_congestion,
        "earnings": earnings.print_earnings,
        "security": lambda view: security.print_security(view, workers),
        "unit": lambda view: unit.print_unit(view, wanted["unit"], workers),
        "compare": lambda view: comparison.print_comparison(view, other or view),
    }
    for number, name in enumerate(name for name in screens if name in wanted):
        if number:
            click.echo()
        screens[name](view)


def _export(view: "View", wanted: dict[str, Any], workers: int | None) -> None:
    from ucli.report.exports import go3_solution, solved_case, tables
    from ucli.report.page import document

    def wrote(what: object) -> None:
        click.echo(f"wrote {what}, of run {view.run.id}", err=True)

    if folder := wanted.get("csv"):
        wrote(f"{', '.join(tables.write_tables(view, folder, workers))} in {folder}")
    for name, write in (("xlsx", tables.write_xlsx), ("html", document.write_page)):
        if path := wanted.get(name):
            write(view, path, workers)
            wrote(path)
    if path := wanted.get("go3"):
        go3_solution.write_solution(view, path)
        wrote(path)
    if "case" in wanted:
        solved_case.write_case(view, *wanted["case"])
        wrote(wanted["case"][1])
