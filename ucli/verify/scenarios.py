"""Checks a stacked problem scenario by scenario, and that they share their commitment."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from ucli.problem import Flags, Problem
from ucli.problem.stacking import unstacked
from ucli.verify.units import unit_violations
from ucli.verify.violations import Rule, Violation


def in_each_scenario(
    problem: Problem, on: Flags, check: Callable[[Problem, slice], Iterable[Violation]]
) -> Iterator[Violation]:
    """Yield the violations under their stacked periods. `check` is given each scenario and its periods."""
    for part, inside in zip(unstacked(problem), problem.scenario_periods):
        yield from (replace(found, period=inside.start + found.period) for found in check(part, inside))
    if scenarios := problem.scenarios:
        as_in_first = on[:, [period % problem.horizon for period in range(on.shape[1])]]
        differs = (on != as_in_first) & ~scenarios.is_fast[:, None]
        wording = "differs for {} from the first scenario, though it has no fast_start"
        rule = Rule("one_commitment", problem.periods.hours * differs, 0, "h", wording)
        yield from unit_violations(problem, iter([rule]))
