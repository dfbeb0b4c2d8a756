"""Tests schedules under AC: a cheap screen, an OPF per period, joint OPFs where ramps bind, then the verifier."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ucli import verify
from ucli.methods.schedules.memory import (
    FEASIBLE,
    INFEASIBLE,
    SCREENED,
    SOLVER_FAILED,
    Incumbent,
    Memory,
    Outcome,
    Solved,
    Verdict,
    schedule_key,
)
from ucli.methods.schedules.periods import PeriodSolver
from ucli.network.point import Point
from ucli.network.snapshot import VIOLATION_PRICE, Ramps, Snapshot
from ucli.problem import Dispatch, Flags, Floats, Problem
from ucli.problem.arrays import spells
from ucli.units.rules import OutputRange, Rules
from ucli.workers.scheduler import Scheduler


@dataclass(frozen=True)
class Priced:
    """A point for each period, and that period's cost in $ with any violation charged for."""

    points: list[Point]
    cost: Floats


@dataclass(frozen=True)
class Candidate:
    """A schedule that keeps the units' rules, solved."""

    on: Flags
    apart: Priced  # each period on its own
    joint: Priced  # with ramps kept between periods, unless `merit` could not win even without them
    merit: float
    is_feasible: bool

    @property
    def violation(self) -> float:
        return sum(point.violation for point in self.joint.points)

    @property
    def failing(self) -> Flags:
        return np.array([not point.is_feasible for point in self.joint.points])

    def beats(self, other: "Candidate | None") -> bool:
        return other is None or (not self.is_feasible, self.merit) < (not other.is_feasible, other.merit)


class Obstacle(NamedTuple):
    period: int  # counted from 0
    reason: str


@dataclass
class Evaluation:
    """A schedule on its way to a verdict."""

    on: Flags
    snapshots: list[Snapshot]
    apart: list[Solved]
    joint: list[Solved]
    tied: Flags  # each period, to the one before


def dispatch_of(on: Flags, points: Sequence[Point]) -> Dispatch:
    parts = zip(*((point.output, point.vm_pu, point.va_deg, point.bus_price) for point in points))
    output, vm, va, price = map(np.column_stack, parts)
    return Dispatch(on, output[: len(on)], output[len(on) :], vm, va, price[: len(vm)], price[len(vm) :])


def shortfall(period: int, outcome: Outcome) -> Obstacle:
    return Obstacle(period, f"the network asks {outcome.violation_mw:.3g} MW or MVAr beyond the units' ranges")


