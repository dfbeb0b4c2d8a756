"""The prices of a dispatch whose periods were solved in boxes.

A period's own prices are right while some unit in it can move freely. If a store or a ramp sets the price, the OPF
cannot know it. The plan's LP does: its multipliers weigh the cuts, each of which has the prices of its OPF.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ucli.network.point import BUDGET, COUPLING, RESERVE, STORED_ENERGY, Cut, OutagePrices, Point, ShadowPrices
from ucli.problem import Floats, Problem

if TYPE_CHECKING:
    from ucli.units.plan import Plan

_AGREEMENT = 0.01  # in typical prices, on average over the buses
# These are in tolerances. If they were equal, less load would take just the room that less downward reserve leaves.
_LOAD_SHIFT, _RESERVE_RELIEF = 0.2, 0.4


def load_shifts_mw(problem: Problem) -> list[float]:
    """List the shifts of each bus's load in the order of trial. Where load cannot fall, the next MW is priced."""
    step_mw = _LOAD_SHIFT * problem.tolerance_mw / len(problem.network.buses)
    return [-step_mw, step_mw, 0.0]


def reserve_relief_mw(problem: Problem) -> float:
    return _RESERVE_RELIEF * problem.tolerance_mw


class PricedCut(NamedTuple):
    """A cut whose largest price is 1, with the network's prices on the same scale."""

    cut: Cut
    bus_price: Floats
    shadow: ShadowPrices | None
    penalty_share: float = 1.0  # of the price of missing it


def priced_cuts(period: int, point: Point) -> Iterator[PricedCut]:
    networks = [(point.bus_price, point.shadow), *((flow.bus_price, None) for flow in point.after)]
    for cut, (bus_price, shadow) in zip(point.cuts(period), networks):
        size = max(abs(cut.price).max(), 1e-9)
        scaled = cut._replace(price=cut.price / size, level=cut.level / size)
        yield PricedCut(scaled, bus_price / size, shadow and shadow._replace(price=shadow.price / size))


def repriced(problem: Problem, points: Sequence[Point], plan: "Plan", cuts: Sequence[PricedCut]) -> list[Point]:
    """Give the points the plan's prices where theirs disagree, and its values of stored energy and of budgets."""
    weighted: list[list[tuple[float, PricedCut]]] = [[] for _ in points]
    for weight, priced in zip(plan.weights.tolist(), cuts):
        weighted[priced.cut.period] += [(weight, priced)] * (weight > 0)
    found = []
    for period, point in enumerate(points):
        planned = _at_weights(point, weighted[period])
        reserve_price = -plan.reserve_price[:, period]
        differences = [abs(np.split(planned.load_price - point.load_price, 2)[0]).mean()]
        if problem.reserves:
            differences.append(abs(reserve_price - point.row_prices[RESERVE]).max())
        of_energy = {STORED_ENERGY: plan.stored_value[:, period], BUDGET: plan.budget_price}
        of_energy[COUPLING] = plan.coupling_price[..., period]
        if max(differences) > _AGREEMENT * problem.typical_price:
            point = replace(planned, row_prices=point.row_prices | {RESERVE: reserve_price})
        found.append(replace(point, row_prices=point.row_prices | of_energy))
    return found


def _at_weights(point: Point, weighted: Sequence[tuple[float, PricedCut]]) -> Point:
    output_price, bus_price, level = 0 * point.output_price, 0 * point.bus_price, 0.0
    after, limits, prices = [], [np.zeros(0, dtype=int)], [np.zeros(0)]
    for weight, (cut, at_buses, shadow, _) in weighted:
        if cut.contingency is not None:
            after.append(OutagePrices(cut.contingency, cut.price, at_buses, cut.level, 0.0).times(weight))
            continue
        output_price, bus_price = output_price + weight * cut.price, bus_price + weight * at_buses
        level += weight * cut.level
        if shadow:
            limits.append(shadow.limit)
            prices.append(weight * shadow.price)
    limit, place = np.unique(np.concatenate(limits), return_inverse=True)
    shadow = ShadowPrices(limit, np.bincount(place, np.concatenate(prices)).astype(float))
    point = replace(point, output_price=output_price, bus_price=bus_price, cut_level=level, after=after, shadow=shadow)
    return point.with_binding_only()
