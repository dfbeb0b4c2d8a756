"""Tests schedules under AC: a cheap screen, an OPF per period, more of them where periods are tied, then the verifier.

With contingencies, a schedule that could win is also screened against all of them.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ucli import verify
from ucli.methods.schedules.candidate import Candidate, Evaluation, Obstacle, Priced, shortfall
from ucli.methods.schedules.coupling import Coupling
from ucli.methods.schedules.dispatch import dispatch_of, made_exact
from ucli.methods.schedules.energy_values import EnergyValues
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
from ucli.methods.schedules.security import Screener
from ucli.network.point import Point, stacked
from ucli.network.snapshot import FREE_OPTIMUM, INSISTENCE, VIOLATION_PRICE, Snapshot
from ucli.problem import Dispatch, Flags, Floats, Problem
from ucli.units.commitment.rules import Rules
from ucli.units.dispatch.ramps import spare_ramp_mw
from ucli.units.dispatch.ranges import OutputRange, headroom_mw, output_range
from ucli.workers.scheduler import Scheduler

MOST_SCREENINGS = 30  # of one schedule


class Known(NamedTuple):
    """A dispatch of a like schedule, whose periods need not be solved again unless they must move."""

    on: Flags
    points: list[Point]


class Evaluator:
    def __init__(self, problem: Problem, scheduler: Scheduler, memory: Memory) -> None:
        self.problem, self.scheduler, self.memory = problem, scheduler, memory
        self.rules = Rules(problem)
        self.periods = PeriodSolver(problem, scheduler, memory)
        self.screener = Screener(problem, scheduler, memory)
        self._violation_price = np.full(len(problem.periods), VIOLATION_PRICE)

    def _penalty(self, period: int) -> float:
        """In $ for each MW that the period lacks."""
        problem = self.problem
        hourly = problem.raised_penalty(self._violation_price[period]) * problem.typical_price
        return float(problem.periods.hours[period] * hourly)

    def insist_on(self, periods: Flags) -> bool:
        """Charge their violations far more from now on. False if that has been done already."""
        is_new = periods & (self._violation_price == VIOLATION_PRICE)
        self._violation_price[is_new] = INSISTENCE * self.problem.raised_penalty(VIOLATION_PRICE)
        return bool(is_new.any())

    def announce_arrivals(self) -> None:
        self.periods.announce_arrivals()
        self.screener.announce_arrivals()

    def snapshots(
        self, on: Flags, values: EnergyValues | None = None, reach: OutputRange | None = None
    ) -> list[Snapshot]:
        reach = reach or output_range(self.rules, on)
        curves = values and values.charged_on(self.problem)
        headroom = headroom_mw(self.rules, on, reach) if self.problem.reserves else None
        return [
            Snapshot(
                period=t,
                low=reach.low[:, t].copy(),
                high=reach.high[:, t].copy(),
                share=on[:, t].astype(float),
                curves=curves.in_case(t) if curves else None,
                violation_price=float(self._violation_price[t]),
                headroom=None if headroom is None else headroom[:, t].copy(),
            )
            for t in range(on.shape[1])
        ]

    def merit(self, period: int, outcome: Outcome) -> float:
        if outcome.hourly_cost is None or outcome.violation_mw is None:
            return np.inf
        return self.problem.periods.hours[period] * outcome.hourly_cost + self._penalty(period) * outcome.violation_mw

    def cost_if_it_held(self, candidate: Candidate) -> float:
        return candidate.merit - sum(self._penalty(t) * own.violation for t, own in enumerate(candidate.joint.points))

    def screen(self, on: Flags, reach: OutputRange | None = None) -> Obstacle | None:
        """What rules a schedule out without an OPF."""
        units, rules = self.problem.units, self.rules
        if violations := verify.check_schedule(self.problem, on):
            return Obstacle(violations[0].period - 1, violations[0].text)
        stuck = (reach or output_range(rules, on)).stuck | (rules.forced_on & ~on)
        stuck[:, 0] |= units.initially_on & ~on[:, 0] & ~rules.may_stop[:, 0]
        for period, unit in np.argwhere(stuck.T)[:1]:
            return Obstacle(int(period), f"{units.label(unit)} cannot keep its ramp, start-up and shut-down limits")
        return None

    def _lack_of_capacity(self, reach: OutputRange) -> Obstacle | None:
        """An OPF would say where it is lacking, but slowly, and that matters only while no schedule holds."""
        problem = self.problem
        lack = problem.total_load_mw - problem.may_serve_load @ reach.high[: len(problem.units)]
        is_short = (lack > problem.tolerance_mw * len(problem.network.buses)) & problem.network.is_passive
        if problem.imbalance_price or not is_short.any():
            return None
        return Obstacle(
            int(is_short.argmax()), f"the units that are on fall {lack[is_short][0]:.3g} MW short of the load"
        )

    def is_known(self, on: Flags) -> bool:
        """Whether this run has solved the schedule in full."""
        return self.memory.labels.get(schedule_key(on)) in (FEASIBLE, INFEASIBLE)

    def reject(self, on: Flags, label: str, obstacle: Obstacle, overrule: bool = False) -> None:
        self.memory.record(Verdict(on, label, None, obstacle.period + 1, obstacle.reason), overrule)

    async def evaluate(
        self, schedules: Sequence[Flags], starts: Sequence[Point], rival: Candidate | None = None, confirm: bool = False
    ) -> list[Candidate]:
        """The schedules that could be solved, each once. Periods are not tied for those that cannot beat `rival`.

        With `confirm`, no period fails without a second start, and even the first dispatch is not hurried.
        """
        values, passed = rival.values if rival else EnergyValues.at_first(self.problem), []
        for on in {schedule_key(on): on for on in schedules}.values():
            reach = output_range(self.rules, on)
            obstacle = self.screen(on, reach)
            if not obstacle and rival and rival.is_feasible:
                obstacle = self._lack_of_capacity(reach)
            if obstacle:
                self.reject(on, SCREENED, obstacle)
            else:
                passed.append((on, self.snapshots(on, values, reach)))
        for snapshot, point in zip(self.snapshots(rival.on, values), rival.apart.points) if rival and passed else ():
            self.periods.keep(snapshot, point)

        evaluations = await self.solve_apart(passed, starts, values, confirm)
        to_beat = rival.merit if rival and rival.is_feasible else np.inf
        if rival and not rival.is_feasible and self.memory.incumbent and not rival.failing.any():
            to_beat = self.memory.incumbent.cost
        known = Known(rival.on, rival.joint.points) if rival and rival.is_feasible else None
        judged = {}
        # The cheapest goes first, and may spare the others their rounds.
        for place, evaluation in sorted(enumerate(evaluations), key=lambda own: self._merit(own[1])):
            candidate = judged[place] = self.judge(await self.completed(evaluation, known, to_beat, confirm))
            if rival and candidate and candidate.is_feasible:
                to_beat = min(to_beat, candidate.merit)
        return [candidate for place in sorted(judged) if (candidate := judged[place])]

    def _could_win(self, evaluation: Evaluation, to_beat: float) -> bool:
        return evaluation.holds and self._merit(evaluation) < to_beat

    async def completed(self, evaluation: Evaluation, known: Known | None, to_beat: float, confirm: bool) -> Evaluation:
        """Tie the periods, screen them, and solve again with the cuts of what fails, for as long as it could win."""
        for number in range(1, MOST_SCREENINGS + 1):
            if self._could_win(evaluation, to_beat):
                await self.tie_periods(evaluation, known, to_beat, confirm)
            if not (self.problem.contingencies and self._could_win(evaluation, to_beat)):
                break
            with self.scheduler.doing(f"contingencies, pass {number}"):
                evaluation.is_screened = not await self.screener.screen(evaluation.solved(range(len(evaluation.joint))))
            if evaluation.is_screened:
                break
            known = Known(evaluation.on, self._priced(evaluation.joint).points)
            schedule = evaluation.on, evaluation.snapshots
            (evaluation,) = await self.solve_apart(
                [schedule], self._priced(evaluation.apart).points, evaluation.values, confirm
            )
        else:
            evaluation.is_given_up = True
        return evaluation

    async def find_missing_cuts(self, solved: Sequence[tuple[Snapshot, Point]]) -> None:
        """Cheaply, for periods of no schedule. Prices know nothing of a contingency until it has failed."""
        if self.problem.contingencies:
            await self.screener.screen([own for own in solved if own[1].is_feasible], only_critical=True)

    async def revalued(self, candidate: Candidate) -> Candidate:
        """With its periods solved apart at its own energy values, at which switches are priced best."""
        if not (candidate.values and candidate.is_feasible):
            return candidate
        if (values := EnergyValues.of(candidate.joint.points)).is_like(candidate.values):
            return candidate
        solved = await self.periods.apart(
            self.snapshots(candidate.on, values), candidate.joint.points, need_points=True
        )
        is_sound = all(own.outcome.is_feasible for own in solved)
        return replace(candidate, apart=self._priced(solved), values=values) if is_sound else candidate

    async def solve_apart(
        self,
        schedules: Sequence[tuple[Flags, list[Snapshot]]],
        starts: Sequence[Point],
        values: EnergyValues | None,
        confirm: bool,
    ) -> list[Evaluation]:
        every = [snapshot for _, snapshots in schedules for snapshot in snapshots]
        solved = iter(await self.periods.apart(every, starts, need_points=True, confirm=confirm))
        evaluations = []
        for on, snapshots in schedules:
            apart = [next(solved) for _ in snapshots]
            evaluations.append(Evaluation(on, snapshots, apart, list(apart), values))
        return evaluations

    async def tie_periods(self, evaluation: Evaluation, known: Known | None, to_beat: float, confirm: bool) -> None:
        """Make `joint` keep the ramps, the limits on energy and the controls' steps, unless it cannot win then."""
        problem, on, points = self.problem, evaluation.on, self._priced(evaluation.apart).points
        if len(points) < len(evaluation.apart):
            return
        if problem.has_steps:
            solved_freely = [replace(own, start_is=FREE_OPTIMUM) for own in evaluation.snapshots]
            evaluation.joint = await self.periods.apart(solved_freely, points, True, confirm, in_steps=True)
            if len(points := self._priced(evaluation.joint).points) < len(evaluation.joint):
                return
        if problem.links_energy or self._broken_ramps(on, evaluation.joint).any():
            is_known = np.array([bool(known and self._fits(own, known)) for own in evaluation.snapshots])
            first = [known.points[t] if known and is_known[t] else point for t, point in enumerate(points)]
            operations = [own.operation(t, on[:, t].astype(float)) for t, own in enumerate(first)]
            is_first = not (self.memory.incumbent or confirm)
            is_settled = np.array(list(map(self.screener.has_passed, operations))) | (is_known & is_first)
            coupling = Coupling(self.periods, on, evaluation.snapshots, first, is_settled, self.rules, is_first)
            coupling.learn(points)
            evaluation.is_hurried = is_first and bool(is_settled.any())
            switching = self.rules.switching_cost(on).sum()
            solved, least_cost = await coupling.solve(to_beat - switching, confirm, partial(self._offer, on))
            if not solved:
                evaluation.least_cost = least_cost + switching
                return
            evaluation.joint = solved
        evaluation.is_whole = all(solved.point for solved in evaluation.joint)

    def _offer(self, on: Flags, points: list[Point]) -> None:
        """The first schedule need not wait for its best dispatch."""
        if not (self.memory.has_solved_schedule or self.problem.contingencies):
            self.verify(self.dispatch_of(on, points))

    def _fits(self, snapshot: Snapshot, known: Known) -> bool:
        """Whether the known point of its period can stand for this snapshot."""
        point, count = known.points[snapshot.period], len(snapshot.share)
        if not (point.is_feasible and np.array_equal(known.on[:, snapshot.period], snapshot.share)):
            return False
        excesses = [snapshot.low - point.output, point.output - snapshot.high]
        if snapshot.headroom is not None:
            excesses.append(snapshot.share * (point.output[:count] + self._held_up(point) - snapshot.headroom))
        is_within = np.concatenate(excesses).max() <= self.problem.solver_tolerance_mw
        return is_within and not self.screener.has_failed(point.operation(snapshot.period, snapshot.share))

    def _held_up(self, point: Point) -> Floats:
        reserves, held = self.problem.reserves, point.reserve_mw
        return reserves.room_taken(held)[0] if reserves and held is not None else np.zeros(len(self.problem.units))

    def _broken_ramps(self, on: Flags, solved: list[Solved]) -> Flags:
        """The periods into which some unit moves too fast."""
        points = [own.point for own in solved if own.point]
        if not self.problem.units.has_ramp_limit.any() or len(points) < len(solved):
            return np.zeros(len(solved), dtype=bool)
        output, reserve_mw = stacked(points)
        spare_mw = spare_ramp_mw(self.problem, on, output[: len(on)], reserve_mw)
        return np.r_[False, (spare_mw < -self.problem.solver_tolerance_mw).any(axis=(0, 1))]

    def _priced(self, solved: list[Solved]) -> Priced:
        cost = np.array([self.merit(period, own.outcome) for period, own in enumerate(solved)])
        return Priced([own.point for own in solved if own.point], cost)

    def _merit(self, evaluation: Evaluation) -> float:
        """A lower estimate, until the periods are tied."""
        total = float(self.rules.switching_cost(evaluation.on).sum() + self._priced(evaluation.joint).cost.sum())
        if evaluation.values and not evaluation.is_whole:
            total += evaluation.values.constant(self.problem)
        elif budgets := self.problem.budgets:
            p_mw = np.column_stack([point.output for point in self._priced(evaluation.joint).points])[
                : len(evaluation.on)
            ]
            total += budgets.penalty_paid(p_mw, self.problem.periods.hours)
        return max(total, evaluation.least_cost)

    def judge(self, evaluation: Evaluation) -> Candidate | None:
        on, joint = evaluation.on, evaluation.joint
        for period in [period for period, solved in enumerate(joint) if not solved.point][:1]:
            self.reject(on, SOLVER_FAILED, Obstacle(period, "the OPF gave neither a solution nor a least violation"))
            return None
        priced, is_verified = self._priced(joint), False
        if failing := [period for period, solved in enumerate(joint) if not solved.outcome.is_feasible]:
            self.reject(on, INFEASIBLE, shortfall(self.problem, failing[0], *joint[failing[0]]))
        elif evaluation.is_given_up:
            self.reject(on, SOLVER_FAILED, Obstacle(0, f"contingencies still fail after {MOST_SCREENINGS} screenings"))
        elif unkept := self._unkept(evaluation):
            self.reject(on, SCREENED, unkept)
        else:
            is_verified = self.verify(self.dispatch_of(on, priced.points))
        apart, merit = self._priced(evaluation.apart), self._merit(evaluation)
        return Candidate(on, apart, priced, merit, is_verified, evaluation.values, evaluation.is_hurried)

    def _unkept(self, evaluation: Evaluation) -> Obstacle | None:
        """What a schedule that could not win was spared."""
        problem, broken = self.problem, self._broken_ramps(evaluation.on, evaluation.joint)
        spared = {
            "ramps": broken.any(),
            "energy limits": problem.links_energy and not evaluation.is_whole,
            "the controls' steps": problem.has_steps and not evaluation.is_whole,
            "all contingencies": problem.contingencies and not evaluation.is_screened,
        }
        if not any(spared.values()):
            return None
        limits = " and ".join(name for name, is_spared in spared.items() if is_spared)
        return Obstacle(int(broken.argmax()), f"no cheaper than the best even without {limits}")

    def dispatch_of(self, on: Flags, points: Sequence[Point]) -> Dispatch:
        """With the contingencies that screening has found to need an overload."""
        dispatch = dispatch_of(self.problem, on, points)
        if self.problem.strict_pu:
            return made_exact(self.rules, dispatch)
        if self.problem.overload_price and self.problem.contingencies:
            return replace(dispatch, overloaded=self.screener.overloaded(dispatch))
        return dispatch

    def verify(self, dispatch: Dispatch, at_any_cost: bool = False) -> bool:
        """The only way to the label feasible. A dispatch that passes becomes the incumbent unless it is dearer."""
        if violations := verify.check_dispatch(self.problem, dispatch):
            first = violations[0]
            self.reject(dispatch.on, SOLVER_FAILED, Obstacle(first.period - 1, f"verifier: {first.text}"))
            return False
        if self.problem.contingencies:
            for period in range(len(self.problem.periods)):
                if not self.screener.has_passed(dispatch.operation(period)):
                    self.reject(dispatch.on, SOLVER_FAILED, Obstacle(period, "no verified flow after a contingency"))
                    return False
            dispatch = replace(dispatch, unsecured=sorted(self.memory.security.unsecured))
        cost, memory = verify.dispatch_costs(self.problem, dispatch).total, self.memory
        if at_any_cost or memory.incumbent is None or cost <= memory.incumbent.cost:  # if equal, for its prices
            memory.adopt(Incumbent(cost, dispatch))
        else:
            memory.record(Verdict(dispatch.on, FEASIBLE, cost))
        return True
