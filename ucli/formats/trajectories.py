"""The units' start-up and shut-down trajectories, from their rates."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ucli.formats.tables.units_table import UnitRecord
from ucli.problem import Problem, Trajectories

_LONGEST_H = 168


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
    """For all switches at once, period by period away from them. An outage ends a trajectory, as the horizon does."""
    hours, pmin_mw, initial_mw = problem.periods.hours, problem.pmin_mw[unit], problem.units.initial_mw[unit]
    end, switch = hours.cumsum(), np.arange(len(hours))
    if is_start:
        top, anchor, period = pmin_mw, end, switch - 1
    else:
        top, anchor, period = (
            np.r_[pmin_mw[0] if np.isnan(initial_mw) else initial_mw, pmin_mw[:-1]],
            end - hours,
            switch,
        )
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
