"""Finds the soft limits that a dispatch misses, and what that costs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ucli.problem import Dispatch, Floats, Ints, Problem
from ucli.verify.energy import budget_misses
from ucli.verify.linear_outages import linear_overloads
from ucli.verify.network import constraint_misses, in_parts
from ucli.verify.reserves import shortfall_mw


class Miss(NamedTuple):
    """Tells in which periods one soft limit is missed, and by how much."""

    kind: str
    label: str
    unit: str
    periods: Ints
    amount: Floats
    cost: Floats  # $
    tolerance: float  # any less is a solver's trace


def misses(problem: Problem, dispatch: Dispatch) -> list[Miss]:
    kinds = _overloads, _constraints, _budgets, _reserves, _imbalances, _after_outages
    return [miss for of_kind in kinds for miss in of_kind(problem, dispatch) if len(miss.periods)]


def _miss(kind: str, label: str, unit: str, amount: Floats, price: Floats | float, tolerance: float) -> Miss:
    periods = np.flatnonzero(amount > 0)
    return Miss(kind, label, unit, periods, amount[periods], (amount * price)[periods], tolerance)


def _overloads(problem: Problem, dispatch: Dispatch) -> Iterator[Miss]:
    if not (price := problem.overload_price) or dispatch.overload_mva is None:
        return
    for branch in np.flatnonzero(dispatch.overload_mva.any(axis=1)).tolist():
        label, amount = problem.network.branch_label(branch), dispatch.overload_mva[branch]
        yield _miss("overload", label, "MVA", amount, price * problem.periods.hours, problem.tolerance_mw)


def _constraints(problem: Problem, dispatch: Dispatch) -> Iterator[Miss]:
    rows = problem.constraints
    if rows.penalty is None:
        return
    missed = constraint_misses(problem, dispatch)
    for row in np.flatnonzero(rows.is_soft).tolist():
        price, unit = rows.penalty[row] * problem.periods.hours, "MW" if row in problem.interfaces else ""
        yield _miss("constraint", rows.name[row], unit, missed[row], price, problem.constraint_tolerances[row])


def _budgets(problem: Problem, dispatch: Dispatch) -> Iterator[Miss]:
    if not (budgets := problem.budgets) or budgets.penalty is None:
        return
    missed = budget_misses(problem, dispatch)
    for row in np.flatnonzero(budgets.is_soft).tolist():
        tolerance = problem.tolerance_mw * abs(budgets.weight[row]).max()
        yield _miss("constraint", budgets.name[row], "", missed[row], budgets.penalty[row], tolerance)


def _reserves(problem: Problem, dispatch: Dispatch) -> Iterator[Miss]:
    if not (reserves := problem.reserves) or reserves.shortfall_price is None:
        return
    units = np.where(reserves.is_reactive[reserves.product], "MVAr", "MW").tolist()
    shortfalls = shortfall_mw(problem, dispatch)
    for name, unit, short, price in zip(reserves.name, units, shortfalls, reserves.shortfall_price):
        yield _miss("reserve", name, unit, short, price * problem.periods.hours, problem.tolerance_mw)


def _imbalances(problem: Problem, dispatch: Dispatch) -> Iterator[Miss]:
    if not (price := problem.imbalance_price):
        return
    lack = np.hstack([part.flows.lack(part.injection) for part in in_parts(problem, dispatch)])
    for bus, mva in enumerate(lack):
        label = problem.network.buses.label(bus)
        for unit, amount in (("MW", mva.real), ("MVAr", mva.imag)):
            yield _miss("imbalance", label, unit, abs(amount), price * problem.periods.hours, problem.tolerance_mw)


def _after_outages(problem: Problem, dispatch: Dispatch) -> Iterator[Miss]:
    if not (linear := problem.linear_outages):
        return
    charged, price = linear_overloads(problem, dispatch).charged_mva, linear.price * problem.periods.hours
    for branch in np.flatnonzero(charged.any(axis=1)).tolist():
        label = problem.network.branch_label(branch)
        yield _miss("linear contingency", label, "MVA", charged[branch], price, problem.tolerance_mw)
