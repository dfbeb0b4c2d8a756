"""The augmented Lagrangian method of Murillo-Sánchez and Thomas.

Each output exists twice: d belongs to the unit and s to the network. The link s = u·d is relaxed with multipliers
and a quadratic penalty, which is linearised about the last iterate so that units and periods come apart.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ucli.methods.base import CONVERGED, Context, Ending, Step
from ucli.methods.lagrangian.recovery import Recovery
from ucli.methods.master import StabilityCentre
from ucli.methods.opening import Opening, last_resort, open_with_all_units
from ucli.methods.proof.bound import Prover
from ucli.methods.proof.infeasibility import rule_conflict
from ucli.methods.proof.state import BoundState
from ucli.network.point import NO_LIMITS, Point
from ucli.network.snapshot import Snapshot
from ucli.options import Options
from ucli.problem import Curves, Flags, Floats, Ints, Problem
from ucli.problem.arrays import p_plus_q
from ucli.units.capacity import Requirements, plans_in_turn
from ucli.units.commitment.program import plans_within_crews
from ucli.units.commitment.ramping_costs import ramping_costs
from ucli.units.dispatch.ranges import output_range
from ucli.workers.tasks import OpfTask

# A unit keeps its state while switching would gain less than b·P²/2. So b starts at a small part of a price per
# unit's own size, where large units still move, and ends where nothing does.
_C = 0.02
_GROWTH, _MOST_GROWTH = 1.04, 200.0  # of b, c and the steps, per iteration and in all
_C_OF_Q, _B_OVER_C = 1.6, 4.0  # these two ratios are the paper's
_ITERATIONS = 100  # before the run ends by itself
_SMALL_MISMATCH = 1e-3  # of the load, summed over periods
_RECOVER_EVERY = 10  # iterations, and twice as many before the late ones, which are near a good schedule
_LATE = 60
_TIME_TO_CONCLUDE = 0.35  # the part of a time limit that is left when the run prepares to end
_BOUND_SWEEPS = 5
_SWEEP_WIDTH = 2  # in place of the number of workers, on which the result must not depend


class Penalties(NamedTuple):
    """The penalties and the step are in $/MW²h, by output. The reserve has one number as both."""

    b: Floats
    c: Floats
    step: Floats
    reserve: float

    @classmethod
    def at_start(cls, problem: Problem, options: Options) -> "Penalties":
        sizes, mean_size = problem.unit_sizes, problem.mean_unit_size
        scaled = _C * problem.typical_price / sizes.clip(mean_size / 10)

        def by_output(of_p: Floats | float) -> Floats:
            return np.outer([1, _C_OF_Q], np.broadcast_to(of_p, len(sizes))).reshape(-1, 1)

        c = options.penalty_c or scaled
        reserve = options.step or options.penalty_c or _C * problem.typical_price / mean_size
        return cls(by_output(options.penalty_b or _B_OVER_C * c), by_output(c), by_output(options.step or c), reserve)

    def grown(self, iterations: int) -> "Penalties":
        growth = _GROWTH ** min(iterations, np.log(_MOST_GROWTH) / np.log(_GROWTH))
        return Penalties(growth * self.b, growth * self.c, growth * self.step, growth * self.reserve)


@dataclass(frozen=True)
class Iterate:
    number: int
    price: Floats  # λ, by output and period
    reserve_price: Floats  # β, by reserve and period
    network_output: Floats  # s
    unit_output: Floats  # u·d
    points: list[Point]
    mean_share: Floats  # of recent schedules, which is near the relaxation's solution
    on: Flags | None = None  # u


@dataclass
class LagrangianState:
    iterate: Iterate | None = None
    watched: Ints = field(default_factory=NO_LIMITS.copy)
    last_number: int = _ITERATIONS
    bound: BoundState | None = None
    opening: Opening = field(default_factory=Opening)
    arrived: list[list[Point] | None] = field(default_factory=list)  # of an iteration that was cut short


class Lagrangian:
    def __init__(self, context: Context, state: LagrangianState) -> None:
        self.context, self.state = context, state
        context.evaluator.periods.watched = state.watched
        self._prover = state.bound and Prover(context, state.bound, _SWEEP_WIDTH)
        self._recovery = Recovery(context)
        self._penalties = Penalties.at_start(context.problem, context.options)
        self._reserves = Requirements(context.problem.reserve_members, context.problem.periods.reserve_mw)
        self._is_hurried = False

    @property
    def lower_bound(self) -> float | None:
        return self._prover.value if self._prover else None

    def reopen(self) -> None:
        self.state.last_number = (self.state.iterate.number if self.state.iterate else 0) + _ITERATIONS // 3

    def step(self) -> Step:
        return self.context.scheduler.run(self._step())

    async def _step(self) -> Step:
        state, solver = self.state, self.context.evaluator.periods
        if not state.iterate:
            opened = await open_with_all_units(self.context, state.opening)
            if isinstance(opened, Ending):
                return Step("open", ending=opened)
            state.iterate, state.watched, state.opening = self._first_iterate(opened), solver.watched, Opening()
        last = state.iterate
        iterate, on_cost, estimate = await self._next_iterate(last)
        mismatch = iterate.network_output - iterate.unit_output
        total = float(abs(mismatch).sum())
        ending = await self._schedules_and_bound(iterate, on_cost, mismatch)
        state.iterate, state.watched, state.arrived = iterate, solver.watched, []
        return Step("iterate", total, estimate if np.isfinite(estimate) else None, iterate.price, ending)

    def _first_iterate(self, points: list[Point]) -> Iterate:
        price = np.column_stack([point.output_price for point in points])
        output = np.column_stack([point.output for point in points])
        share = (~self.context.rules.forced_off).astype(float)
        return Iterate(0, price, np.zeros(self._reserves.needed_mw.shape), output, output, points, share)

    async def _next_iterate(self, last: Iterate) -> tuple[Iterate, Floats, float]:
        """Returns the next iterate, what being on has cost each unit, and the Lagrangian's value."""
        context, rules, problem = self.context, self.context.rules, self.context.problem
        b, c, step, reserve_penalty = self._penalties.grown(last.number)
        pull = last.price + c * (last.network_output - last.unit_output)

        # The network's OPFs and the units' programs are independent, so they run side by side.
        tasks = self._network_tasks(last, pull - b * last.network_output, b[:, 0])
        batch = context.scheduler.submit(tasks, self.state.arrived)
        curves, unit_price = problem.running_cost.plus(square=b[:, 0] / 2), pull + b * last.unit_output
        best_output, on_cost = self._unit_costs(curves, unit_price)
        on = self._plans(last, on_cost, ramping_costs(problem, curves, unit_price), reserve_penalty)
        reach = output_range(rules, on)
        unit_output = best_output.clip(reach.low, reach.high)
        points = [found[0] if found else old for found, old in zip(await batch, last.points)]
        context.evaluator.periods.watch(points)

        network_output = np.column_stack([point.output for point in points])
        mismatch, shortfall = network_output - unit_output, self._reserves.shortfall(rules, on)
        iterate = Iterate(
            number=last.number + 1,
            price=last.price + step * mismatch,
            reserve_price=(last.reserve_price + reserve_penalty * shortfall).clip(0),
            network_output=network_output,
            unit_output=unit_output,
            points=points,
            mean_share=last.mean_share + max(0.1, 1 / (last.number + 2)) * (on - last.mean_share),
            on=on,
        )
        hourly = (on * problem.hourly_cost(unit_output)).sum(axis=0)
        hourly += (last.price * mismatch).sum(axis=0) + (last.reserve_price * shortfall).sum(axis=0)
        return iterate, on_cost, hourly @ problem.periods.hours + rules.switching_cost(on).sum()

    def _network_tasks(self, last: Iterate, linear: Floats, b: Floats) -> list[OpfTask]:
        problem, rules = self.context.problem, self.context.rules
        tasks = []
        for t, start in enumerate(last.points):
            curves = Curves.quadratic(linear[:, t], b / 2)
            snapshot = Snapshot.of_choice(problem, t, rules.kept_on[:, t], rules.forced_off[:, t], curves)
            tasks.append(OpfTask(replace(snapshot, is_nudged=True), start, self.state.watched))
        return tasks

    def _unit_costs(self, curves: Curves, price: Floats) -> tuple[Floats, Floats]:
        """Returns each unit's best outputs d, and what being on then costs."""
        problem = self.context.problem
        output, net = curves.best_response(price, problem.low, problem.high)
        hourly = p_plus_q(net) + problem.units.no_load_cost[:, None]
        return output, np.where(self.context.rules.kept_on, np.minimum(hourly, 0), hourly) * problem.periods.hours

    def _plans(self, last: Iterate, on_cost: Floats, ramping: Floats, reserve_penalty: float) -> Flags:
        """Plan the units. The reserve's penalty is not linearised, so they answer it in turn."""
        rules, hours = self.context.rules, self.context.problem.periods.hours
        if not self._reserves.needed_mw.any():
            return plans_within_crews(rules, on_cost, ramping)

        def penalty(shortfall: Floats) -> Floats:
            return hours * (last.reserve_price + reserve_penalty * shortfall).clip(0) ** 2 / (2 * reserve_penalty)

        before = plans_within_crews(rules, on_cost, ramping) if last.on is None else last.on
        return plans_in_turn(rules, on_cost, before, self._reserves, penalty, ramping)

    async def _schedules_and_bound(self, iterate: Iterate, on_cost: Floats, mismatch: Floats) -> Ending | None:
        """Recover schedules and prove the bound, mostly when the run is about to end and the iterate is best."""
        context, recovery, number = self.context, self._recovery, iterate.number
        assert iterate.on is not None
        await recovery.test(iterate.on, mismatch, iterate.points)
        if not context.memory.incumbent and number % _RECOVER_EVERY == 1:
            await recovery.find_any(iterate.on, iterate.price, iterate.points)

        ending = self._natural_ending(number, mismatch)
        is_concluding = bool(ending) or self._has_just_run_short()
        is_late = number >= _LATE or self._is_hurried
        if is_concluding or number % (_RECOVER_EVERY if is_late else 2 * _RECOVER_EVERY) == 0:
            await recovery.improve(iterate.on, on_cost, iterate.points)
        if ending:
            await recovery.lengthen_on_intervals(iterate.points)
        # An iteration limit adds only the bound, so that a run which is resumed from it equals an unbroken one.
        is_last = is_concluding or number == context.options.max_iterations
        if is_last and (proof := await self._prove(iterate.mean_share)):
            return proof
        if ending and not context.memory.incumbent:
            ending = await last_resort(context, None) or ending
        return context.gap_ending(self.lower_bound) or ending

    def _natural_ending(self, number: int, mismatch: Floats) -> Ending | None:
        context = self.context
        is_small = abs(mismatch).sum() <= _SMALL_MISMATCH * abs(context.problem.total_load_mw).sum()
        if is_small and context.memory.incumbent:
            return Ending(CONVERGED, "the mismatch is small")
        if number >= self.state.last_number and not context.options.max_iterations:
            return Ending(CONVERGED, f"nothing settles further in {number} iterations")
        return None

    def _has_just_run_short(self) -> bool:
        was_hurried, seconds_left = self._is_hurried, self.context.scheduler.pool.deadline.seconds_left
        self._is_hurried = seconds_left < _TIME_TO_CONCLUDE * (self.context.options.time_limit or 0)
        return self._is_hurried and not was_hurried

    async def _prove(self, share: Floats) -> Ending | None:
        if not self._prover:
            centre = StabilityCentre.of_shares(self.context.problem, share)
            self.state.bound = BoundState.at(centre, self.context.evaluator.periods.watched)
            self._prover = Prover(self.context, self.state.bound, _SWEEP_WIDTH)
        for _ in range(max(_BOUND_SWEEPS - self._prover.state.sweeps, 1)):
            await self._prover.sweep()
        if self.context.memory.incumbent:
            return None
        return await rule_conflict(self.context, self._prover.state.master.cuts)
