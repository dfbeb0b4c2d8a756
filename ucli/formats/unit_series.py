"""What the load file says of units period by period, where that must agree with their other rules."""

from dataclasses import replace

import numpy as np

from ucli.formats.tables.table import Row
from ucli.problem import Problem, Series


def with_must_run(problem: Problem, rows: list[Row]) -> Problem:
    """A unit with a column of its own gets all its cells filled in, and each 1 in it then holds without exception."""
    if not (given := problem.periods.must_run):
        return problem
    units = problem.units
    could_run = units.fullest_plans(problem.out, problem.periods.hours)[given.element]
    may_run = units.fullest_plans(np.zeros_like(problem.out), problem.periods.hours) & ~problem.out
    for unit, is_asked, can_run in zip(given.element, given.values == 1, may_run[given.element]):
        for period in np.flatnonzero(is_asked & ~can_run)[:1]:
            is_out = problem.out[unit, period] or not units.available[unit]
            cause = "is not available" if is_out else f"is inside its min_down_h of {units.min_down_h[unit]:g}"
            rows[period].fault(f"must_run_{unit + 1} is 1, but {units.label(unit)} {cause}")
    values = np.where(np.isnan(given.values), could_run & units.must_run[given.element, None], given.values)
    units = replace(units, must_run=units.must_run & ~np.isin(np.arange(len(units)), given.element))
    return replace(problem, units=units, periods=replace(problem.periods, must_run=Series(given.element, values)))


def check_q_ranges(problem: Problem, rows: list[Row]) -> None:
    if not (problem.periods.qmin_mvar or problem.periods.qmax_mvar):
        return
    low, high = (limit[len(problem.units) :] for limit in (problem.low, problem.high))
    for unit, period in np.argwhere((low > high) & problem.units.available[:, None]):
        rows[period].fault(f"gen {unit + 1} has qmin {low[unit, period]:g} above qmax {high[unit, period]:g}")
