"""Rules on how many units are on, or start, together."""

import numpy as np

from ucli.units.milp.variables import Groups, Variables


def capacity_reserves(v: Variables) -> Groups:
    periods = v.problem.periods
    for zone, members, needed in zip(periods.reserve_zones, v.problem.reserve_members, periods.reserve_mw):
        rows = []
        for t in np.flatnonzero(needed > 0).tolist():
            if counted := [g for g in np.flatnonzero(members).tolist() if v.high[g][t]]:
                capacity = sum(v.high[g][t] * v.model.on[g, t] for g in counted)
                rows.append(capacity >= float(needed[t]) - v.tolerance)
        yield f"the reserve{f' in zone {zone}' if zone else ''} cannot be met", rows


def crews(v: Variables) -> Groups:
    for plant, members in v.units.crews().items():
        rows = [sum(v.model.start[g, t] for g in members) <= 1 for t in v.periods]
        yield f"plant {plant} cannot start its units one at a time", rows


def twins(v: Variables) -> Groups:
    for (first, t), count in v.model.twins_on.items():
        on = sum(v.model.on[g, t] for g in np.flatnonzero(v.first_twin == first).tolist())
        yield f"the units like {v.units.label(first)} cannot be counted", [count == on]
