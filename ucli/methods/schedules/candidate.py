"""A schedule with its solved periods: while it is evaluated, and once it is judged."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ucli.methods.schedules.dispatch import binding_in
from ucli.methods.schedules.energy_values import EnergyValues
from ucli.methods.schedules.memory import Outcome, Solved
from ucli.network.point import Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Flags, Floats, Problem
from ucli.problem.contingencies import Binding, Pair


@dataclass(frozen=True)
class Priced:
    """A point for each period, and that period's cost in $ with any violation charged for."""

    points: list[Point]
    cost: Floats


@dataclass(frozen=True)
class Candidate:
    """A schedule that keeps the units' rules, solved."""

    on: Flags
    apart: Priced  # each period on its own
    joint: Priced  # with ramps and energy limits kept, unless `merit` could not win even without them
    merit: float
    is_feasible: bool
    values: EnergyValues | None = None  # at which `apart` is solved

    @property
    def violation(self) -> float:
        return sum(point.violation for point in self.joint.points)

    @property
    def failing(self) -> Flags:
        return np.array([not point.is_feasible for point in self.joint.points])

    @property
    def worst_periods(self) -> list[int]:
        """Those that fail, the worst first."""
        return sorted(np.flatnonzero(self.failing).tolist(), key=lambda period: -self.joint.points[period].violation)

    def points_unlike(self, other: "Candidate") -> list[tuple[int, Point]]:
        """Its periods in which other units are on, each with its point."""
        differing = np.flatnonzero((self.on != other.on).any(axis=0)).tolist()
        return [(period, self.joint.points[period]) for period in differing]

    def beats(self, other: "Candidate | None") -> bool:
        return other is None or (not self.is_feasible, self.merit) < (not other.is_feasible, other.merit)


class Obstacle(NamedTuple):
    period: int  # counted from 0
    reason: str


@dataclass
class Evaluation:
    """A schedule on its way to a verdict."""

    on: Flags
    snapshots: list[Snapshot]
    apart: list[Solved]
    joint: list[Solved]
    tied: Flags  # each period, to the one before
    values: EnergyValues | None
    is_whole: bool = False  # `joint` keeps the limits on energy, and the controls' steps
    is_screened: bool = False  # against every contingency
    needed: set[Pair] = field(default_factory=set)  # contingencies for `joint`, beside those that bind apart

    @property
    def holds(self) -> bool:
        return all(solved.outcome.is_feasible for solved in self.joint)

    def to_tie(self, snapshot: Snapshot) -> Snapshot:
        """At its true cost, and with few contingencies, since each is one more network in an OPF that is large."""
        point = self.apart[snapshot.period].point
        pairs: list[Pair | Binding] = [*self.needed, *(binding_in(snapshot.period, point) if point else ())]
        contingencies = {pair.contingency for pair in pairs if pair.period == snapshot.period}
        return replace(snapshot, curves=None, contingencies=tuple(sorted(contingencies)))

    def solved(self, periods: Iterable[int]) -> list[tuple[Snapshot, Point]]:
        return [(self.snapshots[t], point) for t in periods if (point := self.joint[t].point)]


def shortfall(problem: Problem, period: int, outcome: Outcome, point: Point | None = None) -> Obstacle:
    asked = f"the network asks {outcome.violation_mw:.3g} MW or MVAr beyond the units' ranges"
    worst = max(point.after if point else [], key=lambda flow: flow.violation, default=None)
    if worst and worst.contingency is not None and not worst.is_feasible:
        return Obstacle(period, f"with the loss of {problem.contingency_label(worst.contingency)}, {asked}")
    return Obstacle(period, asked)
