"""The proof's jobs, and what passes between them and the search: its centre and its OPFs, and schedules to test."""

from collections.abc import Callable

import numpy as np

from ucli.methods.base import Context, Ending
from ucli.methods.hybrid.best import Best
from ucli.methods.proof.bound import Prover
from ucli.methods.proof.milps import Milps
from ucli.methods.proof.state import BoundState
from ucli.methods.proof.tree import Tree

_GUIDED_SWEEPS = 5  # until then its own LP has too few cuts to be a guide


class Proof:
    def __init__(self, context: Context, state: BoundState, best: Best, time_left: Callable[[], float]) -> None:
        self._context, self._state, self._best, self._time_left = context, state, best, time_left
        self.prover = prover = Prover(context, state, width=max(context.workers // 2, 1))
        self._milps = Milps(context, state, prover.master, prover.cutter)
        self._tree = Tree(context, state, prover.master, prover.cutter.certifier)

    def may_open(self) -> bool:
        """The first bound waits until there is a schedule, or the first try has given none."""
        phase = self._best.state.phase
        has_waited = phase != "open" and (phase != "first" or self._context.memory.has_solved_schedule)
        return has_waited and not self._state.is_open

    async def open(self) -> None:
        self._state.watched = self._context.evaluator.periods.watched
        await self.prover.open()

    @property
    def _is_master_in_use(self) -> bool:
        return any(map(self._context.scheduler.count, ("sweep", "refine", "branch")))

    def may_sweep(self) -> bool:
        """Sweeps wait until the search knows where cuts are needed."""
        has_centre = self._best.state.estimate is not None or self._best.state.phase in ("round", "improve")
        return self._state.is_open and has_centre and not (self.prover.has_settled or self._is_master_in_use)

    def may_refine(self) -> bool:
        """More sweeps are all that a large model can get, since HiGHS would not get past its root."""
        return self.prover.has_settled and self._context.master_matrix.is_large and not self._is_master_in_use

    async def sweep(self) -> Ending | None:
        state, relaxed = self._state, self._best.state.relaxed
        if state.sweeps < _GUIDED_SWEEPS and not state.arrived:
            state.master.centre = relaxed.centre if relaxed else self._best.centre
            state.watched = np.union1d(state.watched, self._context.evaluator.periods.watched)
        await self._certify_the_searchs_opfs()
        await self.prover.sweep()
        if not self._context.master_matrix.is_large:
            self._tree.plant()
        return await self.prover.infeasibility() if self.prover.has_settled else None

    def may_branch(self) -> bool:
        return self.prover.has_settled and not (self._context.master_matrix.is_large or self._is_master_in_use)

    async def branch(self) -> Ending | None:
        if self._context.master_matrix.model.is_large:  # which a resumed run knows only now
            return None
        await self._certify_the_searchs_opfs()
        most_effort = self._time_left() / 2  # which leaves time for what comes of it
        self.prover.solution, schedule = await self._milps.solve_next(most_effort)
        if schedule is not None:
            self._best.state.suggested.append(schedule)
        self.prover.widen_if_worthwhile(self._best.state.estimate, self._time_left())
        return await self.prover.infeasibility()

    def may_grow_tree(self) -> bool:
        return self.prover.has_settled and self._tree.open_nodes > self._context.scheduler.count("tree")

    async def grow_tree(self) -> None:
        await self._certify_the_searchs_opfs()
        await self._tree.grow(self._best.state.suggested.append)

    async def _certify_the_searchs_opfs(self) -> None:
        await self.prover.cutter.certifier.certify(self._best.take_solved())
