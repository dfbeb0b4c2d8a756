"""Decides whether any choice of units survives a contingency. If none does, the pair is unsecured."""

from collections.abc import Sequence

import numpy as np

from ucli.network.equations import Equations
from ucli.network.opf.solver import Opf
from ucli.network.point import Point
from ucli.network.security.surroundings import BUSES_AROUND, surroundings
from ucli.network.snapshot import Snapshot, free_of_cost
from ucli.problem import Problem
from ucli.problem.contingencies import Pair

_STARTS_TO_GIVE_UP = 2  # that must end at a violation, before a contingency counts as unsurvivable
_LEAST_BUSES_TO_LOOK_NEARBY = 8 * BUSES_AROUND  # A smaller network's own OPF is hardly slower.


def with_free_units(problem: Problem, period: int) -> Snapshot:
    """Return the snapshot in which every available unit is free from 0 to its limits."""
    is_out = ~problem.units.available | problem.out[:, period]
    return Snapshot.of_choice(problem, period, np.zeros_like(is_out), is_out, free_of_cost(problem))


def can_be_survived(opf: Opf, pair: Pair, starts: Sequence[Point | None], seconds: float) -> bool | None:
    """Return whether any choice of units survives, or None if the solver fails. A start of None is a cold one."""
    problem, known = opf.equations.problem, list(filter(None, starts))
    free = with_free_units(problem, pair.period).without(problem, pair.contingency)
    is_large = len(problem.network.buses) >= _LEAST_BUSES_TO_LOOK_NEARBY
    if is_large and known and fails_nearby(opf.equations, free, pair.contingency, known[-1], seconds):
        return False
    return _has_flow(opf, free, starts, seconds)


def fails_nearby(equations: Equations, free: Snapshot, contingency: int, known: Point, seconds: float) -> bool:
    near, start = surroundings(equations, free, contingency, known)
    return _has_flow(Opf(Equations(near)), with_free_units(near, 0), [start, None], seconds) is False


def _has_flow(opf: Opf, free: Snapshot, starts: Sequence[Point | None], seconds: float) -> bool | None:
    watched, violations = next((opf.near_limits(free, start) for start in starts if start), None), 0
    for start in starts:
        end = opf.least_violation(free, seconds, start, watched)
        if end and end.is_feasible:
            return True
        if (violations := violations + bool(end)) == _STARTS_TO_GIVE_UP:
            return False
    return None
