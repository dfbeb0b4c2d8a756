"""Has the workers screen dispatches against every contingency, and keeps the cuts of those that fail."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import ceil

import numpy as np

from ucli.methods.schedules.memory import Memory
from ucli.network.point import Findings, OutageCut, Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Dispatch, Flags, Ints, Operation, Problem
from ucli.problem.contingencies import Pair
from ucli.verify import Violation
from ucli.workers.effort import affordable_margin_mw, opf_effort
from ucli.workers.scheduler import Scheduler
from ucli.workers.tasks import CentreTask, ScreeningTask

# Buses times contingencies. Fewer would not repay their factorisation, and a kill would lose seconds of more.
_VOLTAGES_PER_TASK = 200_000, 2_000_000
_OPF_SECONDS_PER_TASK = 0.6
_TASKS_PER_WORKER = 2  # so that a slow one holds up little
_ADDED_AT_ONCE = 6  # the worst failures; securing those often mends the rest
_OPERATIONS_KEPT = 12  # for each period
_CUTS_KEPT = 8  # the newest of each pair
_MARGIN = 2e-5  # of the grid's size
_MARGIN_GROWTH = 3  # with each further failure of a pair, where screenings are slow


@dataclass(eq=False)
class _BaseCase:
    """A base case is one period's operating point, on its way through the contingencies."""

    before: Operation
    point: Point
    key: str
    verified: Flags  # by contingency
    centre: Point | None = None
    has_new_cuts: bool = False


@dataclass(eq=False)
class _UnderWay:
    tasks: list[tuple[_BaseCase, ScreeningTask]]
    arrived: list[Findings | None] = field(default_factory=list)


