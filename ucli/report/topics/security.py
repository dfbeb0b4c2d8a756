"""These sheets show which contingencies bind, which cannot be survived, and which units run only for them."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from ucli import verify
from ucli.formats.source import some
from ucli.methods.base import Context
from ucli.methods.premium import contingencies_that_need, without_needless_units
from ucli.methods.schedules.memory import Incumbent, Memory, SecurityRecord, points_kept
from ucli.network.outage_flows.limits import RESPONSE_LABEL
from ucli.network.point import Point
from ucli.options import Options, Resources
from ucli.problem import Flags, Floats
from ucli.problem.arrays import period_text
from ucli.problem.contingencies import Binding, Pair
from ucli.report.caveats import periods_by_contingency
from ucli.report.sheets import Column, Sheet, print_sheets
from ucli.report.terminal import amount, console, listed_periods, money, print_lines
from ucli.report.topics.spread import each_sheets
from ucli.report.view import View
from ucli.workers.pool import open_pool

_MOST_PRINTED = 40
_LOSS = Column("contingency", "loss of")
_HIGHEST_PRICE = Column("highest_price", "highest price $/MWh", money)
_WHAT_A_PRICE_IS = "The price is the most that the contingency moves any bus's price, with the commitment fixed."
_NONE_BINDS = "With these units on, none moves a price. They may still decide which units are on."


def sheets(view: View, workers: int | None) -> list[Sheet]:
    if not view.caveats.security:
        return []
    if view.problem.linear_outages:
        return each_sheets(view, lambda own: [_linear(own)])
    listed = each_sheets(view, lambda own: [_binding(own), *_unsecured(own), _islanding(own)])
    # A unit that one scenario could spare may run for another, and not for security.
    return listed if view.scenarios or view.scenario else [_for_security(view, workers), *listed]


def print_security(view: View, workers: int | None) -> None:
    out, problem = console(), view.problem
    if not (problem.contingencies or problem.always_islanding or problem.linear_outages):
        out.print(f"{view.title} has no contingencies; `ucli solve --contingencies all` secures a schedule.")
        return
    view.dispatch  # noqa: B018 - without a schedule, it raises the reason
    out.print(f"{view.title}, at a {view.objective.name} of {view.cost_text}", style="bold")
    print_lines(view.notes)
    print_sheets(sheets(view, workers), None if problem.linear_outages else _MOST_PRINTED)


def _linear(view: View) -> Sheet:
    problem, found = view.problem, verify.linear_overloads(view.problem, view.dispatch)
    assert problem.linear_outages
    cost = problem.linear_outages.price * problem.periods.hours * (found.worst_mva + found.mean_mva)
    figures = np.array([found.worst_mva, found.mean_mva, cost]).T.tolist()
    periods = np.flatnonzero(found.worst_mva > problem.solver_tolerance_mw).tolist()
    rows = [(*view.when(t), problem.contingency_label(found.worst[t]), *figures[t]) for t in periods]
    sizes = Column("worst_mva", "its overloads MVA", amount), Column("mean_mva", "mean of all MVA", amount)
    header = *view.when_columns, Column("contingency", "worst loss"), *sizes, Column("cost", "cost $", money)
    return Sheet("linear", "Linear contingencies", header, rows, "" if rows else "None overloads a branch.")


def _periods_text(pairs: Iterable[Pair | Binding]) -> dict[int, str]:
    """Put each contingency's periods into words."""
    periods = periods_by_contingency([pair._asdict() | {"period": pair.period + 1} for pair in pairs])
    return {contingency: listed_periods(periods[contingency]) for contingency in sorted(periods)}


def _binding(view: View) -> Sheet:
    problem, pairs = view.problem, view.dispatch.binding or []
    if problem.is_preventive:
        return _binding_limits(view, pairs)
    periods = _periods_text(pairs)
    highest = {pair.contingency: pair.price for pair in sorted(pairs, key=lambda pair: pair.price)}
    dearest_first = sorted(periods, key=lambda contingency: -highest[contingency])
    rows = [(problem.contingency_label(lost), periods[lost], highest[lost]) for lost in dearest_first]
    header = _LOSS, Column("periods", "binds in"), _HIGHEST_PRICE
    return Sheet("binding", "Contingencies that bind", header, rows, _WHAT_A_PRICE_IS if rows else _NONE_BINDS)


