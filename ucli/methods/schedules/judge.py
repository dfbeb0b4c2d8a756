"""What every stage of a schedule's test draws on: the OPFs and screenings, the merit of a period, and the verdicts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ucli import verify
from ucli.methods.schedules.candidate import Candidate, Obstacle, Priced
from ucli.methods.schedules.dispatch import dispatch_of, made_exact
from ucli.methods.schedules.energy_values import EnergyValues
from ucli.methods.schedules.memory import (
    FEASIBLE,
    INFEASIBLE,
    SOLVER_FAILED,
    Incumbent,
    Known,
    Memory,
    Outcome,
    Solved,
    Verdict,
    schedule_key,
)
from ucli.methods.schedules.periods import PeriodSolver
from ucli.methods.schedules.security import Screener
from ucli.network.point import Point
from ucli.network.snapshot import INSISTENCE, VIOLATION_PRICE, Snapshot
from ucli.problem import Dispatch, Flags, Problem
from ucli.problem.contingencies import Pair
from ucli.units.commitment.scenarios import rules_of
from ucli.units.dispatch.ranges import OutputRange, headroom_mw, output_range
from ucli.workers.scheduler import Scheduler
from ucli.workers.tasks import VerifyTask


class Judge:
    def __init__(self, problem: Problem, scheduler: Scheduler, memory: Memory) -> None:
        self.problem, self.scheduler, self.memory = problem, scheduler, memory
        self.rules = rules_of(problem)
        self.periods = PeriodSolver(problem, scheduler, memory)
        self.screener = Screener(problem, scheduler, memory)
        self._violation_price = np.full(len(problem.periods), VIOLATION_PRICE)
        self.screened: Known | None = None  # the last dispatch to fail a screening, in most periods a secure one
        self._nearest_miss: tuple[float, list[Pair]] = np.inf, []  # its violation, and the pairs that failed
        self.interrupted = dict(memory.security.unfinished)  # by the end of an earlier sitting
        self.costing_seconds = 0.0  # that the verifier last took to price a dispatch; a time limit allows for it

    def _penalty(self, period: int) -> float:
        """Returns the penalty in $ for each MW that the period lacks."""
        problem = self.problem
        hourly = problem.raised_penalty(self._violation_price[period]) * problem.typical_price
        return float(problem.periods.hours[period] * hourly)

    def insist_on(self, periods: Flags) -> bool:
        """Charge these periods' violations far more from now on. Returns False if that has been done already."""
        is_new = periods & (self._violation_price == VIOLATION_PRICE)
        self._violation_price[is_new] = INSISTENCE * self.problem.raised_penalty(VIOLATION_PRICE)
        return bool(is_new.any())

    def note_miss(self, points: Sequence[Point]) -> None:
        """Remember which pairs fail in the schedule that has come nearest to holding."""
        pairs, least = [], self.problem.solver_tolerance_mw
        for period, point in enumerate(points):
            pairs += [Pair(period, limit.contingency) for limit in point.prevented if limit.violation]
            pairs += [Pair(period, flow.contingency) for flow in point.after if flow.violation > least]
        if pairs:
            self._nearest_miss = min(self._nearest_miss, (sum(point.violation for point in points), pairs))

    @property
    def pairs_in_the_way(self) -> list[Pair]:
        return self._nearest_miss[1]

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
        """Returns a period's cost in $, with any violation charged for."""
        if outcome.hourly_cost is None or outcome.violation_mw is None:
            return np.inf
        return self.problem.expected_hours[period] * outcome.hourly_cost + self._penalty(period) * outcome.violation_mw

    def priced(self, solved: Sequence[Solved]) -> Priced:
        cost = np.array([self.merit(period, outcome) for period, (outcome, _) in enumerate(solved)])
        return Priced([point for _, point in solved if point], cost)

    def cost_if_it_held(self, candidate: Candidate) -> float:
        points = enumerate(candidate.joint.points)
        return candidate.merit - sum(self._penalty(period) * point.violation for period, point in points)

    def broken_rule(self, on: Flags, reach: OutputRange | None = None) -> Obstacle | None:
        """Returns what rules out a schedule without an OPF, if anything does."""
        units, rules = self.problem.units, self.rules
        if violations := verify.check_schedule(self.problem, on):
            return Obstacle(violations[0].period - 1, violations[0].text)
        stuck = (reach or output_range(rules, on)).stuck | (rules.forced_on & ~on)
        first = np.s_[:, :: self.problem.horizon]
        stuck[first] |= units.initially_on[:, None] & ~on[first] & ~rules.may_stop[first]
        for period, unit in np.argwhere(stuck.T)[:1]:
            return Obstacle(int(period), f"{units.label(unit)} cannot keep its ramp, start-up and shut-down limits")
        return None

    def is_known(self, on: Flags) -> bool:
        """Say whether this run has solved the schedule in full."""
        return self.memory.labels.get(schedule_key(on)) in (FEASIBLE, INFEASIBLE)

    def reject(self, on: Flags, label: str, obstacle: Obstacle, overrule: bool = False) -> None:
        scenario, period = divmod(obstacle.period, self.problem.horizon)
        name = self.problem.scenarios.name[scenario] if self.problem.scenarios else None
        self.memory.record(Verdict(on, label, None, period + 1, obstacle.reason, name), overrule)

    def dispatch_of(self, on: Flags, points: Sequence[Point]) -> Dispatch:
        """Put the points together as a dispatch, with the contingencies that need an overload."""
        dispatch = dispatch_of(self.problem, on, points)
        if self.problem.strict_pu:
            return made_exact(self.rules, dispatch)
        if self.problem.overload_price and self.problem.contingencies:
            return replace(dispatch, overloaded=self.screener.overloaded(dispatch))
        return dispatch

    async def verify(self, dispatch: Dispatch, at_any_cost: bool = False) -> bool:
        """Return whether a dispatch is feasible. If so, it becomes the incumbent when cheaper, or `at_any_cost`."""
        memory = self.memory
        if self.problem.contingencies:
            for period in range(len(self.problem.periods)):
                if not self.screener.has_passed(dispatch.operation(period)):
                    self.reject(dispatch.on, SOLVER_FAILED, Obstacle(period, "no verified flow after a contingency"))
                    return False
            dispatch = replace(dispatch, unsecured=sorted(memory.security.unsecured))
        if not (checked := await self.scheduler.solve(VerifyTask(dispatch))):
            self.reject(dispatch.on, SOLVER_FAILED, Obstacle(0, "the workers have failed to run the verifier"))
            return False
        violations, cost, self.costing_seconds = checked
        if violations:
            first = violations[0]
            self.reject(dispatch.on, SOLVER_FAILED, Obstacle(first.period - 1, f"verifier: {first.text}"))
            return False
        if at_any_cost or memory.incumbent is None or cost < memory.incumbent.cost:
            memory.adopt(Incumbent(cost, dispatch))
        else:
            memory.record(Verdict(dispatch.on, FEASIBLE, cost))
        return True
