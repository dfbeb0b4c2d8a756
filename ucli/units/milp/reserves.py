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
    hours, cost = v.problem.periods.hours.tolist(), reserves.cost.tolist()
    yield from (cost[k][g] * hours[t] * held for (g, t, k), held in v.model.held.items())
    if reserves.shortfall_price is not None:
        yield from (float(reserves.shortfall_price[r]) * hours[t] * lack for (r, t), lack in v.model.lack.items())


def limits(v: Variables, g: int) -> Rows:
    if not (reserves := v.problem.reserves):
        return
    m = v.model
    for t in v.periods:
        held = v.held(g, t)
        is_idle = 1 - m.on[g, t] - (m.is_ramping[g, t] if v.problem.may_have_trajectory[g, t] else 0)
        for k, own in held.items():
            most, state = float(reserves.most_mw[k, g]), m.on[g, t] if reserves.is_spinning[k] else is_idle
            capped = [own] if reserves.nested is None else [held[j] for j in held if reserves.nested[k, j]]
            if most < (v.span(g, t) if reserves.is_spinning[k] else v.high[g][t]):
                yield sum(capped) <= most * state
        if standing_by := [own for k, own in held.items() if not reserves.is_spinning[k]]:
            yield sum(standing_by) <= v.high[g][t] * is_idle
        if down := v.spinning(g, t, is_up=False):
            yield sum(down) <= m.above[g, t]


def requirements(v: Variables) -> Groups:
    if reserves := v.problem.reserves:
        for requirement in range(len(reserves.name)):
            yield f"the {reserves.label(requirement)} cannot be met", _met(v, reserves, requirement)


def _met(v: Variables, reserves: Reserves, requirement: int) -> Rows:
    holdings = np.argwhere(reserves.counts[requirement]).tolist()
    per_mw = np.zeros(0) if reserves.per_mw is None else reserves.per_mw[requirement]
    for t in np.flatnonzero(reserves.applies[requirement]).tolist():
        parts = [v.held(g, t)[k] for k, g in holdings if k in v.held(g, t)]
        parts += [-float(per_mw[g]) * v.output(g, t) for g in np.flatnonzero(per_mw).tolist() if v.can_vary(g, t)]
        parts += [] if reserves.shortfall_price is None else [v.model.lack[requirement, t]]
        if parts:
            yield pyo.quicksum(parts) >= float(reserves.needed_mw[requirement, t])
