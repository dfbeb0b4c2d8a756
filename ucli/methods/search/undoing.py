"""Takes back those changes of a repair that the schedule holds without."""

from itertools import combinations

import numpy as np

from ucli.methods.schedules.candidate import Candidate
from ucli.methods.schedules.evaluator import Evaluator
from ucli.methods.search.moves import Move, combined
from ucli.problem import Flags
from ucli.problem.arrays import stretches


class Undoing:
    """The incumbent is always the latest repair, even if an earlier one with more changes was cheaper."""

    def __init__(self, evaluator: Evaluator, repaired: Candidate, original: Flags) -> None:
        self._evaluator, self._repaired, self._original = evaluator, repaired, original

    async def undo_needless_changes(self) -> None:
        """The longest changes go first. Undoing one can make another needless, so it goes round until none is."""
        await self._keep(self._repaired)
        problem, before = self._evaluator.problem, None
        while self._repaired is not before:
            before = self._repaired
            changed = enumerate(before.on != self._original)
            changes = [
                (unit, periods) for unit, row in changed for periods in stretches(problem.by_scenario(row).any(axis=0))
            ]
            for unit, periods in sorted(changes, key=lambda change: -len(change[1])):
                await self._undo_some(unit, periods)
        if self._repaired.is_hurried:
            await self._holds(self._repaired.on)

    async def _undo_some(self, unit: int, change: range) -> None:
        """Undo the whole change if it can go, or else its parts, the shortest first and none around a failed one."""
        parts = sorted((range(*ends) for ends in combinations(range(change.start, change.stop + 1), 2)), key=len)
        failed: list[range] = []
        for part in [change, *parts[:-1]]:
            if any(part.start <= other.start and other.stop <= part.stop for other in failed):
                continue
            on = self._repaired.on
            periods = self._evaluator.problem.by_scenario(np.arange(on.shape[1]))[:, part].ravel()
            move = Move(0, np.array([unit]), periods, self._original)
            undone = combined(self._evaluator.rules, on, [move], apart=False)
            if (undone != on).any() and not await self._holds(undone):
                failed.append(part)

    async def _holds(self, on: Flags) -> bool:
        tested = await self._evaluator.evaluate([on], self._repaired.apart.points)
        if tested and tested[0].is_feasible:
            await self._keep(tested[0])
        return bool(tested) and tested[0].is_feasible

    async def _keep(self, repaired: Candidate) -> None:
        self._repaired, evaluator = repaired, self._evaluator
        await evaluator.verify(evaluator.dispatch_of(repaired.on, repaired.joint.points), at_any_cost=True)
