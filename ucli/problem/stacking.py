"""Lays the scenarios' periods end to end in one problem, and takes such a problem apart again.

To an OPF, a relaxation or a screening, a scenario's period is just one more period. So the *stacked* problem lets all
scenarios share the workers' models and the cuts. Whatever ties periods together works on each scenario's own problem.
Budgets, limits on starts and the periods of constraints are the same in all, and stay as they are in one.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ucli.problem.arrays import period_text
from ucli.problem.dispatch import Dispatch
from ucli.problem.periods import Periods, Series
from ucli.problem.problem import Problem
from ucli.problem.scenarios import Scenarios
from ucli.problem.trajectories import Trajectories
from ucli.problem.window import part_of

_ARRAYS_BY_PERIOD = "hours", "scale", "reserve_mw"
_PERIODS = re.compile(r"\bperiods? (\d+(?:(?:-|, )\d+)*)")
_MOST_NAMED = 3  # scenarios in one message


def in_periods(problem: Problem, inside: slice) -> Problem:
    """Cut out the data of these periods. The state at their start, and the rules that span periods, stay."""
    whole, reserves, stores = problem.periods, problem.reserves, problem.storage
    by_period: dict[str, Any] = {
        name: Series(series.element, series.values[:, inside])
        for name, series in vars(whole).items()
        if isinstance(series, Series)
    }
    by_period |= {name: getattr(whole, name)[..., inside] for name in _ARRAYS_BY_PERIOD}
    if reserves:
        cost = None if reserves.cost_by_period is None else reserves.cost_by_period[..., inside]
        reserves = replace(reserves, own_mw=reserves.own_mw[:, inside], cost_by_period=cost)
    return replace(
        problem,
        periods=replace(whole, **by_period),
        labels=replace(problem.labels, times=problem.labels.times and problem.labels.times[inside]),
        offers=problem.offers and problem.offers.of_periods(inside),
        reserves=reserves,
        storage=stores and stores.in_periods(inside),
    )


def unstacked(problem: Problem) -> list[Problem]:
    """Return each scenario's own problem, or the problem itself if it has no scenarios."""
    if not problem.scenarios:
        return [problem]
    parts = []
    for inside in problem.scenario_periods:
        terms = problem.trajectories
        if terms:
            terms = terms.only((terms.period >= inside.start) & (terms.period < inside.stop)).later_by(-inside.start)
        parts.append(replace(in_periods(problem, inside), scenarios=None, trajectories=terms))
    return parts


def with_own_dispatch(problem: Problem, dispatch: Dispatch) -> list[tuple[Problem, Dispatch]]:
    """Return each scenario's own problem, and its part of the dispatch."""
    return [(part, part_of(dispatch, inside)) for part, inside in zip(unstacked(problem), problem.scenario_periods)]


def stacked(parts: Sequence[Problem], scenarios: Scenarios | None) -> Problem:
    """Undo `unstacked`. The parts must have the same reserve requirements, offering units and stores."""
    first = parts[0]
    if not scenarios:
        return first

    def joined(name: str, *arrays: str) -> Any:
        every = [getattr(part, name) for part in parts]
        by_period = {array: np.concatenate([getattr(own, array) for own in every], -1) for array in arrays if every[0]}
        return every[0] and replace(every[0], **by_period)

    terms = [part.trajectories.later_by(k * len(part.periods)) for k, part in enumerate(parts) if part.trajectories]
    return replace(
        first,
        periods=stacked_periods([part.periods for part in parts]),
        labels=replace(first.labels, times=first.labels.times and first.labels.times * len(parts)),
        offers=joined("offers", "mw", "price"),
        reserves=joined("reserves", "own_mw"),
        storage=joined("storage", "inflow_mw"),
        trajectories=Trajectories.together(terms) if terms else None,
        scenarios=scenarios,
    )


def stacked_periods(parts: Sequence[Periods]) -> Periods:
    if len(parts) == 1:
        return parts[0]
    fields: dict[str, Any] = {}
    for name in vars(parts[0]):
        every = [getattr(part, name) for part in parts]
        fields[name] = next((value for value in every if value is not None), None)
        if name in _ARRAYS_BY_PERIOD:
            fields[name] = np.concatenate(every, axis=-1)
        elif isinstance(fields[name], Series):
            fields[name] = _stacked_series(every, len(parts[0]))
    return Periods(**fields)


def _stacked_series(parts: Sequence[Series | None], periods: int) -> Series:
    element = np.unique(np.concatenate([series.element for series in parts if series]))
    values = np.full((len(element), len(parts), periods), np.nan)
    for scenario, series in enumerate(parts):
        if series:
            values[element.searchsorted(series.element), scenario] = series.values
    return Series(element, values.reshape(len(element), len(parts) * periods))


def in_scenario_terms(problem: Problem, text: str) -> str:
    """Restate the stacked periods that a message names as those of their scenarios."""
    if not (scenarios := problem.scenarios):
        return text

    def restated(found: re.Match[str]) -> str:
        is_named = np.zeros(len(problem.periods), dtype=bool)
        for ends in (span.split("-") for span in found[1].split(", ")):
            is_named[int(ends[0]) - 1 : int(ends[-1])] = True
        by_scenario = zip(scenarios.name, problem.by_scenario(is_named))
        named = [f"{period_text(flags)} of scenario {name}" for name, flags in by_scenario if flags.any()]
        return " and ".join(named[:_MOST_NAMED] + ["in other scenarios"] * (len(named) > _MOST_NAMED)) or found[0]

    return _PERIODS.sub(restated, text)
