"""Two runs side by side. Units are matched by their row, and buses by their number."""

import numpy as np

from ucli.problem.arrays import period_text
from ucli.report import earnings
from ucli.report.differences import differences
from ucli.report.sheets import Column, Sheet, print_sheets
from ucli.report.terminal import amount, console, money
from ucli.report.view import View

_MOST_PRINTED = 15
_LEAST_PRICE_CHANGE = 0.005  # $/MWh


def sheets(first: View, second: View) -> list[Sheet]:
    rows = differences(first, second)
    columns = Column("what", "what"), *(Column(key, f"run {own.run.id}") for key, own in _keyed(first, second))
    inputs = Sheet(
        "input", "What differs in the input", columns, rows, "" if rows else "Input and options are the same."
    )
    if not (first.best and second.best):
        return [inputs]
    return [_costs(first, second), inputs, _units(first, second), _prices(first, second)]


def print_comparison(first: View, second: View) -> None:
    out = console()
    for view in (first, second):
        outcome = (
            f"$ {money(view.result.cost)}" if view.result.cost is not None else view.run.reason or "no schedule yet"
        )
        out.print(f"{view.title}, {view.run.case}: {outcome}", style="bold", soft_wrap=True)
        for caveat in filter(None, (view.shedding, view.security)):
            out.print(f"  {caveat}", soft_wrap=True)
    print_sheets(sheets(first, second), _MOST_PRINTED)


def _keyed(first: View, second: View) -> tuple[tuple[str, View], ...]:
    return ("first", first), ("second", second)


def _both(first: View, second: View, unit: str) -> list[Column]:
    shown = amount if unit == "MWh" else money
    sides = [Column(key, f"run {view.run.id} {unit}", shown) for key, view in _keyed(first, second)]
    return [*sides, Column("change", "change", lambda value: ("+" if value >= 0.005 else "") + shown(value))]


def _costs(first: View, second: View) -> Sheet:
    a, b = (view.cost_split() | {"total": view.costs.total} for view in (first, second))
    parts = sorted(a | b, key=lambda part: part == "total")
    rows = [(part, a.get(part, 0.0), b.get(part, 0.0), b.get(part, 0.0) - a.get(part, 0.0)) for part in parts]
    doubts = [
        view.result.cost - view.result.lower_bound
        for view in (first, second)
        if view.result.cost is not None and view.result.lower_bound is not None
    ]
    is_in_doubt = len(doubts) == 2 and 0.005 <= abs(rows[-1][-1]) < max(doubts)
    remark = "The change is smaller than a proven gap, so it may only show how far each search got." * is_in_doubt
    return Sheet("cost", "Cost by part", [Column("part", "part"), *_both(first, second, "$")], rows, remark)


def _units(first: View, second: View) -> Sheet:
    count = min(view.problem.units.gen_count for view in (first, second))
    periods = min(len(view.problem.periods) for view in (first, second))
    a, b = (earnings.totals(view).energy_mwh[:count] for view in (first, second))
    was_on, is_on = (view.dispatch.on[:count, :periods] for view in (first, second))
    noise = first.problem.tolerance_mw * first.problem.periods.hours.sum()
    is_switched = (was_on != is_on).any(axis=1)
    changed = np.flatnonzero(is_switched | (abs(b - a) > noise)).tolist()
    rows = []
    for unit in sorted(changed, key=lambda unit: (not is_switched[unit], -abs(b - a)[unit])):
        turned = ("on", is_on[unit] & ~was_on[unit]), ("off", was_on[unit] & ~is_on[unit])
        switches = "; ".join(f"{state} in {period_text(where)}" for state, where in turned if where.any())
        rows.append((first.problem.units.label(unit), a[unit], b[unit], b[unit] - a[unit], switches or None))
    columns = [
        Column("unit", "unit"),
        *_both(first, second, "MWh"),
        Column("switched", f"in run {second.run.id} it is"),
    ]
    return Sheet("units", "Units that change", columns, rows, "" if rows else "Every unit runs as it did.")


def _prices(first: View, second: View) -> Sheet:
    buses = first.problem.network.buses
    _, own, other = np.intersect1d(buses.number, second.problem.network.buses.number, return_indices=True)
    a, b = (
        np.average(view.dispatch.price_p[rows], axis=1, weights=view.problem.periods.hours)
        for view, rows in ((first, own), (second, other))
    )
    means = [
        np.average(view.mean_price(), weights=(view.problem.total_load_mw * view.problem.periods.hours).clip(1e-9))
        for view in (first, second)
    ]
    changed = np.argsort(-abs(b - a), kind="stable")[: (abs(b - a) >= _LEAST_PRICE_CHANGE).sum()]
    rows = [("all load", means[0], means[1], means[1] - means[0])]
    rows += [(buses.label(own[bus]), a[bus], b[bus], b[bus] - a[bus]) for bus in changed]
    return Sheet("prices", "Mean prices that change", [Column("bus", "at"), *_both(first, second, "$/MWh")], rows)
