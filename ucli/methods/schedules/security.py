"""Has the workers screen dispatches against every contingency, and keeps the cuts of those that fail."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ucli.methods.schedules.memory import Memory
from ucli.network.point import Findings, OutageCut, Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Dispatch, Flags, Ints, Operation, Problem
from ucli.problem.contingencies import Pair
from ucli.verify import Violation
from ucli.workers.scheduler import Scheduler
from ucli.workers.tasks import CentreTask, ScreeningTask

_PER_TASK = 1000  # contingencies, which share one factorisation
_ADDED_AT_ONCE = 6  # the worst failures; securing those often mends the rest
_OPERATIONS_KEPT = 12  # for each period
_CUTS_KEPT = 8  # the newest of each pair
_MARGIN = 2e-5  # of the grid's size


@dataclass(eq=False)
class _Screened:
    """One operation, on its way through the contingencies."""

    before: Operation
    point: Point
    key: str
    verified: Flags  # by contingency
    centre: Point | None = None
    has_new_cuts: bool = False


@dataclass(eq=False)
class _UnderWay:
    tasks: list[tuple[_Screened, ScreeningTask]]
    arrived: list[Findings | None] = field(default_factory=list)


class Screener:
    def __init__(self, problem: Problem, scheduler: Scheduler, memory: Memory) -> None:
        self._problem, self._scheduler, self._memory, self._record = problem, scheduler, memory, memory.security
        self._under_way: list[_UnderWay] = []
        self._failed: set[str] = set()

    def is_required(self, period: int, contingency: int) -> bool:
        """Whether the pair is sure never to be unsecured, as a proof needs. A verified schedule settles all."""
        pair = Pair(period, contingency)
        if not self._memory.incumbent:
            return pair in self._record.survivable
        return contingency in self._problem.contingencies_in(period) and pair not in self._record.unsecured

    def has_passed(self, before: Operation) -> bool:
        """Whether, for this very operation, the verifier has passed a flow for every pair that is not unsecured."""
        verified = self._record.verified.get(before.key)
        return verified is not None and not len(self._untested(before.period, verified))

    def has_failed(self, before: Operation) -> bool:
        """Whether this run has seen it fail."""
        return before.key in self._failed

    def overloaded(self, dispatch: Dispatch) -> list[Pair]:
        """Of one that has passed."""
        by_period = (self._record.overloaded.get(dispatch.operation(t).key, []) for t in range(dispatch.on.shape[1]))
        return [Pair(period, contingency) for period, own in enumerate(by_period) for contingency in own]

    async def screen(self, solved: Sequence[tuple[Snapshot, Point]], only_critical: bool = False) -> bool:
        """Whether there are new cuts. It stops at the first wave that brings some; `has_passed` has the verdict.

        The contingencies that have failed anywhere go first. Then the others, first at the extremes of load.
        """
        every = [self._begin(snapshot, point) for snapshot, point in solved]
        by_load = sorted(every, key=lambda own: self._problem.total_load_mw[own.before.period])
        extremes = list(dict.fromkeys(by_load[:1] + by_load[-1:]))
        waves = [(every, True)] if only_critical else [(every, True), (extremes, False), (every, True), (every, False)]
        for operations, is_critical in waves:
            await self._analysed(operations, self._critical if is_critical else None, _ADDED_AT_ONCE)
            if any(own.has_new_cuts for own in operations):
                return True
        return False

    async def analyse(self, solved: Sequence[tuple[Snapshot, Point]]) -> list[Violation]:
        """Every violation after every contingency that is not unsecured."""
        found = await self._analysed([self._begin(snapshot, point) for snapshot, point in solved], None, None)
        return [violation for findings in found for violation in findings.violations]

    def announce_arrivals(self) -> None:
        """For a save during a long step. Only the store is told, since what has arrived depends on timing."""
        verified: dict[str, Flags] = {}
        for work in self._under_way:
            for (own, _), findings in zip(work.tasks, work.arrived):
                if findings:
                    verified.setdefault(own.key, own.verified.copy())[findings.secure] = True
                    verified[own.key][findings.overloaded] = False  # the record does not have them yet
        if verified:
            self._memory.news.security = replace(self._record, verified=self._record.verified | verified)

    @property
    def _critical(self) -> Ints:
        return np.unique([pair.contingency for pair in self._record.modelled + self._record.unsecured])

    def _begin(self, snapshot: Snapshot, point: Point) -> _Screened:
        before, count = point.operation(snapshot.period, snapshot.share), len(self._problem.contingencies or ())
        key = before.key
        return _Screened(before, point, key, self._record.verified.get(key, np.zeros(count, dtype=bool)))

    def _untested(self, period: int, verified: Flags) -> Ints:
        unsecured = [pair.contingency for pair in self._record.unsecured if pair.period == period]
        return np.setdiff1d(self._problem.contingencies_in(period), np.r_[np.flatnonzero(verified), unsecured])

    async def _analysed(self, operations: list[_Screened], only: Ints | None, enough: int | None) -> list[Findings]:
        wanted = {own: self._untested(own.before.period, own.verified) for own in operations}
        wanted = {own: left if only is None else left[np.isin(left, only)] for own, left in wanted.items()}
        lacking = [own for own, left in wanted.items() if len(left) and not own.centre]
        for own, centre in zip(lacking, await self._scheduler.submit([CentreTask(o.before, o.point) for o in lacking])):
            own.centre = centre
        work = _UnderWay([])
        for own, left in wanted.items():
            for part in np.array_split(left, -(-len(left) // _PER_TASK)) if len(left) else ():
                survivable = part if self._memory.incumbent else self._shown_survivable(own.before.period)
                work.tasks.append((own, ScreeningTask(own.before, own.centre or own.point, part, survivable, enough)))
        self._under_way.append(work)
        try:
            await self._scheduler.submit([task for _, task in work.tasks], work.arrived)
        finally:
            self._under_way.remove(work)
            for (own, _), findings in zip(work.tasks, work.arrived):
                if findings:
                    self._learn(own, findings)
            self._remember(operations)
        return list(filter(None, work.arrived))

    def _shown_survivable(self, period: int) -> Ints:
        return np.array([pair.contingency for pair in self._record.survivable if pair.period == period], dtype=int)

    def _learn(self, own: _Screened, findings: Findings) -> None:
        """What cannot be survived becomes unsecured, unless another job has shown meanwhile that it can."""
        record, period = self._record, own.before.period
        own.verified[findings.secure] = True
        if findings.overloaded:
            record.overloaded[own.key] = sorted({*record.overloaded.get(own.key, ()), *findings.overloaded})
        for pair in (Pair(period, contingency) for contingency in findings.unsurvivable):
            if not self.is_required(*pair) and pair not in record.unsecured:
                record.unsecured.append(pair)
                record.modelled = [other for other in record.modelled if other != pair]
                record.cuts[str(period)] = [
                    cut for cut in record.cuts_in(period) if cut.contingency != pair.contingency
                ]
        for known, found in ((record.modelled, findings.failing), (record.survivable, findings.survivable)):
            known += sorted({Pair(period, contingency) for contingency in found}.difference(known, record.unsecured))
        for cut in (cut for cut in findings.cuts if Pair(period, cut.contingency) not in record.unsecured):
            self._add_cut(own, cut)

    def _add_cut(self, own: _Screened, cut: OutageCut) -> None:
        """A pair that fails again gets a wider margin, or each tangent would leave a smaller miss, but never none."""
        problem, period = self._problem, own.before.period
        earlier = [other for other in self._record.cuts_in(period) if other.contingency == cut.contingency]
        others = [other for other in self._record.cuts_in(period) if other.contingency != cut.contingency]
        cut = replace(cut, margin=max(_MARGIN * problem.size_mw * bool(earlier), problem.tolerance_mw / 2))
        self._record.cuts[str(period)] = [*others, *earlier[1 - _CUTS_KEPT :], cut]
        own.has_new_cuts = True
        self._failed.add(own.key)

    def _remember(self, operations: list[_Screened]) -> None:
        verified = self._record.verified
        for own in operations:
            verified.pop(own.key, None)  # so that it counts as new
            verified[own.key] = own.verified
        for key in list(verified)[: -_OPERATIONS_KEPT * len(self._problem.periods)]:
            del verified[key]
            self._record.overloaded.pop(key, None)
        self._memory.news.security = self._record
