"""Keeps stores from charging and discharging at once, which the OPF would like wherever energy is worth getting rid of.

It is a small branch and bound on the sign of each store's P. On large problems, only its first dive is afforded.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ucli.network.point import Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Flags, Floats, Problem

_BUSES_FOR_BRANCHING = 3000  # summed over the periods and over the nodes
_MOST_NODES = 60

Solve = Callable[[Sequence[Snapshot], Sequence[Point]], list[Point]]


def with_one_direction(
    problem: Problem, solve: Solve, snapshots: Sequence[Snapshot], starts: Sequence[Point]
) -> list[Point]:
    relaxed = solve(snapshots, starts)
    if not relaxed or not _burnt_mw(problem, relaxed).any():
        return relaxed
    best = _dive(problem, solve, snapshots, relaxed)
    nodes = [(snapshots, relaxed)]
    for _ in range(min(_BUSES_FOR_BRANCHING // (len(snapshots) * len(problem.network.buses)), _MOST_NODES) // 2):
        nodes = [node for node in nodes if _merit(problem, *node) < _merit(problem, snapshots, best)]
        if not nodes:
            break
        parent, points = nodes.pop()
        burnt = _burnt_mw(problem, points)
        cell = np.arange(burnt.size).reshape(burnt.shape) == burnt.argmax()
        for is_charging in (True, False):
            child = _directed(problem, parent, cell & is_charging, cell & (not is_charging))
            if (found := solve(child, points)) and _burnt_mw(problem, found).any():
                nodes.append((child, found))
            elif _merit(problem, snapshots, found) < _merit(problem, snapshots, best):
                best = found
    return best


def _dive(problem: Problem, solve: Solve, snapshots: Sequence[Snapshot], points: list[Point]) -> list[Point]:
    """Wherever a store does both, it keeps the direction in which its energy moves."""
    stores = problem.storage
    assert stores
    while points and (burnt := _burnt_mw(problem, points)).any():
        p = np.array([point.output[stores.unit] for point in points])
        charge = np.array([point.charge_mw for point in points])
        is_filling = p / stores.discharge_efficiency + charge * stores.round_trip_loss < 0
        snapshots = _directed(problem, snapshots, (burnt > 0) & is_filling, (burnt > 0) & ~is_filling)
        points = solve(snapshots, points)
    return points


def _burnt_mw(problem: Problem, points: Sequence[Point]) -> Floats:
    """By period and store, what goes in and out at once; nothing for a store that could do without."""
    if not (stores := problem.storage) or points[0].charge_mw is None:
        return np.zeros((len(points), 0))
    p = np.array([point.output[stores.unit] for point in points])
    levels = stores.levels(p.T, problem.periods.hours)
    overflows = (levels > stores.energy_mwh[:, None] + problem.solver_tolerance_mw).any(axis=1)
    burnt = np.array([point.charge_mw for point in points]) + p.clip(max=0)
    return np.where(overflows & (burnt > problem.solver_tolerance_mw / 10), burnt, 0)


def _directed(problem: Problem, snapshots: Sequence[Snapshot], charging: Flags, discharging: Flags) -> list[Snapshot]:
    assert problem.storage
    directed = []
    for snapshot, charges, discharges in zip(snapshots, charging, discharging):
        low, high = snapshot.low.copy(), snapshot.high.copy()
        high[problem.storage.unit[charges]] = low[problem.storage.unit[discharges]] = 0
        directed.append(replace(snapshot, low=low, high=high))
    return directed


def _merit(problem: Problem, snapshots: Sequence[Snapshot], points: Sequence[Point]) -> float:
    return sum(own.merit(problem, point) for own, point in zip(snapshots, points)) if points else np.inf
