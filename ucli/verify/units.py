"""The units' own rules, and the reserves and crews that tie them together."""

from collections.abc import Iterator

import numpy as np

from ucli.problem import Dispatch, Flags, Floats, Problem
from ucli.problem.tolerances import TOLERANCE_H
from ucli.problem.trajectories import IN_THE_PAST
from ucli.verify.violations import Rule, Violation, broken


def unit_violations(problem: Problem, rules: Iterator[Rule]) -> Iterator[Violation]:
    units = problem.units
    for rule in rules:
        yield from broken(rule, lambda unit: unit + 1 if unit < units.gen_count else units.name[unit], units.label)


def history(problem: Problem, on: Flags) -> tuple[Flags, Floats]:
    """Each unit's state before each period, and the hours for which it has held it."""
    was_on = np.c_[(problem.units.initial_h > 0) & problem.units.available, on[:, :-1]]
    held, so_far = np.empty(on.shape), abs(problem.units.initial_h)
    for period, hours in enumerate(problem.periods.hours):
        held[:, period] = so_far
        so_far = np.where(on[:, period] == was_on[:, period], so_far, 0) + hours
    return was_on, held


def timing_rules(problem: Problem, on: Flags) -> Iterator[Rule]:
    units, hours = problem.units, problem.periods.hours
    was_on, held = history(problem, on)
    available = units.available[:, None] & ~problem.out
    yield Rule("availability", hours * (on & ~available), 0, "h", "is on for {} but not available")
    could_run = available & (was_on | (held >= units.min_down_h[:, None] - TOLERANCE_H))
    must_run = could_run & units.must_run[:, None]
    if by_period := problem.periods.must_run:
        must_run |= by_period.laid_over(np.zeros(on.shape)) == 1
    yield Rule("must_run", hours * (~on & must_run), 0, "h", "must run but is off for {}")
    early_stop = np.where(was_on & ~on & available, units.min_up_h[:, None] - held, 0)
    yield Rule("min_up", early_stop, TOLERANCE_H, "h", "stops {} before its minimum up time is over")
    early_start = np.where(on & ~was_on & units.available[:, None], units.min_down_h[:, None] - held, 0)
    yield Rule("min_down", early_start, TOLERANCE_H, "h", "starts {} before its minimum down time is over")


def start_rules(problem: Problem, on: Flags) -> Iterator[Rule]:
    if not (limits := problem.start_limits):
        return
    starts, excess = on & ~history(problem, on)[0], np.zeros(on.shape)
    for unit, first, stop, most in zip(limits.unit, limits.first, limits.stop, limits.most):
        periods = first + np.flatnonzero(starts[unit, first:stop])
        excess[unit, periods[most : most + 1]] = len(periods) - most
    yield Rule("max_starts", excess, 0, "", "has {} more starts than it may")


def trajectory_mw(problem: Problem, on: Flags) -> Floats:
    """What each unit's starts and stops make it give while it is off."""
    due = np.zeros(on.shape)
    if terms := problem.trajectories:
        was_on = history(problem, on)[0]
        switches = (on != was_on)[terms.unit, terms.switch] & (on[terms.unit, terms.switch] == terms.is_start)
        np.add.at(due, (terms.unit, terms.period), terms.mw * (switches | (terms.switch == IN_THE_PAST)))
    return due


def trajectory_rules(problem: Problem, on: Flags) -> Iterator[Rule]:
    if not (terms := problem.trajectories):
        return
    due = trajectory_mw(problem, on)
    yield Rule("trajectory", on * due, 0, "MW", "is on, while a trajectory has it off at {}")
    above = np.where(due > 0, due - problem.pmax_mw, 0)
    yield Rule("trajectory", above, problem.tolerance_mw, "MW", "has a trajectory that is {} above its range")
    if terms.barred_starts is not None:
        starts = on & ~history(problem, on)[0] & terms.barred_starts
        yield Rule("trajectory", problem.periods.hours * starts, 0, "h", "is on for {} without its start-up trajectory")


