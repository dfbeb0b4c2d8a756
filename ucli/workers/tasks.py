"""The units of work. A task's result depends on the task and the problem alone, whichever worker runs it."""

import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, TypeVar

from ucli.network.offer import NO_RAMPS, Cut, Offer, Point, Ramps
from ucli.problem import Ints, Problem

if TYPE_CHECKING:
    from ucli.network.equations import Equations
    from ucli.network.opf import Opf
    from ucli.network.relaxation import Relaxation
    from ucli.units.commitment import Compiled
    from ucli.units.linear import Milp, MilpSolution

_PART_OF_TIME_LEFT = 0.9  # so that what a solver has found by a time limit still arrives
Outcome = TypeVar("Outcome", covariant=True)


class Workshop:
    """A worker's models, each built, and its solver imported, when first needed."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._relaxations: dict[bool, Relaxation] = {}

    @cached_property
    def equations(self) -> "Equations":
        from ucli.network.equations import Equations

        return Equations(self.problem)

    @cached_property
    def opf(self) -> "Opf":
        from ucli.network.opf import Opf

        return Opf(self.equations)

    def relaxation(self, tight: bool) -> "Relaxation":
        from ucli.network.relaxation import Relaxation

        if tight not in self._relaxations:
            self._relaxations[tight] = Relaxation(self.equations, tight)
        return self._relaxations[tight]


class Task(Protocol[Outcome]):
    account: ClassVar[str]  # under which its time is counted

    @property
    def likeness(self) -> tuple:
        """Tasks that are alike in this are expected to take equally long."""

    def patience(self, problem: Problem) -> float:
        """The seconds after which its worker counts as hung."""

    def run(self, workshop: Workshop, seconds: float) -> Outcome | None: ...


@dataclass(frozen=True)
class OpfTask:
    account: ClassVar[str] = "opf"
    offers: list[Offer]
    starts: list[Point]
    watched: Ints
    ramps: Ramps = NO_RAMPS
    least_violation: bool = False

    @property
    def likeness(self) -> tuple:
        return self.account, self.offers[0].period, len(self.offers)

    def patience(self, problem: Problem) -> float:
        return 15 + 0.1 * len(problem.network.buses) * len(self.offers)

    def run(self, workshop: Workshop, seconds: float) -> list[Point] | None:
        if self.least_violation:
            return workshop.opf.least_violation(self.offers, self.ramps)
        return workshop.opf.solve(self.offers, self.starts, self.watched, self.ramps)


@dataclass(frozen=True)
class RelaxationTask:
    account: ClassVar[str] = "bound"
    offer: Offer
    watched: Ints
    tight: bool = True

    @property
    def likeness(self) -> tuple:
        return self.account, self.offer.period, self.tight

    def patience(self, problem: Problem) -> float:
        return 30 + 0.1 * len(problem.network.buses)

    def run(self, workshop: Workshop, seconds: float) -> tuple[Cut, Ints] | None:
        return workshop.relaxation(self.tight).cut(self.offer, self.watched, seconds)


@dataclass(frozen=True)
class CompileTask:
    account: ClassVar[str] = "milp"
    likeness: ClassVar[tuple] = ("compile",)

    def patience(self, problem: Problem) -> float:
        return 60 + 0.01 * problem.low.size

    def run(self, workshop: Workshop, seconds: float) -> "Compiled":
        from ucli.units.formulation import compile_model
        from ucli.units.rules import Rules

        return compile_model(Rules(workshop.problem))


@dataclass(frozen=True)
class MilpTask:
    account: ClassVar[str] = "milp"
    likeness: ClassVar[tuple] = ("milp",)
    milp: "Milp"

    def patience(self, problem: Problem) -> float:
        return 120 + 0.01 * problem.low.size

    def run(self, workshop: Workshop, seconds: float) -> "MilpSolution":
        return self.milp.solve(seconds)


_workshop: Workshop | None = None


def install(problem: Problem) -> None:
    """Runs once in each worker, which is the only time that the network is sent."""
    global _workshop
    _workshop = Workshop(problem)
    with suppress(Exception):  # a head start while the master opens the database; a task would report the fault
        _ = _workshop.opf


def run_bundle(tasks: list[Task[Any]], ends_at: float) -> list[tuple[Any, float]]:
    """Each task's result and seconds. Solvers that take a time limit stop well before the task would count as hung."""
    assert _workshop
    results = []
    for task in tasks:
        began = time.perf_counter()
        seconds = max(min(_PART_OF_TIME_LEFT * (ends_at - time.time()), task.patience(_workshop.problem) / 2), 0.01)
        results.append((task.run(_workshop, seconds), time.perf_counter() - began))
    return results
