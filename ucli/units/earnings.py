"""What a unit earns beside its energy, as a change to its costs: by holding reserve, and by responding to outages."""

import numpy as np

from ucli.problem import Curves, Floats, Problem


def less_reserve_earnings(problem: Problem, curves: Curves, price: Floats) -> tuple[Curves, Floats]:
    """The costs less what each unit earns by holding all the reserve it can, at prices by requirement and period.

    A unit that is on forgoes what it would earn while off. Also returns that, summed over all units, by period.
    """
    reserves, units = problem.reserves, len(problem.units)
    assert reserves
    margin = (reserves.paid(price) - reserves.cost[:, :, None]).clip(0)
    for is_up, products in zip((True, False), reserves.sides):
        # The product that pays best gets the first MW of room.
        order = np.argsort(-margin[products], axis=0)
        margins, sizes = (np.take_along_axis(own[products], order, 0) for own in (margin, problem.holdable_mw))
        together = np.minimum(sizes.cumsum(axis=0), problem.pmax_mw - problem.pmin_mw)
        for step, most in zip(-np.diff(margins, axis=0, append=0), together):
            kink = problem.pmax_mw - most if is_up else problem.pmin_mw + most
            curves = curves.plus_hinge(np.vstack([kink, np.inf + kink]), np.vstack([step, 0 * step]))
            curves.polynomial[:units, 0] -= step * (most if is_up else -problem.pmin_mw)
            curves.polynomial[:units, 1] -= step * (not is_up)
    while_off = (margin * problem.holdable_mw)[~reserves.is_spinning].sum(axis=0)
    curves.polynomial[:units, 0] += while_off
    curves.polynomial[:units, 1] += 0 if reserves.per_mw is None else reserves.per_mw.T @ price
    return curves, while_off.sum(axis=0)


def less_response_earnings(problem: Problem, curves: Curves, for_more: Floats, for_less: Floats) -> Curves:
    """The costs less for_more·min(x + response, high) and plus for_less·max(x − response, low)."""
    low, high, response = problem.low, problem.high, problem.response
    curves = curves.plus_hinge(high - response, for_more).plus_hinge(low + response, for_less)
    curves.polynomial[:, 0] += for_less * low - for_more * response
    curves.polynomial[:, 1] -= for_more
    return curves
