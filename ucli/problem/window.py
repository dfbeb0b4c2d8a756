"""A stretch of the horizon as a problem of its own, and the state that crosses from one to the next."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ucli.problem.arrays import Flags, Floats, Ints
from ucli.problem.budgets import Budgets
from ucli.problem.constraints import Constraints
from ucli.problem.dispatch import Dispatch
from ucli.problem.periods import Periods, Series
from ucli.problem.start_limits import StartLimits
from ucli.problem.storage import Storage, reachable_mwh
from ucli.problem.study import Problem
from ucli.problem.tolerances import ROUNDING
from ucli.problem.trajectories import IN_THE_PAST

_SAME_H = 1e-6


@dataclass(frozen=True)
class Seam:
    """The state before a period. Arrays are by unit, by store and by budget."""

    period: int
    held_h: Floats  # on if positive
    output_mw: Floats
    spin_up_mw: Floats  # of all products together
    stored_mwh: Floats
    budget_used: Floats
    starts_used: Ints | None = None  # of each limit on starts that spans it
    trajectory_mw: Floats | None = None  # in the period before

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
        spin_up = self.spin_up_mw
        if problem.reserves and kept.reserve_mw is not None:
            spin_up = problem.reserves.room_taken(kept.reserve_mw[..., -1])[0]
        stored = self.stored_mwh if kept.storage_mwh is None else kept.storage_mwh[:, -1]
        used = self.budget_used
        if budgets := problem.budgets:
            hours_counted = budgets.hours_counted(problem.periods.hours)[:, periods]
            used = used + (budgets.weight @ kept.p_mw * hours_counted).sum(axis=1)
        seam = Seam(periods.stop, held, kept.on[:, -1] * kept.p_mw[:, -1], spin_up, stored, used)
        if limits := problem.start_limits:
            starts = kept.on & ~np.c_[self.held_h > 0, kept.on[:, :-1]]
            made = self.starts_made(limits) + limits.counted(starts, self.period)
            seam = replace(seam, starts_used=made[seam._spans(limits)])
        return replace(seam, trajectory_mw=~kept.on[:, -1] * kept.p_mw[:, -1]) if problem.trajectories else seam

    def starts_made(self, limits: StartLimits) -> Ints:
        """For each limit that has not ended."""
        made = np.zeros(len(limits), dtype=int)
        made[self._spans(limits)] = 0 if self.starts_used is None else self.starts_used
        return made

    def _spans(self, limits: StartLimits) -> Flags:
        return (limits.first < self.period) & (self.period < limits.stop)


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
        seam, reserves = self.seam, problem.reserves
        window = replace(
            problem,
            units=replace(problem.units, initial_h=seam.held_h, initial_mw=seam.output_mw),
            periods=self._periods(problem.periods),
            labels=replace(problem.labels, times=problem.labels.times and problem.labels.times[self.periods]),
            constraints=self._constraints(problem.constraints),
            storage=problem.storage and self._storage(problem.storage, problem),
            reserves=reserves
            and replace(reserves, own_mw=reserves.own_mw[:, self.periods], initial_up_mw=seam.spin_up_mw),
            budgets=problem.budgets and self._budgets(problem.budgets, problem),
            offers=problem.offers and problem.offers.of_periods(self.periods),
            start_limits=problem.start_limits and self._start_limits(problem.start_limits),
        )
        return self._with_trajectories(window, problem) if problem.trajectories else window

    def _start_limits(self, limits: StartLimits) -> StartLimits | None:
        first, stop = (own.clip(self.seam.period, self.stop) - self.seam.period for own in (limits.first, limits.stop))
        return (
            StartLimits(limits.unit, first, stop, limits.most - self.seam.starts_made(limits)).only(first < stop)
            or None
        )

    def _with_trajectories(self, window: Problem, problem: Problem) -> Problem:
        """A fall that has begun goes on. A rise that has begun leads to its start, and no other begins in the past."""
        terms, seam, first = problem.trajectories, self.seam, self.seam.period
        assert terms
        clock = np.r_[0, problem.periods.hours.cumsum()]
        is_last_stop = abs(clock[first] - clock[terms.switch] + seam.held_h[terms.unit]) < _SAME_H
        is_carried = ~terms.is_start & (terms.switch < first) & (seam.held_h[terms.unit] < 0) & is_last_stop
        is_inside = (terms.switch >= first) & (terms.switch < self.stop)

        just_before = terms.period == first - 1
        rising_mw = np.zeros(len(problem.units)) if seam.trajectory_mw is None else seam.trajectory_mw.copy()
        rising_mw[terms.unit[is_carried & just_before]] -= terms.mw[is_carried & just_before]
        begun, barred = terms.only(terms.is_start & is_inside & just_before), np.zeros(window.shape, dtype=bool)
        barred[begun.unit, begun.switch - first] = True
        must_run = (
            window.periods.must_run.laid_over(np.zeros(window.shape)) if window.periods.must_run else 0.0 * barred
        )
        for unit in np.intersect1d(np.flatnonzero(rising_mw > problem.solver_tolerance_mw), begun.unit).tolist():
            own = begun.only(begun.unit == unit)
            start = own.switch[abs(own.mw - rising_mw[unit]).argmin()] - first
            barred[unit, :start], barred[unit, start], must_run[unit, start] = True, False, 1

        terms = replace(
            terms, switch=np.where(is_carried, IN_THE_PAST, terms.switch - first), period=terms.period - first
        )
        terms = terms.only((is_carried | is_inside) & (terms.period >= 0) & (terms.period < self.stop - first))
        periods = replace(window.periods, must_run=Series(np.arange(len(must_run)), must_run))
        return replace(window, periods=periods, trajectories=replace(terms, barred_starts=barred))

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
            None if rows.penalty is None else rows.penalty[applies],
        )  # fmt: skip

    def _storage(self, stores: Storage, problem: Problem) -> Storage:
        """Each ends with `final_mwh` or, if that is too far, with what it has. Loan or not, that stays in reach."""
        charge_mw = -problem.units.pmin_mw[stores.unit] * stores.charge_efficiency
        most_gain = (stores.inflow_mw + charge_mw[:, None]) * problem.periods.hours
        kept = stores.retention(problem.periods.hours)
        initial = self.seam.stored_mwh
        if self.seam.period:  # a solver's tolerance is taken off, but a store may begin outside its limits
            initial = initial.clip(stores.min_mwh, stores.energy_mwh)
        most = reachable_mwh(initial, most_gain[:, self.periods], kept[:, self.periods])
        final = np.where(most >= stores.final_mwh, stores.final_mwh, np.minimum(initial, most))
        if self.may_borrow:
            final = final - np.where(charge_mw > 0, np.inf, self.loan_mwh / stores.discharge_efficiency)
        later_gain = reachable_mwh(0 * initial, most_gain[:, self.stop :], kept[:, self.stop :])
        needed = (stores.final_mwh - later_gain).clip(0) / kept[:, self.stop :].prod(axis=1).clip(ROUNDING)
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
        penalty = None if budgets.penalty is None else budgets.penalty[applies]
        return Budgets(_named(budgets.name, applies), lower, upper, first, stop, weight, penalty)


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
            parts[name] = value[..., :count]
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
            parts[name] = np.concatenate(values, axis=-1)
    return Dispatch(**parts)


def first_part(problem: Problem, periods: int) -> Problem:
    """What an unfinished rolling run has done."""
    return problem if periods == len(problem.periods) else Window(Seam.at_start(problem), periods, periods).of(problem)
