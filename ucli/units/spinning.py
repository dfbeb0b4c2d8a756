"""Spinning reserve on the units' side: what it is worth to a unit, and its rows in the commitment MILP."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ucli.problem import Curves, Floats, Problem, SpinningReserve

if TYPE_CHECKING:
    from ucli.units.formulation import Formulation, Group


def less_reserve_earnings(problem: Problem, curves: Curves, price: Floats) -> Curves:
    """The costs less what each unit earns by holding all the reserve it can, at prices by requirement and period."""
    spinning, units = problem.spinning, len(problem.units)
    assert spinning
    most = np.minimum(spinning.most_mw[:, None], problem.pmax_mw - problem.pmin_mw)
    for is_up in (True, False):
        own = spinning.is_up == is_up
        margin = (spinning.members[own].T @ price[own] - spinning.cost[:, None]).clip(0)
        kink = problem.pmax_mw - most if is_up else problem.pmin_mw + most
        curves = curves.plus_hinge(np.vstack([kink, np.inf + kink]), np.vstack([margin, 0 * margin]))
        curves.polynomial[:units, 0] -= margin * (most if is_up else -problem.pmin_mw)
        curves.polynomial[:units, 1] -= margin * (not is_up)
    return curves


def limits(formulation: "Formulation", spinning: SpinningReserve, g: int) -> Iterator[Any]:
    """The room for upward reserve is in the rows of ranges and ramps."""
    m = formulation.model
    for t in formulation.periods:
        for held in (m.up, m.down):
            if (g, t) in held and spinning.most_mw[g] < formulation.high[g][t] - formulation.low[g][t]:
                yield held[g, t] <= float(spinning.most_mw[g]) * m.on[g, t]
        if (g, t) in m.down:
            yield m.down[g, t] <= m.above[g, t]


def requirements(formulation: "Formulation", spinning: SpinningReserve) -> Iterator["Group"]:
    for index, (is_up, members, needed) in enumerate(zip(spinning.is_up, spinning.members, spinning.needed_mw)):
        held, rows = formulation.model.up if is_up else formulation.model.down, []
        for t in np.flatnonzero(needed > 0).tolist():
            if parts := [held[g, t] for g in np.flatnonzero(members).tolist() if (g, t) in held]:
                rows.append(sum(parts) >= float(needed[t]))
        yield f"the {spinning.label(index)} cannot be met", rows
