"""Users' own constraints on outputs, within a period and over many."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo

from ucli.units.milp.variables import Groups, Variables


def on_outputs(v: Variables) -> Groups:
    """Users' hard constraints on P and Q alone. The others belong to the network, as does Q on a trajectory."""
    users, has_trajectory = v.problem.constraints, v.problem.may_have_trajectory.any(axis=1)
    known = set(np.flatnonzero(~np.r_[np.zeros_like(has_trajectory), has_trajectory]).tolist())
    for row, name in enumerate(users.name):
        terms = list(zip(users.column[users.row == row].tolist(), users.coefficient[users.row == row].tolist()))
        if users.is_soft[row] or any(column not in known for column, _ in terms):
            continue
        rows = []
        for t in v.periods:
            parts = [weight * v.output(o, t) for o, weight in terms if weight and v.can_vary(o, t)]
            if parts and users.period[row] in (-1, t):
                rows.append((float(users.lower[row]), sum(parts), float(users.upper[row])))
        yield f"constraint {name} cannot be met", rows


def budgets(v: Variables) -> Groups:
    if not (given := v.problem.budgets):
        return
    counted = given.hours_counted(v.problem.periods.hours)
    misses = {row: v.model.under[row, t] - over for (row, t), over in v.model.over.items()}
    allowed = v.energy_trace * abs(given.weight).max(axis=1)
    for row, (name, lower, upper) in enumerate(zip(given.name, given.lower - allowed, given.upper + allowed)):
        weight, hours = given.weight[row], counted[row]
        cells = [(g, t) for g in np.flatnonzero(weight).tolist() for t in np.flatnonzero(hours).tolist()]
        parts = [float(weight[g] * hours[t]) * v.output(g, t) for g, t in cells if v.can_vary(g, t)]
        parts += [misses[row]] if row in misses else []
        yield f"constraint {name} cannot be met", [(float(lower), pyo.quicksum(parts), float(upper))] if parts else []


def penalties(v: Variables) -> Iterator[Any]:
    """Of budgets."""
    if (given := v.problem.budgets) and given.penalty is not None:
        yield from (
            float(given.penalty[row]) * (over + v.model.under[row, t]) for (row, t), over in v.model.over.items()
        )
