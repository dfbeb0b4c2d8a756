"""Tests schedules under AC: a cheap screen, an OPF per period, joint OPFs where ramps bind, then the verifier."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ucli import verify
from ucli.methods.memory import FEASIBLE, INFEASIBLE, SCREENED, SOLVER_FAILED, Best, Memory, Outcome, Verdict
from ucli.network.offer import VIOLATION_PRICE, Offer, Point, Ramps
from ucli.problem import Dispatch, Flags, Floats, Ints, Problem
from ucli.problem.arrays import digest, spells
from ucli.problem.tolerances import FEASIBLE_MW, TOLERANCE_MW
from ucli.units.rules import Rules
from ucli.workers.pool import Pool
from ucli.workers.tasks import OpfTask


@dataclass(frozen=True)
class Priced:
    """A point for each period, and that period's cost in $ with any violation charged for."""

    points: list[Point]
    cost: Floats


@dataclass(frozen=True)
class Trial:
    """A schedule that keeps the units' rules, solved."""

    on: Flags
    apart: Priced  # each period on its own
    joint: Priced  # with ramps kept between periods, unless `merit` could not win even without them
    merit: float
    is_feasible: bool

    @property
    def violation(self) -> float:
        return sum(point.violation for point in self.joint.points)

    def beats(self, other: "Trial | None") -> bool:
        return other is None or (not self.is_feasible, self.merit) < (not other.is_feasible, other.merit)


class Solved(NamedTuple):
    outcome: Outcome
    point: Point | None  # None if the solver failed, or the point is forgotten


class Obstacle(NamedTuple):
    period: int  # counted from 0
    reason: str


def dispatch_of(on: Flags, points: Sequence[Point]) -> Dispatch:
    output, vm, va, price = (
        np.column_stack(parts) for parts in zip(*((p.output, p.vm_pu, p.va_deg, p.bus_price) for p in points))
    )
    return Dispatch(on, output[: len(on)], output[len(on) :], vm, va, price[: len(vm)], price[len(vm) :])


def schedule_key(on: Flags) -> str:
    return digest(np.packbits(on))


def ramps_within(rules: Rules, on: Flags, window: range) -> Ramps:
    down, up = (room[:, window.start + 1 : window.stop] for room in rules.ramp_room(on))
    span = rules.problem.pmax_mw.max(axis=1) - rules.problem.pmin_mw.min(axis=1)
    unit, step = np.nonzero(np.minimum(down, up) < span[:, None])
    return Ramps(unit, step + 1, down[unit, step], up[unit, step])


