"""What a unit forgoes while it ramps up after a start, or down before a stop. The unit programs charge it to those."""

import numpy as np

from ucli.problem import Curves, Floats, Problem
from ucli.problem.tolerances import TOLERANCE_H


def ramping_costs(problem: Problem, curves: Curves, price: Floats) -> Floats:
    """Returns what a stop and a start forgo at these prices, by unit and period. A short run may be charged twice."""
    units, hours = problem.units, problem.periods.hours
    count, periods = problem.shape
    free = curves.best_response(price, problem.low, problem.high)[1][:count]
    clock, costs = np.r_[0, np.cumsum(hours)], np.zeros((2, count, periods))
    sides = (-1, units.shutdown_mw, units.ramp_down_mw_h), (1, units.startup_mw, units.ramp_up_mw_h)
    for cost, (direction, edge_mw, mw_per_hour) in zip(costs, sides):
        for lag in range(periods):
            held = np.arange(lag, periods) if direction > 0 else np.arange(periods - 1 - lag)
            edge = held - direction * lag  # the first or the last period of the on-interval
            ramped_h = abs(clock[held + 1] - clock[edge + 1])
            reach = edge_mw[:, None] + (np.outer(mw_per_hour, ramped_h) if lag else 0)
            is_still_on = (ramped_h < units.min_up_h[:, None] - TOLERANCE_H) | (lag == 0)
            is_held = is_still_on & (reach < problem.high[:count, held])
            if not is_held.any():
                break
            high = problem.high.copy()
            high[:count, held] = np.where(is_held, reach.clip(problem.low[:count, held]), high[:count, held])
            forgone = (curves.best_response(price, problem.low, high)[1][:count] - free) * hours
            cost[:, edge + (direction < 0)] += forgone[:, held]
    return costs
