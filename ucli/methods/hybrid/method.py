"""Keeps the search and the proof going side by side, and decides when the run ends."""

import math
from dataclasses import dataclass, field

from ucli.methods.base import CONVERGED, Context, Ending, Step
from ucli.methods.hybrid.best import SearchState
from ucli.methods.hybrid.search import Search
from ucli.methods.opening import last_resort
from ucli.methods.proof.bound import Prover
from ucli.methods.proof.state import BoundState
from ucli.network.point import NO_LIMITS
from ucli.problem import Ints

WAITING_DOES_NOT_PAY = Ending(CONVERGED, "neither the cost nor the bound improves enough to wait for")
_URGENT = 4  # a weight above the search's
_PRESSED, _LATEST_START = 0.3, 0.5  # of a time limit; the latter for slow sweeps
_LITTLE = 0.15  # of the gap above the estimate


@dataclass
class HybridState:
    watched: Ints = field(default_factory=NO_LIMITS.copy)
    search: SearchState = field(default_factory=SearchState)
    bound: BoundState | None = None
    centres_passed_on: int = 0


class Hybrid:
    """The proof is told the incumbent and the search's centre; the search gets the bound and the proof's schedules."""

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
        return Step(phase, best.violation if best else None, search.state.estimate, ending=ending)

    @property
    def _is_proving(self) -> bool:
        return not (self._prover and self._prover.is_spent)

    @property
    def _sweeps_go_first(self) -> bool:
        """The proof's MILP then runs beside the search's. But slow sweeps must not use up a time limit."""
        prover = self._prover
        if not prover or prover.state.branching or not self.context.memory.incumbent:
            return False
        return prover.cutter.has_quick_sweeps or not self.context.has_time

    @property
    def _weight_of_proof(self) -> float:
        """It comes first while the bound is further from the search's estimate than the cost is."""
        estimate, bound, incumbent = self.state.search.estimate, self.lower_bound, self.context.memory.incumbent
        if not incumbent or estimate is None or self.state.search.phase != "improve":
            return 1
        return _URGENT if bound is None or estimate - bound > incumbent.cost - estimate else 1

    @property
    def _is_pressed(self) -> bool:
        """For time, so that the proof's first MILP cannot wait for the search or for the last sweeps."""
        return self.context.time_used > _PRESSED and self.state.search.phase in ("round", "improve")

    @property
    def _has_little_to_sweep_for(self) -> bool:
        """Sweeps lead no higher than the search's estimate."""
        estimate, bound, incumbent = self.state.search.estimate, self.lower_bound, self.context.memory.incumbent
        if estimate is None or bound is None:
            return False
        beyond = min(incumbent.cost - estimate if incumbent else math.inf, abs(estimate) / 100)
        return estimate - bound < _LITTLE * beyond

    def _may_prove(self, prover: Prover) -> bool:
        """Its long tasks wait for a good schedule. Under a time limit they then hold nothing up."""
        is_started = self.state.search.phase == "improve"
        if prover.state.branching:
            return self._search.has_settled or (is_started and self.context.has_time) or self._is_pressed
        is_late = self.context.memory.incumbent and self.context.time_used > _LATEST_START
        if is_started or not prover.cutter.is_tight or prover.cutter.has_quick_sweeps or is_late:
            return True
        return not (prover.cutter.has_tight_cuts or prover.cutter.has_slow_sweeps)  # the first sweep brings the most

    def _start_jobs(self) -> None:
        context, scheduler = self.context, self.context.scheduler
        if not self._prover and self.state.search.phase != "open":
            self._prover = Prover.starting_at(context, self._search.best.centre, context.workers)
            self.state.bound = self._prover.state
        if not self._search.is_exhausted:
            bound = self.state.bound.value if self.state.bound else None
            self._search.start_jobs(bound, may_explore=not self._sweeps_go_first)
        if self._prover and not scheduler.count("bound"):
            self._start_proof(self._prover)

    def _start_proof(self, prover: Prover) -> None:
        scheduler, centre = self.context.scheduler, self._search.centre
        if not prover.state.is_open:
            scheduler.spawn("bound", prover.open())
            return
        if not centre:
            return
        if not (prover.state.master.values or prover.state.arrived):
            prover.state.master.centre, prover.state.watched = centre, self.context.evaluator.periods.watched
        if self._search.has_settled:
            prover.take_up_contingencies()
        if self._is_pressed and not prover.state.branchings:
            prover.state.branching |= self._has_little_to_sweep_for
        if self._is_proving and self._may_prove(prover):
            self._pass_on_centre(prover)
            scheduler.spawn("bound", self._prove(prover), self._weight_of_proof)

    def _pass_on_centre(self, prover: Prover) -> None:
        """The search's LP has the same solution, near enough, and gets there on OPFs, which are far cheaper."""
        relaxed = self._search.state.relaxed
        is_new = relaxed and len(relaxed.values) > self.state.centres_passed_on
        if relaxed and (is_new or prover.cutter.has_few_cuts) and not prover.state.arrived:
            prover.state.master.centre, self.state.centres_passed_on = relaxed.centre, len(relaxed.values)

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