class Tester:
    def __init__(self, problem: Problem, pool: Pool, memory: Memory) -> None:
        self.problem, self.pool, self.memory = problem, pool, memory
        self.rules = Rules(problem)
        self._penalty = VIOLATION_PRICE * problem.typical_price
        self.watched: Ints = np.zeros(0, dtype=int)
        # Periods with the same load and constraints share their results.
        self._signature = [digest(problem.load(t), *problem.constraints.bounds(t)) for t in range(len(problem.periods))]

    def offers(self, on: Flags) -> list[Offer]:
        """A unit that cannot keep its ramps, which the screen reports, gets its plain range."""
        low, high = self.rules.output_range(on)
        stuck = low > high + TOLERANCE_MW
        low, high = np.where(stuck, self.problem.low, np.minimum(low, high)), np.where(stuck, self.problem.high, high)
        return [Offer(t, low[:, t].copy(), high[:, t].copy(), on[:, t].astype(float)) for t in range(on.shape[1])]

    def key(self, offer: Offer) -> str:
        return digest(self._signature[offer.period], offer.share, offer.low, offer.high)

    def merit(self, period: int, outcome: Outcome) -> float:
        if outcome.hourly_cost is None or outcome.violation_mw is None:
            return np.inf
        penalty = 0 if outcome.is_feasible else self._penalty * outcome.violation_mw
        return self.problem.periods.hours[period] * (outcome.hourly_cost + penalty)

    def cost_if_it_held(self, trial: Trial) -> float:
        violations = [0 if point.is_feasible else point.violation for point in trial.joint.points]
        return float(trial.merit - self._penalty * (self.problem.periods.hours @ violations))

    def solve(self, offers: Sequence[Offer], starts: Sequence[Point], need_points: bool = False) -> list[Solved]:
        """Each offer's OPF, from memory where it is known. `starts` has a point per period, or none."""
        tasks = [OpfTask([offer], list(starts[offer.period :][:1]), self.watched) for offer in offers]
        return [solved[0] for solved in self._solve([[self.key(offer)] for offer in offers], tasks, need_points)]

    def _solve(self, keys: list[list[str]], tasks: list[OpfTask], need_points: bool) -> list[list[Solved]]:
        memory, found = self.memory, {}
        unknown: dict[tuple[str, ...], OpfTask] = {}
        for own_keys, task in zip(keys, tasks):
            for key in own_keys:
                outcome, point = memory.outcomes.get(key), memory.points.get(key)
                if outcome and (point or not need_points or outcome.hourly_cost is None):
                    found[key] = Solved(outcome, point)
                else:
                    unknown.setdefault(tuple(own_keys), task)
        for (task_keys, task), points in zip(unknown.items(), self.pool.run(list(unknown.values()))):
            for index, key in enumerate(task_keys):
                found[key] = self._solved(task.offers[index], points[index] if points else None)
                memory.remember(key, *found[key])
        self.watch([solved.point for solved in found.values() if solved.point and solved.outcome.is_feasible])
        return [[found[key] for key in own_keys] for own_keys in keys]

    def watch(self, points: Sequence[Point]) -> None:
        """Limits that mattered once go into every later model, which saves solving twice."""
        self.watched = np.unique(np.concatenate([self.watched, *(point.watched for point in points)]))

    def _solved(self, offer: Offer, point: Point | None) -> Solved:
        if point is None:
            return Solved(Outcome(None, None), None)
        hourly = self.problem.units.hourly_cost(point.output[:, None])[:, 0]
        return Solved(Outcome(float(hourly @ offer.share), point.violation), point)

    def screen(self, on: Flags) -> Obstacle | None:
        """What rules a schedule out without an OPF."""
        problem = self.problem
        if violations := verify.check_schedule(problem, on):
            return Obstacle(violations[0].period - 1, violations[0].text)
        low, high = (bound[: len(on)] for bound in self.rules.output_range(on))
        stuck = (low > high + TOLERANCE_MW) | (self.rules.forced_on & ~on)
        stuck[:, 0] |= problem.units.initially_on & ~on[:, 0] & ~self.rules.may_stop[:, 0]
        for period, unit in np.argwhere(stuck.T)[:1]:
            return Obstacle(
                int(period), f"{problem.units.label(unit)} cannot keep its ramp, start-up and shut-down limits"
            )
        return None

    def is_known(self, on: Flags) -> bool:
        """Whether this run has solved the schedule in full."""
        return self.memory.labels.get(schedule_key(on), SCREENED) != SCREENED

    def record(self, verdict: Verdict) -> None:
        key, labels = schedule_key(verdict.on), self.memory.labels
        if key not in labels or (labels[key] not in (verdict.label, FEASIBLE) and verdict.label != SCREENED):
            labels[key] = verdict.label
            self.memory.news.verdicts.append(verdict)

    def reject(self, on: Flags, label: str, obstacle: Obstacle) -> None:
        self.record(Verdict(on, label, None, obstacle.period + 1, obstacle.reason))

    def test(self, schedules: Sequence[Flags], starts: Sequence[Point], rival: Trial | None = None) -> list[Trial]:
        """The schedules that could be solved, each once. Ramps are not resolved for those that cannot beat `rival`."""
        passed = []
        for on in {schedule_key(on): on for on in schedules}.values():
            if obstacle := self.screen(on):
                self.reject(on, SCREENED, obstacle)
            else:
                passed.append(on)
        if rival:
            self._recall(rival)
        offers = [self.offers(on) for on in passed]
        solved = iter(self.solve([offer for own in offers for offer in own], starts, need_points=True))
        apart = [[next(solved) for _ in own] for own in offers]
        to_beat = rival.merit if rival and rival.is_feasible else np.inf
        hopeful = [
            self._total(on, own) < to_beat and all(s.outcome.is_feasible for s in own) for on, own in zip(passed, apart)
        ]
        joint = self.keep_ramps(passed, offers, apart, hopeful)
        return [trial for parts in zip(passed, apart, joint) if (trial := self._judge(*parts))]

    def _recall(self, trial: Trial) -> None:
        for offer, point in zip(self.offers(trial.on), trial.apart.points):
            if (key := self.key(offer)) not in self.memory.points:
                self.memory.remember(key, *self._solved(offer, point))

    def _total(self, on: Flags, solved: list[Solved]) -> float:
        return self.rules.switching_cost(on).sum() + sum(self.merit(t, s.outcome) for t, s in enumerate(solved))

    def _broken_ramps(self, on: Flags, solved: list[Solved]) -> Flags:
        """The periods into which some unit moves too fast."""
        if not self.problem.units.has_ramp_limit.any() or not all(s.point for s in solved):
            return np.zeros(len(solved), dtype=bool)
        rise = np.diff([s.point.output[: len(on)] for s in solved if s.point], axis=0).T
        down, up = (room[:, 1:] + FEASIBLE_MW for room in self.rules.ramp_room(on))
        return np.r_[False, ((rise > up) | (-rise > down)).any(axis=0)]

    def keep_ramps(
        self, schedules: list[Flags], offers: list[list[Offer]], apart: list[list[Solved]], wanted: list[bool]
    ) -> list[list[Solved]]:
        """Solve periods together across each broken ramp, and widen these windows until none is broken."""
        joint = [list(solved) for solved in apart]
        tied = [np.zeros(len(solved), dtype=bool) for solved in apart]  # a period is tied to the one before
        while True:
            keys, tasks, places = [], [], []
            for index in np.flatnonzero(wanted):
                broken = self._broken_ramps(schedules[index], joint[index]) & ~tied[index]
                tied[index][1:] |= np.convolve(broken, np.ones(3), "full")[2:-1] > 0
                for links in spells(tied[index]):
                    if broken[links].any():
                        window = range(links.start - 1, links.stop)
                        own = [offers[index][t] for t in window]
                        ramps = ramps_within(self.rules, schedules[index], window)
                        name = digest(*map(self.key, own), *ramps, self.problem.periods.hours[window])
                        keys.append([digest(name, t) for t in range(len(window))])
                        tasks.append(
                            OpfTask(own, [p for t in window if (p := joint[index][t].point)], self.watched, ramps)
                        )
                        places.append((index, window))
            if not tasks:
                return joint
            for (index, window), solved in zip(places, self._solve(keys, tasks, need_points=True)):
                joint[index][window.start : window.stop] = solved

    def _judge(self, on: Flags, apart: list[Solved], joint: list[Solved]) -> Trial | None:
        for period, solved in enumerate(joint):
            if not solved.point:
                self.reject(on, SOLVER_FAILED, Obstacle(period, "Ipopt found neither a solution nor a least violation"))
                return None
        priced = [
            Priced([s.point for s in own if s.point], np.array([self.merit(t, s.outcome) for t, s in enumerate(own)]))
            for own in (apart, joint)
        ]
        if failing := [t for t, solved in enumerate(joint) if not solved.outcome.is_feasible]:
            self.reject(on, INFEASIBLE, self.shortfall(failing[0], joint[failing[0]].outcome))
        elif (broken := self._broken_ramps(on, joint)).any():
            self.reject(
                on, SCREENED, Obstacle(int(broken.argmax()), "no cheaper than the best even before ramps are kept")
            )
        verified = not failing and not broken.any() and self.verify(dispatch_of(on, priced[1].points))
        return Trial(on, priced[0], priced[1], self._total(on, joint), verified)

    def shortfall(self, period: int, outcome: Outcome) -> Obstacle:
        return Obstacle(period, f"the network asks {outcome.violation_mw:.3g} MW or MVAr beyond the units' ranges")

    def verify(self, dispatch: Dispatch) -> bool:
        """The only way to the label feasible."""
        if violations := verify.check_dispatch(self.problem, dispatch):
            self.reject(
                dispatch.on, SOLVER_FAILED, Obstacle(violations[0].period - 1, f"verifier: {violations[0].text}")
            )
            return False
        cost, memory = verify.dispatch_costs(self.problem, dispatch).total, self.memory
        if memory.best is None or cost < memory.best.cost:
            memory.best = memory.news.best = Best(cost, dispatch)
            memory.labels.pop(schedule_key(dispatch.on), None)  # so that the stored cost is this one
        self.record(Verdict(dispatch.on, FEASIBLE, cost))
        return True
