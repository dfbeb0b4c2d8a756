"""What is known about a problem: solved periods, tested schedules, and the incumbent."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ucli.network.point import OutageCut, Point
from ucli.problem import Dispatch, Flags, Problem
from ucli.problem.arrays import digest
from ucli.problem.contingencies import Pair

FEASIBLE, SCREENED, INFEASIBLE, SOLVER_FAILED = "feasible", "failed the screen", "infeasible", "solver failed"

_POINT_BYTES = 30e6
_LEAST_SWEEPS_KEPT = 12


class Outcome(NamedTuple):
    """An outcome is the result of one period's OPF. Both parts are None if the solver failed."""

    hourly_cost: float | None
    violation_mw: float | None

    @property
    def is_feasible(self) -> bool:
        return self.violation_mw == 0


class Solved(NamedTuple):
    outcome: Outcome
    point: Point | None  # None if the solver failed, or the point is forgotten


class Verdict(NamedTuple):
    on: Flags
    label: str
    cost: float | None = None
    period: int | None = None  # the first that fails, counted from 1
    reason: str = ""
    scenario: str | None = None  # that the period is of


class Incumbent(NamedTuple):
    """The incumbent is the cheapest dispatch that the verifier has passed."""

    cost: float
    dispatch: Dispatch


class Known(NamedTuple):
    """This is a schedule's dispatch. A like schedule need not solve its periods again unless they must move."""

    on: Flags
    points: list[Point]


@dataclass
class SecurityRecord:
    """What a run has learnt about its contingencies. Flows are not kept, only whether they were found."""

    modelled: list[Pair] = field(default_factory=list)  # each has failed once
    prevented: list[Pair] = field(default_factory=list)  # each one's plain flow has failed once; OPFs now solve it
    unsecured: list[Pair] = field(default_factory=list)
    survivable: list[Pair] = field(default_factory=list)  # of the modelled, those that are shown to be
    cuts: dict[str, list[OutageCut]] = field(default_factory=dict)  # by period; each of its OPFs has them
    verified: dict[str, Flags] = field(default_factory=dict)  # of the newest operations: which contingencies have flows
    overloaded: dict[str, list[int]] = field(default_factory=dict)  # of the same: whose flows need an overload
    unfinished: dict[str, Known] = field(default_factory=dict)  # by schedule: the dispatches that are being screened

    def cuts_in(self, period: int) -> list[OutageCut]:
        return self.cuts.get(str(period), [])


@dataclass
class News:
    """News is what the store has not been told yet."""

    periods: dict[str, Solved] = field(default_factory=dict)
    verdicts: list[Verdict] = field(default_factory=list)
    incumbent: Incumbent | None = None
    security: SecurityRecord | None = None


def schedule_key(on: Flags) -> str:
    return digest(np.packbits(on))


def points_kept(problem: Problem) -> int:
    size = 8 * (4 * len(problem.network.buses) + 4 * len(problem.units)) + 1500
    return max(int(_POINT_BYTES / size), _LEAST_SWEEPS_KEPT * len(problem.periods))


@dataclass
class Memory:
    """Outcomes are kept for good; of the bulky points, only the newest."""

    capacity: int
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    points: dict[str, Point] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)  # by schedule, for this run
    incumbent: Incumbent | None = None
    news: News = field(default_factory=News)
    security: SecurityRecord = field(default_factory=SecurityRecord)

    @property
    def has_solved_schedule(self) -> bool:
        """Say whether there is an incumbent other than the opening's fallback schedule, which no OPF has priced."""
        dispatch = self.incumbent and self.incumbent.dispatch
        return dispatch is not None and (dispatch.branch_price is not None or bool(dispatch.price_p.any()))

    def recall(self, key: str) -> Solved | None:
        return Solved(self.outcomes[key], self.points.get(key)) if key in self.outcomes else None

    def remember(self, key: str, solved: Solved) -> None:
        self.outcomes[key] = solved.outcome
        if solved.point:
            self.points[key] = solved.point
        if len(self.points) > self.capacity:
            del self.points[next(iter(self.points))]

    def announce(self, key: str, solved: Solved) -> None:
        """Queue a result for the store. A solver's failure is left out, so that a later run tries again."""
        # Two jobs can ask for one OPF at once. A second result is news only if it is the first to be feasible.
        is_known = key in self.points and self.outcomes[key].is_feasible >= solved.outcome.is_feasible
        if solved.point and not is_known:
            self.news.periods[key] = solved

    def record(self, verdict: Verdict, overrule: bool = False) -> None:
        """Unless overruled, a label never gives way to the screen's, and "feasible" never does at all."""
        key = schedule_key(verdict.on)
        known = self.labels.get(key)
        if overrule or not known or (known not in (verdict.label, FEASIBLE) and verdict.label != SCREENED):
            self.labels[key] = verdict.label
            self.news.verdicts.append(verdict)

    def adopt(self, incumbent: Incumbent) -> None:
        self.incumbent = self.news.incumbent = incumbent
        self.record(Verdict(incumbent.dispatch.on, FEASIBLE, incumbent.cost), overrule=True)

    def take_news(self) -> News:
        news, self.news = self.news, News()
        return news
