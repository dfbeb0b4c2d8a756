"""A schedule with its solved periods: while it is evaluated, and once it is judged."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ucli.methods.schedules.energy_values import EnergyValues
from ucli.methods.schedules.memory import Outcome
from ucli.network.outage_flows.limits import limit_label
from ucli.network.point import Point
from ucli.problem import Flags, Floats, Problem
from ucli.problem.arrays import period_text
from ucli.problem.contingencies import Pair


@dataclass(frozen=True)
class Priced:
    """A point for each period, and that period's cost in $ with any violation charged for."""

    points: list[Point]
    cost: Floats


@dataclass(frozen=True)
class Candidate:
    """A candidate is a schedule that keeps the units' rules, with its periods solved."""

    on: Flags
    apart: Priced  # each period on its own
    joint: Priced  # with ramps and energy limits kept, unless `merit` could not win even without them
    merit: float
    is_feasible: bool
    values: EnergyValues | None = None  # at which `apart` is solved
    is_hurried: bool = False  # it was found in a hurry, so a cheaper dispatch may exist

    @property
    def violation(self) -> float:
        return sum(point.violation for point in self.joint.points)

    @property
    def failing(self) -> Flags:
        return np.array([not point.is_feasible for point in self.joint.points])

    @property
    def worst_periods(self) -> list[int]:
        """The periods that fail, the worst first."""
        return sorted(np.flatnonzero(self.failing).tolist(), key=lambda period: -self.joint.points[period].violation)

    def points_unlike(self, other: "Candidate") -> list[tuple[int, Point]]:
        """Returns the periods in which it has other units on than `other`, each with its point."""
        differing = np.flatnonzero((self.on != other.on).any(axis=0)).tolist()
        return [(period, self.joint.points[period]) for period in differing]

    def is_priced_like(self, other: "Candidate") -> bool:
        """Say whether their periods' costs in `apart` can be compared."""
        return not (self.values and other.values) or self.values.is_like(other.values)

    def beats(self, other: "Candidate | None") -> bool:
        return other is None or (not self.is_feasible, self.merit) < (not other.is_feasible, other.merit)


class Obstacle(NamedTuple):
    period: int  # counted from 0
    reason: str


def shortfall(problem: Problem, period: int, outcome: Outcome, point: Point | None = None) -> Obstacle:
    asked = f"the network asks {outcome.violation_mw:.3g} MW or MVAr beyond the units' ranges"
    limit = max(point.prevented if point else [], key=lambda limit: limit.violation, default=None)
    if limit and limit.violation:
        label = limit_label(problem, limit.kind, limit.element)
        return Obstacle(period, f"the loss of {problem.contingency_label(limit.contingency)} breaks {label}")
    worst = max(point.after if point else [], key=lambda flow: flow.violation, default=None)
    if worst and worst.violation > problem.solver_tolerance_mw:
        return Obstacle(period, f"with the loss of {problem.contingency_label(worst.contingency)}, {asked}")
    return Obstacle(period, asked)


def in_the_way(problem: Problem, pairs: Iterable[Pair]) -> str:
    """Return a sentence to append, which names the contingencies that fail, each with its periods."""
    failing: dict[int, Flags] = {}
    for period, contingency in pairs:
        failing.setdefault(contingency, np.zeros(len(problem.periods), dtype=bool))[period] = True
    names = problem.contingencies.name if problem.contingencies else ()
    listed = "; ".join(
        f"{names[contingency]} in {period_text(failing[contingency])}" for contingency in sorted(failing)
    )
    return listed and f". These losses stand in the way: {listed}"
