"""Checks each unit's rules, and the capacity reserves and crews that tie units together."""

from collections.abc import Iterator

import numpy as np

from ucli.problem import Dispatch, Flags, Floats, Problem
from ucli.problem.tolerances import TOLERANCE_H
from ucli.problem.trajectories import IN_THE_PAST
from ucli.verify.violations import Rule, Violation, broken

_Limit = tuple[str, Flags, Floats, str, str]  # its kind, where it applies, the excess, that one's unit, and the wording


def schedule_violations(problem: Problem, on: Flags) -> Iterator[Violation]:
    for rules in (_timing_rules, _start_rules, _trajectory_rules):
        yield from unit_violations(problem, rules(problem, on))
    yield from _capacity_violations(problem, on)
    yield from _crew_violations(problem, on)


def unit_violations(problem: Problem, rules: Iterator[Rule]) -> Iterator[Violation]:
    units = problem.units
    for rule in rules:
        yield from broken(rule, lambda unit: unit + 1 if unit < units.gen_count else units.name[unit], units.label)


def history(problem: Problem, on: Flags) -> tuple[Flags, Floats]:
    """Return each unit's state before each period, and the hours for which it has held it."""
    was_on = np.c_[(problem.units.initial_h > 0) & problem.units.available, on[:, :-1]]
    held, so_far = np.empty(on.shape), abs(problem.units.initial_h)
    for period, hours in enumerate(problem.periods.hours):
        held[:, period] = so_far
        so_far = np.where(on[:, period] == was_on[:, period], so_far, 0) + hours
    return was_on, held


def _timing_rules(problem: Problem, on: Flags) -> Iterator[Rule]:
    units, hours = problem.units, problem.periods.hours
    was_on, held = history(problem, on)
    available = units.available[:, None] & ~problem.out
    yield Rule("availability", hours * (on & ~available), 0, "h", "is on for {} but not available")
    yield Rule("availability", hours * (on & problem.must_be_off), 0, "h", "is on for {} but must be off")
    could_run = available & (was_on | (held >= units.min_down_h[:, None] - TOLERANCE_H))
    must_run = could_run & units.must_run[:, None]
    if by_period := problem.periods.must_run:
        must_run |= by_period.laid_over(np.zeros(on.shape)) == 1
    yield Rule("must_run", hours * (~on & must_run), 0, "h", "must run but is off for {}")
    early_stop = np.where(was_on & ~on & available, units.min_up_h[:, None] - held, 0)
    yield Rule("min_up", early_stop, TOLERANCE_H, "h", "stops {} before its minimum up time is over")
    early_start = np.where(on & ~was_on & units.available[:, None], units.min_down_h[:, None] - held, 0)
    yield Rule("min_down", early_start, TOLERANCE_H, "h", "starts {} before its minimum down time is over")


def _start_rules(problem: Problem, on: Flags) -> Iterator[Rule]:
    starts, excess = on & ~history(problem, on)[0], np.zeros(on.shape)
    yield Rule(
        "notice", problem.periods.hours * (starts & problem.no_start), 0, "h", "is on for {} at too short notice"
    )
    if not (limits := problem.start_limits):
        return
    for unit, first, stop, most in zip(limits.unit, limits.first, limits.stop, limits.most):
        periods = first + np.flatnonzero(starts[unit, first:stop])
        excess[unit, periods[most : most + 1]] = len(periods) - most
    yield Rule("max_starts", excess, 0, "", "has {} more starts than it may")


def trajectory_mw(problem: Problem, on: Flags) -> Floats:
    """Return what each unit's starts and stops make it give while it is off."""
    due = np.zeros(on.shape)
    if terms := problem.trajectories:
        was_on = history(problem, on)[0]
        switches = (on != was_on)[terms.unit, terms.switch] & (on[terms.unit, terms.switch] == terms.is_start)
        np.add.at(due, (terms.unit, terms.period), terms.mw * (switches | (terms.switch == IN_THE_PAST)))
    return due


def _trajectory_rules(problem: Problem, on: Flags) -> Iterator[Rule]:
    if not (terms := problem.trajectories):
        return
    due = trajectory_mw(problem, on)
    yield Rule("trajectory", on * abs(due), 0, "MW", "is on, while a trajectory has it off at {}")
    above = np.select([due > 0, due < 0], [due - problem.pmax_mw, problem.pmin_mw - due])
    yield Rule("trajectory", above, problem.unit_tolerance_mw, "MW", "has a trajectory that is {} above its range")
    if terms.barred_starts is not None:
        starts = on & ~history(problem, on)[0] & terms.barred_starts
        yield Rule("trajectory", problem.periods.hours * starts, 0, "h", "is on for {} without its start-up trajectory")


def _capacity_violations(problem: Problem, on: Flags) -> Iterator[Violation]:
    zones, needed = problem.periods.reserve_zones, problem.periods.reserve_mw
    short = np.where(needed > 0, needed - problem.reserve_members @ (on * problem.pmax_mw), 0)
    rule = Rule("reserve", short, problem.tolerance_mw, "MW", "is short by {}")
    labels = [f"reserve in zone {zone}" if zone else "reserve" for zone in zones]
    return broken(rule, lambda index: zones[index] or "system", labels.__getitem__)


