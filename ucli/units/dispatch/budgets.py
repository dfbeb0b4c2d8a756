"""Limits on energy over several periods: fuel, water and emissions."""

from dataclasses import replace
from itertools import compress

import numpy as np

from ucli.problem import Budgets, Dispatch, Floats, Problem
from ucli.problem.tolerances import ROUNDING
from ucli.problem.window import Window, WindowState
from ucli.units.dispatch.rule import Boxes, DispatchModel, DispatchRule


class EnergyBudgets(DispatchRule):
    joins_periods = True

    def add_rows(self, model: DispatchModel) -> None:
        problem, lp, hours = model.problem, model.lp, model.problem.periods.hours
        if not (budgets := problem.budgets):
            return
        per_mwh, limits = abs(budgets.weight).max(axis=1), np.array([budgets.lower, budgets.upper])
        price = model.miss_price / 2 / per_mwh.clip(ROUNDING)  # less than a reserve's, so that it gives way first
        price = price if budgets.penalty is None else np.where(budgets.is_soft, budgets.penalty, price)
        most_use = abs(budgets.weight) @ np.maximum(problem.pmax_mw, -problem.pmin_mw) @ hours
        most_miss = most_use + np.nan_to_num(abs(limits), posinf=0).max(axis=0)
        in_last_period = np.isfinite(price)[:, None] & (np.arange(len(hours)) == budgets.stop[:, None] - 1)
        over, under = (lp.add_variables(0, most_miss[:, None], in_last_period, by_unit=False) for _ in limits)
        lp.charge(np.nan_to_num(price, posinf=0)[:, None] * (over + under))
        used = (model.p.premultiplied(budgets.weight) * budgets.hours_counted(hours) + under - over).sum(1)
        trace = model.energy_trace * per_mwh
        lp.begin("budgets", "constraint {} cannot be met", budgets.name)
        model.rows["budgets"] = lp.require(used.within(budgets.lower - trace, budgets.upper + trace))

    def narrow(self, boxes: Boxes) -> None:
        """The periods share what the plan leaves of each budget, and what it misses of a hard one."""
        if not (budgets := boxes.problem.budgets):
            return
        hours = boxes.problem.periods.hours
        counted, hourly = budgets.hours_counted(hours), budgets.weight @ boxes.p_mw
        weight = (counted > 0) * boxes.weight.clip(1e-9)
        share = weight / (weight @ hours).clip(1e-30)[:, None]
        left = np.array([budgets.lower, budgets.upper]) - (counted * hourly).sum(axis=1)
        left[:, budgets.is_soft] = left[:, budgets.is_soft].clip([[-np.inf], [0]], [[0], [np.inf]])
        unlimited = np.array([-np.inf, np.inf])[:, None, None]
        boxes.budget_share = np.where(counted > 0, hourly + left[:, :, None] * share.clip(1e-30), unlimited)

    def loosened(self, problem: Problem) -> Problem:
        if not (budgets := problem.budgets):
            return problem
        allowed = problem.tolerance_mw * (problem.periods.hours.sum() + 1) * abs(budgets.weight).sum(axis=1)
        return replace(problem, budgets=replace(budgets, lower=budgets.lower - allowed, upper=budgets.upper + allowed))

    def carried_over(self, problem: Problem, before: WindowState, kept: Dispatch, after: WindowState) -> WindowState:
        if not (budgets := problem.budgets):
            return after
        counted = budgets.hours_counted(problem.periods.hours)[:, before.period : after.period]
        return replace(after, budget_used=before.budget_used + (budgets.weight @ kept.p_mw * counted).sum(axis=1))

    def in_window(self, problem: Problem, window: Window, part: Problem) -> Problem:
        """Share out what is left of each budget by the hours that are left of it."""
        if not (budgets := problem.budgets):
            return part
        counted, begins = budgets.hours_counted(problem.periods.hours), window.start.period
        inside, ahead = counted[:, window.periods].sum(axis=1), counted[:, begins:].sum(axis=1)
        if not (applies := inside > 0).any():
            return replace(part, budgets=None)
        share, weight = inside[applies] / ahead[applies], budgets.weight[applies]
        left = (np.array([budgets.lower, budgets.upper]) - window.start.budget_used)[:, applies]
        lower, upper = share * left
        if window.may_borrow:
            loan = window.loan_mwh * abs(weight).max(axis=1).clip(ROUNDING)
            least_later, most_later = (_hourly_use(weight, problem) * counted[applies])[..., window.stop :].sum(axis=2)
            lower, upper = np.clip([lower - loan, upper + loan], left[0] - most_later, left[1] - least_later)
        first, stop = (window.from_its_start(period[applies]) for period in (budgets.first, budgets.stop))
        names = tuple(compress(budgets.name, applies))
        penalty = None if budgets.penalty is None else budgets.penalty[applies]
        return replace(part, budgets=Budgets(names, lower, upper, first, stop, weight, penalty))


def _hourly_use(weight: Floats, problem: Problem) -> Floats:
    """Returns the least and the most that an hour can add, by budget and period."""
    can_run = problem.units.available[:, None] & ~problem.out
    # Once it is off, even a unit that must run waits out its minimum down time.
    must_run = (problem.units.must_run & problem.units.initially_on & can_run.all(axis=1))[:, None]
    low = can_run * np.where(must_run, problem.pmin_mw, problem.pmin_mw.clip(max=0))
    high = can_run * np.where(must_run, problem.pmax_mw, problem.pmax_mw.clip(0))
    adds, takes = weight.clip(0), weight.clip(max=0)
    return np.array([adds @ low + takes @ high, adds @ high + takes @ low])
