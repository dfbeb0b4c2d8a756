"""Keeps the search and the proof going side by side, and decides when the run ends."""

from dataclasses import dataclass, field

from ucli.methods.base import CONVERGED, Context, Ending, Step
from ucli.methods.hybrid.search import Search, SearchState
from ucli.methods.master import StabilityCentre
from ucli.methods.opening import last_resort
from ucli.methods.proof.bound import BoundState, Prover
from ucli.network.point import NO_LIMITS
from ucli.problem import Ints

WAITING_DOES_NOT_PAY = Ending(CONVERGED, "neither the cost nor the bound improves enough to wait for")


@dataclass
class HybridState:
    watched: Ints = field(default_factory=NO_LIMITS.copy)
    search: SearchState = field(default_factory=SearchState)
    bound: BoundState | None = None


class Hybrid:
    """The proof reads the incumbent, and the search is told the proof's schedules. Nothing else joins them."""

    def __init__(self, context: Context, state: HybridState) -> None:
        self.context, self.state = context, state
        context.evaluator.periods.watched = state.watched
        self._search = Search(context, state.search)
        self._prover = state.bound and Prover(context, state.bound, context.workers)

    @property
    def lower_bound(self) -> float | None:
        return self._prover.value if self._prover else None

    def reopen(self) -> None:
        self._search.reopen()
        if self._prover:
            self._prover.reopen()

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
        best = search.state.best
        return Step(phase, best.violation if best else None, search.estimate, ending=ending)

    @property
    def _is_proving(self) -> bool:
        return not (self._prover and self._prover.is_spent)

    def _start_jobs(self) -> None:
        context, scheduler = self.context, self.context.scheduler
        if not self._prover and (share := self._search.likely_share) is not None:
            self._prover = Prover.starting_at(
                context, StabilityCentre.of_shares(context.problem, share), context.workers
            )
            self.state.bound = self._prover.state
        # Workers that the proof leaves free may as well go on searching.
        if not self._search.is_exhausted or (self._is_proving and context.workers > 1):
            self._search.start_jobs()
        if self._prover and self._is_proving and not scheduler.count("bound"):
            scheduler.spawn("bound", self._prove(self._prover))

    async def _prove(self, prover: Prover) -> Ending | None:
        schedule, ending = await prover.advance()
        if schedule is not None:
            self._search.suggest(schedule)
        return ending

    def _exhaustion(self) -> Ending | None:
        context = self.context
        if self._is_proving or not self._search.is_exhausted:
            return None
        if context.memory.incumbent:
            return WAITING_DOES_NOT_PAY
        context.scheduler.abandon_jobs()
        ending = context.scheduler.run(last_resort(context, self._search.state.best))
        if not ending:
            self._search.reopen()
            self._search.suggest_incumbent()
        return ending
