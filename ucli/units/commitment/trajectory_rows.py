"""Start-up and shut-down trajectories in the master problem. A rise and a fall may overlap, and then add up."""

from itertools import product

import numpy as np

from ucli.problem import Floats, Problem, Trajectories
from ucli.problem.trajectories import IN_THE_PAST
from ucli.units.builder import Builder
from ucli.units.expressions import Linear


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
    fall = (
        stop[terms.unit, terms.switch] * ~(terms.is_start | is_past) + has_stopped[terms.unit, terms.period] * is_past
    )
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
