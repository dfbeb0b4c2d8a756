"""What the prices of a failing period ask of the units."""

import numpy as np

from ucli.methods.schedules.candidate import Candidate
from ucli.methods.schedules.earnings import earnings, highest_price
from ucli.methods.schedules.evaluator import Evaluator
from ucli.problem import Flags, Floats, Ints
from ucli.units.capacity import covering_plans
from ucli.units.commitment.rules import Rules

_MOST_ROUNDS = 5
GENEROUS, LEAN = 3.0, 1.0  # times the shortfall is covered; prices overstate what a whole unit does
_TO_STAY, _TO_SWITCH, _LEAST_COST = 10, 1000, 0.1  # in typical costs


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
    shortfall = point.violation * highest_price(problem, period, point)
    gain, useful = np.minimum(gain, shortfall), np.flatnonzero((gain > 0) & ~is_forced)
    best_first = useful[np.argsort(-(gain / cost)[useful], kind="stable")]
    covered = np.cumsum(gain[best_first])
    return best_first[: np.searchsorted(covered, cover * shortfall * (1 - 1e-9)) + 1]
