"""The range of a unit's outputs, with room for upward reserve. P is held lower near a start or a stop."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ucli.problem import Dispatch, Flags, Floats, Ints, Problem, Series
from ucli.problem.tolerances import TOLERANCE_H
from ucli.units.commitment.rules import Rules
from ucli.units.commitment.switch_limits import limits_under
from ucli.units.dispatch.ramps import narrow_to_reach, ramp_mw
from ucli.units.dispatch.rule import DispatchModel, DispatchRule
from ucli.units.expressions import Linear


class OutputRange(NamedTuple):
    """This holds the range of each output in each period."""

    low: Floats
    high: Floats
    stuck: Flags  # by unit: it cannot keep its ramps there, whatever the others do, and is given its plain range


def output_range(rules: Rules, on: Flags) -> OutputRange:
    """Returns each output's range under a schedule, narrowed to what ramp, start-up and shut-down limits can reach."""
    if rules.problem.scenarios:
        return OutputRange(*map(np.hstack, zip(*map(output_range, rules.parts, rules.problem.by_scenario(on)))))
    problem, both = rules.problem, np.tile(on, (2, 1))
    low, high = np.where(both, problem.low, 0), np.where(both, problem.high, 0)
    p_low, p_high = low[: len(on)], high[: len(on)]
    stops, starts = switches = rules.switches(on)
    limits = limits_under(problem, problem.switch_ramps, switches) if problem.switch_ramps else rules.limits
    for end, tighter, start, stop in zip((p_low, p_high), (np.maximum, np.minimum), *limits):
        tighter(end, start, out=end, where=starts)
        tighter(end[:, :-1], stop[:, 1:], out=end[:, :-1], where=stops[:, 1:])
    narrow_to_reach(problem, on, p_low, p_high)
    stuck = low > high + problem.tolerance_mw
    low, high = np.where(stuck, problem.low, np.minimum(low, high)), np.where(stuck, problem.high, high)
    if rules.trajectories:
        rules.trajectories.widen(switches, low, high)
    return OutputRange(low, high, stuck[: len(on)])


def headroom_mw(rules: Rules, on: Flags, reach: OutputRange) -> Floats:
    """Returns the most that each unit's P and upward reserve can be together, under a schedule."""
    problem, (stops, starts) = rules.problem, rules.switches(on)
    if problem.scenarios:
        reaches = map(OutputRange, *map(problem.by_scenario, reach))
        return np.hstack(list(map(headroom_mw, rules.parts, problem.by_scenario(on), reaches)))
    if not problem.reserves or problem.reserves.ignore_ramps:
        return on * problem.pmax_mw
    top = np.minimum(problem.pmax_mw, np.where(starts, rules.limits.start[1], np.inf))
    np.minimum(top[:, :-1], _most_with_reserve_before_stop(rules)[:, 1:], out=top[:, :-1], where=stops[:, 1:])
    most_before = np.c_[np.nan_to_num(rules.units.initial_mw), reach.high[: len(on), :-1]]
    return on * np.minimum(top, most_before + ramp_mw(problem, on)[1])


def _most_with_reserve_before_stop(rules: Rules) -> Floats:
    """P and upward reserve together have a limit of their own in the last period on, listed by the period after."""
    reserves = rules.problem.reserves
    return np.maximum(rules.limits.stop[1], reserves.before_stop_mw[:, None] if reserves else -np.inf)


class Ranges(DispatchRule):
    def add_rows(self, model: DispatchModel) -> None:
        model.begin("ranges", "keep its range, start-up and shut-down limits")
        q_low, q_high = (limit[len(model.rules.units) :] for limit in (model.problem.low, model.problem.high))
        model.lp.require(model.q <= q_high * model.has_q, q_high > q_low)
        _limit_p_from_below(model)
        _limit_p_from_above(model)

    def loosened(self, problem: Problem) -> Problem:
        units, periods, miss = problem.units, problem.periods, problem.tolerance_mw
        sides = {"pmin_mw": -miss, "pmax_mw": miss, "qmin_mvar": -miss, "qmax_mvar": miss}
        by_period: dict[str, Any] = {
            name: Series(given.element, given.values + side)
            for name, side in sides.items()
            if (given := getattr(periods, name))
        }
        units = replace(units, **{name: getattr(units, name) + side for name, side in sides.items()})
        return replace(problem, units=units, periods=replace(periods, **by_period))

    def trimmed(self, rules: Rules, dispatch: Dispatch) -> Dispatch:
        low, high, _ = output_range(rules, dispatch.on)
        p_mw, q_mvar = np.split(np.r_[dispatch.p_mw, dispatch.q_mvar].clip(low, high), 2)
        return replace(dispatch, p_mw=p_mw, q_mvar=q_mvar)


def _limit_p_from_below(model: DispatchModel) -> None:
    """A consumer has start-up and shut-down limits on this side."""
    low, (on, start, stop, *_) = model.problem.pmin_mw, model.schedule
    room = model.p_while_on - low * on
    at_start, before_stop = (least - model.tolerance_mw for least, _ in model.rules.limits)
    for least, switch in ((at_start, start), (_a_period_later(before_stop, -np.inf), stop.later())):
        is_higher = (least > low) & (model.problem.pmax_mw > low)
        model.lp.require(room >= np.where(is_higher, least - low, 0) * switch, is_higher)


