"""The records in which the store hands out runs, their steps, their windows and their schedules."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

from ucli.options import Options
from ucli.problem import Dispatch

# The values of `RunRecord.reading`, which a migration sets.
EARLIER_READING = "earlier"  # the stored problem is the one that was solved, but its files mean another today
APPROXIMATE_READING = "approximate"  # the stored problem only resembles the one that was solved
PARTIAL_READING = "partial"  # the stored problem lacks what can no longer be read


def relative_gap(cost: float | None, bound: float | None) -> float | None:
    if cost is None or bound is None:
        return None
    return max(cost - bound, 0) / abs(cost) if cost else 0.0 if bound > -1e-6 else None


class StoredBest(NamedTuple):
    schedule_id: int
    cost: float
    dispatch: Dispatch


@dataclass(frozen=True)
class RunRecord:
    id: int
    problem_id: int
    case: str
    fingerprint: str  # of the problem
    options: Options
    status: str
    reason: str
    cost: float | None
    lower_bound: float | None
    iterations: int
    opf_solves: int
    seconds: float
    seconds_by_part: dict[str, float]
    workers: int
    started_at: str
    host: str
    pid: int
    method: str  # one of the options' methods, or "check" for a tested schedule
    shed_price: float | None
    label: str | None
    ucli_version: str  # that worked on it last
    reading: str | None

    def with_work_of(self, other: "RunRecord | None") -> "RunRecord":
        if not other:
            return self
        sums = {name: getattr(self, name) + getattr(other, name) for name in ("iterations", "opf_solves", "seconds")}
        return replace(
            self, **sums, seconds_by_part=dict(Counter(self.seconds_by_part) + Counter(other.seconds_by_part))
        )


@dataclass(frozen=True)
class Iteration:
    """One step of a run. `estimate` is the method's guess at the least cost, and is not a bound."""

    number: int
    phase: str
    seconds: float
    cost: float | None
    lower_bound: float | None
    estimate: float | None
    mismatch: float | None
    opf_solves: int

    @property
    def gap(self) -> float | None:
        return relative_gap(self.cost, self.lower_bound)


@dataclass(frozen=True)
class KeptWindow:
    """A finished window of a rolling run. Periods count from 1, and `cost` and the bound include its lookahead."""

    first_period: int
    last_period: int
    solved_to: int
    kept_cost: float
    cost: float
    lower_bound: float | None
    seconds: float

    @property
    def gap(self) -> float | None:
        return relative_gap(self.cost, self.lower_bound)


@dataclass(frozen=True)
class TestedSchedule:
    id: int
    iteration: int
    label: str
    cost: float | None
    gap: float | None
    period: int | None
    reason: str
    scenario: str | None  # in which it fails
