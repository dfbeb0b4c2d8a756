"""The sloped sides of PQ curves, and the power factor of dispatchable loads."""

from dataclasses import replace

import numpy as np

from ucli.problem import Dispatch, Floats, Problem
from ucli.units.commitment.rules import Rules
from ucli.units.dispatch.ranges import output_range
from ucli.units.dispatch.rule import DispatchModel, DispatchRule


def q_range(rules: Rules, dispatch: Dispatch) -> tuple[Floats, Floats]:
    """Returns the least and the most Q of each unit, at the P that it has."""
    curves, p_mw = rules.units.capability, dispatch.p_mw
    low, high = (end[len(p_mw) :] for end in output_range(rules, dispatch.on)[:2])
    applies = dispatch.on | (p_mw != 0) & bool(curves.holds_on_trajectory)
    for row in np.flatnonzero(curves.q_weight).tolist():
        unit, weight = curves.unit[row], curves.q_weight[row]
        edge = (curves.limit[row] - curves.p_weight[row] * p_mw[unit]) / weight
        if weight > 0 or curves.exact[row]:
            np.minimum(high[unit], edge, out=high[unit], where=applies[unit])
        if weight < 0 or curves.exact[row]:
            np.maximum(low[unit], edge, out=low[unit], where=applies[unit])
    return low, high


class CapabilityCurves(DispatchRule):
    def add_rows(self, model: DispatchModel) -> None:
        problem, curves = model.problem, model.problem.units.capability
        if not len(unit := curves.unit):
            return
        p = model.p if model.has_q_on_trajectory else model.p_while_on
        used = curves.p_weight[:, None] * p[unit] + curves.q_weight[:, None] * model.q[unit]
        if reserves := problem.reserves:  # what is held on a trajectory is left out with the Q that it stands beside
            counts = model.has_q_on_trajectory | ~problem.may_have_trajectory[unit]
            used += (reserves.on_capability(curves.q_weight).T[:, :, None] * model.held[:, unit]).sum(0) * counts
        is_exempt = (model.schedule.on_trajectory.constant[unit] > 0) & (not curves.holds_on_trajectory)
        excess = used - curves.limit[:, None] * model.has_q[unit]
        names = [problem.units.labels[g] for g in unit]
        model.lp.begin("capability_curves", "{} cannot keep its capability curve", names)
        model.lp.require(excess.within(np.where(curves.exact, 0, -np.inf)[:, None], 0), ~is_exempt)

    def loosened(self, problem: Problem) -> Problem:
        curves = problem.units.capability
        wide = replace(curves, limit=curves.limit + problem.tolerance_mw, exact=np.zeros_like(curves.exact))
        return replace(problem, units=replace(problem.units, capability=wide))

    def trimmed(self, rules: Rules, dispatch: Dispatch) -> Dispatch:
        return replace(dispatch, q_mvar=dispatch.q_mvar.clip(*q_range(rules, dispatch)))
