"""Takes a dispatch that keeps the units' limits within a solver's tolerances to one that keeps them exactly."""

from dataclasses import replace

import numpy as np

from ucli.problem import Capability, Dispatch, Flags, Floats, Reserves
from ucli.problem.tolerances import ROUNDING
from ucli.units.rules import Rules


def trimmed(rules: Rules, dispatch: Dispatch) -> Dispatch:
    """The network is not solved again, so this suits a problem in which imbalance has a price."""
    on, reach, curves = dispatch.on, rules.output_range(dispatch.on), rules.units.capability
    (p_low, q_low), (p_high, q_high) = np.split(reach.low, 2), np.split(reach.high, 2)
    p = _within_ramps(rules, on, dispatch.p_mw.clip(p_low, p_high))
    _narrow_to_curves(curves, on | (p != 0) & bool(curves.holds_on_trajectory), p, q_low, q_high)
    dispatch = replace(dispatch, p_mw=p, q_mvar=dispatch.q_mvar.clip(q_low, q_high))
    if not (reserves := rules.problem.reserves):
        return dispatch
    return replace(dispatch, reserve_mw=_within_room(rules, reserves, dispatch, q_low, q_high))


def _within_ramps(rules: Rules, on: Flags, p: Floats) -> Floats:
    """Every P in a period's reach has a way on to the next, so one pass will do."""
    before, (down, up) = np.nan_to_num(rules.units.initial_mw), rules.ramp_room(on)
    for period in range(on.shape[1]):
        before = p[:, period] = p[:, period].clip(before - down[:, period], before + up[:, period])
    return p


def _narrow_to_curves(curves: Capability, applies: Flags, p: Floats, q_low: Floats, q_high: Floats) -> None:
    for row in np.flatnonzero(curves.q_weight).tolist():
        unit, weight = curves.unit[row], curves.q_weight[row]
        edge = (curves.limit[row] - curves.p_weight[row] * p[unit]) / weight
        if weight > 0 or curves.exact[row]:
            np.minimum(q_high[unit], edge, out=q_high[unit], where=applies[unit])
        if weight < 0 or curves.exact[row]:
            np.maximum(q_low[unit], edge, out=q_low[unit], where=applies[unit])


def _within_room(rules: Rules, reserves: Reserves, dispatch: Dispatch, q_low: Floats, q_high: Floats) -> Floats:
    """Products that together take too much are cut in proportion."""
    problem, p, q = rules.problem, dispatch.p_mw, dispatch.q_mvar
    most = rules.holdable_mw(dispatch.on, ~dispatch.on * p)
    held = 0 * most if dispatch.reserve_mw is None else dispatch.reserve_mw.clip(0, most)
    for products, room in (
        *zip(reserves.sides, (problem.pmax_mw - p, p - problem.pmin_mw)),
        *zip(reserves.q_sides, (q_high - q, q - q_low)),
        (~reserves.is_spinning, problem.standby_mw - abs(p)),
        *zip(reserves.caps, reserves.most_mw[:, :, None]),
    ):
        held[products] *= (room / held[products].sum(axis=0).clip(ROUNDING)).clip(0, 1)
    return held