def _binding_limits(view: View, pairs: list[Binding]) -> Sheet:
    """Under preventive security, each contingency binds by some limit, in some periods."""
    by_limit: dict[tuple[int, str], list[Binding]] = {}
    for pair in sorted(pairs, key=lambda pair: -pair.price):
        by_limit.setdefault((pair.contingency, pair.limit or RESPONSE_LABEL), []).append(pair)
    rows = [
        (
            view.problem.contingency_label(lost),
            limit,
            listed_periods(sorted({pair.period + 1 for pair in own})),
            own[0].price,
        )
        for (lost, limit), own in by_limit.items()
    ]
    header = _LOSS, Column("limit", "limit after it"), Column("periods", "binds in"), _HIGHEST_PRICE
    return Sheet("binding", "Contingencies that bind", header, rows, _WHAT_A_PRICE_IS if rows else _NONE_BINDS)


def _unsecured(view: View) -> list[Sheet]:
    failing, overloaded = (
        [(view.problem.contingency_label(lost), periods) for lost, periods in _periods_text(pairs or []).items()]
        for pairs in (view.dispatch.unsecured, view.dispatch.overloaded)
    )
    header, none = (_LOSS, Column("periods", "in")), "" if overloaded else "None is left unsecured."
    remark = "These fail even with every available unit free from 0 to its limits."
    found = [Sheet("unsecured", "Unsecured", header, failing, remark if failing else none)]
    if overloaded:
        remark = "These are survived only with an overload, which is paid for. They count as unsecured."
        found.append(Sheet("overloaded", "Unsecured, with an overload", header, overloaded, remark))
    return found


def _islanding(view: View) -> Sheet:
    pairs = view.result.islanding or []
    most_mw: dict[str, Floats] = {}
    for pair in pairs:
        cut_off = pair["load_mw"], pair["generation_mw"]
        most_mw[pair["contingency"]] = np.maximum(most_mw.get(pair["contingency"], cut_off), cut_off)
    periods = periods_by_contingency(pairs)
    largest_first = sorted(periods, key=lambda name: -most_mw[name].max())
    rows = [(name, listed_periods(periods[name]), *most_mw[name].tolist()) for name in largest_first]
    sizes = Column("load_mw", "most load MW", amount), Column("generation_mw", "most generation MW", amount)
    remark = "These cut off load or units, and are not secured." if rows else "None cuts off load or units."
    return Sheet("islanding", "Islanding", (_LOSS, Column("periods", "in"), *sizes), rows, remark)


def _for_security(view: View, workers: int | None) -> Sheet:
    header = Column("unit", "unit"), Column("periods", "could be off in"), Column("contingencies", "for the loss of")
    sheet = partial(Sheet, "for_security", "Units that run only for security", header)
    problem, dispatch = view.problem, view.dispatch
    insecure = replace(problem, contingencies=None)
    with open_pool(insecure, Resources(workers), None) as pool:
        context = Context(insecure, Options(), pool, Memory(points_kept(insecure)))
        leaner = context.scheduler.run(without_needless_units(context.evaluator, dispatch.on))
    if not leaner:
        return sheet([], "The schedule could not be solved again without contingencies.")
    saving, spared = money(max(view.costs.total - leaner.merit, 0)), dispatch.on & ~leaner.on
    if not spared.any():
        return sheet(
            [], f"No unit runs only for security. With no contingency, the schedule would cost $ {saving} less."
        )
    rows = [
        (problem.units.label(unit), period_text(spared[unit]), some(list(map(problem.contingency_label, lost))) or None)
        for unit, lost in _reasons(view, spared, leaner.joint.points, workers).items()
    ]
    return sheet(rows, f"With these off and no contingency to survive, a verified schedule costs $ {saving} less.")


def _reasons(view: View, spared: Flags, starts: list[Point], workers: int | None) -> dict[int, list[int]]:
    problem, dispatch = view.problem, view.dispatch
    binding = [Pair(pair.period, pair.contingency) for pair in dispatch.binding or []]  # these are screened first
    known = SecurityRecord(modelled=binding, unsecured=list(dispatch.unsecured or []))
    memory = Memory(points_kept(problem), incumbent=Incumbent(view.costs.total, dispatch), security=known)
    with open_pool(problem, Resources(workers), None) as pool:
        context = Context(problem, Options(), pool, memory)
        return context.scheduler.run(contingencies_that_need(context.evaluator, dispatch.on, spared, starts))
