"""Stores and budgets."""

from collections.abc import Iterator

import numpy as np

from ucli.problem import Dispatch, Problem
from ucli.verify.violations import Rule, Violation, broken


def storage_violations(problem: Problem, dispatch: Dispatch) -> Iterator[Violation]:
    stores, hours = problem.storage, problem.periods.hours
    if not stores:
        return
    p = dispatch.p_mw[stores.unit]
    level = np.full(p.shape, np.nan) if dispatch.storage_mwh is None else dispatch.storage_mwh
    charged = (-p).clip(0) * stores.charge_efficiency[:, None]
    discharged = p.clip(0) / stores.discharge_efficiency[:, None]
    inflow_kept = np.diff(np.c_[stores.initial_mwh, level]) - hours * (charged - discharged)
    at_end = np.arange(len(hours)) == len(hours) - 1
    for kind, excess, wording in (
        ("storage_energy", level - stores.energy_mwh[:, None], "holds {} more than it can"),
        ("storage_energy", stores.min_mwh[:, None] - level, "is {} below its least energy"),
        ("storage_final", at_end * (stores.final_mwh[:, None] - level), "ends {} below its final energy"),
        ("storage_balance", inflow_kept - hours * stores.inflow_mw, "gains {} from nowhere"),
        ("storage_balance", -inflow_kept, "loses {} to nowhere"),
    ):
        rule = Rule(kind, excess, problem.tolerance_mw, "MWh", wording)
        yield from broken(rule, lambda store: stores.name[store], lambda store: f"store {stores.name[store]}")


def budget_violations(problem: Problem, dispatch: Dispatch) -> Iterator[Violation]:
    """Each is put in the last period of its budget."""
    budgets, hours = problem.budgets, problem.periods.hours
    if not budgets:
        return
    used = (budgets.hours_counted(hours) * (budgets.weight @ dispatch.p_mw)).sum(axis=1)
    miss = np.maximum(used - budgets.upper, budgets.lower - used)
    allowed = problem.tolerance_mw * abs(budgets.weight).max(axis=1)
    excess = np.zeros((len(budgets), len(hours)))
    excess[np.arange(len(budgets)), budgets.stop - 1] = np.where(miss <= allowed, 0, miss)
    rule = Rule("constraint", excess, 0, "", "is missed by {}")
    yield from broken(rule, lambda row: budgets.name[row], lambda row: f"constraint {budgets.name[row]}")
