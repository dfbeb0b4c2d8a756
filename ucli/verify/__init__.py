"""Checks a result from the problem's data alone, and shares no code with the solvers."""

from collections.abc import Iterable

import numpy as np

from ucli.problem import Dispatch, Flags, Problem
from ucli.problem.stacking import with_own_dispatch
from ucli.problem.window import part_of
from ucli.verify.energy import budget_violations, storage_violations
from ucli.verify.linear_outages import linear_overloads
from ucli.verify.misses import Miss
from ucli.verify.network import Flows, constraint_values, constraint_violations, control_violations, flow_violations
from ucli.verify.outages import OutageCheck
from ucli.verify.pricing import Costs, costs, dispatch_costs
from ucli.verify.reserves import reserve_violations, shortfall_mw
from ucli.verify.scenarios import in_each_scenario
from ucli.verify.shedding import shedding_violations
from ucli.verify.units import output_rules, schedule_violations, unit_violations
from ucli.verify.violations import Violation, worst_first

__all__ = [
    "Costs",
    "Flows",
    "Miss",
    "OutageCheck",
    "Violation",
    "check_dispatch",
    "check_schedule",
    "constraint_values",
    "costs",
    "dispatch_costs",
    "linear_overloads",
    "shortfall_mw",
    "total_cost",
    "worst_first",
]


def check_schedule(problem: Problem, on: Flags) -> list[Violation]:
    """Return the violations of the rules that a schedule can break, whatever its dispatch."""
    return _by_period(in_each_scenario(problem, on, lambda part, inside: schedule_violations(part, on[:, inside])))


def check_dispatch(problem: Problem, dispatch: Dispatch) -> list[Violation]:
    """Return all violations but those after contingencies, whose flows are too many to keep; see OutageCheck."""
    return _by_period(
        in_each_scenario(problem, dispatch.on, lambda part, inside: _of_one(part, part_of(dispatch, inside)))
    )


def total_cost(problem: Problem, dispatch: Dispatch) -> float:
    costs = np.array([dispatch_costs(part, own).total for part, own in with_own_dispatch(problem, dispatch)])
    return problem.scenarios.cost(costs) if problem.scenarios else float(costs[0])


def _of_one(problem: Problem, dispatch: Dispatch) -> Iterable[Violation]:
    return (
        *schedule_violations(problem, dispatch.on),
        *unit_violations(problem, output_rules(problem, dispatch)),
        *flow_violations(problem, dispatch),
        *control_violations(problem, dispatch),
        *constraint_violations(problem, dispatch),
        *reserve_violations(problem, dispatch),
        *storage_violations(problem, dispatch),
        *budget_violations(problem, dispatch),
        *shedding_violations(problem, dispatch),
    )


def _by_period(violations: Iterable[Violation]) -> list[Violation]:
    return sorted(violations, key=lambda violation: violation.period)
