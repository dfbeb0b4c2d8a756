"""What the prices of a failing period ask of the units."""

import numpy as np

from ucli.methods.schedules.candidate import Candidate
from ucli.methods.schedules.dispatch import spin_price
from ucli.methods.schedules.evaluator import Evaluator
from ucli.network.point import Point
from ucli.problem import Flags, Floats, Ints, Problem
from ucli.problem.arrays import p_plus_q
from ucli.units.reserve import covering_plans
from ucli.units.rules import Rules

_MOST_ROUNDS = 5
GENEROUS, LEAN = 3.0, 1.0  # times the shortfall is covered; prices overstate what a whole unit does
_TO_STAY, _TO_SWITCH, _LEAST_COST = 10, 1000, 0.1  # in typical costs


def earnings(problem: Problem, period: int, point: Point) -> Floats:
    """The most that each unit could earn there in an hour, if it were on."""
    low, high = problem.low[:, period], problem.high[:, period]
    prices = np.array([cut.price for cut in point.cuts(period)])
    earned = p_plus_q(np.maximum(prices * low, prices * high).sum(axis=0))
    if spinning := problem.spinning:
        holdable = np.minimum(spinning.most_mw, problem.pmax_mw[:, period] - problem.pmin_mw[:, period])
        earned += holdable * (spin_price([point])[:, 0] @ spinning.members)
    return earned


async def mended_by_prices(evaluator: Evaluator, candidate: Candidate, cover: float) -> Candidate:
    """Switch the units that the failing periods ask for. No OPF measures them first."""
    problem, rules, is_switched = evaluator.problem, evaluator.rules, np.zeros_like(candidate.on)
    cost = np.maximum(problem.hourly_cost(problem.low), _LEAST_COST * (problem.typical_cost / problem.periods.hours))
    for _ in range(_MOST_ROUNDS):
        if not candidate.failing.any():
            break
        wanted = candidate.on.copy()
        for period in np.flatnonzero(candidate.failing).tolist():
            units = _helpers(rules, candidate, period, cost[:, period], is_switched[:, period], cover)
            wanted[units, period], is_switched[units, period] = ~wanted[units, period], True
        weight = np.where(is_switched, _TO_SWITCH, _TO_STAY) * problem.typical_cost
        on = covering_plans(rules, np.where(wanted, -weight, weight), margin=0)
        if (on == candidate.on).all():
            break
        if not (found := await evaluator.evaluate([on], candidate.apart.points, candidate)):
            break
        (candidate,) = found
    return candidate


def _helpers(rules: Rules, candidate: Candidate, period: int, cost: Floats, is_held: Flags, cover: float) -> Ints:
    """The units whose switch gains most for their cost, until the shortfall is covered."""
    problem, point, on = rules.problem, candidate.joint.points[period], candidate.on[:, period]
    earned = earnings(problem, period, point)
    gain = np.where(on, -earned, earned - cost)
    is_forced = is_held | np.where(on, rules.kept_on[:, period], rules.forced_off[:, period])
    highest_price = max(abs(cut.price).max() for cut in point.cuts(period))
    shortfall = point.violation * max(highest_price, spin_price([point]).max(initial=0) if problem.spinning else 0)
    gain, useful = np.minimum(gain, shortfall), np.flatnonzero((gain > 0) & ~is_forced)
    best_first = useful[np.argsort(-(gain / cost)[useful], kind="stable")]
    covered = np.cumsum(gain[best_first])
    return best_first[: np.searchsorted(covered, cover * shortfall * (1 - 1e-9)) + 1]
