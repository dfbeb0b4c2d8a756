"""What a unit earns beside its energy, as a change to its costs: by holding reserve, and by responding to outages."""

from collections.abc import Iterator

import numpy as np

from ucli.problem import Curves, Floats, Problem, Reserves


def less_reserve_earnings(problem: Problem, curves: Curves, price: Floats) -> tuple[Curves, Floats]:
    """Returns the costs less what each unit earns by all the reserve it can hold, at the requirements' prices.

    A unit that is on forgoes what it would earn while off. Also returns that, summed over all units, by period.
    """
    reserves, units = problem.reserves, len(problem.units)
    assert reserves
    margin, holdable = (reserves.paid(price) - reserves.costs).clip(0), problem.holdable_mw
    for outputs, sides in ((slice(units), reserves.sides), (slice(units, None), reserves.q_sides)):
        low, high = problem.low[outputs], problem.high[outputs]
        for is_up, products in zip((True, False), sides):
            for step, most in _tiers(reserves, margin[products], holdable[products], high - low):
                kink, jump = np.full(problem.low.shape, np.inf), np.zeros(problem.low.shape)
                kink[outputs], jump[outputs] = high - most if is_up else low + most, step
                curves = curves.plus_hinge(kink, jump)
                curves.polynomial[outputs, 0] -= step * (most if is_up else -low)
                curves.polynomial[outputs, 1] -= step * (not is_up)
    while_off = np.zeros(problem.shape)
    if (is_off := ~reserves.is_spinning).any():
        while_off += sum(step * most for step, most in _tiers(reserves, margin[is_off], holdable[is_off], np.inf))
    curves.polynomial[:units, 0] += while_off
    curves.polynomial[:units, 1] += 0 if reserves.per_mw is None else reserves.per_mw.T @ price
    return curves, while_off.sum(axis=0)


def _tiers(
    reserves: Reserves, margin: Floats, holdable: Floats, room: Floats | float
) -> Iterator[tuple[Floats, Floats]]:
    """Rank the products by pay. Returns for each what it pays above the next, and the MW held up to it."""
    order = np.argsort(-margin, axis=0)
    margins, sizes = (np.take_along_axis(part, order, 0) for part in (margin, holdable))
    together = sizes.cumsum(axis=0) if reserves.nested is None else np.maximum.accumulate(sizes)
    return zip(-np.diff(margins, axis=0, append=0), np.minimum(together, room))


def less_response_earnings(problem: Problem, curves: Curves, for_more: Floats, for_less: Floats) -> Curves:
    """Returns the costs less for_more·min(x + response, high) and plus for_less·max(x − response, low)."""
    low, high, response = problem.low, problem.high, problem.response
    curves = curves.plus_hinge(high - response, for_more).plus_hinge(low + response, for_less)
    curves.polynomial[:, 0] += for_less * low - for_more * response
    curves.polynomial[:, 1] -= for_more
    return curves
