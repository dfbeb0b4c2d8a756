"""Has the workers screen dispatches against every contingency, and learns which ones the OPFs must have."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ucli.methods.schedules.memory import Memory
from ucli.network.point import Cut, Findings, Point, Relaxed
from ucli.network.snapshot import Snapshot
from ucli.problem import Ints, Operation, Problem
from ucli.problem.arrays import digest
from ucli.problem.contingencies import Pair
from ucli.verify import Violation
from ucli.workers.scheduler import Scheduler
from ucli.workers.tasks import ScreeningTask

_PER_TASK = 256  # contingencies, which share one factorisation
_ADDED_AT_ONCE = 2  # the worst failures; securing those often mends the rest
_SCREENINGS_KEPT = 12  # for each period


@dataclass(eq=False)
class _UnderWay:
    tasks: dict[str, ScreeningTask]
    arrived: list[Findings | None] = field(default_factory=list)


class Screener:
    def __init__(self, problem: Problem, scheduler: Scheduler, memory: Memory) -> None:
        self._problem, self._scheduler, self._memory, self._record = problem, scheduler, memory, memory.security
        self._under_way: list[_UnderWay] = []

    def is_required(self, period: int, contingency: int) -> bool:
        """Whether the pair is sure never to be set aside, as a proof needs. A verified schedule settles all."""
        pair = Pair(period, contingency)
        if not self._memory.incumbent:
            return pair in self._record.survivable
        return contingency in self._problem.contingencies_in(period) and pair not in self._record.unsecured

    def required_cuts(self, relaxed: Relaxed) -> list[Cut]:
        """Those of the intact network, and of the pairs that a proof may rest on."""
        after = [(cut, cut.contingency) for cut in relaxed.after or () if cut.contingency is not None]
        return relaxed.cuts + [cut for cut, contingency in after if self.is_required(cut.period, contingency)]

    def has_passed(self, before: Operation) -> bool:
        """Whether, for this very operation, the verifier has passed a flow for every pair that is not set aside."""
        found = [self._record.screened.get(key) for key, _ in self._parts(before)]
        return all(own is not None and not own.failing for own in found)

    async def screen(self, solved: Sequence[tuple[Snapshot, Point]]) -> list[list[int]]:
        """For each, some contingencies that fail and that its OPF did not have. `has_passed` has the verdict."""
        operations = [point.operation(snapshot.period, snapshot.share) for snapshot, point in solved]
        work, found = _UnderWay({}), {}
        for before, (_, point) in zip(operations, solved):
            for key, contingencies in self._parts(before):
                if key in self._record.screened:
                    found[key] = self._record.screened[key]
                else:
                    work.tasks[key] = self._task(before, point, contingencies, _ADDED_AT_ONCE)
        self._under_way.append(work)
        try:
            await self._scheduler.submit(list(work.tasks.values()), work.arrived)
        finally:
            self._under_way.remove(work)
            found |= self._learn(work)
            self._remember(found)
        by_operation = [[found.get(key) for key, _ in self._parts(before)] for before in operations]
        return [self._missing(*own, findings) for own, findings in zip(solved, by_operation)]

    async def analyse(self, solved: Sequence[tuple[Snapshot, Point]]) -> list[Violation]:
        """Every violation after every contingency that is not set aside."""
        tasks = []
        for snapshot, point in solved:
            before = point.operation(snapshot.period, snapshot.share)
            tasks += [self._task(before, point, contingencies, None) for _, contingencies in self._parts(before)]
        found = zip(tasks, await self._scheduler.submit(tasks))
        settled = [self._settled(task, findings) for task, findings in found if findings]
        return [violation for findings in settled for violation in findings.violations]

    def announce_arrivals(self) -> None:
        """For a save during a long step. Only the store is told, since what has arrived depends on timing."""
        arrivals = {
            key: findings
            for work in self._under_way
            for key, findings in zip(work.tasks, work.arrived)
            if findings and not (findings.unsurvivable or findings.survivable)
        }
        if arrivals:
            self._memory.news.security = self._record.with_screenings(arrivals)

    def _parts(self, before: Operation) -> Iterator[tuple[str, Ints]]:
        contingencies, name = self._problem.contingencies_in(before.period), digest(*before)
        for first in range(0, len(contingencies), _PER_TASK):
            yield f"{name}{first}", contingencies[first : first + _PER_TASK]

    def _task(self, before: Operation, point: Point, contingencies: Ints, enough: int | None) -> ScreeningTask:
        unsecured = [pair.contingency for pair in self._record.unsecured if pair.period == before.period]
        wanted = np.setdiff1d(contingencies, unsecured)
        shown = [pair.contingency for pair in self._record.survivable if pair.period == before.period]
        survivable = wanted if self._memory.incumbent else np.array(shown, dtype=int)
        return ScreeningTask(before, point, wanted, survivable, enough)

    def _learn(self, work: _UnderWay) -> dict[str, Findings]:
        arrivals = zip(work.tasks.items(), work.arrived)
        return {key: self._settled(task, findings) for (key, task), findings in arrivals if findings}

    def _settled(self, task: ScreeningTask, findings: Findings) -> Findings:
        """Sets aside what cannot be survived, unless another job has shown meanwhile that it can."""
        period, failing = task.before.period, list(findings.failing)
        shown = [Pair(period, contingency) for contingency in findings.survivable or ()]
        self._record.survivable += [
            pair for pair in shown if pair not in self._record.survivable + self._record.unsecured
        ]
        for contingency in findings.unsurvivable:
            if self.is_required(period, contingency):
                failing.append(contingency)
            elif Pair(period, contingency) not in self._record.unsecured:
                self._record.unsecured.append(Pair(period, contingency))
                self._record.modelled = [pair for pair in self._record.modelled if pair != (period, contingency)]
                self._memory.news.security = self._record
        return Findings(failing, [], findings.violations)

    def _remember(self, found: dict[str, Findings]) -> None:
        assert self._problem.contingencies
        screened, parts = self._record.screened, math.ceil(len(self._problem.contingencies) / _PER_TASK)
        for key, findings in found.items():
            screened.pop(key, None)  # so that it counts as new
            screened[key] = findings
        for key in list(screened)[: -_SCREENINGS_KEPT * parts * len(self._problem.periods)]:
            del screened[key]
        self._memory.news.security = self._record

    def _missing(self, snapshot: Snapshot, point: Point, findings: list[Findings | None]) -> list[int]:
        failing = [contingency for own in findings if own for contingency in own.failing]
        pairs = [Pair(snapshot.period, own) for own in failing if not point.has_flows([own])]
        pairs = [pair for pair in pairs if pair not in self._record.unsecured]
        self._record.modelled += [pair for pair in pairs if pair not in self._record.modelled]
        return [pair.contingency for pair in pairs]
