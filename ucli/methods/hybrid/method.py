"""This lists the kinds of job that make up `hybrid`, and steps them. The agenda chooses among those that are ready."""

from dataclasses import dataclass, field

from ucli.methods.base import CONVERGED, Context, Ending, Step
from ucli.methods.hybrid.agenda import Agenda, AgendaState, Gap, Kind
from ucli.methods.hybrid.best import Best, SearchState
from ucli.methods.hybrid.proof import Proof
from ucli.methods.hybrid.search import Search
from ucli.methods.hybrid.start import Start
from ucli.methods.opening import last_resort, rough_cost
from ucli.methods.proof.state import BoundState
from ucli.network.point import NO_LIMITS
from ucli.problem import Ints

WAITING_DOES_NOT_PAY = Ending(CONVERGED, "neither the cost nor the bound improves enough to wait for")


def kinds_of_job(start: Start, search: Search, proof: Proof) -> list[Kind]:
    return [
        Kind("open", "", start.may_open, start.open, leads=True),
        Kind("first", "first schedule", start.may_commit_at_prices, start.commit_at_prices, leads=True),
        Kind("bound", "first lower bound", proof.may_open, proof.open, leads=True),
        Kind("relax", "estimate", start.may_relax, start.relax, leads=True),
        Kind("round", "schedule from the LP", start.may_round, start.round, leads=True),
        Kind("redispatch", "cheapest dispatch", search.may_redispatch, search.redispatch, is_finite=True),
        Kind("replan", "re-planning units", search.may_replan, search.replan, is_finite=True),
        Kind("sweep", "lower bound", proof.may_sweep, proof.sweep, is_finite=True),
        Kind("swap", "swapping units", search.may_swap, search.swap, is_finite=True),
        Kind("tree", "lower bound, branching", proof.may_grow_tree, proof.grow_tree, runs_many=True),
        Kind("branch", "lower bound, branching", proof.may_branch, proof.branch),
        Kind("refine", "lower bound", proof.may_refine, proof.sweep),
        Kind("test", "the bound's schedule", search.may_test, search.test, is_finite=True),
        Kind("milp", "nearby schedules", search.may_explore, search.explore, runs_many=True),
    ]


@dataclass
class HybridState:
    watched: Ints = field(default_factory=NO_LIMITS.copy)
    search: SearchState = field(default_factory=SearchState)
    bound: BoundState | None = None
    agenda: AgendaState = field(default_factory=AgendaState)


class Hybrid:
    def __init__(self, context: Context, state: HybridState) -> None:
        self.context, self.state = context, state
        context.evaluator.periods.watched = state.watched
        best = Best(context, state.search)
        state.bound = state.bound or BoundState.at(best.centre, state.watched)
        self._proof = Proof(context, state.bound, best, lambda: self._agenda.time_left)
        self._start = Start(context, best)
        kinds = kinds_of_job(self._start, Search(context, best), self._proof)
        self._agenda: Agenda = Agenda(context, state.agenda, kinds, self._gap)

    @property
    def lower_bound(self) -> float | None:
        return self._proof.prover.value

    def reopen(self) -> None:
        self._agenda.renew_patience()

    def step(self) -> Step:
        """Work until the next job ends."""
        context, search = self.context, self.state.search
        phase, ending = "bound", context.gap_ending(self.lower_bound)
        if not ending and context.evaluator.interrupted:
            context.scheduler.run(self._start.finish_tests(), "the interrupted test")
            phase, ending = "test", context.gap_ending(self.lower_bound)
        elif not ending and (job := self._agenda.next_job_to_end(lambda: context.gap_ending(self.lower_bound))):
            phase, ending = job.name, job.result or context.gap_ending(self.lower_bound)
        elif not ending:
            ending = WAITING_DOES_NOT_PAY if context.memory.incumbent else self._last_resort()
        if ending:
            context.scheduler.abandon_jobs()
        self.state.watched = context.evaluator.periods.watched
        return Step(phase, search.best.violation if search.best else None, self._estimate, ending=ending)

    @property
    def _estimate(self) -> float | None:
        search = self.state.search
        if search.estimate is None and search.points and not self.context.memory.incumbent:
            return rough_cost(self.context.problem, search.points)
        return search.estimate

    def _gap(self) -> Gap:
        best = self.state.search.best
        return Gap(best.merit if best else None, self._proof.prover.state.value, bool(self.context.memory.incumbent))

    def _last_resort(self) -> Ending | None:
        context, search = self.context, self.state.search
        ending = context.scheduler.run(last_resort(context, search.best), "last tests")
        if incumbent := context.memory.incumbent:
            search.suggested.append(incumbent.dispatch.on)
            self.reopen()
        return ending
