"""Defines the tasks. A task's result depends on the task and the problem alone, whichever worker runs it."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from ucli import verify
from ucli.network.cliques import Tightness
from ucli.network.point import Findings, Point, Relaxed
from ucli.network.snapshot import Snapshot
from ucli.problem import Dispatch, Floats, Ints, Operation, Problem
from ucli.problem.arrays import digest
from ucli.problem.contingencies import Pair
from ucli.problem.stacking import unstacked
from ucli.problem.window import Window
from ucli.units.commitment.rules import Rules
from ucli.units.commitment.scenarios import rules_of
from ucli.units.window import problem_in
from ucli.workers.effort import SLOW_SECONDS, lp_effort, opf_effort, screening_effort, search_opf_effort
from ucli.workers.environment import reuse_freed_memory

if TYPE_CHECKING:
    from ucli.network.equations import Equations
    from ucli.network.opf.solver import Opf
    from ucli.network.relaxation.solver import Relaxation
    from ucli.units.linear import Dive, Lp, LpSolution, Milp, MilpSolution, Side
    from ucli.units.plan import DispatchLp, Plan

_PART_OF_TIME_LEFT = 0.9  # so that what a solver has found by a time limit still arrives
Outcome = TypeVar("Outcome", covariant=True)


class Models:
    """Keeps a worker's models. Each is built, and its solver imported, when it is first needed."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._relaxations: dict[Tightness, Relaxation] = {}
        self._of_part: tuple[str, Models] | None = None

    def of(self, part: Window | int | None) -> "Models":
        """Return the models of this window, or of this scenario alone. Only those of the latest are kept."""
        if part is None:
            return self
        if not self._of_part or self._of_part[0] != digest(part):
            problem = problem_in(self.problem, part) if isinstance(part, Window) else unstacked(self.problem)[part]
            self._of_part = digest(part), Models(problem)
        return self._of_part[1]

    @cached_property
    def rules(self) -> Rules:
        return rules_of(self.problem)

    @cached_property
    def equations(self) -> "Equations":
        from ucli.network.equations import Equations

        return Equations(self.problem)

    @cached_property
    def opf(self) -> "Opf":
        from ucli.network.opf.solver import Opf

        return Opf(self.equations)

    def relaxation(self, tightness: Tightness) -> "Relaxation":
        from ucli.network.relaxation.solver import Relaxation

        if tightness not in self._relaxations:
            self._relaxations[tightness] = Relaxation(self.equations, tightness)
        return self._relaxations[tightness]


class Task(ABC, Generic[Outcome]):
    """A task is one piece of work for a worker. The defaults suit one that solves OPFs."""

    noun = "OPFs"  # for progress
    account = "opf"  # under which its time is counted
    is_anytime = False  # whether its result is still of use if the run's time limit cuts it short

    @property
    def likeness(self) -> tuple:
        """Return a key that is equal for tasks which are expected to take equally long."""
        return (type(self),)

    @abstractmethod
    def effort(self, problem: Problem) -> float:
        """Guess its seconds, alike on every machine, because the guess decides the order of results."""

    def patience(self, problem: Problem) -> float:
        """Return the seconds after which its worker counts as hung. The solver is given half of them."""
        return 15 + 0.1 * len(problem.network.buses)

    @abstractmethod
    def run(self, models: Models, seconds: float) -> Outcome | None: ...


@dataclass(frozen=True)
class OpfTask(Task[list[Point]]):
    """Solves one OPF. The result is a list of one point, or of none if Ipopt gives up."""

    snapshot: Snapshot
    start: Point | None
    watched: Ints
    confirm: bool = False  # a violation, from a second start
    least_violation: bool = False
    in_steps: bool = False  # for the controls that have steps

    @property
    def likeness(self) -> tuple:
        return self.account, self.snapshot.period

    def effort(self, problem: Problem) -> float:
        return (search_opf_effort if self.snapshot.prevented else opf_effort)(problem) * (1 + self.in_steps)

    def patience(self, problem: Problem) -> float:
        return super().patience(problem) * (1 + 3 * self.in_steps) * (1 + 4 * bool(self.snapshot.prevented))

    def run(self, models: Models, seconds: float) -> list[Point]:
        if self.least_violation:
            point = models.opf.least_violation(self.snapshot, seconds)
        else:
            point = models.opf.solve(self.snapshot, self.start, self.watched, self.confirm, seconds, self.in_steps)
        return [point] if point else []


