"""Holds one period to its share of the limits on energy."""

import numpy as np

from ucli.network.equations import Equations, Matrix
from ucli.network.model import Data, Model, Variables
from ucli.network.point import Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Budgets


class BudgetShares:
    """Limits the period's use of each budget. All periods together may miss a budget by its tolerance."""

    def __init__(self, model: Model, equations: Equations, budgets: Budgets, output: Variables) -> None:
        problem, largest = equations.problem, abs(budgets.weight).max(axis=1).clip(1e-9)
        self._per_unit = largest * equations.base
        weight = Matrix(np.c_[budgets.weight, 0 * budgets.weight] / largest[:, None])
        tolerance = problem.tolerance_mw / equations.base / max(problem.periods.hours.sum(), 1)
        self.rows = model.add_rows("budget share", [(output, weight)], of_network=False, tolerance=tolerance)

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        assert snapshot.budget_share is not None
        data.bound(self.rows, *(snapshot.budget_share / self._per_unit))
