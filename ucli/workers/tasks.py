"""The units of work. A task's result depends on the task and the problem alone, whichever worker runs it."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, TypeVar

from ucli.network.cliques import Tightness
from ucli.network.point import Findings, Point, Relaxed
from ucli.network.snapshot import Snapshot
from ucli.problem import Floats, Ints, Operation, Problem
from ucli.problem.arrays import digest
from ucli.problem.contingencies import Pair
from ucli.problem.window import Window
from ucli.units.window import problem_in
from ucli.workers.effort import SLOW_SECONDS, lp_effort, opf_effort, screening_effort

if TYPE_CHECKING:
    from ucli.network.equations import Equations
    from ucli.network.opf.solver import Opf
    from ucli.network.relaxation.solver import Relaxation
    from ucli.units.linear import Dive, Lp, LpSolution, Milp, MilpSolution, Side
    from ucli.units.plan import DispatchLp, Plan

_PART_OF_TIME_LEFT = 0.9  # so that what a solver has found by a time limit still arrives
Outcome = TypeVar("Outcome", covariant=True)


class Models:
    """A worker's models, each built, and its solver imported, when first needed."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._relaxations: dict[Tightness, Relaxation] = {}
        self._of_window: tuple[str, Models] | None = None

    def of(self, window: Window | None) -> "Models":
        """Only those of the latest window are kept."""
        if window is None:
            return self
        if not self._of_window or self._of_window[0] != digest(window):
            self._of_window = digest(window), Models(problem_in(self.problem, window))
        return self._of_window[1]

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


class Task(Protocol[Outcome]):
    noun: ClassVar[str]  # for progress
    is_anytime: ClassVar[bool]  # cut short by the run's time limit, its result is still of use

    @property
    def account(self) -> str:
        """Under which its time is counted."""

    @property
    def likeness(self) -> tuple:
        """Tasks that are alike in this are expected to take equally long."""

    def effort(self, problem: Problem) -> float:
        """A guess at its seconds that is the same on every machine, because it decides the order of results."""

    def patience(self, problem: Problem) -> float:
        """The seconds after which its worker counts as hung. The solver is given half of them."""

    def run(self, models: Models, seconds: float) -> Outcome | None: ...


@dataclass(frozen=True)
class OpfTask:
    """Its result is a list of one point, or of none if Ipopt gives up."""

    noun: ClassVar[str] = "OPFs"
    account: ClassVar[str] = "opf"
    is_anytime: ClassVar[bool] = False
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
        return opf_effort(problem) * (1 + self.in_steps)

    def patience(self, problem: Problem) -> float:
        return _patience_with_opfs(problem) * (1 + 3 * self.in_steps)

    def run(self, models: Models, seconds: float) -> list[Point]:
        if self.least_violation:
            point = models.opf.least_violation(self.snapshot, seconds)
        else:
            point = models.opf.solve(self.snapshot, self.start, self.watched, self.confirm, seconds, self.in_steps)
        return [point] if point else []


def _patience_with_opfs(problem: Problem) -> float:
    return 15 + 0.1 * len(problem.network.buses)


@dataclass(frozen=True)
class CentreTask:
    """The flow from which a period's screening starts."""

    noun: ClassVar[str] = "OPFs"
    account: ClassVar[str] = "security"
    is_anytime: ClassVar[bool] = False
    likeness: ClassVar[tuple] = ("centre",)
    before: Operation
    point: Point

    def effort(self, problem: Problem) -> float:
        return 3 * opf_effort(problem)

    def patience(self, problem: Problem) -> float:
        return _patience_with_opfs(problem)

    def run(self, models: Models, seconds: float) -> Point:
        from ucli.network.security.screening import roomiest_flow

        return roomiest_flow(models.opf, self.before, self.point, seconds)


@dataclass(frozen=True)
class ScreeningTask:
    noun: ClassVar[str] = "screenings"
    account: ClassVar[str] = "security"
    is_anytime: ClassVar[bool] = False
    before: Operation
    centre: Point
    contingencies: Ints
    survivable: Ints  # those that never become unsecured
    enough: int | None  # failures, after which it stops

    @property
    def likeness(self) -> tuple:
        return self.account, self.before.period, len(self.contingencies)

    def effort(self, problem: Problem) -> float:
        return screening_effort(problem, len(self.contingencies))

    def patience(self, problem: Problem) -> float:
        return _patience_with_opfs(problem) * (2 + 0.1 * len(self.contingencies))

    def run(self, models: Models, seconds: float) -> Findings:
        from ucli.network.security.screening import Screening

        screening = Screening(models.opf, self.before, self.centre, seconds)
        return screening.findings(self.contingencies, self.survivable, self.enough)


@dataclass(frozen=True)
class SurvivalTask:
    """Whether any choice of units survives a contingency."""

    noun: ClassVar[str] = "contingencies"
    account: ClassVar[str] = "security"
    is_anytime: ClassVar[bool] = False
    likeness: ClassVar[tuple] = ("survival",)
    pair: Pair

    def effort(self, problem: Problem) -> float:
        return 6 * opf_effort(problem)

    def patience(self, problem: Problem) -> float:
        return 3 * _patience_with_opfs(problem)

    def run(self, models: Models, seconds: float) -> bool | None:
        from ucli.network.security.screening import can_be_survived, with_free_units

        intact = models.opf.least_violation(with_free_units(models.problem, self.pair.period), seconds)
        return can_be_survived(models.opf, self.pair, [intact, None] if intact else [None], seconds)


