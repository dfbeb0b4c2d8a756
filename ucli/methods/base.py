"""What the run loop asks of a method, and what it gives one to work with."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from ucli.errors import InputError
from ucli.methods.master import LazyMasterMatrix
from ucli.methods.schedules.evaluator import Evaluator
from ucli.methods.schedules.memory import Memory
from ucli.options import METHODS, Options
from ucli.problem import Floats, Problem
from ucli.problem.controls import SHIFT
from ucli.workers.pool import Pool
from ucli.workers.scheduler import Scheduler

CONVERGED, LIMIT, INTERRUPTED, RUNNING, NO_SCHEDULE = "converged", "limit", "interrupted", "running", "infeasible"


class Ending(NamedTuple):
    status: str
    reason: str


def no_schedule(reason: str, proven: bool) -> Ending:
    return Ending(NO_SCHEDULE, f"{reason} ({'proven' if proven else 'not proven'} infeasible)")


def require_supported(method: str, problem: Problem) -> None:
    """Refuse what the method cannot model. lagrangian relaxes only the network, and dc has only the intact flows."""
    features: dict[str, tuple[object, tuple[str, ...]]] = {
        "storage": (problem.storage, ("hybrid", "dc")),
        **dict.fromkeys(_reserves_asked(problem), (True, ("hybrid", "dc"))),
        "limits on starts": (problem.start_limits, ("hybrid", "dc")),
        "start-up and shut-down trajectories": (problem.trajectories, ("hybrid", "dc")),
        "overloads at a price": (problem.overload_price, ("hybrid",)),
        "linear contingencies": (problem.linear_outages, ("hybrid",)),
        "constraints with a penalty": (problem.constraints.is_soft.any(), ("hybrid",)),
        "energy budgets": (problem.budgets, ("hybrid", "dc")),
        "load shedding": (problem.shedding, ("hybrid", "dc")),
        "phase shifts as controls": (problem.controls and SHIFT in problem.controls.kind, ("hybrid", "lagrangian")),
        "scenarios": (problem.scenarios, ("hybrid",)),
        "contingencies": (problem.contingencies, ("hybrid",)),
    }
    used = {name: methods for name, (is_used, methods) in features.items() if is_used}
    if refused := [name for name, methods in used.items() if method not in methods]:
        able = " and ".join(other for other in METHODS if all(other in methods for methods in used.values()))
        raise InputError(f"{problem.name}: the method {method} cannot do {' or '.join(refused)}; {able} can")


def _reserves_asked(problem: Problem) -> list[str]:
    reserves = problem.reserves
    return [reserves.products[product].label for product in reserves.product] if reserves else []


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
    """The context holds what all parts of a method share: the problem, the workers, and what is known so far."""

    def __init__(self, problem: Problem, options: Options, pool: Pool, memory: Memory, is_window: bool = False) -> None:
        self._is_window = is_window
        self.problem, self.options, self.memory = problem, options, memory
        self.scheduler = Scheduler(pool, by_arrival=options.time_limit is not None)
        self.evaluator = Evaluator(problem, self.scheduler, memory)
        self.rules = self.evaluator.rules
        self.master_matrix = LazyMasterMatrix(problem, self.scheduler)
        self.earlier_seconds = 0.0  # of a run that is resumed
        self.effort_limit = math.inf  # what the benchmarks set in place of a time limit

    @property
    def workers(self) -> int:
        return self.scheduler.pool.workers

    @property
    def has_time(self) -> bool:
        """Say whether the user has set a limit, and so will wait. A window without a schedule has better ways out."""
        has_limit = self.options.time_limit is not None or self.effort_limit < math.inf
        return has_limit and not (self._is_window and not self.memory.incumbent)

    def gap_ending(self, bound: float | None) -> Ending | None:
        incumbent = self.memory.incumbent
        if incumbent and is_gap_proven(incumbent.cost, bound, self.options.gap):
            return Ending(CONVERGED, f"the gap of {self.options.gap:g}% is proven")
        return None


class Method(Protocol):
    """A method's `state` is a dataclass of plain data. It is saved after each step, and during a long one.

    So it must be consistent at every `await`.
    """

    state: Any

    def __init__(self, context: Context, state: Any) -> None: ...

    @property
    def lower_bound(self) -> float | None: ...

    def step(self) -> Step: ...

    def reopen(self) -> None:
        """Prepare a finished run to go further."""
