"""What is known about a problem: solved periods and tested schedules."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ucli.network.offer import Point
from ucli.problem import Dispatch, Flags, Problem
from ucli.problem.tolerances import FEASIBLE_MW

FEASIBLE, SCREENED, INFEASIBLE, SOLVER_FAILED = "feasible", "failed the screen", "infeasible", "solver failed"

_POINT_BYTES = 30e6
_LEAST_SWEEPS_KEPT = 12


class Outcome(NamedTuple):
    """Of one period with given units on. Both are None if the solver failed."""

    hourly_cost: float | None
    violation_mw: float | None

    @property
    def is_feasible(self) -> bool:
        return self.violation_mw is not None and self.violation_mw <= FEASIBLE_MW


class Verdict(NamedTuple):
    on: Flags
    label: str
    cost: float | None = None
    period: int | None = None  # the first that fails, counted from 1
    reason: str = ""


class Best(NamedTuple):
    cost: float
    dispatch: Dispatch


@dataclass
class News:
    """What the store has not been told yet."""

    outcomes: dict[str, Outcome] = field(default_factory=dict)
    points: dict[str, Point] = field(default_factory=dict)
    verdicts: list[Verdict] = field(default_factory=list)
    best: Best | None = None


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
    best: Best | None = None
    news: News = field(default_factory=News)

    def remember(self, key: str, outcome: Outcome, point: Point | None) -> None:
        self.outcomes[key] = self.news.outcomes[key] = outcome
        if point:
            self.points[key] = self.news.points[key] = point
        if len(self.points) > self.capacity:
            del self.points[next(iter(self.points))]

    def take_news(self) -> News:
        news, self.news = self.news, News()
        return news
