"""Puts controls on their steps: solve with them free, round, and solve again.

Where that fails or costs much, a dive fixes one control at a time, on the side that does better.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ucli.network.point import Point
from ucli.network.snapshot import FREE_OPTIMUM, ON_STEPS, Snapshot
from ucli.problem import Controls, Floats, Problem

_CHEAP_ROUNDING = 2e-4  # of the cost
_MOST_DIVES = 12  # with more controls, each dive fixes several

Solve = Callable[[Snapshot, Point | None], Point | None]


def with_steps(problem: Problem, solve: Solve, snapshot: Snapshot, start: Point | None) -> Point | None:
    controls, merit = problem.controls, partial(_merit, problem, snapshot)
    if controls and start and start.is_feasible and snapshot.start_is == ON_STEPS:
        kept = solve(replace(snapshot, settings=_on_steps(controls, start, np.round)), start)
        if kept and kept.is_feasible:
            return kept
    free = start if snapshot.start_is == FREE_OPTIMUM else solve(snapshot, start)
    if not (controls and free and free.is_feasible):
        return free
    rounded = solve(replace(snapshot, settings=_on_steps(controls, free, np.round)), free)
    if merit(rounded) - merit(free) <= _CHEAP_ROUNDING * abs(merit(free)):
        return rounded
    return min(rounded, _dive(problem, controls, solve, snapshot, free), key=merit)


def _dive(problem: Problem, controls: Controls, solve: Solve, snapshot: Snapshot, point: Point) -> Point | None:
    """Fix the controls in turn, the coarsest steps first, so that the finer ones can make up for them."""
    stepped = np.flatnonzero(controls.step)
    by_coarseness = stepped[np.argsort((controls.high - controls.low)[stepped] / controls.step[stepped], kind="stable")]
    fixed = np.full(len(controls), np.nan)
    for group in np.array_split(by_coarseness, min(len(stepped), _MOST_DIVES)):
        is_next = np.isin(np.arange(len(controls)), group)
        sides = [np.where(is_next, _on_steps(controls, point, way), fixed) for way in (np.floor, np.ceil)]
        ends = [(side, solve(replace(snapshot, settings=side), point)) for side in sides]
        fixed, better = min(ends, key=lambda end: _merit(problem, snapshot, end[1]))
        if not better:
            return None
        point = better
    return point


def _on_steps(controls: Controls, point: Point, rounding: Callable[[Floats], Floats]) -> Floats:
    """Round the point's settings to their steps, with NaN for the controls that move freely."""
    assert point.settings is not None
    steps = (point.settings - controls.low) / np.where(controls.step, controls.step, np.nan)
    return np.minimum(controls.low + rounding(steps) * controls.step, controls.high)


def _merit(problem: Problem, snapshot: Snapshot, point: Point | None) -> float:
    return snapshot.merit(problem, point) if point else np.inf
