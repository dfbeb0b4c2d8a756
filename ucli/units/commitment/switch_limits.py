"""The range of a unit's P in its first period on, and in its last."""

from typing import NamedTuple

import numpy as np

from ucli.problem import Flags, Floats, Problem, SwitchRamps
from ucli.problem.tolerances import TOLERANCE_H


class SwitchLimits(NamedTuple):
    """These are the least and the most P, by unit and by the period of the switch."""

    start: Floats
    stop: Floats  # in the period before it


def widest_limits(problem: Problem) -> SwitchLimits:
    """Returns limits that hold under any schedule."""
    units = problem.units
    if ramps := problem.switch_ramps:
        most_before, at_stop = _most_beside_switches(problem, ramps)
        least_before = np.zeros(problem.shape)
        least_before[:, 0] = most_before[:, 0] = _initial_size(problem, ramps)
        return _from_ramps(problem, ramps, least_before, most_before, at_stop)
    unlimited = np.full(problem.shape, np.inf)
    into_outage = np.where(problem.out, np.inf, units.shutdown_mw[:, None])
    start = np.broadcast_to(units.startup_mw[:, None], problem.shape)
    return SwitchLimits(np.array([-unlimited, start]), np.array([-unlimited, into_outage]))


def limits_under(problem: Problem, ramps: SwitchRamps, switches: Flags) -> SwitchLimits:
    """Returns the limits under these stops and starts, and so under their trajectories."""
    terms = problem.trajectories
    size = abs(terms.following(switches).summed(problem.shape)) if terms else np.zeros(problem.shape)
    before = np.c_[_initial_size(problem, ramps), size[:, :-1]]
    return _from_ramps(problem, ramps, before, before, size)


def _initial_size(problem: Problem, ramps: SwitchRamps) -> Floats:
    """Returns the size of each initial P, which even a unit that is off may have."""
    return ramps.sign * np.nan_to_num(problem.units.initial_mw)


def _from_ramps(
    problem: Problem, ramps: SwitchRamps, least_before: Floats, most_before: Floats, at_stop: Floats
) -> SwitchLimits:
    """Derive the limits from the size of each unit's P while it is off: before a start, and in the period of a stop."""
    units, hours, is_producer = problem.units, problem.periods.hours, ramps.sign > 0
    usual_mw_h = np.where(is_producer, units.ramp_down_mw_h, units.ramp_up_mw_h)
    rates = usual_mw_h, ramps.startup_mw_h, ramps.shutdown_mw_h
    usual, starting, stopping = (np.outer(rate, hours) for rate in rates)
    sizes = np.array([least_before - usual, most_before + starting]), np.array([-starting, at_stop + stopping])
    return SwitchLimits(*(np.where(is_producer[:, None], size, -size[::-1]) for size in sizes))


def _most_beside_switches(problem: Problem, ramps: SwitchRamps) -> tuple[Floats, Floats]:
    """Returns the most P before a start and at a stop: its trajectory, and the end of another that may overlap it."""
    before_start, at_stop = np.zeros((2, *problem.shape))
    if not (terms := problem.trajectories):
        return before_start, at_stop
    hours, clock = problem.periods.hours, np.r_[0, problem.periods.hours.cumsum()]
    for sizes, is_of_start, rate in ((before_start, True, ramps.shutdown_mw_h), (at_stop, False, ramps.startup_mw_h)):
        switch, is_own = terms.period + is_of_start, terms.is_start == is_of_start
        may_rest = abs(clock[switch] - clock[terms.switch]) >= problem.units.min_down_h[terms.unit] - TOLERANCE_H
        is_other = ~is_own & may_rest & (switch < len(hours))
        np.maximum.at(sizes, (terms.unit[is_other], switch[is_other]), abs(terms.mw[is_other]))
        np.minimum(sizes, np.outer(rate, hours), out=sizes)  # with any more, it would reach the period on
        adjacent = terms.only(is_own & (switch == terms.switch))
        sizes[adjacent.unit, adjacent.switch] += abs(adjacent.mw)
    return before_start, at_stop
