"""Reserves. The room for upward spinning reserve is in the rows of ranges and ramps."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ucli.problem import Reserves
from ucli.units.milp.variables import Groups, Rows, Variables


def costs(v: Variables) -> Iterator[Any]:
    if not (reserves := v.problem.reserves):
        return
    hours = v.problem.periods.hours
    cost = (reserves.costs * hours).tolist()
    yield from (cost[k][g][t] * held for (g, t, k), held in v.model.held.items())
    if reserves.shortfall_price is not None:
        yield from (float(reserves.shortfall_price[r] * hours[t]) * lack for (r, t), lack in v.model.lack.items())


def limits(v: Variables, g: int) -> Rows:
    if not (reserves := v.problem.reserves):
        return
    for t in v.periods:
        yield from _caps(v, reserves, g, t)
        if down := v.spinning(g, t, is_up=False):
            yield sum(down) <= v.model.above[g, t]
        yield from _reactive_room(v, reserves, g, t)


def _caps(v: Variables, reserves: Reserves, g: int, t: int) -> Rows:
    m, held, standby_mw = v.model, v.held(g, t), float(v.problem.standby_mw[g, t])
    is_ready, ramping_mw = 1 - m.on[g, t], 0
    if v.problem.may_have_trajectory[g, t] and reserves.ignore_ramps:
        ramping_mw = m.ramping[g, t] if v.high[g][t] > 0 else -m.ramping[g, t]
    elif v.problem.may_have_trajectory[g, t]:
        is_ready -= m.is_ramping[g, t]
    for k in (k for k in held if v.problem.reserve_cap_binds[k, g, t] and not reserves.is_reactive[k]):
        most = float(reserves.most_mw[k, g]) * (m.on[g, t] if reserves.is_spinning[k] else is_ready)
        yield sum(held[j] for j in held if reserves.caps[k, j]) <= most
    if standing_by := [own for k, own in held.items() if not reserves.is_spinning[k]]:
        yield sum(standing_by) + ramping_mw <= standby_mw * is_ready


def _reactive_room(v: Variables, reserves: Reserves, g: int, t: int) -> Rows:
    """On a trajectory the model has no Q, so each side may have the whole range."""
    m, q = v.model, g + len(v.units)
    up, down = ([own for k, own in v.held(g, t).items() if side[k]] for side in reserves.q_sides)
    while_off = v.span(q, t) * m.is_ramping[g, t] if v.problem.may_have_trajectory[g, t] else 0
    if up:
        yield sum(up) + m.above[q, t] <= v.span(q, t) * m.on[g, t] + while_off
    if down:
        yield sum(down) <= m.above[q, t] + while_off


def requirements(v: Variables) -> Groups:
    if reserves := v.problem.reserves:
        for requirement in range(len(reserves.name)):
            yield f"the {reserves.label(requirement)} cannot be met", _met(v, reserves, requirement)


def largest_outputs(v: Variables) -> Groups:
    if (reserves := v.problem.reserves) and reserves.largest:
        for group, g in np.argwhere(reserves.largest.members).tolist():
            rows = [v.model.largest[group, t] >= v.output(g, t) for t in v.periods if v.can_vary(g, t)]
            yield f"{v.units.label(g)} cannot be covered by reserve", rows


def _met(v: Variables, reserves: Reserves, requirement: int) -> Rows:
    holdings = np.argwhere(reserves.counts[requirement]).tolist()
    per_mw = np.zeros(0) if reserves.per_mw is None else reserves.per_mw[requirement]
    of_largest = reserves.largest.share[requirement].tolist() if reserves.largest else []
    for t in np.flatnonzero(reserves.applies[requirement]).tolist():
        parts = [v.held(g, t)[k] for k, g in holdings if k in v.held(g, t)]
        parts += [-float(per_mw[g]) * v.output(g, t) for g in np.flatnonzero(per_mw).tolist() if v.can_vary(g, t)]
        parts += [-share * v.model.largest[group, t] for group, share in enumerate(of_largest) if share]
        parts += [] if reserves.shortfall_price is None else [v.model.lack[requirement, t]]
        if parts:
            yield pyo.quicksum(parts) >= float(reserves.needed_mw[requirement, t])
