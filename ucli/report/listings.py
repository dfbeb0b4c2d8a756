"""The tables of `ucli report`."""

from datetime import datetime
from pathlib import Path
from typing import Any

from ucli.report import comparison, gap
from ucli.report.sheets import Column, Sheet, print_sheets
from ucli.report.terminal import console, counted, duration, money, percent, print_table, thinned
from ucli.report.view import View, file_names, load_runs, load_view, shown_status, unsecured_pairs
from ucli.store.records import RunRecord, relative_gap

_HISTORY_ROWS, _CHEAPEST_ROWS = 20, 10
ESTIMATE_NAMES = {"lagrangian": "the dual value", "hybrid": "the LP with local AC cuts", "dc": "the DC cost"}


def windows_sheet(view: View) -> Sheet:
    columns = [Column(name, name, str if name == "period" else None) for name in view.when_header]
    columns += [Column("last_period", "keeps to", str), Column("kept_cost", "kept cost $", money)]
    columns += [Column("solved_to", "solves to", str), Column("cost", "cost $", money)]
    columns += [Column("lower_bound", "bound $", money), Column("gap", "gap", percent)]
    rows = [
        (
            *view.when(own.first_period - 1),
            own.last_period,
            own.kept_cost,
            own.solved_to,
            own.cost,
            own.lower_bound,
            own.gap,
        )
        for own in view.windows
    ]
    remark = "A window's bound holds from the state at which it began. They are no bound on the whole horizon."
    return Sheet(
        "windows", f"{view.title}: each window's gap", columns, rows, remark if rows else "No window is done yet."
    )


def schedules_sheet(view: View) -> Sheet:
    columns = [Column("id", "id", str), Column("iteration", "iter.", str), Column("label", "verdict")]
    columns += [Column("cost", "cost $", money), Column("gap", "gap", percent)]
    columns += [Column("period", "period", str), Column("reason", "reason")]
    rows = [[getattr(schedule, column.key) for column in columns] for schedule in view.schedules]
    return Sheet(
        "schedules", f"{view.title}: tested schedules", columns, rows, "" if rows else "No schedule is tested yet."
    )


def print_gap(view: View) -> None:
    if view.run.options.window:
        print_sheets([windows_sheet(view)])
        _print_caveats(view)
        return
    steps, result = view.iterations, view.result
    news = [
        s
        for before, s in zip([None, *steps], steps)
        if not before or (s.cost, s.lower_bound) != (before.cost, before.lower_bound)
    ]
    shown = thinned(news + [step for step in steps[-1:] if step not in news], _HISTORY_ROWS)
    rows = [
        (s.number, f"{s.seconds:.1f}", money(s.cost), money(s.lower_bound), percent(s.gap), money(s.estimate))
        for s in shown
    ]
    header = ("iteration", "seconds", "best cost $", "lower bound $", "gap", "estimate $")
    print_table(f"{view.title}: cost and proven bound over time", header, rows)
    out = console()
    if any(step.estimate is not None for step in shown):
        out.print(f"The estimate is {ESTIMATE_NAMES[view.run.method]}, and is not a bound.", style="dim")
    feasible = sorted((s for s in view.schedules if s.cost is not None), key=lambda schedule: schedule.cost or 0)
    if feasible:
        out.print()
        title = f"The {min(len(feasible), _CHEAPEST_ROWS)} cheapest of {len(feasible)} feasible schedules"
        cheapest = [(s.id, s.iteration, money(s.cost), percent(s.gap)) for s in feasible[:_CHEAPEST_ROWS]]
        print_table(title, ("schedule", "iteration", "cost $", "gap"), cheapest)
    out.print(f"\nBest cost {money(result.cost)}, lower bound {money(result.lower_bound)}, gap {percent(result.gap)}")
    print_sheets([gap.parts_sheet(view)])
    _print_caveats(view)


def print_schedules(view: View) -> None:
    print_sheets([schedules_sheet(view)])
    _print_caveats(view, "In the best schedule, at")


def print_prices(view: View) -> None:
    number, dispatch = view.problem.network.buses.number, view.dispatch
    rows = [
        (
            *view.when(t),
            f"{view.problem.total_load_mw[t]:,.0f}",
            f"{mean:z.2f}",
            *(cell for bus in (p.argmin(), p.argmax()) for cell in (f"{p[bus]:z.2f}", number[bus])),
            f"{q[abs(q).argmax()]:z.3f}",
            number[abs(q).argmax()],
        )
        for t, (mean, p, q) in enumerate(zip(view.mean_price(), dispatch.price_p.T, dispatch.price_q.T))
    ]
    header = (*view.when_header, "load MW", "mean P", "lowest P", "bus", "highest P", "bus", "largest Q", "bus")
    print_table(f"{view.title}: prices in $/MWh and $/MVArh; --csv has every bus", header, rows)
    if view.price_caveat:
        console().print(view.price_caveat)
    if view.problem.spinning and dispatch.spin_price is not None:
        names = view.problem.spinning.name
        by_period = [
            (*view.when(t), *(f"{price:z.2f}" for price in own)) for t, own in enumerate(dispatch.spin_price.T)
        ]
        console().print()
        print_table("Clearing prices of spinning reserve, in $/MWh", (*view.when_header, *names), by_period)
    _print_caveats(view)


def _print_caveats(view: View, opening: str = "At") -> None:
    if view.shedding:
        console().print(f"{opening} $ {money(view.problem.shed_price)} per MWh, {view.shedding}.", soft_wrap=True)
    if view.security:
        console().print(f"The best schedule is {view.security}.", soft_wrap=True)


def print_runs(db: Path) -> None:
    runs = load_runs(db)
    files = file_names(db)
    header = ("run", "label", "method", "status", "cost $", "gap", "time", "started", "files")
    rows = [
        (
            *(run.id, run.label, run.method, shown_status(run)),
            *(money(run.cost), percent(relative_gap(run.cost, run.lower_bound)), duration(run.seconds)),
            f"{datetime.fromisoformat(run.started_at).astimezone():%Y-%m-%d %H:%M}",
            " ".join(Path(name).name for name in files[run.id]),
        )
        for run in runs
    ]
    print_table("Runs", header, rows, left=("label", "method", "status", "files"))
    for run, unsecured in zip(runs, unsecured_pairs(db, runs)):
        if run.shed_price is not None and (shedding := load_view(db, run.id).shedding):
            console().print(f"In run {run.id}, at $ {money(run.shed_price)} per MWh, {shedding}.", soft_wrap=True)
        if unsecured:
            console().print(f"Run {run.id} leaves {counted(unsecured, 'pair')} of period and contingency unsecured.")


def as_json(
    view: View, history: bool, schedules: bool, runs: list[RunRecord] | None, other: View | None
) -> dict[str, Any]:
    data = view.result.to_json()
    if history:
        data["history"] = [vars(step) | {"gap": step.gap} for step in view.iterations]
        data["gap_parts"] = gap.parts_sheet(view).records()
    if schedules:
        data["schedules"] = [vars(schedule) for schedule in view.schedules]
    if runs is not None:
        keys = ("id", "case", "method", "status", "reason", "cost", "lower_bound", "seconds", "started_at", "label")
        files = file_names(view.db)
        data["runs"] = [{key: getattr(run, key) for key in keys} | {"files": files[run.id]} for run in runs]
    if other:
        data["comparison"] = {"run": other.run.id} | {own.name: own.records() for own in comparison.sheets(view, other)}
    return data
