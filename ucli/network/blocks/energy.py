"""What ties the whole horizon together: the energy in stores, and budgets."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ucli.network.blocks.slacks import Slacks
from ucli.network.equations import Equations, Matrix, selector
from ucli.network.model import Data, Model, Solution, Variables
from ucli.network.point import BUDGET, STORED_ENERGY
from ucli.network.snapshot import VIOLATION_PRICE, Snapshot
from ucli.problem import Budgets, Floats, Storage


def _in_period(period: int, periods: int, matrix: Matrix) -> Matrix:
    """Rows are by period, and then by the matrix's own."""
    return Matrix(sparse.kron(selector(np.array([period]), periods).T, matrix))


class StoredEnergy:
    """A store discharges P + charge. Where a snapshot lets P have either sign, it may do some of both."""

    def __init__(self, model: Model, equations: Equations, stores: Storage, outputs: Sequence[Variables]) -> None:
        self._equations, self._stores, hours = equations, stores, equations.problem.periods.hours
        count, pick = len(stores) * len(hours), selector(stores.unit, len(outputs[0]))
        self._charge = model.add_variables("charge", count)
        self._level = model.add_variables("energy", count)
        each = sparse.eye_array(count, format="csr")

        on_p = [(output, _in_period(t, len(hours), pick)) for t, output in enumerate(outputs)]
        self._discharge = model.add_rows("discharge", [*on_p, (self._charge, each)], of_network=False)
        drawn = selector(stores.unit, len(outputs[0]), 1 / stores.discharge_efficiency)
        rise = [(output, _in_period(t, len(hours), hours[t] * drawn)) for t, output in enumerate(outputs)]
        rise += [(self._charge, each * np.outer(hours, stores.round_trip_loss).ravel())]
        rise += [(self._level, Matrix(each - sparse.eye_array(count, k=-len(stores))))]
        self.rows = model.add_rows(STORED_ENERGY, rise, of_network=False)

    def fill(self, data: Data, snapshots: Sequence[Snapshot]) -> None:
        stores, base, hours = self._stores, self._equations.base, self._equations.problem.periods.hours
        low, high = (np.array([getattr(own, end)[stores.unit] for own in snapshots]) for end in ("low", "high"))
        can_charge, can_discharge = (low < 0) & (stores.round_trip_loss > 0), high > 0
        # The rows imply the upper bounds. A looser one leaves Ipopt an interior.
        data.bound(self._charge, 0, np.where(can_charge, -low * np.where(can_discharge, 1, 2), 0).ravel() / base)
        lowest, highest = np.where(can_charge, 0, -np.inf), np.where(can_charge, high, np.inf)
        data.bound(self._discharge, lowest.ravel() / base, highest.clip(0).ravel() / base)

        data.bound(self._level, stores.least_mwh.T.ravel() / base, np.tile(stores.energy_mwh, len(hours)) / base)
        data.start_at(self._level, np.tile(stores.initial_mwh, len(hours)) / base)
        before = np.zeros(low.shape)
        before[0] = stores.initial_mwh
        data.bound(self.rows, before.ravel() / base, (before + (hours * stores.inflow_mw).T).ravel() / base)

    def charge_mw(self, solution: Solution) -> Floats:
        """By period and store."""
        return self._equations.base * solution.x[self._charge.at].reshape(-1, len(self._stores))


class BudgetLimits:
    """Each row is scaled to a largest weight of 1. It gives way before the balance, which says less about the cause."""

    def __init__(self, model: Model, equations: Equations, budgets: Budgets, outputs: Sequence[Variables]) -> None:
        self._budgets, self._base, problem = budgets, equations.base, equations.problem
        self.scale = abs(budgets.weight).max(axis=1).clip(1e-9)
        weight = Matrix(np.c_[budgets.weight, 0 * budgets.weight] / self.scale[:, None])
        hours = budgets.hours_counted(problem.periods.hours)
        terms = [(output, Matrix(weight * hours[:, [t]])) for t, output in enumerate(outputs)]
        self.rows = model.add_rows(BUDGET, terms, of_network=False)
        self.slacks = Slacks(model, self.rows, problem, problem.raised_penalty(VIOLATION_PRICE) / 2)

    def fill(self, data: Data, snapshots: Sequence[Snapshot]) -> None:
        per_unit = self.scale * self._base
        data.bound(self.rows, self._budgets.lower / per_unit, self._budgets.upper / per_unit)
        self.slacks.fill(data, snapshots[0], None)
