"""Why a schedule fails, and what mends it."""

import itertools
from collections.abc import Collection

import numpy as np

from ucli import verify
from ucli.formats.tables.schedule import schedule_from_array
from ucli.problem import Flags, Floats, Problem
from ucli.problem.arrays import period_text
from ucli.report.terminal import amount, console, counted, money
from ucli.results import Check
from ucli.verify import Violation

_PER_KIND = 4


def _listed(periods: Collection[int]) -> str:
    return period_text(np.isin(np.arange(1, max(periods) + 1), list(periods)))


def print_violations(violations: list[Violation], most_periods: int | None = None) -> None:
    """By period, with the worst few of each kind."""
    out = console()
    periods = [(period, list(own)) for period, own in itertools.groupby(violations, lambda violation: violation.period)]
    for period, own in periods[:most_periods]:
        out.print(f"Period {period}", style="bold")
        for kind in dict.fromkeys(violation.kind for violation in own):
            worst = sorted((v for v in own if v.kind == kind), key=lambda violation: -violation.amount)
            for violation in worst[:_PER_KIND]:
                out.print(f"  {violation.text}", soft_wrap=True)
            if len(worst) > _PER_KIND:
                out.print(f"  and {len(worst) - _PER_KIND} smaller of this kind", style="dim")
    if most_periods and len(periods) > most_periods:
        out.print(f"and {counted(len(periods) - most_periods, 'more period')}", style="dim")


def _fixed_costs(problem: Problem, commitment: Flags) -> Floats:
    on = schedule_from_array(commitment, problem, "the schedule")
    return sum(verify.costs(problem, on, *np.zeros((2, *on.shape)))[1:], np.zeros(on.shape)).sum(axis=1)


def _print_shedding(check: Check) -> None:
    if check.shed_mwh:
        console().print(f"It sheds {amount(check.shed_mwh)} MWh of load.", style="bold red")


def print_verdict(check: Check, problem: Problem, repair_was_wanted: bool) -> None:
    out = console()
    if check.feasible:
        out.print(
            f"Schedule {check.schedule_id} is feasible under AC, at a cost of $ {money(check.cost)}.",
            style="bold green",
        )
        _print_shedding(check)
        return
    proven = any(violation.kind != "solver" for violation in check.violations)
    where = _listed({violation.period for violation in check.violations})
    out.print(
        f"Schedule {check.schedule_id} {'is infeasible' if proven else 'could not be solved'} in {where}.",
        style="bold red",
    )
    print_violations(check.violations)
    if check.remedies:
        out.print("\nStarts that would help most", style="bold")
    for remedy in check.remedies:
        label = problem.units.label(remedy.gen - 1)
        out.print(
            f"  {label} in {_listed(remedy.periods)} removes {remedy.relief:.0%} of the violation", soft_wrap=True
        )
    if check.repaired:
        before, after = check.commitment, check.repaired.commitment
        added = _fixed_costs(problem, after) - _fixed_costs(problem, before)
        out.print(
            f"\nRepaired as schedule {check.repaired.schedule_id}, at a cost of $ {money(check.repaired.cost)}",
            style="bold green",
        )
        _print_shedding(check.repaired)
        for unit in np.flatnonzero((before != after).any(axis=1)):
            turned = (("on", after[unit] & ~before[unit]), ("off", before[unit] & ~after[unit]))
            changes = [f"{state} in {period_text(where)}" for state, where in turned if where.any()]
            cost = f"{added[unit]:+,.2f} $ of no-load and start cost"
            out.print(f"  {problem.units.label(int(unit))} {', '.join(changes)}: {cost}", soft_wrap=True)
    elif repair_was_wanted:
        out.print("\nNo feasible schedule was found nearby; `ucli solve` searches widely, or says why there is none.")
