"""How far a unit's P may move from one period to the next. Upward reserve may have to fit into the same ramp."""

from dataclasses import replace

import numpy as np

from ucli.problem import Dispatch, Flags, Floats, Problem
from ucli.problem.window import Window, WindowState
from ucli.units.commitment.rules import Rules
from ucli.units.dispatch.rule import Boxes, DispatchModel, DispatchRule


def ramp_mw(problem: Problem, on: Flags | None = None) -> Floats:
    """Returns how far each unit may fall, and rise, into each period.

    There is no limit from an unknown initial P. Under a schedule there is none unless the unit is on before and after.
    """
    units, on = problem.units, np.ones(problem.shape, dtype=bool) if on is None else on
    applies = on & np.c_[units.initially_on & ~np.isnan(units.initial_mw), on[:, :-1]]
    rates = np.array([units.ramp_down_mw_h, units.ramp_up_mw_h])
    return np.where(applies, rates[:, :, None] * problem.periods.hours, np.inf)


def narrow_to_reach(problem: Problem, on: Flags, low_mw: Floats, high_mw: Floats) -> None:
    """Narrow the ranges in place to the P that can be reached from the initial P, and has a way on to the end."""
    if not problem.units.has_ramp_limit.any():
        return
    down, up = ramp_mw(problem, on)
    least = most = np.nan_to_num(problem.units.initial_mw)
    for t in range(on.shape[1]):
        low_mw[:, t] = least = np.maximum(low_mw[:, t], least - down[:, t])
        high_mw[:, t] = most = np.minimum(high_mw[:, t], most + up[:, t])
    for t in range(on.shape[1] - 1, 0, -1):
        low_mw[:, t - 1] = np.maximum(low_mw[:, t - 1], low_mw[:, t] - up[:, t])
        high_mw[:, t - 1] = np.minimum(high_mw[:, t - 1], high_mw[:, t] + down[:, t])


def spare_ramp_mw(problem: Problem, on: Flags, p_mw: Floats, reserve_mw: Floats) -> Floats:
    """Returns how much further each unit could fall, and rise, into each period but the first; below 0 if too fast."""
    rise, held = np.diff(p_mw), problem.reserves.within_ramp(reserve_mw)[:, 1:] if problem.reserves else 0
    return ramp_mw(problem, on)[:, :, 1:] - np.array([-rise, rise + held])


class Ramps(DispatchRule):
    joins_periods = True

    def add_rows(self, model: DispatchModel) -> None:
        problem, (on, start, stop, *_) = model.problem, model.schedule
        if not problem.units.has_ramp_limit.any():
            return
        initial, low, high = np.nan_to_num(problem.units.initial_mw), problem.pmin_mw, problem.pmax_mw
        was_low, was_high = np.c_[initial, low[:, :-1]], np.c_[initial, high[:, :-1]]
        at_start, before_stop = (most + model.tolerance_mw for _, most in model.rules.limits)
        down, up = ramp_mw(problem) + model.tolerance_mw
        limits_rise, limits_fall = up < high - was_low, down < was_high - low
        stays, rise = on - start, model.p_while_on - model.p_while_on.earlier(initial)
        most_rise = np.where(limits_rise, up, 0) * stays + np.minimum(at_start, high) * start - was_low * stop
        most_fall = np.where(limits_fall, down, 0) * stays + np.minimum(before_stop, was_high) * stop - low * start
        model.begin("ramps", "keep its ramp limits")
        model.lp.require(rise + model.reserve_within_ramp <= most_rise, limits_rise)
        model.lp.require(-rise <= most_fall, limits_fall)

    def narrow(self, boxes: Boxes) -> None:
        """Neighbouring periods share what the plan leaves of each ramp."""
        reserves, p, low, high = boxes.problem.reserves, boxes.p_mw, boxes.low_mw, boxes.high_mw
        top = boxes.headroom_mw.copy() if reserves and reserves.ignore_ramps else boxes.headroom_mw
        p_top = p + (reserves.within_ramp(boxes.reserve_mw) if reserves else 0)
        spare_down, spare_up = spare_ramp_mw(boxes.problem, boxes.on, p, boxes.reserve_mw)
        later_share = boxes.weight[1:] / (boxes.weight[1:] + boxes.weight[:-1]).clip(1e-9)
        later, earlier = np.s_[:, 1:], np.s_[:, :-1]
        later_up, earlier_down = _shared(spare_up, later_share, (top - p_top)[later], (p - low)[earlier])
        later_down, earlier_up = _shared(spare_down, later_share, (p - low)[later], (high - p)[earlier])
        top[later] = np.minimum(top[later], p_top[later] + later_up)
        low[earlier] = np.maximum(low[earlier], p[earlier] - earlier_down)
        low[later] = np.maximum(low[later], p[later] - later_down)
        high[earlier] = np.minimum(high[earlier], p[earlier] + earlier_up)
        np.minimum(high, top.clip(p), out=high)

    def loosened(self, problem: Problem) -> Problem:
        units, more = problem.units, 2 * problem.tolerance_mw / problem.periods.hours.min()
        wide = replace(units, ramp_up_mw_h=units.ramp_up_mw_h + more, ramp_down_mw_h=units.ramp_down_mw_h + more)
        return replace(problem, units=wide)

    def trimmed(self, rules: Rules, dispatch: Dispatch) -> Dispatch:
        """Clip P to its ramps. Every P in a period's range has a way on to the next, so one pass will do."""
        p_mw, (down, up) = dispatch.p_mw.copy(), ramp_mw(rules.problem, dispatch.on)
        before = np.nan_to_num(rules.units.initial_mw)
        for t in range(p_mw.shape[1]):
            before = p_mw[:, t] = p_mw[:, t].clip(before - down[:, t], before + up[:, t])
        return replace(dispatch, p_mw=p_mw)

    def carried_over(self, problem: Problem, before: WindowState, kept: Dispatch, after: WindowState) -> WindowState:
        return replace(after, output_mw=kept.on[:, -1] * kept.p_mw[:, -1])

    def in_window(self, problem: Problem, window: Window, part: Problem) -> Problem:
        return replace(part, units=replace(part.units, initial_mw=window.start.output_mw))


def _shared(spare: Floats, later_share: Floats, later_use: Floats, earlier_use: Floats) -> tuple[Floats, Floats]:
    """Split a spare ramp between the later period and the earlier. What one has no use for goes to the other."""
    spare = spare.clip(0, (later_use + earlier_use).clip(0))
    for_later = np.clip(later_share * spare, spare - earlier_use, later_use).clip(0, spare)
    return for_later, spare - for_later
