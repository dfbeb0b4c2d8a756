"""The tables of `ucli report`."""

from pathlib import Path
from typing import Any

from ucli.report.terminal import console, counted, duration, money, percent, print_table, thinned
from ucli.report.view import View, load_runs, load_view, shown_status, unsecured_pairs
from ucli.store.records import RunRecord, relative_gap

_HISTORY_ROWS, _CHEAPEST_ROWS = 20, 10
ESTIMATE_NAMES = {"lagrangian": "the dual value", "hybrid": "the LP with local AC cuts", "dc": "the DC cost"}


def _print_windows(view: View) -> None:
    rows = [
        (
            number,
            f"{own.first_period}-{own.last_period}",
            money(own.kept_cost),
            own.solved_to,
            money(own.cost),
            money(own.lower_bound),
            percent(own.gap),
            f"{own.seconds:.1f}",
        )
        for number, own in enumerate(view.windows, 1)
    ]
    header = ("window", "keeps", "kept cost $", "solved to", "cost $", "lower bound $", "gap", "seconds")
    print_table(f"Run {view.run.id}: each window's gap", header, rows)
    console().print("A window's bound holds from the state at which it began. They are no bound on the whole horizon.")
    _print_caveats(view)


def print_gap(view: View) -> None:
    if view.run.options.window:
        _print_windows(view)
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
    print_table(f"Run {view.run.id}: cost and proven bound over time", header, rows)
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
    _print_caveats(view)


def print_schedules(view: View) -> None:
    rows = [(s.id, s.iteration, s.label, money(s.cost), percent(s.gap), s.period, s.reason) for s in view.schedules]
    header = ("id", "iter.", "verdict", "cost $", "gap", "period", "reason")
    print_table(f"Run {view.run.id}: tested schedules", header, rows, left=("verdict", "reason"))
    _print_caveats(view, "In the best schedule, at")


def print_prices(view: View) -> None:
    number, dispatch = view.problem.network.buses.number, view.dispatch
    rows = [
        (
            t + 1,
            f"{view.problem.total_load_mw[t]:,.0f}",
            f"{mean:z.2f}",
            *(cell for bus in (p.argmin(), p.argmax()) for cell in (f"{p[bus]:z.2f}", number[bus])),
            f"{q[abs(q).argmax()]:z.3f}",
            number[abs(q).argmax()],
        )
        for t, (mean, p, q) in enumerate(zip(view.mean_price(), dispatch.price_p.T, dispatch.price_q.T))
    ]
    header = ("period", "load MW", "mean P", "lowest P", "bus", "highest P", "bus", "largest Q", "bus")
    print_table(f"Run {view.run.id}: prices in $/MWh and $/MVArh; --csv has every bus", header, rows)
    if view.price_caveat:
        console().print(view.price_caveat)
    if view.problem.spinning and dispatch.spin_price is not None:
        names = view.problem.spinning.name
        by_period = [(t, *(f"{price:z.2f}" for price in own)) for t, own in enumerate(dispatch.spin_price.T, 1)]
        console().print()
        print_table("Clearing prices of spinning reserve, in $/MWh", ("period", *names), by_period)
    _print_caveats(view)


def _print_caveats(view: View, opening: str = "At") -> None:
    if view.shedding:
        console().print(f"{opening} $ {money(view.problem.shed_price)} per MWh, {view.shedding}.", soft_wrap=True)
    if view.security:
        console().print(f"The best schedule is {view.security}.", soft_wrap=True)


def print_runs(db: Path) -> None:
    runs = load_runs(db)
    rows = [
        (
            run.id,
            run.case,
            run.method,
            shown_status(run),
            money(run.cost),
            percent(relative_gap(run.cost, run.lower_bound)),
            duration(run.seconds),
        )
        for run in runs
    ]
    print_table(
        "Runs", ("run", "case", "method", "status", "cost $", "gap", "time"), rows, left=("case", "method", "status")
    )
    for run, unsecured in zip(runs, unsecured_pairs(db, runs)):
        if run.shed_price is not None and (shedding := load_view(db, run.id).shedding):
            console().print(f"In run {run.id}, at $ {money(run.shed_price)} per MWh, {shedding}.", soft_wrap=True)
        if unsecured:
            console().print(f"Run {run.id} leaves {counted(unsecured, 'pair')} of period and contingency unsecured.")


def as_json(view: View, history: bool, schedules: bool, runs: list[RunRecord] | None) -> dict[str, Any]:
    data = view.result.to_json()
    if history:
        data["history"] = [vars(step) | {"gap": step.gap} for step in view.iterations]
    if schedules:
        data["schedules"] = [vars(schedule) for schedule in view.schedules]
    if runs is not None:
        keys = ("id", "case", "method", "status", "reason", "cost", "lower_bound", "seconds", "started_at")
        data["runs"] = [{key: getattr(run, key) for key in keys} for run in runs]
    return data
