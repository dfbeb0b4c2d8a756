"""Users' own constraints on outputs, within a period and over many."""

import numpy as np
import pyomo.core as pyo

from ucli.units.milp.variables import Groups, Variables


def on_outputs(v: Variables) -> Groups:
    """Users' constraints on P and Q alone; the others belong to the network."""
    users = v.problem.constraints
    for row, name in enumerate(users.name):
        terms = list(zip(users.column[users.row == row].tolist(), users.coefficient[users.row == row].tolist()))
        if any(column >= 2 * len(v.units) for column, _ in terms):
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
    for name, lower, upper, weight, hours in zip(given.name, given.lower, given.upper, given.weight, counted):
        cells = [(g, t) for g in np.flatnonzero(weight).tolist() for t in np.flatnonzero(hours).tolist()]
        parts = [float(weight[g] * hours[t]) * v.output(g, t) for g, t in cells if v.can_vary(g, t)]
        yield f"constraint {name} cannot be met", [(float(lower), pyo.quicksum(parts), float(upper))] if parts else []
