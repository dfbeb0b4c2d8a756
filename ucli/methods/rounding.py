"""Quick schedules from prices or from fractional commitments, through the unit programs."""

import numpy as np

from ucli.problem import Flags, Floats
from ucli.units.program import plans_within_crews
from ucli.units.rules import Rules

_ROUNDS = 40


def covering_plans(rules: Rules, on_cost: Floats, margin: float) -> Flags:
    """The cheapest plans, with a bonus on capacity raised until it covers each reserve, and the load with a margin."""
    problem = rules.problem
    members = np.vstack([problem.reserve_members, problem.units.available])
    needed = np.vstack([problem.periods.reserve_mw, problem.total_load_mw * (1 + margin)])
    needed = np.minimum(needed, members @ (~rules.forced_off * problem.pmax_mw))
    bonus = np.zeros(needed.shape)
    for _ in range(_ROUNDS):
        on = plans_within_crews(rules, on_cost - (members.T @ bonus) * problem.pmax_mw * problem.periods.hours)
        capacity = members @ (on * problem.pmax_mw)
        capacity[-1] = rules.output_range(on)[1][: len(on)].sum(axis=0)
        if not (short := capacity < needed - 1e-6).any():
            break
        bonus = np.where(short, 1.3 * bonus + 0.005 * problem.typical_price, bonus)
    return on


def at_prices(rules: Rules, price: Floats, generosity: float) -> Flags:
    """Units are paid more than the price, so that more of them run."""
    problem, price = rules.problem, price.copy()
    price[: len(problem.units)] += generosity * abs(price[: len(problem.units)])
    on_cost = rules.hourly_loss(price) * problem.periods.hours
    return covering_plans(rules, on_cost - 1e-6, margin=0.03 + generosity / 4)


def rounded(rules: Rules, share: Floats, threshold: float, margin: float = 0.02) -> Flags:
    """The plans nearest to turning on what is on by more than `threshold`."""
    scaled = np.where(share > threshold, (threshold - share) / (1 - threshold) - 0.5, 1 - share / threshold)
    return covering_plans(rules, 3 * rules.problem.typical_cost * scaled, margin)
