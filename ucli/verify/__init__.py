"""Checks a result from the problem's data alone, and shares no code with the solvers."""

from ucli.problem import Dispatch, Flags, Problem
from ucli.verify.energy import budget_violations, storage_violations
from ucli.verify.linear_outages import linear_overloads
from ucli.verify.misses import Miss
from ucli.verify.network import Flows, constraint_values, constraint_violations, control_violations, flow_violations
from ucli.verify.outages import OutageCheck
from ucli.verify.pricing import Costs, costs, dispatch_costs
from ucli.verify.reserves import reserve_violations, shortfall_mw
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
    "worst_first",
]


def check_schedule(problem: Problem, on: Flags) -> list[Violation]:
    """Return the violations of the rules that a schedule can break, whatever its dispatch."""
    return _by_period(*schedule_violations(problem, on))


def check_dispatch(problem: Problem, dispatch: Dispatch) -> list[Violation]:
    """Return all violations but those after contingencies, whose flows are too many to keep; see OutageCheck."""
    return _by_period(
        *check_schedule(problem, dispatch.on),
        *unit_violations(problem, output_rules(problem, dispatch)),
        *flow_violations(problem, dispatch),
        *control_violations(problem, dispatch),
        *constraint_violations(problem, dispatch),
        *reserve_violations(problem, dispatch),
        *storage_violations(problem, dispatch),
        *budget_violations(problem, dispatch),
        *shedding_violations(problem, dispatch),
    )


def _by_period(*violations: Violation) -> list[Violation]:
    return sorted(violations, key=lambda violation: violation.period)
