"""Limits on how often a unit starts."""

from ucli.units.milp.variables import Groups, Variables


def limits(v: Variables) -> Groups:
    if not (given := v.problem.start_limits):
        return
    for g, first, stop, most in zip(*(own.tolist() for own in (given.unit, given.first, given.stop, given.most))):
        starts = sum(v.model.start[g, t] for t in range(first, stop))
        yield f"{v.units.label(g)} cannot keep its max_starts", [starts <= most]
