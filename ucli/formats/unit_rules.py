"""Builds and checks the rules of units that depend on the periods: limits on starts, trajectories and must-run."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ucli.formats.tables.table import Row
from ucli.formats.tables.units_table import UnitRecord
from ucli.problem import Floats, Problem, Series, StartLimits, Trajectories, Units
from ucli.problem.tolerances import TOLERANCE_H

_DAY_H = 24
_LONGEST_H = 168


def build_start_limits(records: list[UnitRecord], units: Units, hours: Floats) -> StartLimits | None:
    """Limit the starts in each 24 hours. A start belongs to the day in which its period begins."""
    most = np.array([record.values["max_starts"] for record in records])
    limited = np.flatnonzero(np.isfinite(most) & units.available[: len(most)])
    if not len(limited):
        return None
    day = (hours.cumsum() - hours + TOLERANCE_H) // _DAY_H
    first = np.unique(day, return_index=True)[1]
    unit, stop = np.repeat(limited, len(first)), np.r_[first[1:], len(hours)]
    return StartLimits(unit, np.tile(first, len(limited)), np.tile(stop, len(limited)), most[unit].astype(int))


def with_trajectories(problem: Problem, records: list[UnitRecord], faults: list[str]) -> Problem:
    terms: list[tuple[Any, ...]] = []
    for unit, record in enumerate(records):
        for is_start, name in ((True, "startup_ramp_mw_h"), (False, "shutdown_ramp_mw_h")):
            rate, pmin_mw = record.values[name], problem.pmin_mw[unit].max()
            if not (problem.units.available[unit] and math.isfinite(rate)):
                continue
            if pmin_mw > _LONGEST_H * rate:
                faults.append(f"{record.place}: at {name} {rate:g}, {pmin_mw:g} MW take more than {_LONGEST_H} h")
            else:
                terms += _terms(problem, unit, is_start, rate)
    if not terms:
        return problem
    return replace(problem, trajectories=Trajectories(*map(np.concatenate, zip(*terms))))


def _terms(problem: Problem, unit: int, is_start: bool, mw_per_hour: float) -> Iterator[tuple[Any, ...]]:
    """Yield the output at each distance from every start or stop. An outage ends a trajectory, as the horizon does."""
    hours, pmin_mw, initial_mw = problem.periods.hours, problem.pmin_mw[unit], problem.units.initial_mw[unit]
    end, switch = hours.cumsum(), np.arange(len(hours))
    if is_start:
        top, anchor, period = pmin_mw, end, switch - 1
    else:
        first_mw = pmin_mw[0] if np.isnan(initial_mw) else initial_mw
        top, anchor, period = np.r_[first_mw, pmin_mw[:-1]], end - hours, switch
    while True:
        is_inside = (period >= 0) & (period < len(hours))
        switch, period = switch[is_inside], period[is_inside]
        mw = top[switch] - mw_per_hour * abs(end[period] - anchor[switch])
        goes_on = (mw > problem.solver_tolerance_mw) & ~problem.out[unit, period]
        if not goes_on.any():
            return
        switch, period = switch[goes_on], period[goes_on]
        yield np.full(len(switch), unit), np.full(len(switch), is_start), switch, period, mw[goes_on]
        period = period + (-1 if is_start else 1)


def with_must_run(problem: Problem, rows: list[Row], records: list[UnitRecord]) -> Problem:
    """Fill in the empty cells of each must_run_GEN, and check that the unit can run wherever it has a 1."""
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
