"""This screen says why a schedule fails, and what mends it."""

import itertools

import numpy as np

from ucli import verify
from ucli.formats.schedule import schedule_from_array
from ucli.formats.source import some
from ucli.methods.proof.infeasibility import hint_for
from ucli.problem import Flags, Floats, Problem
from ucli.report.caveats import caveats_of
from ucli.report.objective import objective_of
from ucli.report.sheets import print_sheets
from ucli.report.terminal import console, counted, listed_periods, percent, print_lines, switches
from ucli.report.topics.spread import scenarios_sheet
from ucli.running.results import Check
from ucli.verify import Violation

_PER_KIND, _PER_OUTAGE, _OUTAGES_IN_FULL = 4, 2, 3
_PERIODS_OF_SCENARIOS = 12


def _print_worst(violations: list[Violation], most: int) -> None:
    for kind in dict.fromkeys(violation.kind for violation in violations):
        worst = sorted((fault for fault in violations if fault.kind == kind), key=lambda fault: -fault.amount)
        for violation in worst[:most]:
            console().print(f"  {violation.text}", soft_wrap=True)
        if len(worst) > most:
            console().print(f"  and {len(worst) - most} smaller of this kind", style="dim")


def print_violations(problem: Problem, violations: list[Violation], most_periods: int | None = None) -> None:
    """Print the worst few violations of each kind, period by period."""
    out, times = console(), problem.labels.times
    groups = itertools.groupby(violations, lambda fault: (fault.scenario, fault.period))
    periods = [(*when, list(group)) for when, group in groups]
    for scenario, period, in_period in periods[:most_periods]:
        out.print(f"Period {period}" + (f", {times[period - 1]}" if times else "") + _of(scenario), style="bold")
        _print_worst([violation for violation in in_period if violation.contingency is None], _PER_KIND)
        outages = list(dict.fromkeys(violation.contingency for violation in in_period if violation.contingency))
        for contingency in outages[:_OUTAGES_IN_FULL]:
            _print_worst([violation for violation in in_period if violation.contingency == contingency], _PER_OUTAGE)
        if others := outages[_OUTAGES_IN_FULL:]:
            out.print(f"  It also fails after the loss of {some(others, 12)}; --json has all", soft_wrap=True)
    if most_periods and len(periods) > most_periods:
        out.print(f"and {counted(len(periods) - most_periods, 'more period')}", style="dim")


def _of(scenario: str | None) -> str:
    return f" of scenario {scenario}" if scenario else ""


def _fixed_costs(problem: Problem, commitment: Flags) -> Floats:
    on = schedule_from_array(commitment, problem, "the schedule")
    return sum(verify.costs(problem, on, *np.zeros((2, *on.shape)))[1:], np.zeros(on.shape)).sum(axis=1)


def _print_feasible(lead: str, check: Check, problem: Problem, end: str = "") -> None:
    objective = objective_of(problem)
    console().print(f"{lead}, at a {objective.name} of $ {objective.money(check.cost)}{end}", style="bold green")
    print_lines(caveats_of(check).labelled())
    print_sheets([scenarios_sheet(check.scenarios)] if check.scenarios else [])


def print_verdict(check: Check, problem: Problem, repair_was_wanted: bool) -> None:
    out = console()
    if check.feasible:
        _print_feasible(f"Schedule {check.schedule_id} is feasible under AC", check, problem, ".")
        return
    is_proven = any(violation.kind != "solver" for violation in check.violations)
    verdict = "is infeasible" if is_proven else "could not be solved"
    where = listed_periods({violation.period for violation in check.violations})
    if check.scenarios:
        failing = [scenario["name"] for scenario in check.scenarios if not scenario["feasible"]]
        where = f"{len(failing):,} of {counted(len(check.scenarios), 'scenario')}: {some(failing)}"
    out.print(f"Schedule {check.schedule_id} {verdict} in {where}.", style="bold red")
    print_violations(problem, check.violations, _PERIODS_OF_SCENARIOS if check.scenarios else None)
    print_sheets([scenarios_sheet(check.scenarios)] if check.scenarios else [])
    if hint := hint_for(problem, check.violations):
        out.print(f"\nNote that {hint.removeprefix('; ')}.", soft_wrap=True)
    if not check.repaired:
        print_lines(caveats_of(check).labelled())
    if check.remedies:
        out.print("\nStarts that would help most", style="bold")
    for remedy in check.remedies:
        label, relief = problem.units.label(remedy.gen - 1), percent(remedy.relief, 1).replace(".0%", "%")
        when = listed_periods(remedy.periods) + _of(remedy.scenario)
        out.print(f"  {label} in {when} removes {relief} of the violation", soft_wrap=True)
    if repaired := check.repaired:
        before, after = check.commitment, repaired.commitment
        added = _fixed_costs(problem, after) - _fixed_costs(problem, before)
        _print_feasible(f"\nRepaired as schedule {repaired.schedule_id}", repaired, problem)
        for unit in np.flatnonzero((before != after).any(axis=1)):
            changes = switches(before[unit], after[unit])
            cost = f"{added[unit]:+,.2f} $ of no-load and start cost"
            out.print(f"  {problem.units.label(int(unit))} {', '.join(changes)}: {cost}", soft_wrap=True)
    elif repair_was_wanted:
        out.print("\nNo feasible schedule was found nearby; `ucli solve` searches widely, or says why there is none.")
