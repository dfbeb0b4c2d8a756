"""Switches the units that prices ask for, where a period fails or pays dearly. No OPF measures them first."""

from collections.abc import Sequence

import numpy as np

from ucli.methods.schedules.candidate import Candidate
from ucli.methods.schedules.earnings import earnings, highest_price
from ucli.methods.schedules.energy_values import EnergyValues
from ucli.methods.schedules.evaluator import Evaluator
from ucli.methods.schedules.pipeline import all_points
from ucli.network.point import Point
from ucli.problem import Flags, Floats, Ints
from ucli.units.capacity import covering_plans
from ucli.units.commitment.rules import Rules

_ROUNDS = 5
GENEROUS, LEAN = 3.0, 1.0  # times the shortfall is covered; prices overstate what a whole unit does
_TO_STAY, _TO_SWITCH, _LEAST_COST = 10, 1000, 0.1  # in typical costs
_SCARCE = 10  # typical costs: where a switch would gain this much, the period pays for shedding or a penalty
_OF_THE_BEST = 0.03  # of its gain for its cost; at such prices even units far from the fault seem to gain


async def mended_by_prices(evaluator: Evaluator, candidate: Candidate, cover: float) -> Candidate:
    """Switch units until the failing periods hold."""
    helpers = _Helpers(evaluator.rules, cover)
    for _ in range(_ROUNDS):
        on = helpers.switched(candidate.on, candidate.joint.points, candidate.failing)
        if (on == candidate.on).all():
            break
        if not (found := await evaluator.evaluate([on], candidate.apart.points, candidate)):
            break
        (candidate,) = found
    return candidate


async def without_scarcity(evaluator: Evaluator, on: Flags, starts: Sequence[Point]) -> Flags:
    """Switch units where a period holds only at a high price. The schedule's test then finds its OPFs solved."""
    helpers, values = _Helpers(evaluator.rules, GENEROUS), EnergyValues.at_first(evaluator.problem)
    for _ in range(_ROUNDS):
        if evaluator.broken_rule(on):
            break
        starts = all_points(await evaluator.periods.apart(evaluator.snapshots(on, values), starts, need_points=True))
        before, on = on, helpers.switched(on, starts, np.array([point.is_feasible for point in starts]))
        if (on == before).all():
            break
    return on


class _Helpers:
    """Chooses the units to switch, each at most once in a period."""

    def __init__(self, rules: Rules, cover: float) -> None:
        self._rules, self._cover, problem = rules, cover, rules.problem
        self._typical = problem.typical_cost / problem.periods.hours
        self._cost = np.maximum(problem.hourly_cost(problem.low), _LEAST_COST * self._typical)
        self._is_switched = np.zeros(problem.shape, dtype=bool)

    def switched(self, on: Flags, points: Sequence[Point], periods: Flags) -> Flags:
        wanted = on.copy()
        for period in np.flatnonzero(periods).tolist():
            units = self._chosen(on[:, period], period, points[period])
            wanted[units, period], self._is_switched[units, period] = ~wanted[units, period], True
        if (wanted == on).all():
            return on
        weight = np.where(self._is_switched, _TO_SWITCH, _TO_STAY) * self._rules.problem.typical_cost
        return covering_plans(self._rules, np.where(wanted, -weight, weight), margin=0)

    def _gain(self, on: Flags, period: int, point: Point) -> Floats:
        rules, earned = self._rules, earnings(self._rules.problem, period, point)
        is_held = self._is_switched[:, period] | np.where(on, rules.kept_on[:, period], rules.forced_off[:, period])
        return np.where(is_held, 0, np.where(on, -earned, earned - self._cost[:, period]))

    def _chosen(self, on: Flags, period: int, point: Point) -> Ints:
        """Choose those whose switch gains most for their cost, until any shortfall is covered."""
        gain, cost = self._gain(on, period, point), self._cost[:, period]
        if point.is_feasible:
            return np.flatnonzero(gain > np.maximum(_SCARCE * self._typical[:, period], gain.max() / 2))
        shortfall = point.violation * highest_price(self._rules.problem, period, point)
        is_useful = gain / cost > _OF_THE_BEST * (gain / cost).max(initial=0)
        gain, useful = np.minimum(gain, shortfall), np.flatnonzero(is_useful)
        best_first = useful[np.argsort(-(gain / cost)[useful], kind="stable")]
        return best_first[: np.searchsorted(gain[best_first].cumsum(), self._cover * shortfall * (1 - 1e-9)) + 1]
