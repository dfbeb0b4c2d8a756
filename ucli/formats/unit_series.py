"""What the load file says of units period by period, where that must agree with their other rules."""

from dataclasses import replace

import numpy as np

from ucli.formats.tables.table import Row
from ucli.formats.tables.units_table import UnitRecord
from ucli.problem import Problem, Series
from ucli.problem.tolerances import TOLERANCE_H


def with_must_run(problem: Problem, rows: list[Row], records: list[UnitRecord]) -> Problem:
    """A unit with a column of its own gets all its cells filled in, and each 1 in it then holds without exception."""
    if not (given := problem.periods.must_run):
        return problem
    units, hours = problem.units, problem.periods.hours
    could_run = units.fullest_plans(problem.out, hours)[given.element]
    # At best, it has been off since the horizon's start when an outage ends.
    off_h = np.cumsum(hours) - hours + np.where(units.initially_on, 0, -units.initial_h)[:, None]
    has_been_off = ~units.initially_on[:, None] | (np.cumsum(problem.out, axis=1) > 0)
    is_resting = has_been_off & (off_h < units.min_down_h[:, None] - TOLERANCE_H)
    for unit, is_asked in zip(given.element.tolist(), given.values == 1):
        for cannot_run, cause in (
            (problem.out[unit] | (not units.available[unit]), "is not available"),
            (is_resting[unit], f"is inside its min_down_h of {units.min_down_h[unit]:g}"),
            (has_been_off[unit] & (records[unit].values["max_starts"] == 0), "has been off, and its max_starts is 0"),
        ):
            if len(periods := np.flatnonzero(is_asked & cannot_run)):
                rows[periods[0]].fault(f"must_run_{unit + 1} is 1, but {units.label(unit)} {cause}")
                break
    values = np.where(np.isnan(given.values), could_run & units.must_run[given.element, None], given.values)
    units = replace(units, must_run=units.must_run & ~np.isin(np.arange(len(units)), given.element))
    return replace(problem, units=units, periods=replace(problem.periods, must_run=Series(given.element, values)))


def check_q_ranges(problem: Problem, rows: list[Row]) -> None:
    if not (problem.periods.qmin_mvar or problem.periods.qmax_mvar):
        return
    low, high = (limit[len(problem.units) :] for limit in (problem.low, problem.high))
    for unit, period in np.argwhere((low > high) & problem.units.available[:, None]):
        rows[period].fault(f"gen {unit + 1} has qmin {low[unit, period]:g} above qmax {high[unit, period]:g}")
