"""Solves the OPFs of single periods, and remembers them so that none is solved twice."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace

import numpy as np

from ucli.methods.schedules.memory import Memory, Outcome, Solved
from ucli.network.point import NO_LIMITS, OutageCut, Point
from ucli.network.snapshot import VIOLATION_PRICE, WATCHED_PAIRS, Snapshot
from ucli.problem import Problem
from ucli.problem.arrays import digest
from ucli.problem.stacking import in_periods
from ucli.workers.effort import affordable_margin_mw
from ucli.workers.scheduler import Scheduler
from ucli.workers.tasks import OpfTask

UNSOLVED = Solved(Outcome(None, None), None)


@dataclass(eq=False)
class _UnderWay:
    tasks: dict[str, OpfTask]
    arrived: list[list[Point] | None] = field(default_factory=list)
    announced: set[str] = field(default_factory=set)


class PeriodSolver:
    def __init__(self, problem: Problem, scheduler: Scheduler, memory: Memory) -> None:
        self._problem, self.scheduler, self._memory = problem, scheduler, memory
        self.watched, self.is_hurrying = NO_LIMITS, False
        self._hurried_margin_mw = affordable_margin_mw(problem)
        self._under_way: list[_UnderWay] = []
        self._signatures = _signatures(problem)

    def key(self, snapshot: Snapshot, in_steps: bool = False) -> str:
        """Names an OPF by every field of its snapshot, but for the hint on its start."""
        snapshot = self.secured(snapshot)
        cuts = [(cut.contingency, cut.level, cut.margin) for cut in snapshot.outage_cuts]
        parts = vars(snapshot) | {"period": self._signatures[snapshot.period], "outage_cuts": cuts, "start_is": ""}
        return digest(*parts.values(), in_steps)

    def secured(self, snapshot: Snapshot) -> Snapshot:
        """Add the period's outage cuts, except those of contingencies that lose only units that are off."""
        if not (outages := self._problem.contingencies):
            return snapshot.with_fewer(self._problem, WATCHED_PAIRS) if self.is_hurrying else snapshot
        is_stricter = (outages.rating_mva < self._problem.network.branches.rating_mva).any()

        def is_felt(cut: OutageCut) -> bool:
            lost_units = outages.lost_units[cut.contingency]
            may_give = snapshot.share[lost_units].any() or snapshot.high[lost_units].any()
            return bool(is_stricter or outages.lost_branches[cut.contingency] or may_give)

        felt = filter(is_felt, self._memory.security.cuts_in(snapshot.period))
        cuts = (replace(cut, margin=max(cut.margin, self._hurried_margin_mw * self.is_hurrying)) for cut in felt)
        prevented = sorted(
            pair.contingency for pair in self._memory.security.prevented if pair.period == snapshot.period
        )
        return replace(snapshot, outage_cuts=tuple(cuts), prevented=tuple(prevented))

    @contextmanager
    def hurrying(self) -> Iterator[None]:
        """Meanwhile fewer screenings and solves count for more than a cheaper dispatch."""
        self.is_hurrying = True
        try:
            yield
        finally:
            self.is_hurrying = False

    def known(self, snapshot: Snapshot) -> Outcome | None:
        return self._memory.outcomes.get(self.key(snapshot))

    def watch(self, points: Sequence[Point]) -> None:
        """Put the limits that these points watch into every later OPF, which saves solving it twice."""
        self.watched = np.unique(np.concatenate([self.watched, *(point.watched for point in points)]))

    def keep(self, snapshot: Snapshot, point: Point) -> None:
        """Hold on to a point that would otherwise be forgotten."""
        secured = self.secured(snapshot)
        is_current = not (secured.outage_cuts or secured.prevented)
        is_current &= point.is_feasible or snapshot.violation_price == VIOLATION_PRICE
        if is_current and (key := self.key(snapshot)) not in self._memory.points:
            self._memory.remember(key, self.solved(snapshot, point))

    async def apart(
        self,
        snapshots: Sequence[Snapshot],
        starts: Sequence[Point] | Mapping[int, Point],
        need_points: bool = False,
        confirm: bool = False,
        in_steps: bool = False,
    ) -> list[Solved]:
        """Solve each snapshot's OPF, unless it is known. `starts` has a point for each period, or is empty."""
        keys, found, work = [self.key(snapshot, in_steps) for snapshot in snapshots], {}, _UnderWay({})
        for key, snapshot in zip(keys, snapshots):
            if (recalled := self._memory.recall(key)) and _will_do(recalled, need_points, confirm):
                found[key] = recalled
            elif key not in work.tasks:
                start = starts[snapshot.period] if starts else None
                work.tasks[key] = OpfTask(self.secured(snapshot), start, self.watched, confirm, in_steps=in_steps)
        self._under_way.append(work)
        try:
            await self.scheduler.submit(list(work.tasks.values()), work.arrived)
        finally:
            self._under_way.remove(work)
            found |= self._learn(work)
        self.watch([point for _, point in found.values() if point and point.is_feasible])
        return [found.get(key, UNSOLVED) for key in keys]

    def announce_arrivals(self) -> None:
        """Queue what has arrived for a save during a long step. The search is not told: arrivals depend on timing."""
        for work in self._under_way:
            self._announce(work, self._arrivals(work))

    def _learn(self, work: _UnderWay) -> dict[str, Solved]:
        arrivals = self._arrivals(work)
        self._announce(work, arrivals)
        for key, solved in arrivals.items():
            self._memory.remember(key, solved)
        return arrivals

    def _announce(self, work: _UnderWay, arrivals: dict[str, Solved]) -> None:
        for key, solved in arrivals.items():
            if key not in work.announced:
                self._memory.announce(key, solved)
        work.announced.update(arrivals)

    def _arrivals(self, work: _UnderWay) -> dict[str, Solved]:
        """Returns the results so far. Tasks that were lost to a worker's fault are tried again when next wanted."""
        return {
            key: self.solved(task.snapshot, points[0]) if points else UNSOLVED
            for (key, task), points in zip(work.tasks.items(), work.arrived)
            if points is not None
        }

    def solved(self, snapshot: Snapshot, point: Point) -> Solved:
        return Solved(Outcome(snapshot.hourly_cost(self._problem, point), point.violation), point)


def _signatures(problem: Problem) -> list[str]:
    """Digest all that an OPF sees of each period, so that like periods share their OPFs."""
    periods = replace(problem.periods, hours=np.ones(len(problem.periods)), reserve_mw=0 * problem.periods.reserve_mw)
    alone = replace(problem, periods=periods, storage=None, budgets=None, start_limits=None, trajectories=None)
    return [_signature(alone, period) for period in range(len(periods))]


def _signature(problem: Problem, period: int) -> str:
    part = in_periods(problem, slice(period, period + 1))
    is_fixed = {name for name, value in vars(part).items() if value is vars(problem).get(name)}
    varying = [getattr(part, known.name) for known in fields(part) if known.compare and known.name not in is_fixed]
    return digest(*varying, *problem.constraints.bounds(period % problem.horizon), problem.topology(period))


def _will_do(solved: Solved, need_point: bool, confirm: bool) -> bool:
    if confirm and not solved.outcome.is_feasible:
        return False
    return bool(solved.point) or not need_point or solved.outcome.hourly_cost is None
