"""The augmented Lagrangian method of Murillo-Sánchez and Thomas.

Each output exists twice: d belongs to the unit and s to the network. The link s = u·d is relaxed with multipliers
and a quadratic penalty, which is linearised about the last iterate so that units and periods come apart.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ucli.methods.base import CONVERGED, Context, Ending, Step
from ucli.methods.bound import BoundState, Prover
from ucli.methods.master import Centre
from ucli.methods.memory import SCREENED
from ucli.methods.opening import no_schedule, open_with_all_units
from ucli.methods.repair import repair
from ucli.methods.testing import Obstacle
from ucli.network.offer import Offer, Point
from ucli.problem import Curves, Flags, Floats, Ints
from ucli.problem.arrays import p_plus_q
from ucli.units.program import plans_within_crews
from ucli.workers.tasks import OpfTask

_C = 0.1  # c for P, in typical prices per typical unit size
_C_OF_Q = 1.6  # these two ratios are the paper's
_B_OVER_C = 4.0
_GROWTH = 1.02  # of b, c and the step per iteration: a soft start explores, and a stiff end settles
_MOST_GROWTH = 50.0
_ITERATIONS = 150  # before the run ends by itself
_SMALL_MISMATCH = 1e-3  # of the load, summed over periods
_SCREEN_ON, _SCREEN_OFF = 0.25, 0.5  # the largest mismatch of one unit, in typical unit sizes
_SUSPECT_PERIODS = 4
_REPAIR_EVERY = 10  # iterations, while there is no schedule
_TIME_FOR_BOUND = 0.35  # the part of a time limit that is left when the bound is proven


@dataclass(frozen=True)
class Iterate:
    number: int
    price: Floats  # λ, by output and period
    reserve_price: Floats  # β, by reserve and period
    network_output: Floats  # s
    unit_output: Floats  # u·d
    points: list[Point]
    mean_share: Floats  # of recent schedules, which is near the relaxation's solution


@dataclass
class LagrangianState:
    iterate: Iterate | None = None
    watched: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    last_number: int = _ITERATIONS
    bound: BoundState | None = None


class Lagrangian:
    def __init__(self, context: Context, state: LagrangianState) -> None:
        self.context, self.state = context, state
        context.tester.watched = state.watched
        self._prover = state.bound and Prover(context, state.bound)
        problem, options = context.problem, context.options
        sizes = np.minimum(abs(problem.pmax_mw).max(axis=1), abs(problem.total_load_mw).max())[problem.units.available]
        self._size = max(sizes.mean(), 1e-3) if sizes.any() else 1.0
        c = options.penalty_c or _C * problem.typical_price / self._size
        by_output = np.repeat([1, _C_OF_Q], len(problem.units))[:, None]
        self._c, self._b, self._step = (
            by_output * value for value in (c, options.penalty_b or _B_OVER_C * c, options.step or c)
        )

    @property
    def lower_bound(self) -> float | None:
        return self._prover.value if self._prover else None

    def reopen(self) -> None:
        self.state.last_number = (self.state.iterate.number if self.state.iterate else 0) + _ITERATIONS // 3

    def step(self) -> Step:
        if not self.state.iterate:
            opened = open_with_all_units(self.context)
            if isinstance(opened, Ending):
                return Step("open", ending=opened)
            self.state.iterate, self.state.watched = self._first_iterate(opened), self.context.tester.watched
        self.context.compile_ahead()  # for the bound
        return self._iterate(self.state.iterate)

    def _first_iterate(self, points: list[Point]) -> Iterate:
        price = np.column_stack([point.output_price for point in points])
        output = np.column_stack([point.output for point in points])
        share = (~self.context.rules.forced_off).astype(float)
        return Iterate(0, price, np.zeros(self.context.problem.periods.reserve_mw.shape), output, output, points, share)

    def _iterate(self, last: Iterate) -> Step:
        context, state, problem = self.context, self.state, self.context.problem
        hours, growth = problem.periods.hours, min(_GROWTH**last.number, _MOST_GROWTH)
        b, c, step = growth * self._b, growth * self._c, growth * self._step
        pull = last.price + c * (last.network_output - last.unit_output)

        # The network's OPFs and the units' programs are independent, so they run side by side.
        batch = context.pool.start(self._network_tasks(last, pull - b * last.network_output, b[:, 0]))
        output, on_cost = self._unit_costs(pull + b * last.unit_output, b[:, 0], last.reserve_price)
        on = plans_within_crews(context.rules, on_cost)
        points = [found[0] if found else old for found, old in zip(batch.results(), last.points)]

        network_output = np.column_stack([point.output for point in points])
        unit_output = np.tile(on, (2, 1)) * output
        mismatch = network_output - unit_output
        context.tester.watch(points)
        self._test(on, mismatch, points)
        if not context.memory.best and last.number % _REPAIR_EVERY == 0:
            repair(context, on, points)  # the iterates hold only late and, knowing nothing of ramps, maybe never

        shortfall = problem.periods.reserve_mw - problem.reserve_members @ (on * problem.pmax_mw)
        members = problem.reserve_members.sum(axis=1, keepdims=True).clip(1)
        iterate = Iterate(
            number=last.number + 1,
            price=last.price + step * mismatch,
            reserve_price=(last.reserve_price + step[0] * shortfall / members).clip(0),
            network_output=network_output,
            unit_output=unit_output,
            points=points,
            mean_share=last.mean_share + max(0.1, 1 / (last.number + 2)) * (on - last.mean_share),
        )
        total = float(abs(mismatch).sum())
        ending = self._ending(iterate, total)
        state.iterate, state.watched = iterate, context.tester.watched
        value = (on * problem.units.hourly_cost(output)).sum(axis=0)
        value += (last.price * mismatch).sum(axis=0) + (last.reserve_price * shortfall).sum(axis=0)
        estimate = value @ hours + context.rules.switching_cost(on).sum()
        return Step("iterate", total, estimate if np.isfinite(estimate) else None, iterate.price, ending)

    def _network_tasks(self, last: Iterate, linear: Floats, b: Floats) -> list[OpfTask]:
        problem, rules = self.context.problem, self.context.rules
        tasks = []
        for t, start in enumerate(last.points):
            curves = Curves.quadratic(linear[:, t], b / 2)
            offer = Offer.of_choice(problem, t, rules.kept_on[:, t], rules.forced_off[:, t], curves)
            tasks.append(OpfTask([replace(offer, is_nudged=True)], [start], self.state.watched))
        return tasks

    def _unit_costs(self, price: Floats, b: Floats, reserve_price: Floats) -> tuple[Floats, Floats]:
        """Each unit's best outputs d, and what being on then costs."""
        problem = self.context.problem
        output, net = problem.units.running_cost.plus(square=b / 2).best_response(price, problem.low, problem.high)
        hourly = p_plus_q(net) + problem.units.no_load_cost[:, None]
        hourly -= (problem.reserve_members.T @ reserve_price) * problem.pmax_mw
        return output, np.where(self.context.rules.kept_on, np.minimum(hourly, 0), hourly) * problem.periods.hours

    def _test(self, on: Flags, mismatch: Floats, points: list[Point]) -> None:
        tester = self.context.tester
        if tester.is_known(on):
            return
        if obstacle := tester.screen(on) or self._screen_by_mismatch(on, mismatch) or self._probe(on, mismatch, points):
            tester.reject(on, SCREENED, obstacle)
        else:
            tester.test([on], points)

    def _screen_by_mismatch(self, on: Flags, mismatch: Floats) -> Obstacle | None:
        excess = abs(mismatch) / (np.where(np.tile(on, (2, 1)), _SCREEN_ON, _SCREEN_OFF) * self._size)
        output, period = np.unravel_index(excess.argmax(), excess.shape)
        if excess[output, period] <= 1:
            return None
        unit, measure = self.context.problem.units.label(int(output) % len(on)), "MW" if output < len(on) else "MVAr"
        return Obstacle(int(period), f"the mismatch of {unit} is {abs(mismatch[output, period]):.3g} {measure}")

    def _probe(self, on: Flags, mismatch: Floats, points: list[Point]) -> Obstacle | None:
        """Minimise the violation in periods known to fail, or else in those that lean most on units that are off."""
        tester = self.context.tester
        offers = tester.offers(on)
        known = [tester.memory.outcomes.get(tester.key(offer)) for offer in offers]
        suspects = [t for t, outcome in enumerate(known) if outcome and not outcome.is_feasible]
        leaning = (abs(mismatch) * ~np.tile(on, (2, 1))).sum(axis=0)
        suspects = suspects or [t for t in np.argsort(-leaning).tolist() if not known[t]][:_SUSPECT_PERIODS]
        for period, solved in zip(suspects, tester.solve([offers[t] for t in suspects], points)):
            if solved.outcome.violation_mw and not solved.outcome.is_feasible:
                return tester.shortfall(period, solved.outcome)
        return None

    def _ending(self, iterate: Iterate, mismatch: float) -> Ending | None:
        """The bound is proven once the run is about to end, because the mean schedule is best then."""
        context, options, ending = self.context, self.context.options, None
        if context.memory.best and mismatch <= _SMALL_MISMATCH * abs(context.problem.total_load_mw).sum():
            ending = Ending(CONVERGED, "the mismatch is small")
        elif iterate.number >= self.state.last_number and not options.max_iterations:
            ending = Ending(CONVERGED, f"nothing settles further in {iterate.number} iterations")
            if not context.memory.best:
                ending = no_schedule("every schedule that was tried fails", proven=False)
        hurried = not self._prover and context.pool.deadline.seconds_left < _TIME_FOR_BOUND * (options.time_limit or 0)
        if ending or hurried or iterate.number == options.max_iterations:
            if not self._prover:
                self._prover = Prover.starting_at(context, Centre.of_shares(context, iterate.mean_share))
                self.state.bound = self._prover.state
            while not self._prover.is_tight:
                self._prover.sweep()
            self._prover.sweep()
        return (self._prover and self._prover.ending) or context.gap_ending(self.lower_bound) or ending
