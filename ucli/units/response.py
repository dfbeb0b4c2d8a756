"""The units' response to a contingency: what it is worth to a unit, and its rows in the commitment MILP."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ucli.problem import Curves, Flags, Floats, Problem

if TYPE_CHECKING:
    from ucli.units.formulation import Formulation


def is_limited(problem: Problem) -> Flags:
    """By output and period: it can move after a contingency, but not across its whole range."""
    if not problem.contingencies:
        return np.zeros(problem.low.shape, dtype=bool)
    return (problem.response > 0) & (problem.response < problem.high - problem.low)


def limits(formulation: "Formulation", g: int) -> Iterator[Any]:
    m = formulation.model
    for t in formulation.periods:
        if (g, t) in m.rise:
            most = float(formulation.problem.response[g, t]) * m.on[g, t]
            yield m.rise[g, t] <= most
            yield m.fall[g, t] <= most
            yield m.rise[g, t] <= (formulation.high[g][t] - formulation.low[g][t]) * m.on[g, t] - m.above[g, t]
            yield m.fall[g, t] <= m.above[g, t]


def less_response_earnings(problem: Problem, curves: Curves, for_more: Floats, for_less: Floats) -> Curves:
    """The costs less for_more·min(x + response, high) and plus for_less·max(x − response, low)."""
    low, high, response = problem.low, problem.high, problem.response
    curves = curves.plus_hinge(high - response, for_more).plus_hinge(low + response, for_less)
    curves.polynomial[:, 0] += for_less * low - for_more * response
    curves.polynomial[:, 1] -= for_more
    return curves
