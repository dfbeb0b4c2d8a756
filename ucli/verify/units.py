"""The units' own rules, and the reserves and crews that tie them together."""

from collections.abc import Iterator

import numpy as np

from ucli.problem import Dispatch, Flags, Floats, Problem
from ucli.problem.tolerances import TOLERANCE_H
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
    yield Rule("must_run", hours * (~on & could_run & units.must_run[:, None]), 0, "h", "must run but is off for {}")
    early_stop = np.where(was_on & ~on & available, units.min_up_h[:, None] - held, 0)
    yield Rule("min_up", early_stop, TOLERANCE_H, "h", "stops {} before its minimum up time is over")
    early_start = np.where(on & ~was_on & units.available[:, None], units.min_down_h[:, None] - held, 0)
    yield Rule("min_down", early_start, TOLERANCE_H, "h", "starts {} before its minimum down time is over")


def reserve_violations(problem: Problem, on: Flags) -> Iterator[Violation]:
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
    up, down = reserves_held(dispatch)
    top, bottom = p + up, p - down
    over_stop = before - units.shutdown_mw[:, None]
    if problem.spinning:
        held_before = 0 if problem.spinning.initial_up_mw is None else problem.spinning.initial_up_mw
        top_before = np.c_[units.initial_mw + held_before, top[:, :-1]]
        over_stop = np.maximum(over_stop, top_before - problem.spinning.before_stop_mw[:, None])
    qmin, qmax = units.qmin_mvar[:, None], units.qmax_mvar[:, None]
    curves, beyond = units.capability, np.zeros(on.shape)
    miss = curves.p_weight[:, None] * p[curves.unit] + curves.q_weight[:, None] * q[curves.unit] - curves.limit[:, None]
    np.maximum.at(beyond, curves.unit, np.where(curves.exact[:, None], abs(miss), miss))
    for kind, applies, excess, unit, wording in (
        ("p_limit", on, np.maximum(top - problem.pmax_mw, problem.pmin_mw - bottom), "MW", "is {} outside its P range"),
        ("q_limit", on, np.maximum(q - qmax, qmin - q), "MVAr", "is {} outside its Q range"),
        ("capability", on, beyond, "MVAr", "is {} off its capability curve or power factor"),
        ("off_output", ~on, np.maximum(abs(p), abs(q)), "MVA", "is off but makes {}"),
        ("ramp_up", on & known, top - before - np.outer(units.ramp_up_mw_h, hours), "MW", "ramps up {} too far"),
        ("ramp_down", on & known, before - p - np.outer(units.ramp_down_mw_h, hours), "MW", "ramps down {} too far"),
        ("startup_limit", on & ~was_on, top - units.startup_mw[:, None], "MW", "starts {} above its start-up limit"),
        ("shutdown_limit", stops, over_stop, "MW", "stops {} over its shut-down limit"),
    ):  # fmt: skip
        yield Rule(kind, np.where(applies, excess, 0), problem.tolerance_mw, unit, wording)


def reserves_held(dispatch: Dispatch) -> list[Floats]:
    """Upwards and downwards."""
    return [np.zeros(dispatch.on.shape) if own is None else own for own in (dispatch.spin_up_mw, dispatch.spin_down_mw)]


def spinning_violations(problem: Problem, dispatch: Dispatch) -> Iterator[Violation]:
    spinning, tolerance, (up, down) = problem.spinning, problem.tolerance_mw, reserves_held(dispatch)
    if not spinning:
        return
    for is_up, held in ((True, up), (False, down)):
        most = np.where(dispatch.on & spinning.holders(is_up)[:, None], spinning.most_mw[:, None], 0)
        rule = Rule("spin_limit", np.maximum(held - most, -held), tolerance, "MW", "holds {} more reserve than it can")
        yield from unit_violations(problem, iter([rule]))
    total = np.where(spinning.is_up[:, None], spinning.members @ up, spinning.members @ down)
    rule = Rule("spinning_reserve", spinning.needed_mw - total, tolerance, "MW", "is short by {}")
    yield from broken(rule, lambda requirement: spinning.name[requirement], spinning.label)
