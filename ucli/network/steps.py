"""Puts controls on their steps: solve with them free, round, and solve again.

Where that fails or costs much, a dive fixes one control at a time, on the side that does better.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ucli.network.directions import Solve
from ucli.network.point import Point, all_feasible
from ucli.network.snapshot import Snapshot
from ucli.problem import Controls, Floats, Problem

_CHEAP_ROUNDING = 2e-4  # of the cost
_MOST_DIVES = 12  # with more controls, each dive fixes several


def with_steps(problem: Problem, solve: Solve, snapshots: Sequence[Snapshot], starts: Sequence[Point]) -> list[Point]:
    free, controls = solve(snapshots, starts), problem.controls
    if not (controls and all_feasible(free)):
        return free
    nearest = _on_steps(controls, free, np.round)
    rounded = solve(_fixed(snapshots, nearest), free)
    least = _merits(problem, snapshots, free).sum()
    if _merits(problem, snapshots, rounded).sum() - least <= _CHEAP_ROUNDING * abs(least):
        return rounded
    dived = _dive(problem, controls, solve, snapshots, free)
    return min(rounded, dived, key=lambda points: _merits(problem, snapshots, points).sum())


def _dive(
    problem: Problem, controls: Controls, solve: Solve, snapshots: Sequence[Snapshot], points: list[Point]
) -> list[Point]:
    """Controls with the coarsest steps go first, so that the finer ones can make up for them."""
    stepped = np.flatnonzero(controls.step)
    by_coarseness = stepped[np.argsort((controls.high - controls.low)[stepped] / controls.step[stepped], kind="stable")]
    fixed = np.full((len(snapshots), len(controls)), np.nan)
    for group in np.array_split(by_coarseness, min(len(stepped), _MOST_DIVES)):
        is_next = np.isin(np.arange(len(controls)), group)
        down, up = (np.where(is_next, _on_steps(controls, points, way), fixed) for way in (np.floor, np.ceil))
        lower, higher = (solve(_fixed(snapshots, side), points) for side in (down, up))
        is_lower = _merits(problem, snapshots, lower) <= _merits(problem, snapshots, higher)
        fixed = np.where(is_lower[:, None], down, up)
        points = lower if is_lower.all() else higher if not is_lower.any() else solve(_fixed(snapshots, fixed), points)
        if not points:
            break
    return points


def _on_steps(controls: Controls, points: Sequence[Point], rounding: Callable[[Floats], Floats]) -> Floats:
    """By period and control; NaN for those that move freely."""
    above_low = np.array([point.settings for point in points]) - controls.low
    steps = above_low / np.where(controls.step, controls.step, np.nan)
    return np.minimum(controls.low + rounding(steps) * controls.step, controls.high)


def _fixed(snapshots: Sequence[Snapshot], settings: Floats) -> list[Snapshot]:
    return [replace(snapshot, settings=own) for snapshot, own in zip(snapshots, settings)]


def _merits(problem: Problem, snapshots: Sequence[Snapshot], points: Sequence[Point]) -> Floats:
    return np.array([own.merit(problem, point) for own, point in zip(snapshots, points)] or [np.inf] * len(snapshots))
