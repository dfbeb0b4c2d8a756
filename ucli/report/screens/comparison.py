"""This screen sets two runs side by side. Units are matched by their row, and buses by their number."""

import numpy as np

from ucli.report.screens.differences import differences
from ucli.report.sheets import Column, Sheet, print_sheets
from ucli.report.terminal import amount, console, decimal, money, print_lines, switches
from ucli.report.topics.headline import load_price
from ucli.report.topics.next_step import next_step
from ucli.report.topics.spread import PROBABILITY, SCENARIO
from ucli.report.view import View

_MOST_PRINTED = 15
_LEAST_PRICE_CHANGE = 0.005  # $/MWh


def sheets(first: View, second: View) -> list[Sheet]:
    rows = differences(first, second)
    columns = [Column("what", "what"), Column("first", f"run {first.run.id}"), Column("second", f"run {second.run.id}")]
    remark = "" if rows else "Input and options are the same."
    inputs = Sheet("input", "What differs in the input", columns, rows, remark)
    if not (first.best and second.best):
        return [*_scenarios(first, second), inputs]
    return [_costs(first, second), *_scenarios(first, second), inputs, _units(first, second), _prices(first, second)]


def print_comparison(first: View, second: View) -> None:
    out = console()
    for view in (first, second):
        of_surplus = " of surplus" * (view.objective.sign < 0)
        outcome = view.cost_text + of_surplus if view.best else view.run.reason or "no schedule yet"
        out.print(f"{view.title}, {view.run.case}: {outcome}", style="bold", soft_wrap=True)
        print_lines(view.notes | {"Next": str(next_step(view))})
    print_sheets(sheets(first, second), _MOST_PRINTED)


def _both(first: View, second: View, unit: str) -> list[Column]:
    shown = amount if unit == "MWh" else money
    return [
        Column("first", f"run {first.run.id} {unit}", shown),
        Column("second", f"run {second.run.id} {unit}", shown),
        Column("change", "change", lambda value: ("+" if value >= 0.005 else "") + shown(value)),
    ]


def _row(name: str, a: float, b: float) -> tuple[str, float, float, float]:
    return name, a, b, b - a


def _costs(first: View, second: View) -> Sheet:
    a, b = first.cost_split(), second.cost_split()
    rows = [_row(part, a.get(part, 0.0), b.get(part, 0.0)) for part in a | b]
    rows.append(_row("total", first.total_cost, second.total_cost))
    columns = [Column("part", "part"), *_both(first, second, "$")]
    return Sheet("cost", "Cost by part", columns, rows, _cost_caveat(first, second))


def _scenarios(first: View, second: View) -> list[Sheet]:
    """Set the scenarios that both runs have side by side. For two checks, that is what one commitment is worth."""
    theirs = {record["name"]: record["cost"] for record in second.result.scenarios or ()}
    rows = [
        (record["name"], record["probability"], a, b, None if a is None or b is None else b - a)
        for record in first.result.scenarios or ()
        if record["name"] in theirs
        for a, b in [(record["cost"], theirs[record["name"]])]
    ]
    if not rows:
        return []
    remark = "A scenario without a cost fails."
    if (a := first.result.expected_cost) is not None and (b := second.result.expected_cost) is not None:
        better, worse = (first, second) if a <= b else (second, first)
        saving = f"$ {money(abs(b - a))} less than run {worse.run.id}"
        remark = f"On average run {better.run.id} costs {saving}."
    return [Sheet("scenarios", "Cost by scenario", [SCENARIO, PROBABILITY, *_both(first, second, "$")], rows, remark)]


def _cost_caveat(first: View, second: View) -> str:
    """Say why the change in cost may not be that of the input."""
    a, b = (view.problem.periods.hours.sum() for view in (first, second))
    if not np.isclose(a, b):
        spans = f"Run {first.run.id} covers {decimal(a)} h and run {second.run.id} covers {decimal(b)} h"
        return f"{spans}, so costs, energy and mean LMPs are not like for like."
    gaps = [view.total_cost - bound for view in (first, second) if (bound := view.result.lower_bound) is not None]
    if 0.005 <= abs(second.total_cost - first.total_cost) < max(gaps, default=0):
        return "The change is smaller than a proven gap, so it may only show how far each search got."
    return ""


def _units(first: View, second: View) -> Sheet:
    count = min(view.problem.units.gen_count for view in (first, second))
    periods = min(len(view.problem.periods) for view in (first, second))
    a, b = ((view.dispatch.p_mw @ view.problem.periods.hours)[:count] for view in (first, second))
    was_on, is_on = (view.dispatch.on[:count, :periods] for view in (first, second))
    noise = first.problem.tolerance_mw * first.problem.periods.hours.sum()
    is_switched, moved = (was_on != is_on).any(axis=1), abs(b - a)
    changed = np.flatnonzero(is_switched | (moved > noise)).tolist()
    rows = []
    for unit in sorted(changed, key=lambda unit: (not is_switched[unit], -moved[unit])):
        switched = "; ".join(switches(was_on[unit], is_on[unit]))
        rows.append((*_row(first.problem.units.label(unit), a[unit], b[unit]), switched or None))
    energies = _both(first, second, "MWh")
    columns = Column("unit", "unit"), *energies, Column("switched", f"in run {second.run.id} it is")
    return Sheet("units", "Units that change", columns, rows, "" if rows else "Every unit runs as it did.")


def _prices(first: View, second: View) -> Sheet:
    buses = first.problem.network.buses
    _, in_first, in_second = np.intersect1d(buses.number, second.problem.network.buses.number, return_indices=True)
    a, b = (
        np.average(view.dispatch.price_p[shared], axis=1, weights=view.problem.periods.hours)
        for view, shared in ((first, in_first), (second, in_second))
    )
    moved = abs(b - a)
    changed = [bus for bus in np.argsort(-moved, kind="stable") if moved[bus] >= _LEAST_PRICE_CHANGE]
    rows = [_row("all load", load_price(first), load_price(second))]
    rows += [_row(buses.label(in_first[bus]), a[bus], b[bus]) for bus in changed]
    return Sheet("prices", "Mean LMPs that change", [Column("bus", "at"), *_both(first, second, "$/MWh")], rows)
