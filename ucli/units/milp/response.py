"""How far a unit can move after a contingency: by its response, and within its range."""

from ucli.units.milp.variables import Rows, Variables


def limits(v: Variables, g: int) -> Rows:
    m = v.model
    for t in v.periods:
        if (g, t) in m.rise:
            most = float(v.problem.response[g, t]) * m.on[g, t]
            yield m.rise[g, t] <= most
            yield m.fall[g, t] <= most
            yield m.rise[g, t] <= v.span(g, t) * m.on[g, t] - m.above[g, t]
            yield m.fall[g, t] <= m.above[g, t]
