"""This screen says why one unit runs: what it earns, and what happens without it."""

import os

import numpy as np

from ucli.errors import InputError
from ucli.formats.tables.table import suggestion
from ucli.problem.arrays import period_text, stretches
from ucli.report.caveats import caveats_of
from ucli.report.screens.verdict import print_violations
from ucli.report.terminal import console, money, print_lines, print_table
from ucli.report.topics.earnings import reserve_revenue
from ucli.report.topics.failure import check_again
from ucli.report.view import View
from ucli.units.commitment.rules import Rules

_LONGEST_IN_FULL = 24  # periods; of a longer horizon, only those in which the unit runs are listed


def _find(view: View, wanted: str) -> int:
    names = view.problem.units.name[: view.problem.units.gen_count]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    if wanted in names:
        return names.index(wanted)
    raise InputError(
        f"--unit {wanted}: neither a gen row from 1 to {len(names)} nor a unit's name{suggestion(wanted, names)}"
    )


def print_unit(view: View, wanted: str, workers: int | None) -> None:
    unit, out = _find(view, wanted), console()
    problem, dispatch = view.problem, view.dispatch
    on, bus, hours = dispatch.on[unit], problem.units.bus[unit], problem.periods.hours
    title = f"{view.title}: {problem.units.label(unit)} at {problem.network.buses.label(bus)}"
    if not on.any():
        out.print(f"{title} never runs.", style="bold")
        if earned := reserve_revenue(view)[unit]:
            out.print(f"It earns $ {money(earned)} for reserve while it is off.")
        _print_why_off(view, unit)
        return
    p, q = dispatch.p_mw[unit], dispatch.q_mvar[unit]
    price_p, price_q = dispatch.price_p[bus], dispatch.price_q[bus]
    earned_p, earned_q = hours * p * price_p, hours * q * price_q
    cost = np.sum(view.costs.of_units, axis=0)[unit]
    columns = np.array([p, q, price_p, price_q, earned_p, earned_q, cost]).T
    shown = np.flatnonzero(on | (cost != 0) | (len(on) <= _LONGEST_IN_FULL))
    is_price = np.array([False, False, True, True, False, False, False])
    cells = columns.astype(object)
    cells[~on[:, None] & ~is_price & (columns == 0)] = None
    rows = [(*view.when(period), *map(money, cells[period])) for period in shown.tolist()]
    header = (*view.when_header, "MW", "MVAr", "$/MWh", "$/MVArh", "P earns $", "Q earns $", "costs $")
    print_table(f"{title} runs in {period_text(on)}", header, rows)
    earned_reserve = reserve_revenue(view)[unit]
    profit = earned_p.sum() + earned_q.sum() + earned_reserve - cost.sum()
    for_reserve = f"$ {money(earned_reserve)} for reserve, " if problem.reserves else ""
    out.print(
        f"It earns {for_reserve}$ {money(earned_p.sum())} for P and $ {money(earned_q.sum())} for Q, "
        f"and costs $ {money(cost.sum())}.\n"
        f"At these prices that is a {'profit' if profit >= 0 else 'loss'} of $ {money(abs(profit))}.\n"
    )
    if view.price_caveat:
        out.print(f"{view.price_caveat}\n")
    if view.is_partial:
        out.print("What happens without it can be tested once all windows are solved.")
        return
    for interval in stretches(on):
        _print_without(view, unit, interval, workers)


def _print_why_off(view: View, unit: int) -> None:
    problem, dispatch = view.problem, view.dispatch
    if not problem.units.available[unit]:
        console().print("It is not available.")
        return
    price = np.vstack([dispatch.price_p[problem.units.bus], dispatch.price_q[problem.units.bus]])
    profit = -Rules(problem).hourly_loss(price)[unit]
    best = profit.argmax()
    console().print(
        f"At these prices its best period is {best + 1}, where it would {'make' if profit[best] > 0 else 'lose'} "
        f"$ {money(abs(profit[best]))} an hour, before any start cost."
    )


def _print_without(view: View, unit: int, interval: range, workers: int | None) -> None:
    out, on = console(), view.dispatch.on.copy()
    on[unit, interval] = False
    is_writable = all(os.access(path, os.W_OK) for path in (view.db, view.db.resolve().parent))
    check = check_again(view, on, workers, view.db if is_writable else None)
    lead = f"With it off in {period_text(view.dispatch.on[unit] & ~on[unit])} and the other units' plans kept"
    if check.cost is None:
        out.print(f"{lead}, the schedule fails:", style="bold")
        print_violations(view.problem, check.violations, most_periods=4)
    else:
        change = check.cost - view.costs.total
        more_or_less = "more" if change >= 0 else "less"
        out.print(f"{lead}, the schedule holds and costs $ {money(abs(change))} {more_or_less}.", style="bold")
        print_lines(caveats_of(check).labelled())
