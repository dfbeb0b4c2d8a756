"""Solves periods under given units, unless their results are known."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ucli.methods.schedules.memory import Memory, Outcome, Solved
from ucli.network.point import NO_LIMITS, Point
from ucli.network.snapshot import VIOLATION_PRICE, Ramps, Snapshot
from ucli.problem import Problem
from ucli.problem.arrays import digest
from ucli.workers.scheduler import Scheduler
from ucli.workers.tasks import OpfTask

Keys = tuple[str, ...]  # one for each snapshot of a task
_UNSOLVED = Solved(Outcome(None, None), None)


@dataclass(eq=False)
class _UnderWay:
    tasks: dict[Keys, OpfTask]
    arrived: list[list[Point] | None] = field(default_factory=list)
    announced: set[Keys] = field(default_factory=set)


class PeriodSolver:
    def __init__(self, problem: Problem, scheduler: Scheduler, memory: Memory) -> None:
        self._problem, self._scheduler, self._memory = problem, scheduler, memory
        self.watched = NO_LIMITS
        self._under_way: list[_UnderWay] = []
        # Periods with the same load, constraints, costs and reserves share their results.
        self._signature = [
            digest(problem.tolerance_mw, problem.load(t), *problem.constraints.bounds(t), *_extras(problem, t))
            for t in range(len(problem.periods))
        ]

    def key(self, snapshot: Snapshot) -> str:
        parts = snapshot.share, snapshot.low, snapshot.high, snapshot.headroom, snapshot.curves
        price = [snapshot.violation_price] if snapshot.violation_price != VIOLATION_PRICE else []
        return digest(self._signature[snapshot.period], *parts, *price, *self.secured(snapshot).contingencies)

    def secured(self, snapshot: Snapshot) -> Snapshot:
        """With the contingencies that have failed in its period, unless they lose only units that are off."""
        if not (outages := self._problem.contingencies):
            return snapshot
        is_stricter = (outages.rating_mva < self._problem.network.branches.rating_mva).any()
        modelled = self._memory.security.modelled_in(snapshot.period)
        is_felt = [outages.lost_branches[own] or snapshot.share[outages.lost_units[own]].any() for own in modelled]
        return replace(
            snapshot, contingencies=tuple(own for own, felt in zip(modelled, is_felt) if felt or is_stricter)
        )

    def known(self, snapshot: Snapshot) -> Outcome | None:
        return self._memory.outcomes.get(self.key(snapshot))

    def watch(self, points: Sequence[Point]) -> None:
        """Lazy limits that mattered once go into every later model, which saves solving twice."""
        self.watched = np.unique(np.concatenate([self.watched, *(point.watched for point in points)]))

    def keep(self, snapshot: Snapshot, point: Point) -> None:
        """Hold on to a point that would else be forgotten."""
        is_current = point.has_flows(self.secured(snapshot).contingencies)
        is_current &= point.is_feasible or snapshot.violation_price == VIOLATION_PRICE
        if is_current and (key := self.key(snapshot)) not in self._memory.points:
            self._memory.remember(key, self._solved(snapshot, point))

    async def apart(
        self, snapshots: Sequence[Snapshot], starts: Sequence[Point], need_points: bool = False, confirm: bool = False
    ) -> list[Solved]:
        """Each snapshot's OPF. `starts` has a point per period, or none."""
        requests = [
            ((self.key(own),), OpfTask([own], [starts[own.period]] if starts else [], self.watched, confirm=confirm))
            for own in map(self.secured, snapshots)
        ]
        return [solved for (solved,) in await self._solve(requests, need_points)]

    async def together(
        self, windows: Sequence[tuple[list[Snapshot], list[Point], Ramps]], confirm: bool = False
    ) -> list[list[Solved]]:
        """One OPF for each window of periods, with its starts and its ramps, and with controls on their steps."""
        requests, in_steps = [], self._problem.has_steps
        for snapshots, starts, ramps in windows:
            hours = self._problem.periods.hours[[snapshot.period for snapshot in snapshots]]
            copies = [snapshot.contingencies for snapshot in snapshots if self._problem.contingencies]
            name = digest(*map(self.key, snapshots), *ramps, hours, *copies)
            keys = tuple(digest(name, place) for place in range(len(snapshots)))
            task = OpfTask(snapshots, starts, self.watched, ramps, confirm, in_steps=in_steps)
            requests.append((keys, task))
        return await self._solve(requests, need_points=True)

    async def _solve(self, requests: Sequence[tuple[Keys, OpfTask]], need_points: bool) -> list[list[Solved]]:
        found: dict[Keys, list[Solved]] = {}
        work = _UnderWay({})
        for keys, task in requests:
            recalled = [solved for key in keys if (solved := self._memory.recall(key))]
            if len(recalled) == len(keys) and all(_will_do(own, need_points, task.confirm) for own in recalled):
                found[keys] = recalled
            else:
                work.tasks.setdefault(keys, task)
        self._under_way.append(work)
        try:
            await self._scheduler.submit(list(work.tasks.values()), work.arrived)
        finally:
            self._under_way.remove(work)
            found |= self._learn(work)
        feasible = [own.point for solved in found.values() for own in solved if own.point and own.point.is_feasible]
        self.watch(feasible)
        return [found.get(keys) or [_UNSOLVED] * len(keys) for keys, _ in requests]

    def announce_arrivals(self) -> None:
        """For a save during a long step. Only the store is told, since what has arrived depends on timing."""
        for work in self._under_way:
            self._announce(work, self._arrivals(work))

    def _learn(self, work: _UnderWay) -> dict[Keys, list[Solved]]:
        arrivals = self._arrivals(work)
        self._announce(work, arrivals)
        for keys, solved in arrivals.items():
            for key, own in zip(keys, solved):
                self._memory.remember(key, own)
        return arrivals

    def _announce(self, work: _UnderWay, arrivals: dict[Keys, list[Solved]]) -> None:
        for keys, solved in arrivals.items():
            for key, own in zip(keys, solved) if keys not in work.announced else ():
                self._memory.announce(key, own)
        work.announced.update(arrivals)

    def _arrivals(self, work: _UnderWay) -> dict[Keys, list[Solved]]:
        """Without the tasks that were lost to a worker's fault, which are tried again when next wanted."""
        return {
            keys: list(map(self._solved, task.snapshots, points)) or [_UNSOLVED] * len(keys)
            for (keys, task), points in zip(work.tasks.items(), work.arrived)
            if points is not None
        }

    def _solved(self, snapshot: Snapshot, point: Point) -> Solved:
        return Solved(Outcome(snapshot.hourly_cost(self._problem, point), point.violation), point)


def _extras(problem: Problem, period: int) -> list[object]:
    scale, spinning = problem.periods.cost_scale, problem.spinning
    extras: list[object] = [scale.values[:, period]] if scale else []
    extras += [problem.topology(period)] if problem.periods.in_service else []
    extras += [problem.pmin_mw[:, period], problem.pmax_mw[:, period]] if problem.contingencies else []
    return extras + ([spinning.needed_mw[:, period], problem.pmin_mw[:, period]] if spinning else [])


def _will_do(solved: Solved, need_point: bool, confirm: bool) -> bool:
    if confirm and not solved.outcome.is_feasible:
        return False
    return bool(solved.point) or not need_point or solved.outcome.hourly_cost is None
