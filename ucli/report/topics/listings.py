"""These tables list a run's windows and schedules, and a database's runs."""

from datetime import datetime
from pathlib import Path
from typing import Any

from ucli.methods.base import INTERRUPTED, LIMIT
from ucli.report.sheets import Column, Sheet, cells_of, print_sheets
from ucli.report.terminal import command, console, duration, money, percent, print_lines, print_table
from ucli.report.topics.next_step import next_step
from ucli.report.topics.spread import SCENARIO
from ucli.report.view import View, load_view, reading, shown_status
from ucli.store.records import relative_gap


def windows_sheet(view: View) -> Sheet:
    figures = (
        Column("last_period", "keeps to", str),
        Column("kept_cost", "kept cost $", money),
        Column("solved_to", "solves to", str),
        Column("cost", "cost $", money),
        Column("lower_bound", "bound $", money),
        Column("gap", "gap", percent),
    )
    rows = [(*view.when(window.first_period - 1), *cells_of(window, figures)) for window in view.windows]
    remark = "A window's bound holds from the state at which it began. They are no bound on the whole horizon."
    if not rows:
        remark = f"{view.title} has no window done yet."
    return Sheet("windows", f"{view.title}: each window's gap", (*view.when_columns, *figures), rows, remark)


def schedules_sheet(view: View) -> Sheet:
    columns = (
        Column("id", "id", str),
        Column("iteration", "iter.", str),
        Column("label", "verdict"),
        Column("cost", f"{view.objective.name} $", view.objective.money),
        Column("gap", "gap", percent),
        *[SCENARIO] * bool(view.result.scenarios or view.scenario),
        Column("period", "period", str),
        Column("reason", "reason"),
    )
    rows = [cells_of(schedule, columns) for schedule in view.schedules]
    remark = f"{view.title} has tested no schedule."
    if view.run.options.window:
        remark = f"{view.title} gets its one schedule when all windows are solved."
    return Sheet("schedules", f"{view.title}: tested schedules", columns, rows, "" if rows else remark)


def print_schedules(view: View) -> None:
    print_sheets([schedules_sheet(view)])
    print_caveats(view)


def print_priced(view: View, headline: str, sheets: list[Sheet], most_rows: int | None = None) -> None:
    """Print a screen whose figures rest on the prices."""
    console().print(f"{view.title}: {headline}", style="bold")
    print_sheets(sheets, most_rows)
    if view.price_caveat:
        console().print(view.price_caveat)
    print_caveats(view)


def print_caveats(view: View) -> None:
    """End a screen with the caveats and the next step."""
    lines = view.notes | {"Next": str(next_step(view))}
    if any(lines.values()):
        console().print()
    print_lines(lines)


def print_runs(db: Path) -> None:
    with reading(db) as reader:
        runs, files, with_caveats = reader.runs(), reader.file_names(), reader.runs_with_caveats()
        statuses = {run.id: shown_status(run, reader.windows(run.id)) for run in runs}
    header = ("run", "label", "method", "status", "cost $", "gap", "time", "started", "files")
    rows = [
        (
            *(run.id, run.label, run.method, statuses[run.id]),
            *(money(run.cost), percent(relative_gap(run.cost, run.lower_bound)), duration(run.seconds)),
            f"{datetime.fromisoformat(run.started_at).astimezone():%Y-%m-%d %H:%M}",
            " ".join(Path(name).name for name in files[run.id]),
        )
        for run in runs
    ]
    print_table("Runs", header, rows, left=("label", "method", "status", "files"))
    if any(status in (INTERRUPTED, LIMIT) for status in statuses.values()):
        console().print(f"{command('resume RUN', db)} goes on with a run that is interrupted or at its limit.")
    for view in (load_view(db, run.id) for run in runs if run.id in with_caveats or run.method == "dc"):
        if view.notes:
            console().print(f"\n{view.title}", style="bold")
            print_lines(view.notes)


def run_records(db: Path) -> list[dict[str, Any]]:
    keys = ("id", "case", "method", "status", "reason", "cost", "lower_bound", "seconds", "started_at", "label")
    with reading(db) as reader:
        runs, files, secured = reader.runs(), reader.file_names(), reader.runs_with_contingencies()
    results = {run.id: load_view(db, run.id).result for run in runs if run.id in secured or run.method == "dc"}
    return [
        {key: getattr(run, key) for key in keys}
        | {"files": files[run.id]}
        | {key: getattr(results.get(run.id), key, None) for key in ("contingency_counts", "response", "dc_cost")}
        for run in runs
    ]
