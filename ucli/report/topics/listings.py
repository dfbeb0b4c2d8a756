"""The tables of `ucli report`."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from ucli.methods.base import INTERRUPTED, LIMIT
from ucli.report.sheets import Column, Sheet, print_sheets
from ucli.report.terminal import command, console, counted, duration, money, percent, print_lines, print_table, thinned
from ucli.report.topics import gap
from ucli.report.topics.next_step import next_step
from ucli.report.view import (
    View,
    file_names,
    load_runs,
    load_view,
    runs_with_caveats,
    runs_with_contingencies,
    shown_status,
)
from ucli.store.database import open_database
from ucli.store.reading import Reader
from ucli.store.records import relative_gap

_HISTORY_ROWS, _CHEAPEST_ROWS = 20, 10
ESTIMATE_NAMES = {"lagrangian": "the dual value", "hybrid": "the LP with local AC cuts", "dc": "the DC cost"}


def windows_sheet(view: View) -> Sheet:
    figures = (
        Column("last_period", "keeps to", str),
        Column("kept_cost", "kept cost $", money),
        Column("solved_to", "solves to", str),
        Column("cost", "cost $", money),
        Column("lower_bound", "bound $", money),
        Column("gap", "gap", percent),
    )
    rows = [(*view.when(own.first_period - 1), *_fields(own, figures)) for own in view.windows]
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
        Column("period", "period", str),
        Column("reason", "reason"),
    )
    rows = [_fields(schedule, columns) for schedule in view.schedules]
    remark = f"{view.title} has tested no schedule."
    if view.run.options.window:
        remark = f"{view.title} gets its one schedule when all windows are solved."
    return Sheet("schedules", f"{view.title}: tested schedules", columns, rows, "" if rows else remark)


def _fields(record: object, columns: Sequence[Column]) -> list[Any]:
    return [getattr(record, column.key) for column in columns]


def print_gap(view: View) -> None:
    if view.run.options.window:
        print_sheets([windows_sheet(view)])
    else:
        _print_history(view)
        _print_cheapest(view)
        aim = view.objective
        cost, bound = aim.money(view.result.cost), aim.money(view.result.lower_bound)
        console().print(f"\nBest {aim.name} {cost}, {aim.bound} {bound}, gap {percent(view.result.gap)}")
        print_sheets([gap.parts_sheet(view)])
    print_caveats(view)


def _print_history(view: View) -> None:
    """The first step, the last, and some of those that changed the cost or the bound."""
    steps, aim = view.iterations, view.objective
    news = [
        step
        for before, step in zip([None, *steps], steps)
        if not before or step is steps[-1] or (step.cost, step.lower_bound) != (before.cost, before.lower_bound)
    ]
    shown = thinned(news, _HISTORY_ROWS)
    rows = [
        (
            s.number,
            f"{s.seconds:.1f}",
            aim.money(s.cost),
            aim.money(s.lower_bound),
            percent(s.gap),
            aim.money(s.estimate),
        )
        for s in shown
    ]
    header = ("iteration", "seconds", f"best {aim.name} $", f"{aim.bound} $", "gap", "estimate $")
    print_table(f"{view.title}: {aim.name} and proven bound over time", header, rows)
    if any(step.estimate is not None for step in shown):
        console().print(f"The estimate is {ESTIMATE_NAMES[view.run.method]}, and is not a bound.", style="dim")


def _print_cheapest(view: View) -> None:
    feasible = sorted((s for s in view.schedules if s.cost is not None), key=lambda schedule: schedule.cost or 0)
    if not feasible:
        return
    title = counted(len(feasible), "feasible schedule")
    if len(feasible) > _CHEAPEST_ROWS:
        title = f"The {_CHEAPEST_ROWS} {view.objective.best} of {title}"
    rows = [(s.id, s.iteration, view.objective.money(s.cost), percent(s.gap)) for s in feasible[:_CHEAPEST_ROWS]]
    console().print()
    print_table(title, ("schedule", "iteration", f"{view.objective.name} $", "gap"), rows)


def print_schedules(view: View) -> None:
    print_sheets([schedules_sheet(view)])
    print_caveats(view)


def print_caveats(view: View) -> None:
    """They end a screen, with the next step."""
    lines = view.notes | {"Next": str(next_step(view))}
    if any(lines.values()):
        console().print()
    print_lines(lines)


def print_runs(db: Path) -> None:
    runs = load_runs(db)
    files = file_names(db)
    with open_database(db) as database:
        statuses = {run.id: shown_status(run, Reader(database).windows(run.id)) for run in runs}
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
    with_caveats = runs_with_caveats(db)
    for view in (load_view(db, run.id) for run in runs if run.id in with_caveats or run.method == "dc"):
        if view.notes:
            console().print(f"\n{view.title}", style="bold")
            print_lines(view.notes)


def run_records(db: Path) -> list[dict[str, Any]]:
    keys = ("id", "case", "method", "status", "reason", "cost", "lower_bound", "seconds", "started_at", "label")
    runs = load_runs(db)
    files = file_names(db)
    secured = runs_with_contingencies(db)
    results = {run.id: load_view(db, run.id).result for run in runs if run.id in secured or run.method == "dc"}
    return [
        {key: getattr(run, key) for key in keys}
        | {"files": files[run.id]}
        | {key: getattr(results.get(run.id), key, None) for key in ("contingency_counts", "response", "dc_cost")}
        for run in runs
    ]
