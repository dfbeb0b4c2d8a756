"""Start-up and shut-down trajectories. A rise and a fall may overlap, and then add up."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ucli.problem import Curves
from ucli.problem.trajectories import IN_THE_PAST
from ucli.units.milp.variables import Groups, Variables


class _Term(NamedTuple):
    mw: float
    switch: Any  # the variable of its start or stop


def _cells(v: Variables) -> dict[tuple[int, int], tuple[list[_Term], list[_Term]]]:
    """By unit and period: the falls and the rises that may reach it, of each of which one at most does."""
    cells: dict[tuple[int, int], tuple[list[_Term], list[_Term]]] = defaultdict(lambda: ([], []))
    if terms := v.problem.trajectories:
        lists = (own.tolist() for own in (terms.unit, terms.is_start, terms.switch, terms.period, terms.mw))
        for g, is_start, s, t, mw in zip(*lists):
            switch = (
                v.model.has_stopped[g, t] if s == IN_THE_PAST else (v.model.start if is_start else v.model.stop)[g, s]
            )
            cells[g, t][is_start].append(_Term(mw, switch))
    return cells


def costs(v: Variables) -> Iterator[Any]:
    """Where two overlap, the least that their sum can cost beyond each alone is added."""
    for (g, t), (falls, rises) in _cells(v).items():
        curve, hours = v.problem.running_cost[g : g + 1].in_case(t), float(v.problem.periods.hours[t])
        cost = partial(_cost, curve, hours)
        yield from (cost(own.mw) * own.switch for own in falls + rises)
        if extras := [cost(fall.mw + rise.mw) - cost(fall.mw) - cost(rise.mw) for fall in falls for rise in rises]:
            yield min(extras) * (sum(own.switch for own in falls + rises) - v.model.is_ramping[g, t])


def _cost(curve: Curves, hours: float, mw: float) -> float:
    return hours * float(np.diff(curve.value(np.array([[0, mw]]))).item())


def outputs(v: Variables) -> Groups:
    for (g, t), kinds in _cells(v).items():
        m, terms = v.model, [*kinds[0], *kinds[1]]
        rows = [
            m.ramping[g, t] == sum(own.mw * own.switch for own in terms),
            m.is_ramping[g, t] <= sum(own.switch for own in terms),
            *(m.is_ramping[g, t] >= sum(own.switch for own in kind) for kind in kinds if kind),
            m.is_ramping[g, t] + m.on[g, t] <= 1,
        ]
        yield f"{v.units.label(g)} cannot keep its start-up and shut-down trajectories", rows
