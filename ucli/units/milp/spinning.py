"""Spinning reserve. The room for upward reserve is in the rows of ranges and ramps."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ucli.units.milp.variables import Groups, Rows, Variables


def costs(v: Variables, g: int) -> Iterator[Any]:
    if spinning := v.problem.spinning:
        for t, hours in enumerate(v.problem.periods.hours):
            price = float(spinning.cost[g] * hours)
            yield from (price * held[g, t] for held in (v.model.up, v.model.down) if (g, t) in held)


def limits(v: Variables, g: int) -> Rows:
    if not (spinning := v.problem.spinning):
        return
    m = v.model
    for t in v.periods:
        for held in (m.up, m.down):
            if (g, t) in held and spinning.most_mw[g] < v.span(g, t):
                yield held[g, t] <= float(spinning.most_mw[g]) * m.on[g, t]
        if (g, t) in m.down:
            yield m.down[g, t] <= m.above[g, t]


def requirements(v: Variables) -> Groups:
    if not (spinning := v.problem.spinning):
        return
    for index, (is_up, members, needed) in enumerate(zip(spinning.is_up, spinning.members, spinning.needed_mw)):
        held, rows = v.model.up if is_up else v.model.down, []
        for t in np.flatnonzero(needed > 0).tolist():
            if parts := [held[g, t] for g in np.flatnonzero(members).tolist() if (g, t) in held]:
                rows.append(sum(parts) >= float(needed[t]))
        yield f"the {spinning.label(index)} cannot be met", rows
