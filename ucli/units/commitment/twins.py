"""Twins are identical units at one bus. Swapping two changes nothing, so the proof's MILP needs only their count.

The mean of a schedule's solutions, over all such swaps, keeps every row and has the same cost.
"""

from dataclasses import fields, replace

import numpy as np
from scipy import sparse

from ucli.problem import Flags, Floats, Ints, Problem
from ucli.problem.arrays import digest
from ucli.problem.tolerances import TOLERANCE_H
from ucli.units.linear import LinearProgram, Milp, Rows


def first_twins(problem: Problem) -> Ints:
    """Returns, for each unit, the first that is the same in every respect but its name."""
    units, singled_out = problem.units, _singled_out(problem)
    first: dict[int | str, int] = {}
    keys = [unit if singled_out[unit] else digest(*_traits(problem, unit)) for unit in range(len(units))]
    return np.array([first.setdefault(key, unit) for unit, key in enumerate(keys)])


def _singled_out(problem: Problem) -> Flags:
    """Flag what is no generator, what has a trajectory, and what a constraint, a limit or a contingency names."""
    count, columns = len(problem.units), problem.constraints.column
    is_named = np.arange(count) >= problem.units.gen_count
    is_named[columns[columns < 2 * count] % count] = True
    if problem.budgets:
        is_named |= problem.budgets.weight.any(axis=0)
    if problem.contingencies:
        is_named[problem.contingencies.unit] = True
    if problem.start_limits:
        is_named[problem.start_limits.unit] = True
    if terms := problem.trajectories:
        is_named[terms.unit] = True
        is_named |= terms.barred_starts is not None and terms.barred_starts.any(axis=1)
    return is_named


def _traits(problem: Problem, unit: int) -> list[object]:
    units, outputs = problem.units, [unit, unit + len(problem.units)]
    listed_apart = ("gen_count", "name", "capability", "running_cost", "colder_tiers", "notice_h")
    traits = [getattr(units, field.name)[unit] for field in fields(units) if field.name not in listed_apart]
    traits += [problem.low[outputs], problem.high[outputs], problem.out[unit], problem.running_cost[np.array(outputs)]]
    curves = units.capability
    traits += [part[curves.unit == unit] for part in (curves.p_weight, curves.q_weight, curves.limit, curves.exact)]
    traits += [units.start_tiers[..., unit], problem.must_be_off[unit], problem.no_start[unit]]
    if scenarios := problem.scenarios:
        traits.append(scenarios.is_fast[unit])
    if ramps := problem.switch_ramps:
        traits += [part[unit] for part in vars(ramps).values()]
    if must_run := problem.periods.must_run:
        traits.append(must_run.values[must_run.element == unit])
    if reserves := problem.reserves:
        by_unit = reserves.counts, reserves.most_mw, reserves.before_stop_mw, reserves.initial_up_mw, reserves.per_mw
        traits += [reserves.costs[:, unit], *(part[..., unit] for part in by_unit if part is not None)]
        traits += [reserves.largest.members[:, unit]] if reserves.largest else []
    if outages := problem.contingencies:
        traits += [part[unit] for part in (outages.response_mw, outages.participation) if part is not None]
    return traits


class Merger:
    """Twins' columns become one, which holds their sum. `first` is the first twin's column for each."""

    def __init__(self, first: Ints) -> None:
        _, self._merged, count = np.unique(first, return_inverse=True, return_counts=True)
        self.has_twins, weights = len(count) < len(first), 1 / count[self._merged]
        self._spread = sparse.csr_array((weights, (np.arange(len(first)), self._merged)))

    def merged(self, milp: Milp) -> Milp:
        if not self.has_twins:
            return milp
        program, (matrix, lower, upper) = milp.program, milp.program.rows
        rows = _distinct(Rows(sparse.csr_array(matrix @ self._spread), lower, upper))
        low, high = (self._summed(bound) for bound in (program.low, program.high))
        integer, start = np.unique(self._merged[milp.integer]), None
        if milp.start is not None:
            given = self._merged[milp.integer[: len(milp.start)]]
            integer = np.r_[np.unique(given), np.setdiff1d(integer, given)]
            start = np.bincount(given, milp.start).astype(float)[np.unique(given)]
        merged = LinearProgram(program.cost @ self._spread, low, high, rows)
        return replace(milp, program=merged, integer=integer, start=start)

    def _summed(self, values: Floats) -> Floats:
        return np.bincount(self._merged, values).astype(float)

    def spread(self, sums: Floats) -> Floats:
        """Spread the merged columns' values evenly over the twins."""
        return self._spread @ sums


def _distinct(rows: Rows) -> Rows:
    rows.matrix.sort_indices()
    fingerprint = rows.matrix @ np.random.default_rng(0).uniform(1, 2, rows.matrix.shape[1])
    return rows.only(np.sort(np.unique([fingerprint, rows.lower, rows.upper], axis=1, return_index=True)[1]))


def dealt_out(problem: Problem, first_twin: Ints, share: Floats) -> Flags:
    """Returns a schedule with as many twins on as their shares add up to.

    The one that has run longest stops, and the warmest that has rested enough starts.
    """
    return np.hstack([_dealt_out(problem, first_twin, own) for own in problem.by_scenario(share)])


def _dealt_out(problem: Problem, first_twin: Ints, share: Floats) -> Flags:
    units, on = problem.units, share > 0.5
    for first in np.flatnonzero(np.bincount(first_twin) > 1).tolist():
        twins = np.flatnonzero(first_twin == first)
        is_on, held = units.initially_on[twins], abs(units.initial_h[twins])
        for period, hours in enumerate(problem.periods.hours[: problem.horizon]):
            change = round(share[twins, period].sum()) - is_on.sum()
            is_resting = held < units.min_down_h[first] - TOLERANCE_H
            order = np.lexsort((held, is_resting, is_on) if change > 0 else (-held, ~is_on))
            switched = np.isin(np.arange(len(twins)), order[: abs(change)])
            is_on, held = is_on ^ switched, np.where(switched, 0, held) + hours
            on[twins, period] = is_on
    return on
