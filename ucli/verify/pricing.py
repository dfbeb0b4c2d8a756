"""What a dispatch costs."""

from typing import NamedTuple

import numpy as np

from ucli.problem import Curves, Dispatch, Flags, Floats, Problem
from ucli.problem.tolerances import TOLERANCE_H
from ucli.verify.units import history, reserves_held


class Costs(NamedTuple):
    """In $, per unit and period. The constant term of a polynomial cost counts as no-load."""

    running: Floats
    no_load: Floats
    start: Floats
    shutdown: Floats
    reserve: Floats

    @property
    def total(self) -> float:
        return float(sum(part.sum() for part in self))


def dispatch_costs(problem: Problem, dispatch: Dispatch) -> Costs:
    found = costs(problem, dispatch.on, dispatch.p_mw, dispatch.q_mvar)
    if not problem.spinning:
        return found
    held = sum(reserves_held(dispatch), np.zeros(problem.shape))
    return found._replace(reserve=problem.periods.hours * problem.spinning.cost[:, None] * held)


def costs(problem: Problem, on: Flags, p_mw: Floats, q_mvar: Floats) -> Costs:
    units, hours = problem.units, problem.periods.hours
    hourly = _hourly_cost(units.running_cost, np.vstack([p_mw, q_mvar]))
    scale = problem.periods.cost_scale.laid_over(np.ones(hourly.shape)) if problem.periods.cost_scale else 1
    is_polynomial = ~units.running_cost.jump.any(axis=1)
    constant = (is_polynomial * units.running_cost.polynomial[:, 0])[:, None]
    hourly, constant = scale * (hourly - constant), scale * constant
    was_on, held = history(problem, on)
    start = units.start_cost[:, None]
    for cost, after in ((units.warm_start_cost, units.warm_after_h), (units.cold_start_cost, units.cold_after_h)):
        start = np.where((held >= after[:, None] - TOLERANCE_H) & np.isfinite(after)[:, None], cost[:, None], start)
    return Costs(
        running=on * hours * (hourly[: len(on)] + hourly[len(on) :]),
        no_load=on * hours * (units.no_load_cost[:, None] + constant[: len(on)] + constant[len(on) :]),
        start=(on & ~was_on) * start,
        shutdown=(was_on & ~on) * units.shutdown_cost[:, None],
        reserve=np.zeros(on.shape),
    )


def _hourly_cost(curves: Curves, output: Floats) -> Floats:
    smooth = np.polynomial.polynomial.polyval(output.T, curves.polynomial.T, tensor=False).T
    past_kinks = np.maximum(output[:, None, :] - curves.kink[:, :, None], 0)
    return smooth + (curves.jump[:, :, None] * past_kinks).sum(axis=1)