@dataclass(frozen=True)
class CentreTask(Task[Point]):
    """Finds the flow from which a period's screening starts."""

    account = "security"
    before: Operation
    point: Point

    def effort(self, problem: Problem) -> float:
        return opf_effort(problem)

    def run(self, models: Models, seconds: float) -> Point:
        from ucli.network.security.screening import roomiest_flow

        return roomiest_flow(models.opf, self.before, self.point, seconds)


@dataclass(frozen=True)
class ScreeningTask(Task[Findings]):
    noun, account = "screenings", "security"
    before: Operation
    centre: Point
    contingencies: Ints
    survivable: Ints  # those that never become unsecured
    doubtful: Ints  # those that are unsecured in other periods
    enough: int | None  # failures, after which it stops

    @property
    def likeness(self) -> tuple:
        return self.account, self.before.period, len(self.contingencies)

    def effort(self, problem: Problem) -> float:
        return screening_effort(problem, len(self.contingencies))

    def patience(self, problem: Problem) -> float:
        return super().patience(problem) * (2 + 0.1 * len(self.contingencies))

    def run(self, models: Models, seconds: float) -> Findings:
        from ucli.network.security.preventive_screening import PreventiveScreening
        from ucli.network.security.screening import Screening

        kind = PreventiveScreening if models.problem.is_preventive else Screening
        screening = kind(models.opf, self.before, self.centre, seconds)
        return screening.findings(self.contingencies, self.survivable, self.doubtful, self.enough)


class Verified(NamedTuple):
    violations: list[verify.Violation]  # the first alone
    cost: float
    costing_seconds: float


@dataclass(frozen=True)
class VerifyTask(Task[Verified]):
    """Checks a dispatch, and finds its cost if it holds."""

    noun, account = "verification", "verifier"
    dispatch: Dispatch

    def effort(self, problem: Problem) -> float:
        return opf_effort(problem) * len(problem.periods) / 100

    def patience(self, problem: Problem) -> float:
        return super().patience(problem) * (1 + len(problem.periods) / 24)

    def run(self, models: Models, seconds: float) -> Verified:
        if violations := verify.check_dispatch(models.problem, self.dispatch):
            return Verified(violations[:1], math.inf, 0.0)
        began = time.monotonic()
        return Verified([], verify.total_cost(models.problem, self.dispatch), time.monotonic() - began)


@dataclass(frozen=True)
class SurvivalTask(Task[bool]):
    """Finds whether any choice of units survives a contingency."""

    noun, account = "contingencies", "security"
    pair: Pair

    def effort(self, problem: Problem) -> float:
        return 6 * opf_effort(problem)

    def patience(self, problem: Problem) -> float:
        return 3 * super().patience(problem)

    def run(self, models: Models, seconds: float) -> bool | None:
        from ucli.network.security.survival import can_be_survived, with_free_units

        intact = models.opf.least_violation(with_free_units(models.problem, self.pair.period), seconds)
        return can_be_survived(models.opf, self.pair, [intact, None] if intact else [None], seconds)


@dataclass(frozen=True)
class RelaxationTask(Task[Relaxed]):
    noun, account, is_anytime = "relaxations", "bound", True
    snapshot: Snapshot
    watched: Ints
    tightness: Tightness
    expected_seconds: float
    shared_with: Sequence[int] = ()  # the periods that get a cut from the same dual solution
    contingency: int | None = None  # which the snapshot is after

    @property
    def likeness(self) -> tuple:
        return self.account, self.snapshot.period, self.tightness

    def effort(self, problem: Problem) -> float:
        return self.expected_seconds

    def patience(self, problem: Problem) -> float:
        return 15 + super().patience(problem) + 10 * self.expected_seconds

    def run(self, models: Models, seconds: float) -> Relaxed | None:
        if self.expected_seconds > SLOW_SECONDS:  # it needs the memory, and they are quick to build again
            models.opf.forget_models()
        relaxed = models.relaxation(self.tightness).solve(self.snapshot, self.watched, seconds, self.shared_with)
        if not relaxed or self.contingency is None:
            return relaxed
        price = models.problem.without_lost_units(self.contingency, relaxed.price)
        return relaxed._replace(price=price, contingency=self.contingency)