def _crew_violations(problem: Problem, on: Flags) -> Iterator[Violation]:
    crews, starts = problem.units.crews, on & ~history(problem, on)[0]
    excess = np.array([starts[members].sum(axis=0) - 1.0 for members in crews.values()]).reshape(-1, on.shape[1])
    plants = list(crews)
    rule = Rule("crew", excess, 0, "", "has {} too many starts; its crew manages one a period")
    return broken(rule, lambda index: plants[index], lambda index: f"plant {plants[index]}")


def output_rules(problem: Problem, dispatch: Dispatch) -> Iterator[Rule]:
    on, p, q = dispatch.on, dispatch.p_mw, dispatch.q_mvar
    up, down, q_up, q_down = np.zeros((4, *on.shape))
    if (reserves := problem.reserves) and dispatch.reserve_mw is not None:
        up, down = reserves.room_taken(dispatch.reserve_mw)
        q_up, q_down = np.tensordot(reserves.q_sides, dispatch.reserve_mw, 1)
    outside_p = np.maximum(p + up - problem.pmax_mw, problem.pmin_mw - p + down)
    outside_q = np.maximum(q + q_up - problem.high[len(on) :], problem.low[len(on) :] - q + q_down)
    due = trajectory_mw(problem, on)
    is_idle, is_ramping = ~on & (due == 0), ~on & (due != 0)
    beyond = _beyond_capability(problem, p, q + q_up, q - q_down)
    keeps_curve = ~is_idle if problem.units.capability.holds_on_trajectory else on
    for kind, applies, excess, unit, wording in (
        ("p_limit", on, outside_p, "MW", "is {} outside its P range"),
        ("q_limit", ~is_idle, outside_q, "MVAr", "is {} outside its Q range"),
        ("capability", keeps_curve, beyond, "MVAr", "is {} off its capability curve or power factor"),
        ("off_output", is_idle, np.maximum(abs(p), abs(q)), "MVA", "is off but makes {}"),
        ("trajectory", is_ramping, abs(p - due), "MW", "is {} off its start-up or shut-down trajectory"),
        *_ramps(problem, dispatch),
        *_switch_ramps(problem, dispatch),
    ):
        yield Rule(kind, np.where(applies, excess, 0), problem.unit_tolerance_mw, unit, wording)


def _beyond_capability(problem: Problem, p: Floats, highest_q: Floats, lowest_q: Floats) -> Floats:
    curves, beyond = problem.units.capability, np.zeros(p.shape)
    for q in (highest_q, lowest_q):
        miss = curves.p_weight[:, None] * p[curves.unit] + curves.q_weight[:, None] * q[curves.unit]
        miss -= curves.limit[:, None]
        np.maximum.at(beyond, curves.unit, np.where(curves.exact[:, None], abs(miss), miss))
    return beyond


def _ramps(problem: Problem, dispatch: Dispatch) -> Iterator[_Limit]:
    units, hours, on, p = problem.units, problem.periods.hours, dispatch.on, dispatch.p_mw
    was_on, before = history(problem, on)[0], np.c_[units.initial_mw, p[:, :-1]]
    known, top = was_on & ~np.isnan(before), p
    over_stop = before - units.shutdown_mw[:, None]
    if (reserves := problem.reserves) and dispatch.reserve_mw is not None:
        top = p + reserves.within_ramp(dispatch.reserve_mw)
        held_before = 0 if reserves.initial_up_mw is None else reserves.initial_up_mw
        top_before = np.c_[units.initial_mw + held_before, top[:, :-1]]
        over_stop = np.maximum(over_stop, top_before - reserves.before_stop_mw[:, None])
    yield "ramp_up", on & known, top - before - np.outer(units.ramp_up_mw_h, hours), "MW", "ramps up {} too far"
    yield "ramp_down", on & known, before - p - np.outer(units.ramp_down_mw_h, hours), "MW", "ramps down {} too far"
    yield "startup_limit", on & ~was_on, top - units.startup_mw[:, None], "MW", "starts {} above its start-up limit"
    yield "shutdown_limit", ~on & known & ~problem.out, over_stop, "MW", "stops {} over its shut-down limit"


def _switch_ramps(problem: Problem, dispatch: Dispatch) -> Iterator[_Limit]:
    if not (ramps := problem.switch_ramps):
        return
    units, hours, on = problem.units, problem.periods.hours, dispatch.on
    was_on = history(problem, on)[0]
    growth = ramps.sign[:, None] * np.diff(dispatch.p_mw, prepend=np.nan_to_num(units.initial_mw)[:, None])
    usual_mw_h = np.where(ramps.sign > 0, units.ramp_down_mw_h, units.ramp_up_mw_h)
    decline_mw_h = np.where(on, usual_mw_h[:, None], ramps.shutdown_mw_h[:, None])
    is_between = ~(on & was_on)
    yield "startup_limit", is_between, growth - np.outer(ramps.startup_mw_h, hours), "MW", "starts up {} too fast"
    yield "shutdown_limit", is_between, -growth - decline_mw_h * hours, "MW", "shuts down {} too fast"
