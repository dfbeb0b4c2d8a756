"""A unit's highest output in the commitment MILP, which is lower soon after a start and shortly before a stop.

The first and last periods of a spell would do for whole schedules. The ramps beyond them tighten the LP.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from ucli.problem.tolerances import TOLERANCE_H

if TYPE_CHECKING:
    from ucli.units.formulation import Formulation


class _Switch(NamedTuple):
    """A start or a stop that keeps the unit on in some period, and below its highest output."""

    hour: float
    lost_mw: float
    variable: Any


def limits(formulation: "Formulation", g: int, t: int) -> Iterator[Any]:
    m, min_up_h = formulation.model, formulation.units.min_up_h[g]
    room = (formulation.high[g][t] - formulation.low[g][t]) * m.on[g, t] - m.above[g, t]
    starts, stops = list(_starts(formulation, g, t)), list(_stops(formulation, g, t))
    if (g, t) not in m.up:
        yield from (room >= lost for lost in _exclusive_sums(starts, stops, min_up_h))
        return
    stops_with_reserve = list(_stop_with_reserve(formulation, g, t))
    yield from (room - m.up[g, t] >= lost for lost in _exclusive_sums(starts, stops_with_reserve, min_up_h))
    if [stop.lost_mw for stop in stops] != [stop.lost_mw for stop in stops_with_reserve]:
        yield room >= _exclusive_sums(starts, stops, min_up_h)[-1]


def _exclusive_sums(starts: list[_Switch], stops: list[_Switch], min_up_h: float) -> list[Any]:
    """All starts with the stops that none of them allows, and the other way round. Each list begins at its nearest."""
    too_short = min_up_h - TOLERANCE_H
    early_stops = [stop for stop in stops if not starts or stop.hour - starts[-1].hour < too_short]
    late_starts = [start for start in starts if not stops or stops[-1].hour - start.hour < too_short]
    groups = [starts + early_stops] if len(early_stops) == len(stops) else [starts + early_stops, late_starts + stops]
    return [sum(switch.lost_mw * switch.variable for switch in group) for group in groups]


def _starts(formulation: "Formulation", g: int, t: int) -> Iterator[_Switch]:
    units, clock, high = formulation.units, formulation.rules.clock, formulation.high[g][t]
    reach = formulation.startup[g]
    for start in range(t, formulation.since(t, units.min_up_h[g]) - 1, -1):
        if reach >= high or formulation.problem.out[g, start]:
            return
        yield _Switch(clock[start], high - reach, formulation.model.start[g, start])
        reach += formulation.ramp_mw(units.ramp_up_mw_h[g], start)


def _stops(formulation: "Formulation", g: int, t: int) -> Iterator[_Switch]:
    units, clock, high = formulation.units, formulation.rules.clock, formulation.high[g][t]
    descent = 0.0
    for stop in formulation.periods[t + 1 :]:
        reach = formulation.shutdown[g][stop] + descent
        fits_a_spell = stop > t + 1 and clock[stop] - clock[t + 1] >= units.min_up_h[g] - TOLERANCE_H
        if reach >= high or fits_a_spell:
            return
        yield _Switch(clock[stop], high - reach, formulation.model.stop[g, stop])
        descent += formulation.ramp_mw(units.ramp_down_mw_h[g], stop)


def _stop_with_reserve(formulation: "Formulation", g: int, t: int) -> Iterator[_Switch]:
    """Output and upward reserve together have a limit of their own, and only in the last period."""
    spinning, high = formulation.problem.spinning, formulation.high[g][t]
    if spinning and t + 1 in formulation.periods:
        top = max(float(spinning.before_stop_mw[g]) + formulation.tolerance, formulation.shutdown[g][t + 1])
        if top < high:
            yield _Switch(formulation.rules.clock[t + 1], high - top, formulation.model.stop[g, t + 1])
