"""The jobs that improve the best schedule."""

from dataclasses import replace

import numpy as np

from ucli.methods.base import Context
from ucli.methods.hybrid.best import Best
from ucli.methods.search.local_search import SwitchCosts, replan
from ucli.methods.search.repair import schedule_within_rules
from ucli.methods.search.swaps import Swaps
from ucli.workers.effort import search_opf_effort

_ROUND_SECONDS, _LEAST_OPFS = 8, 48  # of OPF effort in a round of re-planning, for each 24 periods


class Search:
    def __init__(self, context: Context, best: Best) -> None:
        self.context, self.state, self._best, self._evaluator = context, best.state, best, context.evaluator
        self._neighbourhoods = best.neighbourhoods
        self._switches: SwitchCosts | None = None
        days = max(len(context.problem.periods) / 24, 1)
        self._opfs_per_round = round(days * max(_ROUND_SECONDS / search_opf_effort(context.problem), _LEAST_OPFS))

    def _switches_of_best(self) -> SwitchCosts:
        """Returns the costs of switches in the best schedule. All jobs share what they have measured of them."""
        assert self.state.best
        if not self._switches or self._switches.base is not self.state.best:
            self._switches = SwitchCosts(self._evaluator, self.state.best)
        return self._switches

    def may_redispatch(self) -> bool:
        best = self.state.best
        return self.state.phase == "improve" and bool(best and best.is_feasible and best.is_hurried)

    async def redispatch(self) -> None:
        """Find the cheapest dispatch of the first schedule, which was hurried and is still the best."""
        state, hurried = self.state, self.state.best
        assert hurried
        await self._best.test([hurried.on])
        if state.best and state.best.is_hurried:
            state.best = replace(state.best, is_hurried=False)

    def may_replan(self) -> bool:
        return self.state.phase == "improve" and bool(self.state.best) and not self.state.is_replanned

    async def replan(self) -> None:
        """Plan each unit again while the others stay."""
        state = self.state
        assert state.best
        before, revalued = state.best, await self._evaluator.revalued(state.best)
        state.best = revalued if state.best is before else state.best
        switches = self._switches_of_best()
        replanned = await replan(switches, self._opfs_per_round)
        state.is_replanned = state.best is switches.base
        await self._best.merge([replanned])

    def may_swap(self) -> bool:
        best = self.state.best
        return bool(best and best.is_feasible) and self.state.is_replanned and not self.state.is_swapped

    async def swap(self) -> None:
        """Hand one unit's on-interval to another."""
        switches = self._switches_of_best()
        swapped = await Swaps(switches).improved(self._opfs_per_round)
        self.state.is_swapped = self.state.best is switches.base
        await self._best.merge([swapped])

    def may_test(self) -> bool:
        return self.state.phase == "improve" and bool(self.state.suggested)

    async def test(self) -> None:
        """Test a schedule that the proof has found."""
        for candidate in await self._best.test(self.state.suggested[:1]):
            if candidate.failing.any():
                await self._best.merge([await self._best.mended(candidate)])
        del self.state.suggested[0]

    def may_explore(self) -> bool:
        """Whether a MILP may start. It waits until re-planning finds nothing, so as not to hold that up."""
        return self.state.phase == "improve" and not self.may_replan()

    async def explore(self) -> None:
        """Let the MILP change many units at once, near the best schedule."""
        state, base = self.state, self.state.best
        if not base:
            schedule = await schedule_within_rules(self.context.master_matrix, state.neighbourhoods.cuts, None)
            await self._best.test([] if schedule is None else [schedule])
            return
        if (schedule := await self._neighbourhoods.propose(self._switches_of_best())) is not None:
            assert state.best  # which may have changed meanwhile
            is_moved = (schedule != base.on).any(axis=1, keepdims=True)
            await self._best.test([np.where(is_moved, schedule, state.best.on)])
