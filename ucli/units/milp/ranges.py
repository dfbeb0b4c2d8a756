"""The range of a unit's outputs. P's upper limit is lower soon after a start and shortly before a stop.

The first and last periods of an on-interval would do for whole schedules. The ramps beyond them tighten the LP.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ucli.problem.tolerances import TOLERANCE_H
from ucli.units.milp.variables import Groups, Rows, Variables


class _Switch(NamedTuple):
    """A start or a stop that keeps the unit on in some period, and below its highest output."""

    hour: float
    lost_mw: float
    variable: Any


def limits(v: Variables, g: int) -> Rows:
    m, q = v.model, g + len(v.units)
    for t in v.periods:
        if v.span(q, t) > 0:
            yield m.above[q, t] <= v.span(q, t) * m.on[g, t]
        if v.span(g, t) > 0:
            yield from _upper_limits(v, g, t)
            yield from _lower_limits(v, g, t)


def capability_curves(v: Variables) -> Groups:
    curves = v.units.capability
    parts = curves.unit, curves.p_weight, curves.q_weight, curves.limit, curves.exact
    for g, p, q, limit, exact in zip(*(part.tolist() for part in parts)):
        used = (p * v.output_while_on(g, t) + q * v.output_while_on(g + len(v.units), t) for t in v.periods)
        excesses = [own + _reserve_on_curve(v, g, t, q) - limit * v.model.on[g, t] for t, own in enumerate(used)]
        rows = [excess == 0 if exact else excess <= 0 for excess in excesses]
        yield f"{v.units.label(g)} cannot keep its capability curve", rows


def _reserve_on_curve(v: Variables, g: int, t: int, q_weight: float) -> Any:
    """Left out where it may be held on a trajectory, whose Q the model does not have."""
    if not (reserves := v.problem.reserves) or v.problem.may_have_trajectory[g, t]:
        return 0
    (weights,) = reserves.on_capability(np.array([q_weight])).tolist()
    return sum(weights[k] * own for k, own in v.held(g, t).items() if weights[k])


def _lower_limits(v: Variables, g: int, t: int) -> Rows:
    """A consumer's start-up and shut-down limits."""
    m, low = v.model, v.low[g][t]
    if v.least_at_start[g][t] > low:
        yield m.above[g, t] >= (v.least_at_start[g][t] - low) * m.start[g, t]
    if t + 1 in v.periods and v.least_before_stop[g][t + 1] > low:
        yield m.above[g, t] >= (v.least_before_stop[g][t + 1] - low) * m.stop[g, t + 1]


def _upper_limits(v: Variables, g: int, t: int) -> Rows:
    m, min_up_h = v.model, v.units.min_up_h[g]
    room = v.span(g, t) * m.on[g, t] - m.above[g, t]
    starts, stops = list(_starts(v, g, t)), list(_stops(v, g, t))
    if not (up := v.within_ramp(g, t)):
        beside = v.spinning(g, t, is_up=True)
        yield from [room >= sum(beside)] * bool(beside)
        if starts or stops or not beside:
            yield from (room >= lost for lost in _exclusive_sums(starts, stops, min_up_h))
        return
    stops_with_reserve = list(_stop_with_reserve(v, g, t))
    yield from (room - sum(up) >= lost for lost in _exclusive_sums(starts, stops_with_reserve, min_up_h))
    if [stop.lost_mw for stop in stops] != [stop.lost_mw for stop in stops_with_reserve]:
        yield room >= _exclusive_sums(starts, stops, min_up_h)[-1]


def _exclusive_sums(starts: list[_Switch], stops: list[_Switch], min_up_h: float) -> list[Any]:
    """All starts with the stops that none of them allows, and the other way round. Each list begins at its nearest."""
    too_short = min_up_h - TOLERANCE_H
    early_stops = [stop for stop in stops if not starts or stop.hour - starts[-1].hour < too_short]
    late_starts = [start for start in starts if not stops or stops[-1].hour - start.hour < too_short]
    groups = [starts + early_stops] if len(early_stops) == len(stops) else [starts + early_stops, late_starts + stops]
    return [sum(switch.lost_mw * switch.variable for switch in group) for group in groups]


def _starts(v: Variables, g: int, t: int) -> Iterator[_Switch]:
    units, clock, high = v.units, v.rules.clock, v.high[g][t]
    ascent = 0.0
    for start in range(t, v.since(t, units.min_up_h[g]) - 1, -1):
        reach = v.startup[g][start] + ascent
        if reach >= high or v.problem.out[g, start]:
            return
        yield _Switch(clock[start], high - reach, v.model.start[g, start])
        ascent += v.ramp_mw(units.ramp_up_mw_h[g], start)


def _stops(v: Variables, g: int, t: int) -> Iterator[_Switch]:
    units, clock, high = v.units, v.rules.clock, v.high[g][t]
    descent = 0.0
    for stop in v.periods[t + 1 :]:
        reach = v.shutdown[g][stop] + descent
        leaves_time_to_run = stop > t + 1 and clock[stop] - clock[t + 1] >= units.min_up_h[g] - TOLERANCE_H
        if reach >= high or leaves_time_to_run:
            return
        yield _Switch(clock[stop], high - reach, v.model.stop[g, stop])
        descent += v.ramp_mw(units.ramp_down_mw_h[g], stop)


def _stop_with_reserve(v: Variables, g: int, t: int) -> Iterator[_Switch]:
    """Output and upward reserve together have a limit of their own, and only in the last period."""
    reserves, high = v.problem.reserves, v.high[g][t]
    if reserves and t + 1 in v.periods:
        top = max(float(reserves.before_stop_mw[g]) + v.tolerance, v.shutdown[g][t + 1])
        if top < high:
            yield _Switch(v.rules.clock[t + 1], high - top, v.model.stop[g, t + 1])
