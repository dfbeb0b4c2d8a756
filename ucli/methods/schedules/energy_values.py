"""What a MWh in a store or a budget is worth, by which periods can be solved apart.

This is Lagrangian relaxation. At any values, the periods' costs and a constant add up to a lower estimate of the
horizon's cost. At the multipliers of a schedule's dispatch LP, the estimate is exact for that schedule.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ucli.network.point import BUDGET, STORED_ENERGY, Point
from ucli.problem import Curves, Floats, Problem


@dataclass(frozen=True)
class EnergyValues:
    stored: Floats  # $/MWh, by store and period
    budgeted: Floats  # $ for one more of each budget's sum, in each scenario in turn

    @classmethod
    def at_first(cls, problem: Problem) -> "EnergyValues | None":
        if not problem.links_energy:
            return None
        stored = np.full((len(problem.storage or ()), len(problem.periods)), problem.typical_price)
        return cls(stored, np.zeros(len(problem.budgets or ()) * len(problem.probabilities)))

    @classmethod
    def of(cls, problem: Problem, joint: Sequence[Point]) -> "EnergyValues":
        """Read the values from a dispatch. A negative one would make a store's cost concave, so it counts as 0."""
        stored = np.column_stack([point.row_prices.get(STORED_ENERGY, np.zeros(0)) for point in joint])
        budgeted = [point.row_prices.get(BUDGET, np.zeros(0)) for point in joint[:: problem.horizon]]
        return cls(stored.clip(0), np.concatenate(budgeted))

    def by_scenario(self, problem: Problem) -> list["EnergyValues"]:
        budgeted = np.split(self.budgeted, len(problem.probabilities))
        return list(map(EnergyValues, problem.by_scenario(self.stored), budgeted))

    def is_like(self, other: "EnergyValues") -> bool:
        return np.array_equal(self.stored, other.stored) and np.array_equal(self.budgeted, other.budgeted)

    def charged_on(self, problem: Problem) -> Curves:
        """Returns the running costs plus the value of the energy that each output uses."""
        hours = problem.periods.hours
        curves = problem.running_cost.by_case(len(hours))
        if stores := problem.storage:
            curves.polynomial[stores.unit, 1] += self.stored * stores.charge_efficiency[:, None]
            curves.jump[stores.unit, 0] += self.stored * stores.round_trip_loss[:, None]  # at the kink of P = 0
        if budgets := problem.budgets:
            counts = budgets.hours_counted(hours[: problem.horizon]) > 0
            price = np.hstack([own.budgeted[:, None] * counts for own in self.by_scenario(problem)])
            curves.polynomial[: len(problem.units), 1] += budgets.weight.T @ price
        return curves

    def constant(self, problem: Problem) -> float:
        """Returns one scenario's Lagrangian constant: minus the worth of all the energy that is there to be used."""
        total = 0.0
        if stores := problem.storage:
            carried_in = self.stored * stores.retention(problem.periods.hours)  # for the level before each period
            fall = self.stored - np.c_[carried_in[:, 1:], stores.is_cyclic * carried_in[:, 0]]
            level = np.where(fall > 0, stores.least_mwh, stores.energy_mwh[:, None])
            total += (fall * level).sum() - carried_in[:, 0] @ (~stores.is_cyclic * stores.initial_mwh)
            total -= (self.stored * stores.inflow_mw).sum(axis=0) @ problem.periods.hours
        if budgets := problem.budgets:
            limit = np.where(self.budgeted > 0, budgets.upper, budgets.lower)
            total -= float(self.budgeted @ np.where(np.isfinite(limit), limit, 0))
        return float(total)
