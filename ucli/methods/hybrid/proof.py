"""When the proof's jobs run, and what they take from the search: its centre, its OPFs and its estimate."""

import math

from ucli.methods.base import Context, Ending
from ucli.methods.hybrid.search import Search
from ucli.methods.proof.bound import Prover
from ucli.methods.proof.state import Node

_URGENT = 4  # a weight above the search's
_PRESSED, _LATEST_START = 0.3, 0.5  # of a time limit; the latter for slow sweeps
_LITTLE = 0.15  # of the gap above the estimate
_WORKERS_FOR_ALL = 3  # the search, the tree and the MILP


class Proof:
    def __init__(self, context: Context, prover: Prover, search: Search) -> None:
        self.context, self.prover, self._search = context, prover, search

    @property
    def is_spent(self) -> bool:
        return not (self._has_more_to_try or self.prover.tree.may_grow)

    @property
    def _has_more_to_try(self) -> bool:
        """In sweeps and MILPs. Without a time limit, a tree that goes first takes the MILP's place."""
        return not self.prover.milps.are_spent and (self.context.has_time or not self.prover.tree.goes_first)

    @property
    def workers_to_spare(self) -> int:
        """For the search's MILPs, each of which holds a worker for seconds."""
        prover, context = self.prover, self.context
        if not context.memory.incumbent:
            return context.workers
        if not prover.state.branching:  # sweeps go first, unless they are slow enough to use up a time limit
            if not context.has_time:
                return context.workers // 2
            return 0 if prover.cutter.has_quick_sweeps else context.workers
        if prover.tree.pays and context.has_time:
            return 0 if self._search.has_stalled else max(context.workers // 2, 1)
        needs_one = context.has_time and self._has_more_to_try  # else each of its short tasks waits behind a MILP
        return max(context.workers - needs_one, 1)

    def start_jobs(self) -> None:
        prover, context, scheduler = self.prover, self.context, self.context.scheduler
        if not scheduler.count("bound"):
            self._start_bound()
        if prover.tree.may_grow and self._may_prove:
            for _ in range((context.workers if prover.tree.pays else 1) - scheduler.count("tree")):
                if node := prover.tree.take_node():
                    scheduler.spawn("tree", self._work_on(node), purpose="lower bound, branching")

    def _start_bound(self) -> None:
        prover, context, centre = self.prover, self.context, self._search.centre
        if not prover.state.is_open:
            context.scheduler.spawn("bound", prover.open(), purpose="first lower bound")
            return
        if not centre:
            return
        if not (prover.state.master.values or prover.state.arrived):
            prover.state.master.centre, prover.state.watched = centre, context.evaluator.periods.watched
        if self._search.has_settled:
            prover.take_up_contingencies()
        if self._is_pressed and not prover.state.branchings:
            prover.state.branching |= self._has_little_to_sweep_for
        waits_for_tree = prover.tree.goes_first and prover.tree.pays and context.workers < _WORKERS_FOR_ALL
        if self._may_prove and self._has_more_to_try and not waits_for_tree:
            self._take_centre()
            purpose = f"lower bound, round {prover.state.sweeps + 1}"
            context.scheduler.spawn("bound", self._advance(), self._weight, purpose)

    async def _advance(self) -> Ending | None:
        await self.prover.cutter.certifier.certify(self._search.best.take_solved())
        return await self.prover.advance(self._search.suggest)

    async def _work_on(self, node: Node) -> None:
        await self.prover.cutter.certifier.certify(self._search.best.take_solved())
        await self.prover.tree.work_on(node, self._search.suggest)

    def _take_centre(self) -> None:
        """The search's LP has the same solution, near enough, and gets there on OPFs, which are far cheaper."""
        relaxed, state = self._search.state.relaxed, self.prover.state
        is_new = relaxed and len(relaxed.values) > state.centres_taken
        if relaxed and (is_new or self.prover.cutter.has_few_cuts) and not state.arrived:
            state.master.centre, state.centres_taken = relaxed.centre, len(relaxed.values)

    @property
    def _may_prove(self) -> bool:
        """Its long tasks wait for a good schedule. Under a time limit they then hold nothing up."""
        context, cutter, is_started = self.context, self.prover.cutter, self._search.state.phase == "improve"
        if self.prover.state.branching:
            return self._search.has_settled or (is_started and context.has_time) or self._is_pressed
        is_late = context.memory.incumbent and context.time_used > _LATEST_START
        if is_started or not cutter.is_tight or cutter.has_quick_sweeps or is_late:
            return True
        return not (cutter.has_tight_cuts or cutter.has_slow_sweeps)  # the first sweep brings the most

    @property
    def _is_pressed(self) -> bool:
        """For time, so that the proof's first MILP cannot wait for the search or for the last sweeps."""
        return self.context.time_used > _PRESSED and self._search.state.phase in ("round", "improve")

    @property
    def _weight(self) -> float:
        """It comes first while the bound is further from the search's estimate than the cost is."""
        estimate, bound, incumbent = self._search.state.estimate, self.prover.value, self.context.memory.incumbent
        if not incumbent or estimate is None or self._search.state.phase != "improve":
            return 1
        return _URGENT if bound is None or estimate - bound > incumbent.cost - estimate else 1

    @property
    def _has_little_to_sweep_for(self) -> bool:
        """Sweeps lead no higher than the search's estimate."""
        estimate, bound, incumbent = self._search.state.estimate, self.prover.value, self.context.memory.incumbent
        if estimate is None or bound is None:
            return False
        beyond = min(incumbent.cost - estimate if incumbent else math.inf, abs(estimate) / 100)
        return estimate - bound < _LITTLE * beyond
