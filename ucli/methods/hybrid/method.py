"""Keeps the search and the proof going side by side, and decides when the run ends."""

from dataclasses import dataclass, field

from ucli.methods.base import CONVERGED, Context, Ending, Step
from ucli.methods.hybrid.best import SearchState
from ucli.methods.hybrid.proof import Proof
from ucli.methods.hybrid.search import Search
from ucli.methods.opening import last_resort, rough_cost
from ucli.methods.proof.bound import Prover
from ucli.methods.proof.state import BoundState
from ucli.network.point import NO_LIMITS
from ucli.problem import Ints

WAITING_DOES_NOT_PAY = Ending(CONVERGED, "neither the cost nor the bound improves enough to wait for")


@dataclass
class HybridState:
    watched: Ints = field(default_factory=NO_LIMITS.copy)
    search: SearchState = field(default_factory=SearchState)
    bound: BoundState | None = None


class Hybrid:
    def __init__(self, context: Context, state: HybridState) -> None:
        self.context, self.state = context, state
        context.evaluator.periods.watched = state.watched
        self._search = Search(context, state.search)
        self._proof: Proof | None = None
        if state.bound:
            self._proof = Proof(context, Prover(context, state.bound, context.workers), self._search)

    @property
    def lower_bound(self) -> float | None:
        return self._proof.prover.value if self._proof else None

    def reopen(self) -> None:
        self._search.reopen()
        if self._proof:
            self._proof.prover.reopen()

    def step(self) -> Step:
        """Until the next job ends."""
        context, search = self.context, self._search
        phase, ending = "bound", context.gap_ending(self.lower_bound)
        if not ending:
            self._start_jobs()
            phase, ending = context.scheduler.next_result() if context.scheduler.jobs else (phase, None)
            ending = ending or context.gap_ending(self.lower_bound) or self._exhaustion()
        if ending:
            context.scheduler.abandon_jobs()
        self.state.watched = context.evaluator.periods.watched
        best, estimate = search.state.best, search.state.estimate
        if estimate is None and search.state.points and not context.memory.incumbent:
            estimate = rough_cost(context.problem, search.state.points)
        return Step(phase, best.violation if best else None, estimate, ending=ending)

    def _start_jobs(self) -> None:
        context, search = self.context, self._search
        if not self._proof and search.state.phase != "open":
            prover = Prover.starting_at(context, search.best.centre, context.workers)
            self._proof, self.state.bound = Proof(context, prover, search), prover.state
        if not search.is_exhausted:
            bound = self.state.bound.value if self.state.bound else None
            search.start_jobs(bound, self._proof.workers_to_spare if self._proof else context.workers)
        if self._proof:
            self._proof.start_jobs()

    def _exhaustion(self) -> Ending | None:
        context = self.context
        if not (self._proof and self._proof.is_spent and self._search.is_exhausted):
            return None
        if context.memory.incumbent:
            return WAITING_DOES_NOT_PAY
        context.scheduler.abandon_jobs()
        ending = context.scheduler.run(last_resort(context, self._search.state.best), "last tests")
        if not ending:
            self._search.reopen()
            self._search.suggest_incumbent()
        return ending
