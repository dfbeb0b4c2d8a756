"""Quick schedules from prices or from a schedule that breaks rules, through the unit programs."""

import numpy as np

from ucli.problem import Flags, Floats
from ucli.units.capacity import covering_plans
from ucli.units.commitment.rules import Rules


def at_prices(rules: Rules, price: Floats, markup: float) -> Flags:
    """Units are paid more than the price, so that more of them run."""
    problem, price = rules.problem, price.copy()
    wanted = problem.running_cost.best_response(price, problem.low, problem.high)[0][: len(problem.units)]
    bid_mw = problem.is_load @ (problem.pmax_mw - wanted)
    price[: len(problem.units)] += markup * abs(price[: len(problem.units)])
    on_cost = rules.hourly_loss(price) * problem.periods.hours
    return covering_plans(rules, on_cost - 1e-9 * problem.typical_cost, margin=0.03 + markup / 4, bid_mw=bid_mw)


def nearest_within_rules(rules: Rules, on: Flags) -> Flags:
    """The plans that differ least from these. A unit that is on had rather stay so."""
    return covering_plans(rules, rules.problem.typical_cost * np.where(on, -4.5, 3), margin=0)