@dataclass(frozen=True)
class RelaxationTask:
    noun: ClassVar[str] = "relaxations"
    account: ClassVar[str] = "bound"
    is_anytime: ClassVar[bool] = True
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
        return 15 + _patience_with_opfs(problem) + 10 * self.expected_seconds

    def run(self, models: Models, seconds: float) -> Relaxed | None:
        if self.expected_seconds > SLOW_SECONDS:  # it needs the memory, and they are quick to build again
            models.opf.forget_models()
        relaxed = models.relaxation(self.tightness).solve(self.snapshot, self.watched, seconds, self.shared_with)
        if not relaxed or self.contingency is None:
            return relaxed
        price = models.problem.without_lost_units(self.contingency, relaxed.price)
        return relaxed._replace(price=price, contingency=self.contingency)


@dataclass(frozen=True)
class CertificateTask:
    noun: ClassVar[str] = "certificates"
    account: ClassVar[str] = "bound"
    is_anytime: ClassVar[bool] = False
    likeness: ClassVar[tuple] = ("certificate",)
    point: Point
    periods: Sequence[int]  # its own, and those that get a cut from it too

    def effort(self, problem: Problem) -> float:
        return opf_effort(problem) / 4

    def patience(self, problem: Problem) -> float:
        return 60

    def run(self, models: Models, seconds: float) -> Relaxed | None:
        from ucli.network.relaxation.certificate import certified

        return certified(models.equations, self.point, self.periods)


def _patience_with_lps(problem: Problem) -> float:
    return 600 + 0.1 * problem.low.size


@dataclass(frozen=True)
class LpTask:
    noun: ClassVar[str] = "LP"
    is_anytime: ClassVar[bool] = False
    likeness: ClassVar[tuple] = ("lp",)
    lp: "Lp"
    account: str = "milp"

    def effort(self, problem: Problem) -> float:
        return lp_effort(self.lp.program)

    def patience(self, problem: Problem) -> float:
        return _patience_with_lps(problem)

    def run(self, models: Models, seconds: float) -> "LpSolution | None":
        from ucli.units.core import solve_by_core
        from ucli.units.highs import solve_lp

        return (solve_by_core if self.lp.core else solve_lp)(self.lp, seconds)


@dataclass(frozen=True)
class DispatchTask:
    noun: ClassVar[str] = "LP"
    account: ClassVar[str] = "milp"
    is_anytime: ClassVar[bool] = False
    likeness: ClassVar[tuple] = ("dispatch",)
    lp: "DispatchLp"

    def effort(self, problem: Problem) -> float:
        return 0.005 + 2e-5 * problem.low.size

    def patience(self, problem: Problem) -> float:
        return _patience_with_lps(problem)

    def run(self, models: Models, seconds: float) -> "Plan | None":
        from ucli.units.commitment.rules import Rules
        from ucli.units.plan import plan_dispatch

        return plan_dispatch(Rules(models.problem), self.lp, seconds)


@dataclass(frozen=True)
class ProbeTask:
    noun: ClassVar[str] = "LP"
    account: ClassVar[str] = "bound"
    is_anytime: ClassVar[bool] = False
    likeness: ClassVar[tuple] = ("probe",)
    lp: "Lp"

    def effort(self, problem: Problem) -> float:
        return LpTask(self.lp).effort(problem) / 4

    def patience(self, problem: Problem) -> float:
        return _patience_with_lps(problem)

    def run(self, models: Models, seconds: float) -> "Side":
        from ucli.units.highs import probe

        return probe(self.lp, seconds)


@dataclass(frozen=True)
class DiveTask:
    noun: ClassVar[str] = "LP"
    account: ClassVar[str] = "milp"
    is_anytime: ClassVar[bool] = False
    likeness: ClassVar[tuple] = ("dive",)
    dive: "Dive"

    def effort(self, problem: Problem) -> float:
        return 0.02 + 8e-6 * self.dive.program.rows.matrix.nnz

    def patience(self, problem: Problem) -> float:
        return _patience_with_lps(problem)

    def run(self, models: Models, seconds: float) -> Floats | None:
        from ucli.units.highs import dive

        return dive(self.dive, seconds)


@dataclass(frozen=True)
class MilpTask:
    noun: ClassVar[str] = "MILP"
    account: ClassVar[str] = "milp"
    is_anytime: ClassVar[bool] = True
    likeness: ClassVar[tuple] = ("milp",)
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
    """Runs once in each worker, which is the only time that the network is sent."""
    global _models
    _models = Models(problem)
    with suppress(Exception):  # a head start while the master opens the database; a task would report the fault
        _ = _models.opf


def run_bundle(
    tasks: list[Task[Any]], ends_at: float, lenience: float, window: Window | None
) -> list[tuple[Any, float]]:
    """Each task's result and seconds. Solvers stop well before the task would count as hung."""
    assert _models
    models, results = _models.of(window), []
    for task in tasks:
        began = time.perf_counter()
        seconds = lenience * task.patience(models.problem) / 2
        if task.is_anytime:
            seconds = max(min(seconds, _PART_OF_TIME_LEFT * (ends_at - time.time())), 0.01)
        results.append((task.run(models, seconds), time.perf_counter() - began))
    return results
