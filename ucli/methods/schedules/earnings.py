"""What units would earn at the prices of solved periods, from energy and from all else that has a price."""

from collections.abc import Sequence

import numpy as np

from ucli.methods.schedules.candidate import Candidate
from ucli.methods.schedules.dispatch import reserve_price
from ucli.network.point import Point
from ucli.problem import Curves, Floats, Penalties, Problem
from ucli.problem.arrays import p_plus_q
from ucli.units.commitment.rules import Rules
from ucli.units.earnings import less_reserve_earnings, less_response_earnings

# A cut holds at any scale of its prices. Trying several lets the other units move up or down their merit order.
_SCALES = np.array([1e-4, 1e-3, 1e-2, 0.1, 0.5, 0.75, 0.9, 0.97, 1.0, 1.03, 1.1, 1.25, 1.6, 2.5])


class SwitchPrices:
    """Lagrangian bounds on what it costs to switch one unit of a schedule in one period.

    losses    by scale, unit and period: what the unit loses in an hour while it is on
    totals    by scale and period: a bound on the schedule's hourly cost
    loss      by unit and period, in $, at the prices as they are
    estimate  by unit and period, in $: the highest bound on the switch at any scale
    """

    def __init__(self, rules: Rules, base: Candidate) -> None:
        problem, points = rules.problem, base.apart.points
        is_feasible = np.array([point.is_feasible for point in points])
        hours = np.where(is_feasible, problem.expected_hours, problem.periods.hours)  # even the unlikeliest must hold
        price = np.column_stack([point.output_price for point in points])
        curves = base.values.charged_on(problem) if base.values else problem.running_cost
        net_costs, levels = _less_other_earnings(problem, curves, points)
        self.losses = np.array([rules.hourly_loss(scale * price, net) for scale, net in zip(_SCALES, net_costs)])
        if problem.penalties:
            self._hold_penalties(problem.penalties, base)
        self.totals = levels + (base.on * self.losses).sum(axis=1)

        unscaled = _SCALES.searchsorted(1.0)
        applies = is_feasible | (_SCALES <= 1)[:, None]  # a violation caps the prices
        slack = np.where(applies, np.minimum(self.totals - self.totals[unscaled], 0), -np.inf)
        self.loss = hours * self.losses[unscaled]
        self.estimate = hours * (np.where(base.on, -self.losses, self.losses) + slack[:, None]).max(axis=0)

    def _hold_penalties(self, penalties: Penalties, base: Candidate) -> None:
        """Fix the output that stands for penalties, which would rise without end if several contingencies paid."""
        points, unit = base.apart.points, penalties.unit
        paid = np.array([sum(cut.price[unit] for cut in point.cuts(0)) for point in points])
        output = np.array([point.output[unit] for point in points])
        self.losses[_SCALES <= 1, unit] = (penalties.price - np.outer(_SCALES[_SCALES <= 1], paid)) * output


def _less_other_earnings(problem: Problem, curves: Curves, points: Sequence[Point]) -> tuple[list[Curves], Floats]:
    """Returns, for each scale, the costs less other earnings, and what each period's demands are worth."""
    by_scale = [curves] * len(_SCALES)
    levels = np.outer(_SCALES, [sum(cut.level for cut in point.cuts(0)) for point in points])
    if reserves := problem.reserves:
        highest = np.inf if reserves.shortfall_price is None else reserves.shortfall_price[:, None]
        for index, price in enumerate(np.minimum(_SCALES[:, None, None] * reserve_price(points), highest)):
            by_scale[index], earned_while_off = less_reserve_earnings(problem, curves, price)
            levels[index] += (price * reserves.needed_mw).sum(axis=0) - earned_while_off
    if problem.contingencies:
        for_more, for_less = _response_prices(points)
        by_scale = [
            less_response_earnings(problem, costs, scale * for_more, scale * for_less)
            for scale, costs in zip(_SCALES, by_scale)
        ]
    return by_scale, levels


def _response_prices(points: Sequence[Point]) -> tuple[Floats, Floats]:
    """Returns what the contingencies together pay for more of each output, and for less, by period."""
    for_more, for_less = np.zeros((2, len(points[0].output), len(points)))
    for period, point in enumerate(points):
        for flow in point.after:
            for_more[:, period] += flow.output_price.clip(min=0)
            for_less[:, period] -= flow.output_price.clip(max=0)
    return for_more, for_less


def earnings(problem: Problem, period: int, point: Point) -> Floats:
    """Returns the most that each unit could earn in an hour at the point's prices, if it were on."""
    low, high = problem.low[:, period], problem.high[:, period]
    prices = np.array([cut.price for cut in point.cuts(period)])
    earned = p_plus_q(np.maximum(prices * low, prices * high).sum(axis=0))
    if reserves := problem.reserves:
        by_product = problem.holdable_mw[:, :, period] * reserves.paid(reserve_price([point])[:, 0])
        earned += np.where(reserves.is_spinning, 1, -1) @ by_product
    return earned


def highest_price(problem: Problem, period: int, point: Point) -> float:
    of_outputs = max(abs(cut.price).max() for cut in point.cuts(period))
    return float(max(of_outputs, reserve_price([point]).max(initial=0) if problem.reserves else 0))
