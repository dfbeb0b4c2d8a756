"""What the run loop asks of a method, and what it gives one to work with."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from ucli.methods.master import LazyCommitment
from ucli.methods.schedules.evaluator import Evaluator
from ucli.methods.schedules.memory import Memory
from ucli.options import Options
from ucli.problem import Floats, Problem
from ucli.workers.pool import Pool
from ucli.workers.scheduler import Scheduler

CONVERGED, LIMIT, INTERRUPTED, RUNNING, NO_SCHEDULE = "converged", "limit", "interrupted", "running", "infeasible"


class Ending(NamedTuple):
    status: str
    reason: str


def no_schedule(reason: str, proven: bool) -> Ending:
    return Ending(NO_SCHEDULE, f"{reason} ({'proven' if proven else 'not proven'} infeasible)")


def is_gap_proven(cost: float, bound: float | None, gap_percent: float) -> bool:
    return bound is not None and cost - bound <= gap_percent / 100 * abs(cost) + 1e-6


@dataclass(frozen=True)
class Step:
    phase: str
    mismatch: float | None = None  # MW and MVAr, summed over units and periods
    estimate: float | None = None  # of the least cost; not a bound
    multipliers: Floats | None = None  # by output and period
    ending: Ending | None = None


class Context:
    def __init__(self, problem: Problem, options: Options, pool: Pool, memory: Memory) -> None:
        self.problem, self.options, self.memory = problem, options, memory
        self.scheduler = Scheduler(pool)
        self.evaluator = Evaluator(problem, self.scheduler, memory)
        self.rules = self.evaluator.rules
        self.commitment = LazyCommitment(problem, self.scheduler)

    @property
    def workers(self) -> int:
        return self.scheduler.pool.workers

    @property
    def has_time(self) -> bool:
        """A time limit says that the user is willing to wait."""
        return self.options.time_limit is not None

    def gap_ending(self, bound: float | None) -> Ending | None:
        incumbent = self.memory.incumbent
        if incumbent and is_gap_proven(incumbent.cost, bound, self.options.gap):
            return Ending(CONVERGED, f"the gap of {self.options.gap:g}% is proven")
        return None


class Method(Protocol):
    """`state` is a dataclass of plain data that is saved after each step, during a long one, and when one is cut short.

    So it must be consistent at every `await`.
    """

    state: Any

    def __init__(self, context: Context, state: Any) -> None: ...

    @property
    def lower_bound(self) -> float | None: ...

    def step(self) -> Step: ...

    def reopen(self) -> None:
        """Prepare a finished run to go further."""
