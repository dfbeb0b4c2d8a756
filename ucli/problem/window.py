"""A stretch of the horizon as a problem of its own, and the state that crosses from one to the next."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ucli.problem.arrays import Flags, Floats
from ucli.problem.budgets import Budgets
from ucli.problem.constraints import Constraints
from ucli.problem.dispatch import Dispatch
from ucli.problem.periods import Periods, Series
from ucli.problem.storage import Storage
from ucli.problem.study import Problem
from ucli.problem.tolerances import ROUNDING


@dataclass(frozen=True)
class Seam:
    """The state before a period. Arrays are by unit, by store and by budget."""

    period: int
    held_h: Floats  # on if positive
    output_mw: Floats
    spin_up_mw: Floats
    stored_mwh: Floats
    budget_used: Floats

    @classmethod
    def at_start(cls, problem: Problem) -> "Seam":
        units, stored = problem.units, problem.storage.initial_mwh if problem.storage else np.zeros(0)
        return cls(
            0, units.initial_h, units.initial_mw, np.zeros(len(units)), stored, np.zeros(len(problem.budgets or ()))
        )

    def after(self, problem: Problem, kept: Dispatch) -> "Seam":
        """`kept` is of the periods that follow this seam."""
        periods = slice(self.period, self.period + kept.on.shape[1])
        held = np.where(problem.units.available, self.held_h, -np.inf)
        for on, hours in zip(kept.on.T, problem.periods.hours[periods]):
            held = np.where(on == (held > 0), held, 0) + np.where(on, hours, -hours)
        spin_up = self.spin_up_mw if kept.spin_up_mw is None else kept.spin_up_mw[:, -1]
        stored = self.stored_mwh if kept.storage_mwh is None else kept.storage_mwh[:, -1]
        used = self.budget_used
        if budgets := problem.budgets:
            hours_counted = budgets.hours_counted(problem.periods.hours)[:, periods]
            used = used + (budgets.weight @ kept.p_mw * hours_counted).sum(axis=1)
        return Seam(periods.stop, held, kept.on[:, -1] * kept.p_mw[:, -1], spin_up, stored, used)


@dataclass(frozen=True)
class Window:
    """The periods from its seam to before `stop` are solved, and those before `kept_until` are kept.

    Unless it `may_borrow`, it leaves later windows their share of stored energy and budgets.
    """

    seam: Seam
    kept_until: int
    stop: int
    may_borrow: bool = False
    loan_mwh: float = math.inf  # the most that it may borrow from each budget, and each store that cannot charge

    @property
    def periods(self) -> slice:
        return slice(self.seam.period, self.stop)

    def of(self, problem: Problem) -> Problem:
        seam, spinning = self.seam, problem.spinning
        return replace(
            problem,
            units=replace(problem.units, initial_h=seam.held_h, initial_mw=seam.output_mw),
            periods=self._periods(problem.periods),
            labels=replace(problem.labels, times=problem.labels.times and problem.labels.times[self.periods]),
            constraints=self._constraints(problem.constraints),
            storage=problem.storage and self._storage(problem.storage, problem),
            spinning=spinning
            and replace(spinning, needed_mw=spinning.needed_mw[:, self.periods], initial_up_mw=seam.spin_up_mw),
            budgets=problem.budgets and self._budgets(problem.budgets, problem),
        )

    def _periods(self, whole: Periods) -> Periods:
        parts: dict[str, Any] = {
            name: Series(series.element, series.values[:, self.periods])
            for name, series in vars(whole).items()
            if isinstance(series, Series)
        }
        parts |= {name: getattr(whole, name)[..., self.periods] for name in ("hours", "scale", "reserve_mw")}
        return replace(whole, **parts)

    def _constraints(self, rows: Constraints) -> Constraints:
        applies = (rows.period < 0) | ((rows.period >= self.seam.period) & (rows.period < self.stop))
        period, terms = np.where(rows.period < 0, -1, rows.period - self.seam.period), applies[rows.row]
        return Constraints(
            _named(rows.name, applies), rows.lower[applies], rows.upper[applies], period[applies],
            (np.cumsum(applies) - 1)[rows.row[terms]], rows.column[terms], rows.coefficient[terms],
        )  # fmt: skip

    def _storage(self, stores: Storage, problem: Problem) -> Storage:
        """Each ends with `final_mwh` or, if that is too far, with what it has. Loan or not, that stays in reach."""
        charge_mw = -problem.units.pmin_mw[stores.unit] * stores.charge_efficiency
        most_gain = (stores.inflow_mw + charge_mw[:, None]) * problem.periods.hours
        initial = self.seam.stored_mwh.clip(stores.min_mwh, stores.energy_mwh)
        is_in_reach = initial + most_gain[:, self.periods].sum(axis=1) >= stores.final_mwh
        final = np.where(is_in_reach, stores.final_mwh, initial)
        if self.may_borrow:
            final = final - np.where(charge_mw > 0, np.inf, self.loan_mwh / stores.discharge_efficiency)
        needed = (stores.final_mwh - most_gain[:, self.stop :].sum(axis=1)).clip(0)
        final = np.maximum(final, needed)
        return replace(stores, initial_mwh=initial, final_mwh=final, inflow_mw=stores.inflow_mw[:, self.periods])

    def _budgets(self, budgets: Budgets, problem: Problem) -> Budgets | None:
        """What is left of each is shared out by the hours that are left of it."""
        hours = problem.periods.hours
        counted = budgets.hours_counted(hours)
        inside, ahead = counted[:, self.periods].sum(axis=1), counted[:, self.seam.period :].sum(axis=1)
        if not (applies := inside > 0).any():
            return None
        share, weight = inside[applies] / ahead[applies], budgets.weight[applies]
        left = (np.array([budgets.lower, budgets.upper]) - self.seam.budget_used)[:, applies]
        lower, upper = share * left
        if self.may_borrow:
            loan = self.loan_mwh * abs(weight).max(axis=1).clip(ROUNDING)
            least_later, most_later = (_hourly_use(weight, problem) * counted[applies])[..., self.stop :].sum(axis=2)
            lower, upper = np.clip([lower - loan, upper + loan], left[0] - most_later, left[1] - least_later)
        first, stop = (
            (own[applies] - self.seam.period).clip(0, len(hours[self.periods])) for own in (budgets.first, budgets.stop)
        )
        return Budgets(_named(budgets.name, applies), lower, upper, first, stop, weight)


def _hourly_use(weight: Floats, problem: Problem) -> Floats:
    """The least and the most that an hour can add, by budget and period."""
    can_run = problem.units.available[:, None] & ~problem.out
    # Once it is off, even a unit that must run waits out its minimum down time.
    must_run = (problem.units.must_run & problem.units.initially_on & can_run.all(axis=1))[:, None]
    low = can_run * np.where(must_run, problem.pmin_mw, problem.pmin_mw.clip(max=0))
    high = can_run * np.where(must_run, problem.pmax_mw, problem.pmax_mw.clip(0))
    adds, takes = weight.clip(0), weight.clip(max=0)
    return np.array([adds @ low + takes @ high, adds @ high + takes @ low])


def _named(names: tuple[str, ...], is_kept: Flags) -> tuple[str, ...]:
    return tuple(names[row] for row in np.flatnonzero(is_kept).tolist())


def first_periods(dispatch: Dispatch, count: int) -> Dispatch:
    parts: dict[str, Any] = {}
    for name, value in vars(dispatch).items():
        if isinstance(value, list):
            parts[name] = [pair for pair in value if pair.period < count]
        elif value is not None:
            parts[name] = value[:, :count]
    return Dispatch(**parts)


def stitched(dispatches: Sequence[Dispatch]) -> Dispatch:
    """One after another."""
    firsts = np.cumsum([0, *(own.on.shape[1] for own in dispatches)]).tolist()
    parts: dict[str, Any] = {}
    for name, value in vars(dispatches[0]).items():
        values = [getattr(own, name) for own in dispatches]
        if isinstance(value, list):
            parts[name] = [
                pair._replace(period=first + pair.period) for first, own in zip(firsts, values) for pair in own
            ]
        elif all(own is not None for own in values):
            parts[name] = np.hstack(values)
    return Dispatch(**parts)
