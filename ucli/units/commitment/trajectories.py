"""Start-up and shut-down trajectories, in a unit's plans and in the master. A rise and a fall may overlap."""

from itertools import product

import numpy as np

from ucli.problem import Flags, Floats, Ints, Problem, Trajectories
from ucli.problem.trajectories import IN_THE_PAST
from ucli.units.builder import Builder
from ucli.units.expressions import Linear


class TrajectoryRules:
    """Arrays are for the stops and then the starts, by unit and by the period of the switch."""

    def __init__(self, problem: Problem, terms: Trajectories) -> None:
        self._problem, self._terms = problem, terms
        self.carried_mw = terms.only(terms.switch == IN_THE_PAST).summed(problem.shape)
        new, clock = terms.only(terms.switch != IN_THE_PAST), np.r_[0, problem.periods.hours.cumsum()]
        switch = 1 * new.is_start, new.unit, new.switch

        self.length_h = np.zeros((2, *problem.shape))
        np.maximum.at(self.length_h, switch, abs(clock[new.period + ~new.is_start] - clock[new.switch]))
        self.is_barred = np.zeros(self.length_h.shape, dtype=bool)
        most = np.where(new.mw > 0, problem.pmax_mw[new.unit, new.period], -problem.pmin_mw[new.unit, new.period])
        np.logical_or.at(self.is_barred, switch, abs(new.mw) > most + problem.unit_tolerance_mw)
        if terms.barred_starts is not None:
            self.is_barred[1] |= terms.barred_starts

    def least_off_h(self, unit: Ints, stop: Ints, start: Ints | int) -> Floats:
        """Returns the least time off that keeps both trajectories clear of a period on. A stop of −1 is in the past."""
        return np.where(stop < 0, 0, np.maximum(self.length_h[0, unit, stop], self.length_h[1, unit, start]))

    def widen(self, switches: Flags, low: Floats, high: Floats) -> None:
        """Set the outputs' ranges where these stops and starts put a unit on a trajectory."""
        problem, count = self._problem, len(self._problem.units)
        p_mw = self._terms.following(switches).summed(problem.shape)
        for limit, whole in ((low, problem.low), (high, problem.high)):
            np.copyto(limit, np.r_[p_mw, whole[count:]], where=np.tile(p_mw != 0, (2, 1)))


def add_trajectories(lp: Builder, problem: Problem, on: Linear, start: Linear, stop: Linear) -> tuple[Linear, Linear]:
    """Returns whether each unit is on a trajectory, and the P that it gives there."""
    cells, tolerance = problem.may_have_trajectory, problem.tolerance_mw
    on_trajectory = lp.add_variables(0, 1, cells)
    p_mw = lp.add_variables((problem.pmin_mw - tolerance).clip(max=0), (problem.pmax_mw + tolerance).clip(0), cells)
    if not (terms := problem.trajectories):
        return on_trajectory, p_mw

    is_past, cell = terms.switch == IN_THE_PAST, np.ravel_multi_index((terms.unit, terms.period), problem.shape)
    has_stopped = lp.add_variables(1, 1, terms.only(is_past).summed(problem.shape) != 0)  # costs have no constant
    rise = start[terms.unit, terms.switch] * terms.is_start
    past_fall = has_stopped[terms.unit, terms.period] * is_past
    fall = stop[terms.unit, terms.switch] * ~(terms.is_start | is_past) + past_fall
    rises, falls = rise.added_into(cell, problem.shape), fall.added_into(cell, problem.shape)
    lp.begin("trajectories", "{} cannot keep its start-up and shut-down trajectories", problem.units.labels)
    lp.require(p_mw.equals(((rise + fall) * terms.mw).added_into(cell, problem.shape)))
    lp.require(on_trajectory <= rises + falls)
    lp.require(on_trajectory >= rises, rises.has_terms)
    lp.require(on_trajectory >= falls, falls.has_terms)
    lp.require(on_trajectory + on <= 1, cells)

    cost, overlap_cost = _costs(problem, terms)
    lp.charge(cost * (rise + fall))
    lp.charge(overlap_cost * (rises + falls - on_trajectory))
    return on_trajectory, p_mw


def _costs(problem: Problem, terms: Trajectories) -> tuple[Floats, Floats]:
    """Returns each term's cost and, by unit and period, the least that a rise and a fall together cost beyond that."""

    def cost_of(p_mw: Floats) -> Floats:
        return problem.cost_on_trajectory(p_mw) * problem.periods.hours

    # The terms are dealt into layers, so that each layer has at most one rise, or one fall, in any unit and period.
    key = np.ravel_multi_index((1 * terms.is_start, terms.unit, terms.period), (2, *problem.shape))
    layer = np.empty(len(key), dtype=int)
    layer[np.argsort(key, kind="stable")] = np.arange(len(key)) - np.sort(key).searchsorted(np.sort(key))
    p_mw = np.zeros((2, layer.max(initial=0) + 1, *problem.shape))
    p_mw[1 * terms.is_start, layer, terms.unit, terms.period] = terms.mw
    alone = np.array([list(map(cost_of, layers)) for layers in p_mw])

    least_extra = np.full(problem.shape, np.inf)
    for (fall_mw, fall_cost), (rise_mw, rise_cost) in product(zip(p_mw[0], alone[0]), zip(p_mw[1], alone[1])):
        if (overlaps := fall_mw * rise_mw != 0).any():
            extra = cost_of(fall_mw + rise_mw) - fall_cost - rise_cost
            np.minimum(least_extra, extra, out=least_extra, where=overlaps)
    return alone[1 * terms.is_start, layer, terms.unit, terms.period], np.nan_to_num(least_extra, posinf=0)
