"""Quick schedules from prices or from fractional commitments, through the unit programs."""

import numpy as np

from ucli.problem import Flags, Floats
from ucli.units.reserve import covering_plans
from ucli.units.rules import Rules


def at_prices(rules: Rules, price: Floats, markup: float) -> Flags:
    """Units are paid more than the price, so that more of them run."""
    problem, price = rules.problem, price.copy()
    price[: len(problem.units)] += markup * abs(price[: len(problem.units)])
    on_cost = rules.hourly_loss(price) * problem.periods.hours
    return covering_plans(rules, on_cost - 1e-9 * problem.typical_cost, margin=0.03 + markup / 4)


def rounded(rules: Rules, share: Floats, threshold: float, margin: float = 0.02) -> Flags:
    """The plans nearest to turning on what is on by more than `threshold`."""
    scaled = np.where(share > threshold, (threshold - share) / (1 - threshold) - 0.5, 1 - share / threshold)
    return covering_plans(rules, 3 * rules.problem.typical_cost * scaled, margin)