def capacity_violations(problem: Problem, on: Flags) -> Iterator[Violation]:
    zones = problem.periods.reserve_zones
    short = problem.periods.reserve_mw - problem.reserve_members @ (on * problem.pmax_mw)
    rule = Rule(
        "reserve", np.where(problem.periods.reserve_mw > 0, short, 0), problem.tolerance_mw, "MW", "is short by {}"
    )
    return broken(
        rule, lambda z: zones[z] or "system", lambda z: f"reserve in zone {zones[z]}" if zones[z] else "reserve"
    )


def crew_violations(problem: Problem, on: Flags) -> Iterator[Violation]:
    crews, starts = problem.units.crews(), on & ~history(problem, on)[0]
    excess = np.array([starts[members].sum(axis=0) - 1.0 for members in crews.values()]).reshape(-1, on.shape[1])
    plants = list(crews)
    rule = Rule("crew", excess, 0, "", "has {} too many starts; its crew manages one a period")
    return broken(rule, lambda index: plants[index], lambda index: f"plant {plants[index]}")


def output_rules(problem: Problem, dispatch: Dispatch) -> Iterator[Rule]:
    units, hours = problem.units, problem.periods.hours
    on, p, q = dispatch.on, dispatch.p_mw, dispatch.q_mvar
    was_on = history(problem, on)[0]
    before = np.c_[units.initial_mw, p[:, :-1]]
    known = was_on & ~np.isnan(before)
    stops = ~on & known & ~problem.out
    up, down = np.zeros((2, *on.shape))
    over_stop = before - units.shutdown_mw[:, None]
    if (reserves := problem.reserves) and dispatch.reserve_mw is not None:
        up, down = reserves.room_taken(dispatch.reserve_mw)
        held_before = 0 if reserves.initial_up_mw is None else reserves.initial_up_mw
        top_before = np.c_[units.initial_mw + held_before, (p + up)[:, :-1]]
        over_stop = np.maximum(over_stop, top_before - reserves.before_stop_mw[:, None])
    top, bottom = p + up, p - down
    qmin, qmax = problem.low[len(on) :], problem.high[len(on) :]
    due = trajectory_mw(problem, on)
    is_idle, is_ramping = ~on & (due == 0), ~on & (due > 0)
    curves, beyond = units.capability, np.zeros(on.shape)
    miss = curves.p_weight[:, None] * p[curves.unit] + curves.q_weight[:, None] * q[curves.unit] - curves.limit[:, None]
    np.maximum.at(beyond, curves.unit, np.where(curves.exact[:, None], abs(miss), miss))
    for kind, applies, excess, unit, wording in (
        ("p_limit", on, np.maximum(top - problem.pmax_mw, problem.pmin_mw - bottom), "MW", "is {} outside its P range"),
        ("q_limit", ~is_idle, np.maximum(q - qmax, qmin - q), "MVAr", "is {} outside its Q range"),
        ("capability", on, beyond, "MVAr", "is {} off its capability curve or power factor"),
        ("off_output", is_idle, np.maximum(abs(p), abs(q)), "MVA", "is off but makes {}"),
        ("trajectory", is_ramping, abs(p - due), "MW", "is {} off its start-up or shut-down trajectory"),
        ("ramp_up", on & known, top - before - np.outer(units.ramp_up_mw_h, hours), "MW", "ramps up {} too far"),
        ("ramp_down", on & known, before - p - np.outer(units.ramp_down_mw_h, hours), "MW", "ramps down {} too far"),
        ("startup_limit", on & ~was_on, top - units.startup_mw[:, None], "MW", "starts {} above its start-up limit"),
        ("shutdown_limit", stops, over_stop, "MW", "stops {} over its shut-down limit"),
    ):  # fmt: skip
        yield Rule(kind, np.where(applies, excess, 0), problem.tolerance_mw, unit, wording)
