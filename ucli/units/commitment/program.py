"""The exact dynamic program of each unit, for all units at once."""

import numpy as np

from ucli.problem import Flags, Floats, Ints
from ucli.problem.tolerances import TOLERANCE_H
from ucli.units.commitment.rules import Rules

_FIRST_SURCHARGE = 1e-3  # of what all periods together could cost the unit
_LEAST_WEIGHT = 1e-12
_SURCHARGE_GROWTH, _SURCHARGE_STEPS = 3.0, 12


def cheapest_plans(
    rules: Rules,
    on_cost: Floats,
    off_cost: Floats | float = 0.0,
    no_start: Flags | bool = False,
    ramping: Floats | float = 0.0,
) -> tuple[Flags, Floats]:
    """Returns each unit's cheapest plan and its whole cost, given what being on and off cost in each period.

    `ramping` is a further cost of a stop and of a start, by unit and period.
    A unit that would start too often pays a rising surcharge on its starts. Its cost is then only a lower bound.
    """
    if rules.problem.scenarios:
        return _over_scenarios(rules, on_cost, off_cost, no_start)
    on, least_cost = _by_program(rules, on_cost, off_cost, no_start, ramping)
    if not (limits := rules.problem.start_limits):
        return on, least_cost
    at_stake = np.nan_to_num(abs(on_cost), posinf=0) + np.nan_to_num(abs(off_cost + 0 * on), posinf=0)
    surcharge = np.zeros((2, *on.shape))
    step = _FIRST_SURCHARGE * np.maximum(at_stake, rules.problem.typical_cost / 100).sum(axis=1)
    for _ in range(_SURCHARGE_STEPS):
        if not (broken := limits.only(limits.counted(rules.starts(on)) > limits.most)):
            break
        for unit, first, stop in zip(broken.unit, broken.first, broken.stop):
            surcharge[1, unit, first:stop] = np.maximum(_SURCHARGE_GROWTH * surcharge[1, unit, first:stop], step[unit])
        on = _by_program(rules, on_cost, off_cost, no_start, ramping + surcharge)[0]
    return on, least_cost


def _over_scenarios(
    rules: Rules, on_cost: Floats, off_cost: Floats | float, no_start: Flags | bool
) -> tuple[Flags, Floats]:
    """A unit with one plan pays the sum of the scenarios' costs, which are weighted already. Starts are not."""
    problem, scenarios = rules.problem, rules.problem.scenarios
    assert scenarios
    while_on, while_off, is_barred = map(problem.by_scenario, np.broadcast_arrays(on_cost, off_cost, no_start))
    shared, least_cost = cheapest_plans(rules.parts[0], while_on.sum(0), while_off.sum(0), is_barred.any(0))
    on, is_fast = np.tile(shared, len(scenarios)), scenarios.is_fast
    least_cost[is_fast] = 0
    for part, inside, probability in (
        zip(rules.parts, problem.scenario_periods, scenarios.probability) if is_fast.any() else ()
    ):
        weight, own = max(probability, _LEAST_WEIGHT), part.scenario
        plans, cost = cheapest_plans(part, while_on[own] / weight, while_off[own] / weight, is_barred[own])
        on[is_fast, inside] = plans[is_fast]
        least_cost[is_fast] += weight * cost[is_fast] if probability else 0
    return on, least_cost


def _by_program(
    rules: Rules, on_cost: Floats, off_cost: Floats | float, no_start: Flags | bool, ramping: Floats | float
) -> tuple[Flags, Floats]:
    """A state is (on or off, the period since which it has been so), which is exact for periods of any length.

    Intervals older than any rule can tell apart share one state, so the work is linear in the horizon.
    """
    units, clock = rules.units, rules.clock
    count, periods = on_cost.shape
    everyone = np.arange(count)
    staying = np.array([np.where(rules.forced_on, np.inf, off_cost), np.where(rules.forced_off, np.inf, on_cost)])
    on_entering = np.where([rules.may_stop, rules.may_start & ~np.asarray(no_start)], ramping, np.inf)
    times = np.array([units.min_up_h, units.min_down_h, *units.start_tiers[:, 1]])
    memory = times[np.isfinite(times)].max(initial=rules.trajectories.length_h.max() if rules.trajectories else 0)

    value = np.where([~units.initially_on, units.initially_on], 0, np.inf)[:, :, None]
    began = np.full((2, count, 1), -1)  # −1: before the horizon
    came_from = np.empty((periods, 2, count), dtype=int)
    for period in range(periods):
        held = clock[period] - np.where(began < 0, -abs(units.initial_h)[:, None], clock[began])
        stopping = rules.stop_cost(everyone, held[1], rules.problem.out[:, [period]])
        starting = rules.start_cost(everyone, held[0])
        if rules.trajectories:
            least_off_h = rules.trajectories.least_off_h(everyone[:, None], began[0], period)
            starting[held[0] + TOLERANCE_H < least_off_h] = np.inf
        switch = np.array([value[1] + stopping, value[0] + starting])
        entering, came_from[period] = _least(switch, began[::-1])
        value = np.dstack([value, entering + on_entering[:, :, period]]) + staying[:, :, period, None]
        began = np.dstack([began, np.full((2, count), period)])
        while value.shape[2] > 1 and clock[period + 1] - clock[period + 2 - value.shape[2]] >= memory:
            value[:, :, 1], began[:, :, 1] = _least(value[:, :, :2], began[:, :, :2])
            value, began = value[:, :, 1:], began[:, :, 1:]

    final, final_began = _least(value, began)
    state = (final[1] <= final[0]) & units.available
    since = final_began[state.astype(int), everyone]
    on = np.empty((count, periods), dtype=bool)
    for period in range(periods - 1, -1, -1):
        on[:, period] = state
        ends = since == period
        since = np.where(ends, came_from[period, state.astype(int), everyone], since)
        state = state ^ ends
    return on, final.min(axis=0)


def plans_within_crews(rules: Rules, on_cost: Floats, ramping: Floats | float = 0.0) -> Flags:
    """Returns the cheapest plans, except that the units of a plant take turns to choose when they start."""
    on = cheapest_plans(rules, on_cost, ramping=ramping)[0]
    if not (rules.starts(on) & rules.crew_is_busy(on)).any():
        return on
    settled = np.ones(len(on), dtype=bool)
    crews = [
        sorted(members, key=lambda unit: (not rules.units.must_run[unit], on_cost[unit] @ on[unit]))
        for members in rules.units.crews.values()
    ]
    for members in crews:
        settled[members[1:]] = False
    for turn in range(1, max(map(len, crews))):
        choosing = [members[turn] for members in crews if turn < len(members)]
        is_busy = rules.crew_is_busy(on & settled[:, None])
        on[choosing] = cheapest_plans(rules, on_cost, no_start=is_busy, ramping=ramping)[0][choosing]
        settled[choosing] = True
    return on


def _least(value: Floats, began: Ints) -> tuple[Floats, Ints]:
    best = value.argmin(axis=2)[:, :, None]
    return np.take_along_axis(value, best, 2)[:, :, 0], np.take_along_axis(began, best, 2)[:, :, 0]