class _Switches(NamedTuple):
    """Starts or stops that keep a unit on in a period, and below its Pmax. They go by distance, unit and period."""

    hour: Floats
    lost_mw: Floats  # 0 where there is no such switch
    switch: Linear

    def loss(self, where: Flags | bool = True) -> Linear:
        return (self.lost_mw * where * self.switch).sum(0)


def _limit_p_from_above(model: DispatchModel) -> None:
    """The first and last periods on would do for whole schedules. The ramps beyond them tighten the master's LP."""
    problem, rules, require = model.problem, model.rules, model.lp.require
    room, can_vary = problem.pmax_mw * model.schedule.on - model.p_while_on, problem.pmax_mw > problem.pmin_mw
    beside, within = model.reserve_beside_p(is_up=True), model.reserve_within_ramp
    starts, stops = _recent_starts(model), _coming_stops(model, rules.limits.stop[1], rules.units.min_up_h)
    needs_plain_rows = can_vary & ~within.has_terms
    require(room >= beside, needs_plain_rows & beside.has_terms)
    needs_plain_rows &= (starts.lost_mw[0] + stops.lost_mw[0] > 0) | ~beside.has_terms
    needs_last_plain_row = needs_plain_rows.copy()
    if within.has_terms.any():
        last_stops = _coming_stops(model, _most_with_reserve_before_stop(rules), 0 * rules.units.min_up_h)
        first, second, has_second = _exclusive_losses(starts, last_stops, rules.units.min_up_h)
        require(room - within >= first, within.has_terms)
        require(room - within >= second, within.has_terms & has_second)
        needs_last_plain_row |= within.has_terms & (stops.lost_mw.sum(axis=0) != last_stops.lost_mw[0])
    first, second, has_second = _exclusive_losses(starts, stops, rules.units.min_up_h)
    require(room >= first, np.where(has_second, needs_plain_rows, needs_last_plain_row))
    require(room >= second, needs_last_plain_row & has_second)


def _exclusive_losses(starts: _Switches, stops: _Switches, min_up_h: Floats) -> tuple[Linear, Linear, Flags]:
    """Returns two sums over switches of which a schedule has at most one, and where the second says more.

    The first has all starts, and the stops that would follow each of them too soon. The second is the reverse.
    """
    too_short_h = min_up_h[:, None] - TOLERANCE_H
    is_early = stops.hour - np.where(starts.lost_mw > 0, starts.hour, np.inf).min(axis=0) < too_short_h
    is_late = np.where(stops.lost_mw > 0, stops.hour, -np.inf).max(axis=0) - starts.hour < too_short_h
    has_second = ((stops.lost_mw > 0) & ~is_early).any(axis=0)
    return starts.loss() + stops.loss(is_early), starts.loss(is_late) + stops.loss(), has_second


def _recent_starts(model: DispatchModel) -> _Switches:
    problem, rules, period = model.problem, model.rules, np.arange(model.problem.shape[1])
    up, ascent, counts = ramp_mw(problem)[1] + model.tolerance_mw, np.zeros(problem.shape), np.ones(problem.shape, bool)
    starts: list[Ints] = []
    lost_mw = []
    while counts.any():
        start = (period - len(starts)).clip(0)
        below_pmax = problem.pmax_mw - (rules.limits.start[1][:, start] + model.tolerance_mw + ascent)
        counts &= (below_pmax > 0) & ~problem.out[:, start]
        starts.append(start)
        lost_mw.append(np.where(counts, below_pmax, 0))
        ascent += up[:, start]
        since_earlier_h = rules.clock[period] - rules.clock[start - 1]
        counts &= (start > 0) & (since_earlier_h < rules.units.min_up_h[:, None] - TOLERANCE_H)
    return _switches(rules, model.schedule.start, np.array(starts), np.array(lost_mw))


def _coming_stops(model: DispatchModel, most_before_mw: Floats, within_h: Floats) -> _Switches:
    """Returns the stop in the next period, and those that follow it by less than `within_h`."""
    problem, clock, period = model.problem, model.rules.clock, np.arange(model.problem.shape[1])
    down = ramp_mw(problem)[0] + model.tolerance_mw
    descent, counts = np.zeros(problem.shape), np.ones(problem.shape, bool)
    stops: list[Ints] = []
    lost_mw = []
    while counts.any():
        counts &= period + 1 + len(stops) < len(period)
        stop = (period + 1 + len(stops)).clip(max=period[-1])
        below_pmax = problem.pmax_mw - (most_before_mw[:, stop] + model.tolerance_mw + descent)
        counts &= below_pmax > 0
        stops.append(stop)
        lost_mw.append(np.where(counts, below_pmax, 0))
        descent += down[:, stop]
        counts &= clock[stop + 1] - clock[period + 1] < within_h[:, None] - TOLERANCE_H
    return _switches(model.rules, model.schedule.stop, np.array(stops), np.array(lost_mw))


def _switches(rules: Rules, switch: Linear, period: Ints, lost_mw: Floats) -> _Switches:
    unit = np.arange(len(rules.units))[:, None]
    return _Switches(rules.clock[period][:, None], lost_mw, switch[unit, period[:, None]])


def _a_period_later(values: Floats, at_the_end: float) -> Floats:
    return np.c_[values[:, 1:], np.full(len(values), at_the_end)]
