"""What a unit earns beside its energy, as a change to its costs: by holding reserve, and by responding to outages."""

import numpy as np

from ucli.problem import Curves, Floats, Problem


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


def less_response_earnings(problem: Problem, curves: Curves, for_more: Floats, for_less: Floats) -> Curves:
    """The costs less for_more·min(x + response, high) and plus for_less·max(x − response, low)."""
    low, high, response = problem.low, problem.high, problem.response
    curves = curves.plus_hinge(high - response, for_more).plus_hinge(low + response, for_less)
    curves.polynomial[:, 0] += for_less * low - for_more * response
    curves.polynomial[:, 1] -= for_more
    return curves
