"""The test of a schedule under AC. The search, `feasibility` and the security report all use these stages.

apart     Each period's OPF is solved alone. Together they give a lower estimate of the cost.
in steps  The controls that have steps are put on them.
tied      The periods are dispatched together, under ramps, stores and budgets.
secured   That dispatch is screened against every contingency. If one fails, its cut sends the test back to the start.
priced    If the periods were tied, the dispatch LP gives their prices.
verified  The verifier checks the dispatch.

A schedule that can no longer win is spared the stages that are left.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ucli.methods.schedules.candidate import Candidate, Obstacle, shortfall
from ucli.methods.schedules.coupling import Coupling
from ucli.methods.schedules.energy_values import EnergyValues
from ucli.methods.schedules.judge import Judge
from ucli.methods.schedules.memory import INFEASIBLE, SCREENED, SOLVER_FAILED, Incumbent, Known, Solved, schedule_key
from ucli.methods.schedules.scenario_coupling import ScenarioCoupling
from ucli.network.point import Point, stacked
from ucli.network.snapshot import ALL_PAIRS, FREE_OPTIMUM, Snapshot
from ucli.problem import Flags, Floats
from ucli.units.dispatch.ramps import spare_ramp_mw

_MOST_SCREENINGS = 30  # of one schedule


@dataclass
class Trial:
    """A trial is a schedule on its way through the stages."""

    judge: Judge
    on: Flags
    snapshots: list[Snapshot]
    values: EnergyValues | None  # at which the periods are solved apart
    is_thorough: bool  # no period fails without a second start, and even the first dispatch is not hurried
    known: Known | None = None
    apart: list[Solved] = field(default_factory=list)
    joint: list[Solved] = field(default_factory=list)  # as the latest stage has left the periods
    is_tied: bool = False  # `joint` keeps the ramps, the limits on energy, and the controls' steps
    is_hurried: bool = False
    is_secured: bool = False
    is_given_up: bool = False  # each screening has brought new cuts
    least_cost: float = -np.inf  # as the dispatch LP has it, where that rules out a win
    _offered: Incumbent | None = None
    _to_price: Coupling | ScenarioCoupling | None = None  # which has found `joint`

    async def run(self, to_beat: float = np.inf) -> None:
        """Takes a schedule that is solved apart through the next four stages, for as long as it could win."""
        for number in range(1, _MOST_SCREENINGS + 1):
            if (interrupted := self.judge.interrupted.pop(schedule_key(self.on), None)) and all_points(self.apart):
                self._take_up(interrupted.points)
            elif self._could_win(to_beat):
                await self.put_in_steps()
                await self.tie(to_beat)
            if not (self.judge.problem.contingencies and self._could_win(to_beat)):
                break
            with self.judge.scheduler.doing(f"contingencies, pass {number}"):
                await self.secure()
            if self.is_secured:
                break
            self.known = Known(self.on, all_points(self.joint))
            self.judge.screened = self.known
            await solve_apart([self], all_points(self.apart))
        else:
            self.is_given_up = True
        await self.price()

    def begin(self, apart: list[Solved]) -> None:
        """Starts, or starts again, from periods that are solved apart."""
        self.apart, self.joint, self._to_price = apart, list(apart), None
        self.is_tied, self.is_hurried, self.is_secured, self.least_cost = False, False, False, -np.inf

    def _take_up(self, points: list[Point]) -> None:
        """Goes on with the very dispatch whose screening was cut short, since what has passed counts for no other."""
        judge, is_first = self.judge, not self.judge.memory.incumbent
        del judge.memory.security.unfinished[schedule_key(self.on)]
        settled = np.ones(len(points), dtype=bool)
        self._to_price = self._coupling(points, settled, is_first)
        self.joint, self.is_tied, self.is_hurried = self._to_price.at_true_cost(points), True, is_first

    def _coupling(self, first: list[Point], settled: Flags, is_first: bool) -> Coupling | ScenarioCoupling:
        kind = ScenarioCoupling if self.judge.problem.scenarios else Coupling
        return kind(self.judge.periods, self.on, self.snapshots, first, settled, self.judge.rules, is_first)

    async def put_in_steps(self) -> None:
        if self.judge.problem.has_steps and (points := all_points(self.apart)):
            snapshots = [replace(snapshot, start_is=FREE_OPTIMUM) for snapshot in self.snapshots]
            self.joint = await self.judge.periods.apart(snapshots, points, True, self.is_thorough, in_steps=True)

    async def tie(self, to_beat: float = np.inf) -> None:
        """Dispatches the periods together, if there are stores or budgets, or if they break a ramp."""
        judge, on = self.judge, self.on
        if not (points := all_points(self.joint)):
            return
        if judge.problem.links_energy or self._broken_ramps().any():
            known_points = [self._known_point(snapshot) for snapshot in self.snapshots]
            first = [known or point for known, point in zip(known_points, points)]
            is_first = not (judge.memory.incumbent or self.is_thorough)
            operations = [point.operation(t, on[:, t].astype(float)) for t, point in enumerate(first)]
            is_settled = np.array(list(map(judge.screener.has_passed, operations)))
            is_own = self.known is not None and self.known.on is on  # from its own last screening
            is_settled |= np.array(list(map(bool, known_points))) & (is_first or is_own)
            self.is_hurried = is_first and bool(is_settled.any())
            coupling = self._coupling(first, is_settled, is_first)
            coupling.learn(points)
            switching = judge.rules.switching_cost(on).sum()
            solved, least_cost, holds = await coupling.solve(to_beat - switching, self.is_thorough, self._will_do)
            if not solved:
                self.least_cost = least_cost + switching
                return
            self.joint, self._to_price = solved, coupling if holds else None
        self.is_tied = bool(all_points(self.joint))

    async def secure(self) -> None:
        unfinished, key = self.judge.memory.security.unfinished, schedule_key(self.on)
        unfinished[key] = Known(self.on, all_points(self.joint))
        self.is_secured = not await self.judge.screener.screen(self.solved(range(len(self.joint))))
        unfinished.pop(key, None)

    async def price(self) -> None:
        if self._to_price:
            self.joint, self._to_price = await self._to_price.priced(), None

    async def verify(self) -> Candidate | None:
        """Records the verdict. There is no candidate if the solver has failed in some period."""
        judge, on, joint = self.judge, self.on, self.joint
        if unsolved := [period for period, solved in enumerate(joint) if not solved.point]:
            reason = "the OPF gave neither a solution nor a least violation"
            judge.reject(on, SOLVER_FAILED, Obstacle(unsolved[0], reason))
            return None
        is_verified = False
        if failing := [period for period, solved in enumerate(joint) if not solved.outcome.is_feasible]:
            judge.note_miss(all_points(joint))
            judge.reject(on, INFEASIBLE, shortfall(judge.problem, failing[0], *joint[failing[0]]))
        elif self.is_given_up:
            reason = f"contingencies still fail after {_MOST_SCREENINGS} screenings"
            judge.reject(on, SOLVER_FAILED, Obstacle(0, reason))
        elif spared := self._spared():
            judge.reject(on, SCREENED, spared)
        else:
            # It may cost the same as the dispatch that was offered on the way, but it has better prices.
            replaces_offer = self._offered is not None and judge.memory.incumbent is self._offered
            is_verified = await judge.verify(judge.dispatch_of(on, all_points(joint)), at_any_cost=replaces_offer)
        apart = judge.priced(self.apart)
        has_margins = judge.periods.is_hurrying and any(point.after for point in all_points(joint))
        is_hurried = self.is_hurried or has_margins or self._lacks_pairs
        return Candidate(on, apart, judge.priced(joint), self.merit, is_verified, self.values, is_hurried)

    @property
    def merit(self) -> float:
        """The cost, with any violation charged for. Until the periods are tied, it is a lower estimate."""
        problem, rules, of_energy = self.judge.problem, self.judge.rules, self._energy_costs()
        total = rules.switching_cost(self.on).sum() + self.judge.priced(self.joint).cost.sum()
        total += problem.probabilities @ of_energy
        if (scenarios := problem.scenarios) and scenarios.risk_weight and np.isfinite(total):
            running = problem.periods.hours * [solved.outcome.hourly_cost or 0 for solved in self.joint]
            switching = [part.switching_cost(on).sum() for part, on in zip(rules.parts, problem.by_scenario(self.on))]
            costs = problem.by_scenario(running).sum(axis=1) + switching + of_energy
            total += scenarios.cost(costs) - scenarios.probability @ costs
        return max(float(total), self.least_cost)

    def _energy_costs(self) -> Floats:
        """Returns what stores and budgets add to each scenario's periods."""
        problem, parts = self.judge.problem, [rules.problem for rules in self.judge.rules.parts]
        if self.values and not self.is_tied:
            return np.array([own.constant(part) for own, part in zip(self.values.by_scenario(problem), parts)])
        if problem.budgets and self.is_tied:
            p_mw = problem.by_scenario(stacked(all_points(self.joint))[0][: len(self.on)])
            return np.array([problem.budgets.penalty_paid(own, parts[0].periods.hours) for own in p_mw])
        return np.zeros(len(parts))

    def solved(self, periods: Iterable[int]) -> list[tuple[Snapshot, Point]]:
        return [(self.snapshots[t], point) for t in periods if (point := self.joint[t].point)]

    @property
    def _lacks_pairs(self) -> bool:
        return self.judge.periods.secured(self.snapshots[0]).pairs != ALL_PAIRS

    def _could_win(self, to_beat: float) -> bool:
        return all(solved.outcome.is_feasible for solved in self.joint) and self.merit < to_beat

    async def _will_do(self, points: list[Point]) -> bool:
        """The first schedule does not wait for its best dispatch: an interim one is verified or screened."""
        judge, before = self.judge, self.judge.memory.incumbent
        if judge.problem.contingencies or judge.problem.scenarios or self._lacks_pairs:
            self.is_hurried |= judge.periods.is_hurrying
            return judge.periods.is_hurrying
        if not judge.memory.has_solved_schedule:
            await judge.verify(judge.dispatch_of(self.on, points))
            self._offered = None if judge.memory.incumbent is before else judge.memory.incumbent
        return False

    def _known_point(self, snapshot: Snapshot) -> Point | None:
        """Returns the similar schedule's point of that period, if it can stand for this snapshot."""
        if not self.known:
            return None
        problem, point = self.judge.problem, self.known.points[snapshot.period]
        if not (point.is_feasible and np.array_equal(self.known.on[:, snapshot.period], snapshot.share)):
            return None
        excesses = [snapshot.low - point.output, point.output - snapshot.high]
        if problem.reserves and point.reserve_mw is not None:
            with_reserve = point.output[: len(self.on)] + problem.reserves.room_taken(point.reserve_mw)[0]
            excesses.append(snapshot.share * (with_reserve - snapshot.headroom))
        is_within = np.concatenate(excesses).max() <= problem.solver_tolerance_mw
        operation = point.operation(snapshot.period, snapshot.share)
        return point if is_within and not self.judge.screener.has_failed(operation) else None

    def _broken_ramps(self) -> Flags:
        """Flag the periods into which some unit moves too fast."""
        problem, points = self.judge.problem, all_points(self.joint)
        if not (points and problem.units.has_ramp_limit.any()):
            return np.zeros(len(self.joint), dtype=bool)
        output, reserve_mw = stacked(points)
        parts = [rules.problem for rules in self.judge.rules.parts]
        arrays = map(problem.by_scenario, (self.on, output[: len(self.on)], reserve_mw))
        spare_mw = np.array(list(map(spare_ramp_mw, parts, *arrays)))
        return np.pad((spare_mw < -problem.solver_tolerance_mw).any(axis=(1, 2)), ((0, 0), (1, 0))).ravel()

    def _spared(self) -> Obstacle | None:
        """Names the rules that a schedule which could not win was not held to."""
        problem, broken = self.judge.problem, self._broken_ramps()
        spared = {
            "ramps": broken.any(),
            "energy limits": problem.links_energy and not self.is_tied,
            "the controls' steps": problem.has_steps and not self.is_tied,
            "all contingencies": problem.contingencies and not self.is_secured,
        }
        if not any(spared.values()):
            return None
        limits = " and ".join(name for name, is_spared in spared.items() if is_spared)
        return Obstacle(int(broken.argmax()), f"no cheaper than the best even without {limits}")


