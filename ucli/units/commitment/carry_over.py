"""What a window inherits of the commitment before it: hours on or off, starts that are used up, and trajectories."""

from dataclasses import replace

import numpy as np

from ucli.problem import Dispatch, Flags, Ints, Problem, Series, StartLimits, Trajectories
from ucli.problem.trajectories import IN_THE_PAST
from ucli.problem.window import Window, WindowState

_SAME_H = 1e-6


def carried_over(problem: Problem, before: WindowState, kept: Dispatch) -> WindowState:
    held_h = np.where(problem.units.available, before.held_h, -np.inf)
    for on, hours in zip(kept.on.T, problem.periods.hours[before.period :]):
        held_h = np.where(on == (held_h > 0), held_h, 0) + np.where(on, hours, -hours)
    after = replace(before, period=before.period + kept.on.shape[1], held_h=held_h)
    if limits := problem.start_limits:
        starts = kept.on & ~np.c_[before.held_h > 0, kept.on[:, :-1]]
        made = _starts_made(before, limits) + limits.counted(starts, before.period)
        after = replace(after, starts_used=made[_is_running(limits, after.period)])
    return replace(after, trajectory_mw=~kept.on[:, -1] * kept.p_mw[:, -1]) if problem.trajectories else after


def in_window(problem: Problem, window: Window, part: Problem) -> Problem:
    part = replace(part, units=replace(part.units, initial_h=window.start.held_h))
    if limits := problem.start_limits:
        first, stop = window.from_its_start(limits.first), window.from_its_start(limits.stop)
        left = StartLimits(limits.unit, first, stop, limits.most - _starts_made(window.start, limits))
        part = replace(part, start_limits=left.only(first < stop) or None)
    return _with_trajectories(problem, problem.trajectories, window, part) if problem.trajectories else part


def _starts_made(state: WindowState, limits: StartLimits) -> Ints:
    """Count the starts so far under each limit that has not ended."""
    made = np.zeros(len(limits), dtype=int)
    made[_is_running(limits, state.period)] = 0 if state.starts_used is None else state.starts_used
    return made


def _is_running(limits: StartLimits, period: int) -> Flags:
    return (limits.first < period) & (period < limits.stop)


def _with_trajectories(problem: Problem, terms: Trajectories, window: Window, part: Problem) -> Problem:
    """A fall that has begun goes on. A rise that has begun leads to its start, and no other begins in the past."""
    state, first, clock = window.start, window.start.period, np.r_[0, problem.periods.hours.cumsum()]
    is_last_stop = abs(clock[first] - clock[terms.switch] + state.held_h[terms.unit]) < _SAME_H
    is_carried = ~terms.is_start & (terms.switch < first) & (state.held_h[terms.unit] < 0) & is_last_stop
    is_inside = (terms.switch >= first) & (terms.switch < window.stop)

    just_before = terms.period == first - 1
    rising_mw = np.zeros(len(problem.units)) if state.trajectory_mw is None else state.trajectory_mw.copy()
    rising_mw[terms.unit[is_carried & just_before]] -= terms.mw[is_carried & just_before]
    begun, barred = terms.only(terms.is_start & is_inside & just_before), np.zeros(part.shape, dtype=bool)
    barred[begun.unit, begun.switch - first] = True
    must_run = part.periods.must_run.laid_over(np.zeros(part.shape)) if part.periods.must_run else 0.0 * barred
    for unit in np.intersect1d(np.flatnonzero(rising_mw > problem.solver_tolerance_mw), begun.unit).tolist():
        rises = begun.only(begun.unit == unit)
        start = rises.switch[abs(rises.mw - rising_mw[unit]).argmin()] - first
        barred[unit, :start], barred[unit, start], must_run[unit, start] = True, False, 1

    terms = replace(terms, switch=np.where(is_carried, IN_THE_PAST, terms.switch - first), period=terms.period - first)
    terms = terms.only((is_carried | is_inside) & (terms.period >= 0) & (terms.period < window.stop - first))
    periods = replace(part.periods, must_run=Series(np.arange(len(must_run)), must_run))
    return replace(part, periods=periods, trajectories=replace(terms, barred_starts=barred))


def with_falls_under_way(problem: Problem, state: WindowState, part: Problem) -> Problem:
    """Add the falls that began before the whole problem. Each is the end of the fall after a stop in its period 2."""
    if not (problem.trajectories and part.trajectories) or state.trajectory_mw is None:
        return part
    hours, falls = problem.periods.hours, problem.trajectories
    began_before = -state.held_h > hours[: state.period].sum() + _SAME_H
    falls = falls.only(~falls.is_start & (falls.switch == 1) & (began_before & (state.trajectory_mw > 0))[falls.unit])
    period = falls.period - 1 + np.round(state.held_h[falls.unit] / hours[0]).clip(-len(hours)).astype(int)
    falls = replace(falls, switch=np.full(len(period), IN_THE_PAST), period=period)
    return replace(
        part,
        trajectories=Trajectories.together([part.trajectories, falls.only((period >= 0) & (period < part.shape[1]))]),
    )