@dataclass(frozen=True)
class CertificateTask(Task[Relaxed]):
    noun, account = "certificates", "bound"
    point: Point
    periods: Sequence[int]  # its own, and those that get a cut from it too

    def effort(self, problem: Problem) -> float:
        return opf_effort(problem) / 4

    def patience(self, problem: Problem) -> float:
        return 60

    def run(self, models: Models, seconds: float) -> Relaxed | None:
        from ucli.network.relaxation.certificate import certified

        return certified(models.equations, self.point, self.periods)


class _LinearTask(Task[Outcome]):
    noun, account = "LP", "milp"

    def patience(self, problem: Problem) -> float:
        return 600 + 0.1 * problem.low.size


@dataclass(frozen=True)
class LpTask(_LinearTask["LpSolution"]):
    lp: "Lp"
    account: str = "milp"

    def effort(self, problem: Problem) -> float:
        return lp_effort(self.lp.program)

    def run(self, models: Models, seconds: float) -> "LpSolution | None":
        from ucli.units.core import solve_by_core
        from ucli.units.highs import solve_lp

        return (solve_by_core if self.lp.core else solve_lp)(self.lp, seconds)


@dataclass(frozen=True)
class DispatchTask(_LinearTask["Plan"]):
    lp: "DispatchLp"
    scenario: int = 0

    def effort(self, problem: Problem) -> float:
        return 0.005 + 2e-5 * self.lp.output.size

    def run(self, models: Models, seconds: float) -> "Plan | None":
        from ucli.units.plan import plan_dispatch

        return plan_dispatch(models.rules.parts[self.scenario], self.lp, seconds)


@dataclass(frozen=True)
class ProbeTask(_LinearTask["Side"]):
    account = "bound"
    lp: "Lp"

    def effort(self, problem: Problem) -> float:
        return lp_effort(self.lp.program) / 4

    def run(self, models: Models, seconds: float) -> "Side":
        from ucli.units.highs import probe

        return probe(self.lp, seconds)


@dataclass(frozen=True)
class DiveTask(_LinearTask[Floats]):
    dive: "Dive"

    def effort(self, problem: Problem) -> float:
        return 0.02 + 8e-6 * self.dive.program.rows.matrix.nnz

    def run(self, models: Models, seconds: float) -> Floats | None:
        from ucli.units.highs import dive

        return dive(self.dive, seconds)


@dataclass(frozen=True)
class MilpTask(Task["MilpSolution"]):
    noun, account, is_anytime = "MILP", "milp", True
    milp: "Milp"
    expected_seconds: float = 1.0

    def effort(self, problem: Problem) -> float:
        return self.expected_seconds

    def patience(self, problem: Problem) -> float:
        return 120 + 0.01 * problem.low.size + 10 * self.expected_seconds

    def run(self, models: Models, seconds: float) -> "MilpSolution":
        from ucli.units.highs import solve_milp

        return solve_milp(self.milp, seconds)


_models: Models | None = None


def install(problem: Problem) -> None:
    """Give a worker the problem. This runs once in each, and is the only time that the network is sent."""
    global _models
    reuse_freed_memory()
    _models = Models(problem)
    with suppress(Exception):  # a head start while the master opens the database; a task would report the fault
        _ = _models.opf


def run_bundle(
    tasks: list[Task[Any]], ends_at: float, lenience: float, part: Window | int | None
) -> list[tuple[Any, float]]:
    """Return each task's result and seconds. Solvers stop well before the task would count as hung."""
    assert _models
    models, results = _models.of(part), []
    for task in tasks:
        began = time.perf_counter()
        seconds = lenience * task.patience(models.problem) / 2
        if task.is_anytime:
            seconds = max(min(seconds, _PART_OF_TIME_LEFT * (ends_at - time.time())), 0.01)
        results.append((task.run(models, seconds), time.perf_counter() - began))
    return results
