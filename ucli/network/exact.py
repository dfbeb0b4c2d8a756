"""The AC OPF of one period, or of several that are tied together, as one model for Ipopt."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ucli.network.blocks.energy import BudgetLimits, StoredEnergy
from ucli.network.blocks.outputs import RampLimits
from ucli.network.blocks.shedding import mvar_per_mw
from ucli.network.blocks.voltages import PolarVoltages
from ucli.network.equations import Equations
from ucli.network.model import Data, Model, Solution
from ucli.network.nlp import Nlp
from ucli.network.point import BUDGET, STORED_ENERGY, Point
from ucli.network.secure import SecurePeriod
from ucli.network.snapshot import VIOLATION_PRICE, Ramps, Snapshot
from ucli.problem import Ints, Problem
from ucli.problem.arrays import digest


def structure_key(problem: Problem, snapshot: Snapshot) -> str:
    """Snapshots that agree in this can use one model."""
    curves, may_shed = snapshot.costs(problem), problem.shed_price is not None
    copies = [problem.contingencies.lost_branches[own] for own in snapshot.contingencies if problem.contingencies]
    networks = problem.topology(snapshot.period), snapshot.lost_branches, copies
    costs = np.isfinite(curves.kink), curves.polynomial.shape
    return digest(networks, *costs, may_shed and mvar_per_mw(problem, snapshot.period))


class ExactModel:
    def __init__(
        self, equations: Equations, snapshots: Sequence[Snapshot], watched: Ints, ramps: Ramps, all_soft: bool
    ) -> None:
        self._equations, self._all_soft, problem = equations, all_soft, equations.problem
        self._model = model = Model()
        voltages = partial(PolarVoltages, model, has_soft_limits=all_soft)
        self._periods = [SecurePeriod(model, equations, voltages, own, watched, all_soft) for own in snapshots]
        intact = [period.before for period in self._periods]
        reserves = [period.reserves for period in intact if period.reserves]
        self._ramps = RampLimits(model, [period.outputs for period in intact], reserves, ramps)
        outputs = [period.outputs.output for period in intact]
        stores, budgets = (problem.storage, problem.budgets) if ramps.with_energy else (None, None)
        self._stores = StoredEnergy(model, equations, stores, outputs) if stores else None
        self._budgets = BudgetLimits(model, equations, budgets, outputs) if budgets else None
        self._nlp = Nlp(model)

    def solve(
        self, strategy: str, snapshots: Sequence[Snapshot], starts: Sequence[Point], ramps: Ramps, seconds: float
    ) -> list[Point]:
        """Empty if Ipopt gives up, which proves nothing."""
        problem, data = self._equations.problem, Data(self._model)
        hours = problem.periods.hours[[snapshot.period for snapshot in snapshots]]
        weights = np.ones(len(hours)) if self._all_soft else hours / hours.mean()
        # The $/MWh that each row's multiplier stands for. Rows outside the periods are in energy.
        price = problem.typical_price * (VIOLATION_PRICE if self._all_soft else 1)
        price_unit = np.full(self._model.height, price * hours.mean())
        pull_unit = np.zeros(self._model.width)
        for period, snapshot, start, weight in zip(self._periods, snapshots, starts, weights):
            period.fill(data, snapshot, start)
            data.cost[:, period.columns] *= weight
            price_unit[period.rows] = pull_unit[period.columns] = price / weight
        self._ramps.fill(data, ramps, self._equations.base)
        for block in (self._stores, self._budgets):
            if block:
                block.fill(data, snapshots)
        data.start.multipliers[:] /= price_unit

        if not (solution := self._nlp.solve(strategy, data, seconds)):
            return []
        assert solution.pull is not None
        priced = solution._replace(multipliers=solution.multipliers * price_unit, pull=pull_unit * solution.pull)
        points = [period.point(priced, snapshot) for period, snapshot in zip(self._periods, snapshots)]
        return self._with_energy(points, priced)

    def _with_energy(self, points: list[Point], solution: Solution) -> list[Point]:
        """A budget that is missed counts against its last period."""
        problem, base = self._equations.problem, self._equations.base
        if stores := self._stores:
            values = solution.multipliers[stores.rows.at].reshape(len(points), -1)
            points = [replace(own, charge_mw=charge) for own, charge in zip(points, stores.charge_mw(solution))]
            for point, value in zip(points, values):
                point.row_prices[STORED_ENERGY] = value
        if (budgets := self._budgets) and problem.budgets:
            points[0].row_prices[BUDGET] = solution.multipliers[budgets.rows.at] / budgets.scale
            for last, miss in zip(problem.budgets.stop - 1, base * abs(budgets.slacks.miss(solution))):
                if miss > problem.solver_tolerance_mw:
                    points[last] = replace(points[last], violation=points[last].violation + miss)
        return points
