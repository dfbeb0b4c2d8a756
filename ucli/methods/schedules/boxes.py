"""Boxes around a plan. Whatever each period does within its own, all together keep the ramps, stores and budgets."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ucli.network.snapshot import ON_STEPS, Snapshot
from ucli.problem import Budgets, Flags, Floats, Problem, Storage
from ucli.problem.tolerances import ROUNDING
from ucli.units.rules import Rules

if TYPE_CHECKING:
    from ucli.units.dispatch import Plan


def boxed(rules: Rules, on: Flags, snapshots: Sequence[Snapshot], plan: "Plan", claim: Floats) -> list[Snapshot]:
    """Periods share the room that the plan leaves, by their claims. Stores keep their P."""
    problem, count = rules.problem, len(on)
    low, high = (np.column_stack([getattr(own, end) for own in snapshots]) for end in ("low", "high"))
    p_low, p_high = low[:count], high[:count]
    p = plan.output[:count].clip(p_low, p_high)
    top = np.column_stack([own.high[:count] if own.headroom is None else own.headroom for own in snapshots])
    top = np.where(on, top, p_high)
    p_top = p + (problem.reserves.within_ramp(plan.reserve_mw) if problem.reserves else 0)
    headroom = top.copy() if problem.reserves and problem.reserves.ignore_ramps else top

    down, up = (room[:, 1:] for room in rules.ramp_room(on))
    later_share = claim[1:] / (claim[1:] + claim[:-1]).clip(1e-9)
    later, earlier = np.s_[:, 1:], np.s_[:, :-1]
    higher, lower = _shared(up - (p_top[later] - p[earlier]), later_share, (top - p_top)[later], (p - p_low)[earlier])
    sooner, further = _shared(down - (p[earlier] - p[later]), later_share, (p - p_low)[later], (p_high - p)[earlier])
    top[later] = np.minimum(top[later], p_top[later] + higher)
    p_low[earlier] = np.maximum(p_low[earlier], p[earlier] - lower)
    p_low[later] = np.maximum(p_low[later], p[later] - sooner)
    p_high[earlier] = np.minimum(p_high[earlier], p[earlier] + further)
    np.minimum(p_high, top.clip(p), out=p_high)
    legroom = None
    if stores := problem.storage:
        p_low[stores.unit] = p_high[stores.unit] = p[stores.unit]
    if stores and problem.reserves and stores.reserve_h is not None:
        held_down = problem.reserves.room_taken(plan.reserve_mw)[1]
        up_mw, down_mw = _backed_mw(problem, stores, p[stores.unit], held_down[stores.unit])
        legroom = np.full(p.shape, np.nan)
        top[stores.unit], legroom[stores.unit] = (
            np.minimum(top[stores.unit], p[stores.unit] + up_mw),
            p[stores.unit] - down_mw,
        )

    shares = _budget_shares(problem.budgets, problem.periods.hours, p, claim) if problem.budgets else None
    return [
        replace(
            snapshot,
            low=low[:, t].copy(),
            high=high[:, t].copy(),
            headroom=None if snapshot.headroom is None else headroom[:, t].copy(),
            legroom=None if legroom is None else legroom[:, t].copy(),
            budget_share=None if shares is None else shares[:, :, t].copy(),
            curves=None,
            start_is=ON_STEPS,
        )
        for t, snapshot in enumerate(snapshots)
    ]


def _backed_mw(problem: Problem, stores: Storage, p_mw: Floats, down_mw: Floats) -> Floats:
    """The most upward and downward reserve for which the stores have the energy and the room, under the plan."""
    levels = stores.levels(p_mw, down_mw, problem.periods.hours, problem.solver_tolerance_mw)
    spare = np.array([levels - stores.min_mwh[:, None], stores.energy_mwh[:, None] - levels]).clip(0)
    per_mw = stores.backing_mwh[:, :, None]
    return np.where(per_mw > 0, spare / per_mw.clip(ROUNDING), np.inf)


def _shared(room: Floats, later_share: Floats, later_use: Floats, earlier_use: Floats) -> tuple[Floats, Floats]:
    """Of a ramp's room, for the later period and the earlier one. What one has no use for goes to the other."""
    room = room.clip(0, (later_use + earlier_use).clip(0))
    for_later = np.clip(later_share * room, room - earlier_use, later_use).clip(0, room)
    return for_later, room - for_later


def _budget_shares(budgets: Budgets, hours: Floats, p: Floats, claim: Floats) -> Floats:
    """The least and the most by budget and period. What the plan misses of a hard one is asked of them all."""
    counted, hourly = budgets.hours_counted(hours), budgets.weight @ p
    claims = (counted > 0) * claim.clip(1e-9)
    part = claims / (claims @ hours).clip(1e-30)[:, None]
    left = np.array([budgets.lower, budgets.upper]) - (counted * hourly).sum(axis=1)
    left[:, budgets.is_soft] = left[:, budgets.is_soft].clip([[-np.inf], [0]], [[0], [np.inf]])
    unlimited = np.array([-np.inf, np.inf])[:, None, None]
    return np.where(counted > 0, hourly + left[:, :, None] * part.clip(1e-30), unlimited)