class Screener:
    def __init__(self, problem: Problem, scheduler: Scheduler, memory: Memory) -> None:
        self._problem, self._scheduler, self._memory, self._record = problem, scheduler, memory, memory.security
        self._under_way: list[_UnderWay] = []
        self._failed: set[str] = set()
        self._hardest: set[int] = set()
        self._latest: dict[int, _BaseCase] = {}  # by period, whose centre serves again if it has not moved

    def is_required(self, period: int, contingency: int) -> bool:
        """Say whether the pair is sure never to be unsecured, as a proof needs. A verified schedule settles all."""
        pair = Pair(period, contingency)
        if not self._memory.incumbent:
            return pair in self._record.survivable
        return contingency in self._problem.contingencies_in(period) and pair not in self._record.unsecured

    def has_passed(self, before: Operation) -> bool:
        """Say whether, for this very operation, the verifier has passed a flow for every pair that is not unsecured."""
        verified = self._record.verified.get(before.key)
        return verified is not None and not len(self._untested(before.period, verified))

    def has_failed(self, before: Operation) -> bool:
        """Say whether this run has seen the operation fail after some contingency."""
        return before.key in self._failed

    def overloaded(self, dispatch: Dispatch) -> list[Pair]:
        """List the periods and contingencies in which a dispatch that has passed needs an overload."""
        by_period = (self._record.overloaded.get(dispatch.operation(t).key, []) for t in range(dispatch.on.shape[1]))
        return [Pair(period, contingency) for period, found in enumerate(by_period) for contingency in found]

    async def screen(self, solved: Sequence[tuple[Snapshot, Point]], only_critical: bool = False) -> bool:
        """Screen the points until some bring new cuts, and return whether any did. `has_passed` has the verdict.

        A failure moves the dispatch, and wastes the screening so far. So the contingencies that have failed anywhere
        go first, then all at the extremes of load, then those that were hardest there, and only then the rest.
        """
        every = [self._begin(snapshot, point) for snapshot, point in solved]
        by_load = sorted(every, key=lambda case: self._problem.total_load_mw[case.before.period])
        extremes = list(dict.fromkeys(by_load[:1] + by_load[-1:]))

        async def fails(cases: list[_BaseCase], only: Ints | None) -> bool:
            found = await self._analysed(cases, only, _ADDED_AT_ONCE)
            if cases is extremes:
                self._hardest.update(*(findings.hardest for findings in found))
            return any(case.has_new_cuts for case in cases)

        if await fails(every, self._critical):
            return True
        if only_critical:
            return False
        if 2 * self._scheduler.pool.workers >= len(every) > 2:  # A wave would leave most of them idle.
            return await fails(every, None)
        if await fails(extremes, None):
            await fails(every, self._critical)  # The other periods would meet the same failures only a pass later.
            return True
        return await fails(every, np.union1d(self._critical, list(self._hardest))) or await fails(every, None)

    async def analyse(self, solved: Sequence[tuple[Snapshot, Point]]) -> list[Violation]:
        """Find every violation after every contingency that is not unsecured."""
        found = await self._analysed([self._begin(snapshot, point) for snapshot, point in solved], None, None)
        return [violation for findings in found for violation in findings.violations]

    def announce_arrivals(self) -> None:
        """Queue what has arrived for a save during a long step. The search is not told: arrivals depend on timing."""
        verified: dict[str, Flags] = {}
        for work in self._under_way:
            for (case, _), findings in zip(work.tasks, work.arrived):
                if findings:
                    verified.setdefault(case.key, case.verified.copy())[findings.secure] = True
                    verified[case.key][findings.overloaded] = False  # the record does not have them yet
        if verified:
            self._memory.news.security = replace(self._record, verified=self._record.verified | verified)

    @property
    def _critical(self) -> Ints:
        record = self._record
        return np.unique([pair.contingency for pair in record.modelled + record.prevented + record.unsecured])

    def _begin(self, snapshot: Snapshot, point: Point) -> _BaseCase:
        before, count = point.operation(snapshot.period, snapshot.share), len(self._problem.contingencies or ())
        key = before.key
        verified, latest = self._record.verified.get(key, np.zeros(count, dtype=bool)), self._latest.get(before.period)
        case = _BaseCase(before, point, key, verified, latest.centre if latest and latest.key == key else None)
        self._latest[before.period] = case
        return case

    def _untested(self, period: int, verified: Flags) -> Ints:
        unsecured = [pair.contingency for pair in self._record.unsecured if pair.period == period]
        return np.setdiff1d(self._problem.contingencies_in(period), np.r_[np.flatnonzero(verified), unsecured])

    async def _analysed(self, operations: list[_BaseCase], only: Ints | None, enough: int | None) -> list[Findings]:
        wanted = {case: self._untested(case.before.period, case.verified) for case in operations}
        wanted = {case: left if only is None else left[np.isin(left, only)] for case, left in wanted.items()}
        lacking = [
            case for case, left in wanted.items() if len(left) and not (case.centre or self._problem.is_preventive)
        ]
        centres = await self._scheduler.submit([CentreTask(case.before, case.point) for case in lacking])
        for case, centre in zip(lacking, centres):
            case.centre = centre
        work, size = _UnderWay([]), self._task_size(list(wanted.values()))
        doubtful = np.array([pair.contingency for pair in self._record.unsecured], dtype=int)
        for case, left in wanted.items():
            for part in np.array_split(left, -(-len(left) // size)) if len(left) else ():
                survivable = part if self._memory.incumbent else self._shown_survivable(case.before.period)
                task = ScreeningTask(case.before, case.centre or case.point, part, survivable, doubtful, enough)
                work.tasks.append((case, task))
        self._under_way.append(work)
        try:
            await self._scheduler.submit([task for _, task in work.tasks], work.arrived)
        finally:
            self._under_way.remove(work)
            for (case, _), findings in zip(work.tasks, work.arrived):
                if findings:
                    self._learn(case, findings)
            self._remember(operations)
        return list(filter(None, work.arrived))

    def _task_size(self, by_period: list[Ints]) -> int:
        """Choose the contingencies in a task, so that even one period keeps all workers busy."""
        needing_opfs = [pair.contingency for pair in self._record.modelled + self._record.unsecured]
        if all(np.isin(contingencies, needing_opfs).all() for contingencies in by_period):
            return ceil(_OPF_SECONDS_PER_TASK / opf_effort(self._problem))
        pairs = sum(map(len, by_period))
        least, most = (voltages // len(self._problem.network.buses) + 1 for voltages in _VOLTAGES_PER_TASK)
        return int(np.clip(pairs / (_TASKS_PER_WORKER * self._scheduler.pool.workers), least, most))

    def _shown_survivable(self, period: int) -> Ints:
        return np.array([pair.contingency for pair in self._record.survivable if pair.period == period], dtype=int)

    def _learn(self, case: _BaseCase, findings: Findings) -> None:
        """What cannot be survived becomes unsecured, unless another job has shown meanwhile that it can."""
        record, period = self._record, case.before.period
        case.verified[findings.secure] = True
        if findings.overloaded:
            record.overloaded[case.key] = sorted({*record.overloaded.get(case.key, ()), *findings.overloaded})
        for pair in (Pair(period, contingency) for contingency in findings.unsurvivable):
            if not self.is_required(*pair) and pair not in record.unsecured:
                record.unsecured.append(pair)
                record.modelled = [other for other in record.modelled if other != pair]
                record.prevented = [other for other in record.prevented if other != pair]
                cuts = record.cuts_in(period)
                record.cuts[str(period)] = [cut for cut in cuts if cut.contingency != pair.contingency]
        if findings.to_prevent:
            case.has_new_cuts = True
            self._failed.add(case.key)
        # What has had to be prevented in other periods is likely to fail here too, once the dispatch moves.
        likely = {pair.contingency for pair in record.prevented}.intersection(findings.secure)
        for known, found in (
            (record.modelled, findings.failing),
            (record.survivable, findings.survivable),
            (record.prevented, [*findings.to_prevent, *likely]),
        ):
            known += sorted({Pair(period, contingency) for contingency in found}.difference(known, record.unsecured))
        for cut in (cut for cut in findings.cuts if Pair(period, cut.contingency) not in record.unsecured):
            self._add_cut(case, cut)

    def _add_cut(self, case: _BaseCase, cut: OutageCut) -> None:
        """Keep the cut. A pair that fails again gets a wider margin, or each tangent would leave a smaller miss."""
        problem, period = self._problem, case.before.period
        earlier = [other for other in self._record.cuts_in(period) if other.contingency == cut.contingency]
        others = [other for other in self._record.cuts_in(period) if other.contingency != cut.contingency]
        usual = _MARGIN * problem.size_mw
        rising = min(usual * _MARGIN_GROWTH ** len(earlier), affordable_margin_mw(problem))
        cut = replace(cut, margin=max(rising, usual * bool(earlier), problem.tolerance_mw / 2))
        self._record.cuts[str(period)] = [*others, *earlier[1 - _CUTS_KEPT :], cut]
        case.has_new_cuts = True
        self._failed.add(case.key)

    def _remember(self, operations: list[_BaseCase]) -> None:
        verified = self._record.verified
        for case in operations:
            verified.pop(case.key, None)  # so that it counts as new
            verified[case.key] = case.verified
        for key in list(verified)[: -_OPERATIONS_KEPT * len(self._problem.periods)]:
            del verified[key]
            self._record.overloaded.pop(key, None)
        self._memory.news.security = self._record
