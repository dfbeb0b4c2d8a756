"""The unit programs under requirements on the capacity that is on, which tie the units together.

At a common reserve price, like units all switch at once. So they choose in turn, each seeing what the others leave.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ucli.problem import Flags, Floats, Problem
from ucli.units.commitment.program import cheapest_plans, plans_within_crews
from ucli.units.commitment.rules import Rules
from ucli.units.dispatch.ranges import output_range

_MOST_ROUNDS = 12
_FIRST_PENALTY, _PENALTY_GROWTH, _PENALTY_STEPS = 0.01, 2.0, 16  # in typical prices, for each MW short
_PASSES_FOR_RAMPS = 4
_LARGE_UNIT = 0.05  # of the grid's size, and the markup on top; one such unit too many is dear

Penalty = Callable[[Floats], Floats]  # from MW short to $, by requirement and period; more axes may stand in front


class Requirements(NamedTuple):
    """Each requirement asks for a least sum of Pmax of its members that are on."""

    members: Flags  # by requirement and unit
    needed_mw: Floats  # by requirement and period

    def shortfall(self, rules: Rules, on: Flags) -> Floats:
        return self.needed_mw - self.members @ (on * rules.problem.pmax_mw)


def plans_in_turn(
    rules: Rules,
    on_cost: Floats,
    on: Flags,
    requirements: Requirements,
    penalty: Penalty,
    ramping: Floats | float = 0.0,
) -> Flags:
    """From `on`, let units change their plans for as long as that lowers the cost with its penalty."""
    on, noise = on.copy(), 1e-9 * rules.problem.typical_cost.max()
    capacity = requirements.members.T[:, :, None] * rules.problem.pmax_mw[:, None, :]  # by unit, requirement, period
    for _ in range(_MOST_ROUNDS):
        short = requirements.shortfall(rules, on)
        without = short + capacity * on[:, None, :]
        cost = on_cost + (penalty(without - capacity) - penalty(without)).sum(axis=1)
        plans = cheapest_plans(rules, cost, no_start=rules.crew_is_busy(on), ramping=ramping)[0]
        change = 1.0 * plans - on
        with np.errstate(invalid="ignore"):  # a unit may have no plan within its rules
            switching = rules.switching_cost(plans) - rules.switching_cost(on)
        switching += ((1.0 * rules.switches(plans) - rules.switches(on)) * ramping).sum(axis=(0, 2))
        gain = -switching - (change * cost).sum(axis=1)
        if not len(movers := np.flatnonzero(gain > noise)):
            break
        for unit in movers[np.argsort(-gain[movers], kind="stable")]:
            after = short - capacity[unit] * change[unit]
            rise = switching[unit] + change[unit] @ on_cost[unit] + (penalty(after) - penalty(short)).sum()
            if rise < -noise and not rules.upsets_crew(on, unit, plans[unit]):
                on[unit], short = plans[unit], after
    return on


def covering_plans(
    rules: Rules, on_cost: Floats, margin: float, near: Flags | None = None, bid_mw: Floats | float = 0.0
) -> Flags:
    """Find cheap plans that meet every reserve, and the load with a margin, as far as any can.

    `bid_mw` is what dispatchable loads will take beyond their least, by period.
    """
    problem, on = rules.problem, plans_within_crews(rules, on_cost) if near is None else near
    members = np.vstack([problem.reserve_members, problem.is_source])
    for_load_mw = (problem.total_load_mw + bid_mw) * (1 + margin) + _room_for_reserve(problem)
    needed = np.vstack([problem.periods.reserve_mw, for_load_mw])
    most = members @ (~rules.forced_off * problem.pmax_mw.clip(0))
    out_of_reach = np.zeros(needed.shape)  # capacity that is on, but held back by ramps and start-up limits
    price = np.ones(needed.shape) * _FIRST_PENALTY * problem.typical_price * problem.periods.hours
    for _ in range(_PASSES_FOR_RAMPS):
        on = _covered(rules, on_cost, on, Requirements(members, np.minimum(needed + out_of_reach, most)), price)
        reach = problem.is_source @ output_range(rules, on).high[: len(on)]
        is_short = reach < np.minimum(needed[-1], most[-1]) - problem.solver_tolerance_mw
        if not is_short.any():
            break
        held_back = problem.is_source @ (on * problem.pmax_mw) - reach
        out_of_reach[-1] = np.where(is_short, held_back, out_of_reach[-1])
    return on


def _room_for_reserve(problem: Problem) -> Floats | float:
    """Returns the upward reserve of each period that no unit that is off could hold."""
    if not (reserves := problem.reserves):
        return 0.0
    standing_by = np.tensordot(reserves.counts, problem.holdable_mw * ~reserves.is_spinning[:, None, None], 2)
    is_above_p = (reserves.is_up & ~reserves.is_reactive)[reserves.product]
    return (reserves.needed_mw - standing_by)[is_above_p].max(axis=0, initial=0)


def _covered(rules: Rules, on_cost: Floats, on: Flags, requirements: Requirements, price: Floats) -> Flags:
    """Meet the requirements by raising `price` where they are short, so that cheap capacity comes first."""
    problem = rules.problem
    for _ in range(_PENALTY_STEPS):
        on = plans_in_turn(rules, on_cost, on, requirements, lambda short: price * short.clip(0))
        is_short = requirements.shortfall(rules, on) > problem.solver_tolerance_mw
        if not is_short.any():
            break
        price[is_short] *= _PENALTY_GROWTH
    return on


def plans_at_prices(rules: Rules, price: Floats, markup: float) -> Flags:
    """Commit the units at these prices, with a markup so that more of them run, other than the very large."""
    problem, price = rules.problem, price.copy()
    wanted = problem.running_cost.best_response(price, problem.low, problem.high)[0][: len(problem.units)]
    bid_mw = problem.is_load @ (problem.pmax_mw - wanted)
    is_small = problem.unit_sizes < (_LARGE_UNIT + markup) * problem.size_mw
    price[: len(problem.units)] += markup * is_small[:, None] * abs(price[: len(problem.units)])
    on_cost = rules.hourly_loss(price) * problem.expected_hours
    return covering_plans(rules, on_cost - 1e-9 * problem.typical_cost, margin=0.03 + markup / 4, bid_mw=bid_mw)


def nearest_within_rules(rules: Rules, on: Flags) -> Flags:
    """Returns the plans within the rules that differ least from these. A unit that is on had rather stay so."""
    return covering_plans(rules, rules.problem.typical_cost * np.where(on, -4.5, 3), margin=0)
