"""Models preventive security by a row for each limit after a contingency, linearised in what is set before it."""

from collections.abc import Sequence

import numpy as np

from ucli.network.blocks.controls import ExactControls
from ucli.network.blocks.penalties import Overloads
from ucli.network.blocks.shedding import Shedding
from ucli.network.blocks.voltages import PolarVoltages
from ucli.network.equations import Equations, Matrix
from ucli.network.model import Data, Model, Solution, Variables
from ucli.network.point import NEGLIGIBLE, OutageRow, Point, PreventedLimit
from ucli.network.snapshot import Snapshot
from ucli.problem import Floats
from ucli.problem.tolerances import SOLVER_SHARE


class PreventiveLimits:
    def __init__(
        self,
        model: Model,
        equations: Equations,
        rows: Sequence[OutageRow],
        voltages: PolarVoltages,
        output: Variables,
        shedding: Shedding | None,
        controls: ExactControls | None,
        overloads: Overloads | None,
    ) -> None:
        self._equations, self._given = equations, rows
        on_vm = Matrix(np.array([row.on_vm for row in rows]))
        self._on_load = np.array([row.on_load for row in rows])
        terms = [(output, Matrix(np.array([row.on_output for row in rows]))), *voltages.terms(on_vm, 0 * on_vm)]
        terms += shedding.worth(-self._on_load) if shedding else []
        terms += controls.worth(np.array([row.on_settings for row in rows])) if controls else []
        if overloads:
            terms += overloads.worth(
                -1.0 * (np.c_[[row.overloaded for row in rows]] == np.arange(len(equations.network.branches)))
            )
        self.rows = model.add_rows("after outage", terms, tolerance=np.array([row.tolerance for row in rows]))

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        shift = self._on_load @ snapshot.load_shift(self._equations.problem) / self._equations.base
        data.bound(self.rows, high=np.array([row.level for row in snapshot.outage_rows]) - shift)
        if start:
            prices = {limit[:3]: limit.multiplier for limit in start.prevented}
            data.start_at(self.rows, np.array([prices.pop(row[:3], 0.0) for row in self._given]))

    def load_price(self, solution: Solution) -> Floats:
        """Return what the rows add to the price of each bus's load."""
        return solution.multipliers[self.rows.at] @ self._on_load

    def overload_price(self, solution: Solution) -> float:
        """Return the most that the rows would pay for one more MVA of any branch's overload."""
        branch = np.array([row.overloaded for row in self._given])
        return float(np.bincount(branch + 1, solution.multipliers[self.rows.at])[1:].max(initial=0))

    def binding(self, solution: Solution, misses: Floats) -> list[PreventedLimit]:
        found, least = [], NEGLIGIBLE * self._equations.problem.typical_price
        for row, multiplier, miss in zip(self._given, solution.multipliers[self.rows.at].tolist(), misses.tolist()):
            price = multiplier * abs(row.on_load).max()
            if max(price, multiplier * NEGLIGIBLE**0.5) > least:
                missed = abs(miss) * (abs(miss) > SOLVER_SHARE * row.tolerance * self._equations.base)
                found.append(PreventedLimit(*row[:3], multiplier, float(price), missed))
        return found
