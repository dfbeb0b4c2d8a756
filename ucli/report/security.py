"""Which contingencies bind, which cannot be survived, and which units run only for them."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ucli.methods.base import Context
from ucli.methods.schedules.memory import Memory, points_kept
from ucli.methods.schedules.premium import without_needless_units
from ucli.options import Options, Resources
from ucli.problem import Problem
from ucli.problem.arrays import period_text
from ucli.problem.contingencies import Binding, Pair
from ucli.report.sheets import Column, Sheet, print_sheets
from ucli.report.terminal import console, money
from ucli.report.view import View
from ucli.workers.pool import open_pool

_LOSS = Column("contingency", "loss of")


def sheets(view: View, workers: int | None) -> list[Sheet]:
    if not view.problem.contingencies:
        return []
    return [_binding(view), _unsecured(view), _for_security(view, workers)]


def print_security(view: View, workers: int | None) -> None:
    out = console()
    if not view.problem.contingencies:
        out.print(f"{view.title} has no contingencies; `ucli solve --contingencies all` secures a schedule.")
        return
    found = sheets(view, workers)
    out.print(f"{view.title}, at a cost of {view.cost_text}: {view.security}.", soft_wrap=True)
    print_sheets(found)


def _by_contingency(problem: Problem, pairs: Iterable[Pair | Binding]) -> dict[int, str]:
    """The periods of each."""
    periods: dict[int, np.ndarray] = {}
    for pair in pairs:
        periods.setdefault(pair.contingency, np.zeros(len(problem.periods), dtype=bool))[pair.period] = True
    return {contingency: period_text(periods[contingency]) for contingency in sorted(periods)}


def _binding(view: View) -> Sheet:
    problem, pairs = view.problem, view.dispatch.binding or []
    periods = _by_contingency(problem, pairs)
    highest = {pair.contingency: pair.price for pair in sorted(pairs, key=lambda pair: pair.price)}
    dearest_first = sorted(periods, key=lambda contingency: -highest[contingency])
    rows = [(problem.contingency_label(own), periods[own], highest[own]) for own in dearest_first]
    remark = "The price is the most that the contingency moves any bus's price, with the commitment fixed."
    header = _LOSS, Column("periods", "binds in"), Column("highest_price", "highest price $/MWh", money)
    return Sheet(
        "binding", "Contingencies that bind", header, rows, remark if rows else "No contingency limits the dispatch."
    )


def _unsecured(view: View) -> Sheet:
    periods = _by_contingency(view.problem, view.dispatch.unsecured or [])
    rows = [(view.problem.contingency_label(contingency), text) for contingency, text in periods.items()]
    remark = "These fail even with every available unit free from 0 to its limits, so they are set aside."
    header = _LOSS, Column("periods", "in")
    return Sheet("unsecured", "Unsecured", header, rows, remark if rows else "No contingency is set aside.")


def _for_security(view: View, workers: int | None) -> Sheet:
    title, header = "Units that run only for security", (Column("unit", "unit"), Column("periods", "could be off in"))
    problem, on = replace(view.problem, contingencies=None), view.dispatch.on
    with open_pool(problem, Resources(workers), None) as pool:
        context = Context(problem, Options(), pool, Memory(points_kept(problem)))
        leaner = context.scheduler.run(without_needless_units(context.evaluator, on))
    if not leaner:
        return Sheet("for_security", title, header, [], "The schedule could not be solved again without contingencies.")
    spared = on & ~leaner.on
    rows = [(problem.units.label(int(unit)), period_text(spared[unit])) for unit in np.flatnonzero(spared.any(axis=1))]
    saving = money(max(view.costs.total - leaner.merit, 0))
    remark = f"With these off and no contingency to survive, a verified schedule costs $ {saving} less."
    if not rows:
        remark = (
            f"No unit runs only for security. With no contingency to survive, the schedule would cost $ {saving} less."
        )
    return Sheet("for_security", title, header, rows, remark)
