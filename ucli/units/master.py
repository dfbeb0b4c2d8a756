"""The commitment MILP as a matrix, to which running costs and the network's cuts are added as rows."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ucli.problem import Flags, Floats, Ints, Problem
from ucli.problem.problem import SHORTFALL_PRICE
from ucli.problem.tolerances import ROUNDING, TOLERANCE_H
from ucli.units.commitment.scenarios import rules_of
from ucli.units.commitment.twins import Merger
from ucli.units.formulation import compile_model
from ucli.units.linear import LinearProgram, Rows
from ucli.units.risk import averse_to_risk

_MOST_FOR_SIMPLEX = 1e8  # units times entries
_TANGENTS = 3
_TANGENT_ERROR = 2e-6  # of a period's cost, per output
_LEAST_WEIGHT = 1e-6  # HiGHS drops far smaller ones


class MasterMatrix:
    """To the units' model it adds columns for each curved cost's *bend* above its first tangent, and for shortfalls.

    Every tangent lies below the true cost, convex or not, so the model never overstates what a schedule costs.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.compiled = problem, compile_model(rules_of(problem))
        compiled, base = self.compiled, self.compiled.program
        self.curves, hours = problem.running_cost, problem.periods.hours
        self._on = np.tile(compiled.on, (2, 1))
        self._curved = self.curves.is_curved[:, None] & (compiled.above >= 0)
        self._bend = np.full(self._curved.shape, -1)
        self._bend[self._curved] = len(base.cost) + np.arange(self._curved.sum())
        self.shortfall = len(base.cost) + self._curved.sum() + np.arange(len(hours))
        self.width = self.shortfall[-1] + 1
        # Of the cells that share a column, as the scenarios do, the first stands for all.
        self.is_binary = compiled.on >= 0
        self.is_binary[:, problem.horizon :] &= (compiled.on != np.roll(compiled.on, problem.horizon, 1))[
            :, problem.horizon :
        ]
        self.binary = compiled.on[self.is_binary]
        self.integer = np.r_[self.binary, compiled.charging]
        self.switches = np.r_[compiled.start[self.is_binary], compiled.stop[self.is_binary]]

        self._slope = self.curves.slope(problem.low + 1e-9)
        self._floor = self._value_at_low(self._slope)
        matrix = base.rows.matrix
        widened = sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], self.width))
        low = np.r_[base.low, np.zeros(self.width - len(base.low))]
        costs = self._costs()
        cost = problem.probabilities @ costs
        self.program = LinearProgram(cost, low, self._upper_bounds(), base.rows._replace(matrix=widened))
        if problem.scenarios and problem.scenarios.risk_weight:
            self.program = averse_to_risk(self.program, costs, problem.scenarios, problem.typical_price)
            self.width = len(self.program.cost)
        self.program.cost[self.shortfall] = hours * problem.raised_penalty(SHORTFALL_PRICE) * problem.typical_price

    def _costs(self) -> sparse.csr_array:
        """Returns each scenario's cost of each column."""
        problem, compiled, of_rules = self.problem, self.compiled, self.compiled.costs.tocoo()
        terms = [(of_rules.data, of_rules.row, of_rules.col)]
        for columns, hourly in (
            (self._on, self._floor),
            (compiled.on, problem.units.no_load_cost[:, None]),
            (compiled.above, self._slope),
            (self._bend, 1.0),
        ):
            cost, exists = np.broadcast_to(problem.periods.hours * hourly, columns.shape), columns >= 0
            terms.append((cost[exists], exists.nonzero()[1] // problem.horizon, columns[exists]))
        cost, scenario, column = map(np.concatenate, zip(*terms))
        return sparse.csr_array((cost, (scenario, column)), (len(problem.probabilities), self.width))

    def _upper_bounds(self) -> Floats:
        """Returns the upper bounds. Those of the added columns are finite too, but too high to matter."""
        problem = self.problem
        bend = self._dearest - self._floor - np.minimum(self._slope * (problem.high - problem.low), 0) + 1
        shortfall = 10 * (np.maximum(abs(problem.low), abs(problem.high)).sum(axis=0) + abs(problem.total_load_mw))
        return np.r_[self.compiled.program.high, bend[self._curved], shortfall]

    @cached_property
    def _dearest(self) -> Floats:
        """No output's hourly cost is higher, in its range."""
        largest = np.maximum(abs(self.problem.low), abs(self.problem.high))
        return replace(self.curves, polynomial=abs(self.curves.polynomial)).value(largest)

    @cached_property
    def _narrowing_rows(self) -> Rows:
        return self.program.rows.only(self._rows_of("ranges", "ramps", "stores", "store_directions"))

    def _rows_of(self, *rules: str) -> Ints:
        return np.flatnonzero(np.isin(self.compiled.rule, rules))

    @cached_property
    def merger(self) -> Merger:
        first, twin = np.arange(self.width), self.compiled.first_twin
        first[: len(self.compiled.twin_column)] = self.compiled.twin_column
        first[self._bend[self._curved]] = self._bend[np.r_[twin, len(twin) + twin]][self._curved]
        return Merger(first)

    @cached_property
    def is_large(self) -> bool:
        """Say whether it is too large for the simplex method, each step of which works through all units in a cut."""
        in_all_scenarios = self.problem.units.available.sum() * len(self.problem.probabilities)
        return bool(in_all_scenarios * self.program.rows.matrix.nnz > _MOST_FOR_SIMPLEX)

    @cached_property
    def links(self) -> Flags:
        """Which of its rows, before any cuts, tie many units together."""
        of_reserves = "capacity_reserves", "reserve_requirements", "largest_outputs"
        links = np.isin(self.compiled.rule, (*of_reserves, "budgets", "output_constraints"))
        return np.r_[links, np.ones(len(self.program.rows.lower) - len(links), dtype=bool)]  # those of the risk

    def _value_at_low(self, slope: Floats) -> Floats:
        """Returns the value at the least output of the highest line with this slope that stays below the cost."""
        return self.curves.best_response(slope, self.problem.low, self.problem.high)[1] + slope * self.problem.low

    def share(self, x: Floats) -> Floats:
        return _values(x, self.compiled.on).clip(0, 1)

    def counts(self, x: Floats) -> Floats:
        return _values(x, self.compiled.count) * self.is_binary

    def schedule(self, x: Floats) -> Flags:
        return self.share(x) > 0.5

    def binaries(self, values: Flags | Floats) -> Floats:
        """Put values by unit and period into the order of `binary`."""
        return values[self.is_binary].astype(float)

    def _above(self, x: Floats) -> Floats:
        return _values(x, self.compiled.above)

    def output(self, x: Floats) -> Floats:
        output = self.output_while_on(x)
        output[: len(self.compiled.on)] += self.trajectories(x)[0]
        return output

    def output_while_on(self, x: Floats) -> Floats:
        return self.problem.low * np.tile(self.share(x), (2, 1)) + self._above(x)

    def trajectories(self, x: Floats) -> Floats:
        """Returns, by unit and period, the P that is given on a trajectory, and the share that is on one."""
        return _values(x, np.array([self.compiled.trajectory_mw, self.compiled.on_trajectory]))

    def reachable(self, x: Floats) -> tuple[Floats, Floats]:
        """Returns the range in which each output can move while the rest of x stays, without trajectories."""
        matrix, lower, upper = self._narrowing_rows
        activity, terms = matrix @ x, matrix.tocoo()
        ends = [(bound - activity)[terms.row] / terms.data for bound in (lower, upper)]
        fall, rise = self.program.low - x, self.program.high - x
        np.maximum.at(fall, terms.col, np.minimum(*ends))
        np.minimum.at(rise, terms.col, np.maximum(*ends))
        output = self.output_while_on(x)
        return output + self._above(fall).clip(max=0), output + self._above(rise).clip(min=0)

    def budget_price(self, duals: Floats) -> Floats:
        """Returns what the budgets charge each output in each period, in $/MWh."""
        rows = self._rows_of("budgets")
        return self._above(-duals[rows] @ self.program.rows.matrix[rows]) / self.problem.expected_hours.clip(ROUNDING)

    def first_tangents(self, where: Flags | bool = True) -> Rows:
        """Returns rows for every piece of the piecewise costs, and a few tangents of the smooth ones."""
        low, high = self.problem.low, self.problem.high
        smooth = self.curves.is_smooth
        top = np.minimum(high, np.maximum(low, 0) + abs(self.problem.total_load_mw).max())
        across = [self.tangents(low + (top - low) * k / _TANGENTS, smooth & where) for k in range(1, _TANGENTS + 1)]
        pieces = [
            self.tangents(np.clip(kink + 1e-9, low, high), (kink > low) & (kink < high) & where)
            for kink in self.curves.kinks
        ]
        return Rows.stacked(*across, *pieces)

    def tangents(self, at: Floats, where: Flags) -> Rows:
        """Returns the rows bend ≥ (the line at `at`) − (the first tangent), with both lines scaled by `on`.

        Where a start or a stop keeps the output too low for that to be positive, its share does not dilute the bend.
        """
        slope, where = self.curves.slope(at), where & self._curved
        on_weight = self._floor - self._value_at_low(slope)
        terms = [(self._bend, np.ones_like(slope)), (self._on, on_weight), (self.compiled.above, self._slope - slope)]
        for switch, most_above in self._limiting_switches:
            highest = (slope - self._slope).clip(0) * most_above - on_weight
            terms.append((switch, np.where(highest < -_LEAST_WEIGHT, highest, 0)))
        columns, weights = (np.array(part)[:, where].T for part in zip(*terms))
        count = len(columns)
        return Rows(self._matrix(columns, weights), np.zeros(count), np.full(count, np.inf))

    @cached_property
    def _limiting_switches(self) -> list[tuple[Ints, Floats]]:
        """Lists the columns of starts, and of the next period's stops, with the most `above` that each allows."""
        problem, units = self.problem, self.problem.units
        excludes_start = problem.periods.hours < units.min_up_h[:, None] - TOLERANCE_H
        is_limited = excludes_start[:, :-1] & ~problem.out[:, 1:]
        next_stop = np.c_[np.where(is_limited, self.compiled.stop[:, 1:], -1), np.full(len(units), -1)]
        switches = []
        for of_p, limit in ((self.compiled.start, units.startup_mw), (next_stop, units.shutdown_mw)):
            top = np.r_[limit + problem.tolerance_mw, np.full(len(units), np.inf)][:, None]
            columns = np.where(top < problem.high, np.tile(of_p, (2, 1)), -1)
            switches.append((columns, top.clip(problem.low, problem.high) - problem.low))
        return switches

    def _matrix(self, columns: Ints, weights: Floats) -> sparse.csr_array:
        """Build a matrix from a line of columns and a line of their weights for each row."""
        kept = (columns >= 0) & (weights != 0)
        return sparse.csr_array((weights[kept], (np.nonzero(kept)[0], columns[kept])), (len(columns), self.width))

    def tangents_at(self, cells: Ints, at: Floats) -> Rows:
        """Returns the tangents at these outputs. `cells` index outputs by periods, flattened."""
        outputs, where = self.problem.low.copy(), np.zeros_like(self._curved)
        outputs.flat[cells], where.flat[cells] = at, True
        return self.tangents(outputs, where)

    def understated(self, x: Floats) -> tuple[Ints, Floats]:
        """Returns the cells in which x understates a cost noticeably, and the outputs at which to add tangents."""
        at = self.problem.low + self._above(x) / np.tile(self.share(x), (2, 1)).clip(1e-6)
        at = np.minimum(at, self.problem.high)
        hourly = abs(self.program.cost @ x) / self.problem.expected_hours.sum()
        cells = np.flatnonzero(self._curved)[self.tangents(at, self._curved).matrix @ x < -_TANGENT_ERROR * hourly]
        return cells, at.flat[cells]

    def cut_rows(self, cuts: Sequence[tuple], soft: bool = True) -> Rows:
        """Turn each (period, price, level, _, contingency) into the row price·output + shortfall ≥ level, scaled to MW.

        With a contingency, each output counts as the best that its response can reach.
        """
        if not cuts:
            return self.program.rows.only(slice(0))
        problem, compiled = self.problem, self.compiled
        *numbers, _, contingencies = zip(*cuts)
        period, price, level = map(np.array, numbers)
        size = _sizes(price)
        price, low = price / size[:, None], problem.low.T[period]
        span, of_trajectories = problem.high.T[period] - low, self._trajectory_terms(period, price)
        is_after = np.array([lost is not None for lost in contingencies])[:, None]
        roams = is_after & (problem.response.T[period] >= span) if is_after.any() else False
        # Terms too small for HiGHS are replaced by their best case, so the cut only weakens.
        at_best = roams | (abs(price * span) < problem.tolerance_mw / 100) | (abs(price) < 1e-8)
        on_weight = (price * low + at_best * (price * span).clip(0)).reshape(len(cuts), 2, -1).sum(axis=1)
        tiny, price = abs(on_weight) < 1e-8, price * ~at_best
        response = np.where(price > 0, compiled.rise.T[period], compiled.fall.T[period])
        weights = np.hstack([on_weight * ~tiny, price, abs(price) * is_after, np.full((len(cuts), 1), float(soft))])
        columns = np.hstack([compiled.on.T[period], compiled.above.T[period], response, self.shortfall[period, None]])
        lower = level / size - (on_weight * tiny).clip(0).sum(axis=1)
        matrix = self._matrix(columns, weights)
        return Rows(sum(of_trajectories, matrix), lower, np.full(len(cuts), np.inf))

    def _trajectory_terms(self, period: Ints, price: Floats) -> list[sparse.csr_array]:
        """Count P on trajectories, and Q at its best. A weight too small for HiGHS is raised, which is safe."""
        problem, compiled, count = self.problem, self.compiled, len(self.problem.units)
        if not problem.trajectories:
            return []
        best = np.maximum(price * problem.low.T[period], price * problem.high.T[period])
        weights = np.hstack([price[:, :count], best[:, count:]])
        weights = np.where(abs(weights) < 1e-8, 1e-8 * (weights > 0), weights)
        return [self._matrix(np.hstack([compiled.trajectory_mw.T[period], compiled.on_trajectory.T[period]]), weights)]

    def misses(self, cuts: Sequence[tuple], x: Floats) -> Floats:
        """Returns by how many $/h x misses each cut, if the units respond as far as they can."""
        x, both = x.copy(), np.tile(self.share(x), (2, 1))
        if self.problem.contingencies:
            above, span = self._above(x), self.problem.high - self.problem.low
            for columns, room in ((self.compiled.rise, both * span - above), (self.compiled.fall, above)):
                x[columns[columns >= 0]] = np.minimum(room, both * self.problem.response)[columns >= 0]
        rows = self.cut_rows(cuts, soft=False)
        return (rows.lower - rows.matrix @ x) * _sizes(np.array([cut[1] for cut in cuts])) if cuts else np.zeros(0)

    def near(
        self, program: LinearProgram, on: Flags, free: Flags | bool, switch_price: Floats | float = 0.0
    ) -> LinearProgram:
        """Fix the schedule where it is not free, and charge for each departure from it."""
        cost, low, high = program.cost.copy(), program.low.copy(), program.high.copy()
        cost[self.binary] += self.binaries(np.where(on, -switch_price, switch_price))
        low[self.binary] = np.maximum(low[self.binary], self.binaries(on & ~np.asarray(free)))
        high[self.binary] = np.maximum(np.minimum(high[self.binary], self.binaries(on | free)), low[self.binary])
        return LinearProgram(cost, low, high, program.rows)

    def insisting(self, program: LinearProgram, factor: float) -> LinearProgram:
        """Make it so many times as dear to miss a cut."""
        cost = program.cost.copy()
        cost[self.shortfall] *= factor
        return replace(program, cost=cost)

    def narrowed(self, program: LinearProgram, branches: Sequence[tuple[int, int, float, float]]) -> LinearProgram:
        """Limit how many are on of a unit and its twins, for each (unit, period, least, most)."""
        low, high = program.low.copy(), program.high.copy()
        for unit, period, least, most in branches:
            column = self.compiled.count[unit, period]
            low[column], high[column] = max(low[column], least), min(high[column], most)
        return replace(program, low=low, high=high)


def _values(x: Floats, columns: Ints) -> Floats:
    return np.where(columns >= 0, x[columns], 0)


def _sizes(prices: Floats) -> Floats:
    return np.maximum(abs(prices).max(axis=1), 1e-9)
