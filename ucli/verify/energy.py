"""Checks the stores' levels and the budgets on energy."""

from collections.abc import Iterator

import numpy as np

from ucli.problem import Dispatch, Floats, Problem
from ucli.verify.violations import Rule, Violation, broken


def storage_violations(problem: Problem, dispatch: Dispatch) -> Iterator[Violation]:
    stores, hours = problem.storage, problem.periods.hours
    if not stores:
        return
    p = dispatch.p_mw[stores.unit]
    level = np.full(p.shape, np.nan) if dispatch.storage_mwh is None else dispatch.storage_mwh
    charged = (-p).clip(0) * stores.charge_efficiency[:, None]
    discharged = p.clip(0) / stores.discharge_efficiency[:, None]
    before = np.c_[np.where(stores.is_cyclic, level[:, -1], stores.initial_mwh), level[:, :-1]]
    if stores.self_discharge is not None:
        before = before * (1 - stores.self_discharge[:, None]) ** hours
    inflow_kept = level - before - hours * (charged - discharged)
    energy_for_up, room_for_down = _backing_mwh(problem, dispatch)
    lacks_energy = (energy_for_up > 0) * (stores.min_mwh[:, None] + energy_for_up - level)
    lacks_room = (room_for_down > 0) * (level + room_for_down - stores.energy_mwh[:, None])
    at_end = np.arange(len(hours)) == len(hours) - 1
    for kind, excess, wording in (
        ("storage_energy", level - stores.energy_mwh[:, None], "holds {} more than it can"),
        ("storage_energy", stores.min_mwh[:, None] - level, "is {} below its least energy"),
        ("storage_reserve", lacks_energy, "lacks {} for its reserve"),
        ("storage_reserve", lacks_room, "lacks room for {} of its reserve"),
        ("storage_final", at_end * (stores.final_mwh[:, None] - level), "ends {} below its final energy"),
        ("storage_balance", inflow_kept - hours * stores.inflow_mw, "gains {} from nowhere"),
        ("storage_balance", -inflow_kept, "loses {} to nowhere"),
    ):
        rule = Rule(kind, excess, problem.tolerance_mw, "MWh", wording)
        yield from broken(rule, lambda store: stores.name[store], lambda store: f"store {stores.name[store]}")


def _backing_mwh(problem: Problem, dispatch: Dispatch) -> tuple[Floats, Floats]:
    """Return what delivering its upward reserve would take from each store, and its downward reserve put in."""
    stores = problem.storage
    assert stores
    if not problem.reserves or dispatch.reserve_mw is None or stores.reserve_h is None:
        return np.zeros((len(stores), 1)), np.zeros((len(stores), 1))
    up, down = stores.reserve_h[:, None] * problem.reserves.room_taken(dispatch.reserve_mw[:, stores.unit])
    return up / stores.discharge_efficiency[:, None], down * stores.charge_efficiency[:, None]


def budget_misses(problem: Problem, dispatch: Dispatch) -> Floats:
    """Return the misses by budget and period, each in the last period of its budget."""
    budgets, hours = problem.budgets, problem.periods.hours
    assert budgets
    used = (budgets.hours_counted(hours) * (budgets.weight @ dispatch.p_mw)).sum(axis=1)
    missed = np.zeros((len(budgets), len(hours)))
    missed[np.arange(len(budgets)), budgets.stop - 1] = np.maximum(used - budgets.upper, budgets.lower - used)
    return missed.clip(0)


def budget_violations(problem: Problem, dispatch: Dispatch) -> Iterator[Violation]:
    if not (budgets := problem.budgets):
        return
    missed, allowed = budget_misses(problem, dispatch), problem.tolerance_mw * abs(budgets.weight).max(axis=1)
    excess = np.where(budgets.is_soft[:, None] | (missed <= allowed[:, None]), 0, missed)
    rule = Rule("constraint", excess, 0, "", "is missed by {}")
    yield from broken(rule, lambda row: budgets.name[row], lambda row: f"constraint {budgets.name[row]}")