class Evaluator:
    def __init__(self, problem: Problem, scheduler: Scheduler, memory: Memory) -> None:
        self.problem, self.scheduler, self.memory = problem, scheduler, memory
        self.rules = Rules(problem)
        self.periods = PeriodSolver(problem, scheduler, memory)
        self._penalty = VIOLATION_PRICE * problem.typical_price

    def snapshots(self, on: Flags, reach: OutputRange | None = None) -> list[Snapshot]:
        low, high, _ = reach or self.rules.output_range(on)
        return [Snapshot(t, low[:, t].copy(), high[:, t].copy(), on[:, t].astype(float)) for t in range(on.shape[1])]

    def merit(self, period: int, outcome: Outcome) -> float:
        if outcome.hourly_cost is None or outcome.violation_mw is None:
            return np.inf
        return self.problem.periods.hours[period] * (outcome.hourly_cost + self._penalty * outcome.violation_mw)

    def cost_if_it_held(self, candidate: Candidate) -> float:
        violations = [point.violation for point in candidate.joint.points]
        return float(candidate.merit - self._penalty * (self.problem.periods.hours @ violations))

    def screen(self, on: Flags, reach: OutputRange | None = None) -> Obstacle | None:
        """What rules a schedule out without an OPF."""
        units, rules = self.problem.units, self.rules
        if violations := verify.check_schedule(self.problem, on):
            return Obstacle(violations[0].period - 1, violations[0].text)
        stuck = (reach or rules.output_range(on)).stuck | (rules.forced_on & ~on)
        stuck[:, 0] |= units.initially_on & ~on[:, 0] & ~rules.may_stop[:, 0]
        for period, unit in np.argwhere(stuck.T)[:1]:
            return Obstacle(int(period), f"{units.label(unit)} cannot keep its ramp, start-up and shut-down limits")
        return None

    def is_known(self, on: Flags) -> bool:
        """Whether this run has solved the schedule in full."""
        return self.memory.labels.get(schedule_key(on)) in (FEASIBLE, INFEASIBLE)

    def reject(self, on: Flags, label: str, obstacle: Obstacle, overrule: bool = False) -> None:
        self.memory.record(Verdict(on, label, None, obstacle.period + 1, obstacle.reason), overrule)

    async def evaluate(
        self, schedules: Sequence[Flags], starts: Sequence[Point], rival: Candidate | None = None, confirm: bool = False
    ) -> list[Candidate]:
        """The schedules that could be solved, each once. Ramps are not resolved for those that cannot beat `rival`.

        With `confirm`, no period fails without a second start.
        """
        passed = []
        for on in {schedule_key(on): on for on in schedules}.values():
            reach = self.rules.output_range(on)
            if obstacle := self.screen(on, reach):
                self.reject(on, SCREENED, obstacle)
            else:
                passed.append((on, self.snapshots(on, reach)))
        for snapshot, point in zip(self.snapshots(rival.on), rival.apart.points) if rival and passed else ():
            self.periods.keep(snapshot, point)

        evaluations = await self.solve_apart(passed, starts, confirm)
        to_beat = rival.merit if rival and rival.is_feasible else np.inf
        holding = [own for own in evaluations if all(solved.outcome.is_feasible for solved in own.apart)]
        await self.keep_ramps([own for own in holding if self._total(own.on, own.apart) < to_beat], confirm)
        return [candidate for own in evaluations if (candidate := self.judge(own))]

    async def solve_apart(
        self, schedules: Sequence[tuple[Flags, list[Snapshot]]], starts: Sequence[Point], confirm: bool
    ) -> list[Evaluation]:
        every = [snapshot for _, snapshots in schedules for snapshot in snapshots]
        solved = iter(await self.periods.apart(every, starts, need_points=True, confirm=confirm))
        evaluations = []
        for on, snapshots in schedules:
            apart = [next(solved) for _ in snapshots]
            evaluations.append(Evaluation(on, snapshots, apart, list(apart), np.zeros(len(apart), dtype=bool)))
        return evaluations

    async def keep_ramps(self, evaluations: Sequence[Evaluation], confirm: bool) -> None:
        """Solve periods together across each broken ramp, and widen these windows until none is broken."""
        while places := [(own, window) for own in evaluations for window in self._windows_to_tie(own)]:
            windows = []
            for own, window in places:
                starts = [solved.point for solved in own.joint[window] if solved.point]
                windows.append((own.snapshots[window], starts, self._ramps_within(own.on, window)))
            for (own, window), solved in zip(places, await self.periods.together(windows, confirm)):
                own.joint[window] = solved

    def _windows_to_tie(self, evaluation: Evaluation) -> list[slice]:
        broken = self._broken_ramps(evaluation.on, evaluation.joint) & ~evaluation.tied
        beside_broken = np.convolve(broken, np.ones(3), "full")[1:-1] > 0
        evaluation.tied[1:] |= beside_broken[1:]
        return [slice(links.start - 1, links.stop) for links in spells(evaluation.tied) if broken[links].any()]

    def _ramps_within(self, on: Flags, window: slice) -> Ramps:
        down, up = (room[:, window.start + 1 : window.stop] for room in self.rules.ramp_room(on))
        span = self.problem.pmax_mw.max(axis=1) - self.problem.pmin_mw.min(axis=1)
        unit, step = np.nonzero(np.minimum(down, up) < span[:, None])
        return Ramps(unit, step + 1, down[unit, step], up[unit, step])

    def _broken_ramps(self, on: Flags, solved: list[Solved]) -> Flags:
        """The periods into which some unit moves too fast."""
        outputs = [own.point.output[: len(on)] for own in solved if own.point]
        if not self.problem.units.has_ramp_limit.any() or len(outputs) < len(solved):
            return np.zeros(len(solved), dtype=bool)
        rise = np.diff(outputs, axis=0).T
        down, up = (room[:, 1:] + self.problem.solver_tolerance_mw for room in self.rules.ramp_room(on))
        return np.r_[False, ((rise > up) | (-rise > down)).any(axis=0)]

    def _priced(self, solved: list[Solved]) -> Priced:
        cost = np.array([self.merit(period, own.outcome) for period, own in enumerate(solved)])
        return Priced([own.point for own in solved if own.point], cost)

    def _total(self, on: Flags, solved: list[Solved]) -> float:
        return float(self.rules.switching_cost(on).sum() + self._priced(solved).cost.sum())

    def judge(self, evaluation: Evaluation) -> Candidate | None:
        on, joint = evaluation.on, evaluation.joint
        for period in [period for period, solved in enumerate(joint) if not solved.point][:1]:
            self.reject(on, SOLVER_FAILED, Obstacle(period, "the OPF gave neither a solution nor a least violation"))
            return None
        priced, is_verified = self._priced(joint), False
        if failing := [period for period, solved in enumerate(joint) if not solved.outcome.is_feasible]:
            self.reject(on, INFEASIBLE, shortfall(failing[0], joint[failing[0]].outcome))
        elif (broken := self._broken_ramps(on, joint)).any():
            reason = "no cheaper than the best even before ramps are kept"
            self.reject(on, SCREENED, Obstacle(int(broken.argmax()), reason))
        else:
            is_verified = self.verify(dispatch_of(on, priced.points))
        return Candidate(on, self._priced(evaluation.apart), priced, self._total(on, joint), is_verified)

    def verify(self, dispatch: Dispatch) -> bool:
        """The only way to the label feasible."""
        if violations := verify.check_dispatch(self.problem, dispatch):
            first = violations[0]
            self.reject(dispatch.on, SOLVER_FAILED, Obstacle(first.period - 1, f"verifier: {first.text}"))
            return False
        cost, memory = verify.dispatch_costs(self.problem, dispatch).total, self.memory
        is_best = memory.incumbent is None or cost < memory.incumbent.cost
        if is_best:
            memory.incumbent = memory.news.incumbent = Incumbent(cost, dispatch)
        memory.record(Verdict(dispatch.on, FEASIBLE, cost), overrule=is_best)
        return True