async def solve_apart(trials: Sequence[Trial], starts: Sequence[Point]) -> None:
    """Run the stage `apart` on several schedules at once, since they share many OPFs and together fill the workers."""
    if not trials:
        return
    snapshots = [snapshot for trial in trials for snapshot in trial.snapshots]
    solver, confirm = trials[0].judge.periods, trials[0].is_thorough
    solved = iter(await solver.apart(snapshots, starts, need_points=True, confirm=confirm))
    for trial in trials:
        trial.begin([next(solved) for _ in trial.snapshots])


async def secure_apart(
    judge: Judge, snapshots: Sequence[Snapshot], starts: Sequence[Point], is_thorough: bool = False
) -> list[Solved]:
    """Run the stages `apart` and `secured` on periods that are not tied, until each fails or is secure."""
    for _ in range(_MOST_SCREENINGS):
        solved = await judge.periods.apart(snapshots, starts, need_points=True, confirm=is_thorough)
        holding = [(snapshot, point) for snapshot, (_, point) in zip(snapshots, solved) if point and point.is_feasible]
        if not await judge.screener.screen(holding):
            break
    return solved


def all_points(solved: Sequence[Solved]) -> list[Point]:
    """Returns a point for each period, or none at all if the solver has failed in any."""
    points = [point for _, point in solved if point]
    return points if len(points) == len(solved) else []
