"""The dispatch of a schedule under ramps, stores and budgets, with OPFs of one period each.

An LP plans all periods on the cuts so far. Each period that the plan moves is solved in a box around it, and gives a
new cut. If all hold, that is a dispatch. The rounds end when the LP sees no gain that is worth another.
"""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ucli.methods.schedules.boxes import boxed
from ucli.methods.schedules.memory import Solved
from ucli.methods.schedules.periods import UNSOLVED, PeriodSolver
from ucli.methods.schedules.pricing import PricedCut, load_shifts_mw, priced_cuts, repriced, reserve_relief_mw
from ucli.network.point import Cut, Point, stacked
from ucli.network.snapshot import Snapshot
from ucli.problem import Flags, Floats
from ucli.problem.problem import SHORTFALL_PRICE
from ucli.units.commitment.rules import Rules
from ucli.units.dispatch.ranges import output_range
from ucli.workers.effort import opf_effort, screening_effort
from ucli.workers.tasks import DispatchTask

if TYPE_CHECKING:
    from ucli.units.plan import DispatchLp, Plan

_MOST_ROUNDS, _MOST_STALLS = 25, 3
_LEAST_FAR_MOVE_COST, _FAR_MOVE_GROWTH = 0.01, 3  # in typical prices, over the whole range of a unit
# A round must promise the first share of the cost for each second that an OPF takes, but never more than the second.
_GAIN_PER_SECOND, _MOST_FORGONE = 1e-3, 3e-4
# A preventive OPF keeps margins, whose cost varies from one solve to the next, and more so on a large network.
_NOISE_PER_BUS, _MOST_NOISE = 6e-6, 3e-3  # of the cost
_MOVE_COST = 10  # times the gain that is forgone, in typical prices
_MOST_SETTLED_MOVE_COST = 0.02  # in typical prices, where a move would call for a new screening
_PROHIBITIVE_MOVE_COST = 1.0  # no gain is worth a move while a period fails, or the first schedule waits for screening
_WEIGHT_OF_SETTLED = 3  # While a period fails, those that have been screened are the last to move.
_BAND_PENALTY_SHARE = 0.1  # of the price of missing a cut
_LOSS_BAND = 0.5  # of a period's losses: how far the plan may take them to change
_MOST_MARGIN = 1e-4  # of the grid's size
_PROGRESS = 0.8  # A round stalls if it leaves more than this share of the violation.
_WEIGHT_OF_FAILING = 4  # A failing period has this much more weight when the room in the boxes is shared.


class Coupled(NamedTuple):
    solved: list[Solved] | None  # None if it cannot win
    least_cost: float  # as the last plan has it, without starts and stops
    holds: bool = False


class Coupling:
    """Dispatches the periods together, from their OPFs in `first`.

    The `settled` periods move only for a clear gain, since a move calls for a new screening. If `is_first`, the run
    has no schedule yet, and they move only if they must.
    """

    def __init__(
        self,
        solver: PeriodSolver,
        on: Flags,
        snapshots: Sequence[Snapshot],
        first: Sequence[Point],
        settled: Flags,
        rules: Rules,
        is_first: bool,
    ) -> None:
        self._solver, self._scheduler, self._rules, self._problem = solver, solver.scheduler, rules, rules.problem
        self._on, self._snapshots, self._reach = on, snapshots, output_range(rules, on)
        self._points, self._settled = list(first), settled.copy()
        forgone = _GAIN_PER_SECOND * screening_effort(rules.problem, len(rules.problem.contingencies or ()))
        screening_cost = min(_MOVE_COST * forgone, _MOST_SETTLED_MOVE_COST)
        self._settled_move_cost = _PROHIBITIVE_MOVE_COST if is_first else screening_cost
        self._far_move_cost = 0.0
        self._unsolved: list[int] = []  # the periods in which a solver has failed
        self._sources = list(enumerate(first))  # These periods and points give the cuts.
        tolerance = min(_GAIN_PER_SECOND * opf_effort(rules.problem), _MOST_FORGONE)
        noise = min(len(rules.problem.network.buses) * _NOISE_PER_BUS, _MOST_NOISE) * rules.problem.is_preventive
        self._noise, self._tolerance = noise, max(tolerance, noise)
        self._patience = 1 if noise > _MOST_FORGONE else _MOST_STALLS  # once there is a dispatch

    def learn(self, points: Sequence[Point]) -> None:
        """Take cuts from a further point for each period."""
        self._sources += [(t, point) for t, point in enumerate(points) if point is not self._points[t]]

    async def solve(self, to_beat: float, confirm: bool, will_do: Callable[[list[Point]], Awaitable[bool]]) -> Coupled:
        """Run the rounds, unless the first dispatch that holds `will_do`. `to_beat` is without starts and stops."""
        best: list[Point] | None = None
        least_cost, stalls = -np.inf, 0
        for number in range(1, _MOST_ROUNDS + 1):
            cuts, step = self._cuts(), f"dispatch round {number}"
            with self._scheduler.doing(step):
                if not (plan := await self._plan(cuts)):
                    self._unsolved = list(range(len(self._points)))
                    break
            least_cost = self._cost(plan.output, plan.reserve_mw)
            hoped = self._cost_of(best) - least_cost if best else np.inf
            violation = sum(point.violation for point in self._points)
            if hoped <= self._tolerance * abs(least_cost) or (best and stalls >= self._patience):
                break
            if not (best or violation) and least_cost + self._noise * abs(least_cost) >= to_beat:
                return Coupled(None, least_cost)
            with self._scheduler.doing(step):
                if not await self._solve_in_boxes(plan, confirm):
                    break
            violation_left = sum(point.violation for point in self._points)
            if best:
                best, gain = self._better(best, hoped)
                stalls = 0 if gain > self._tolerance * abs(least_cost) else stalls + 1
            elif not violation_left:
                best, stalls = list(self._points), 0
                if await will_do(repriced(self._problem, best, plan, cuts)):
                    break
            elif (stalls := stalls + (0 < _PROGRESS * violation < violation_left)) >= _MOST_STALLS * (1 + confirm):
                break
        solved = self.at_true_cost(self._points)
        if not best and all(point.is_feasible for point in self._points):  # A solver failed before they were tied.
            solved = [UNSOLVED if period in self._unsolved else result for period, result in enumerate(solved)]
        return Coupled(solved, least_cost, holds=bool(best))

    def at_true_cost(self, points: Sequence[Point]) -> list[Solved]:
        return [self._solver.solved(replace(own, curves=None), point) for own, point in zip(self._snapshots, points)]

    def _better(self, best: list[Point], hoped: float) -> tuple[list[Point], float]:
        """Returns the better points and the gain. Losses are not linear, so a poor round makes long moves dearer."""
        holds = all(point.is_feasible for point in self._points)
        gain = self._cost_of(best) - self._cost_of(self._points) if holds else 0.0
        if gain < hoped / 2:
            self._far_move_cost = max(_FAR_MOVE_GROWTH * self._far_move_cost, _LEAST_FAR_MOVE_COST)
        if gain <= 0:
            self._points = list(best)
        return list(self._points), gain

    async def priced(self) -> list[Solved]:
        """Price the dispatch by an LP with the true costs alone, and with a trace less load and reserve."""
        problem, cuts, shifts_mw = self._problem, self._cuts(), load_shifts_mw(self._problem)
        period = np.array([priced.cut.period for priced in cuts])
        of_load = np.array([priced.bus_price[: len(problem.network.buses)].sum() for priced in cuts])
        shift_mw, plan = np.full(len(self._points), shifts_mw[0]), None
        for next_mw in [*shifts_mw[1:], 0.0]:
            lp = replace(self._lp(cuts, of_load * shift_mw[period]), reserve_relief_mw=reserve_relief_mw(problem))
            with self._scheduler.doing("prices"):
                plan = await self._scheduler.solve(DispatchTask(lp, self._rules.scenario))
            if not (plan and len(short := period[plan.shortfall_mw > problem.solver_tolerance_mw / 10])):
                break
            shift_mw[short] = next_mw
        return self.at_true_cost(repriced(problem, self._points, plan, cuts) if plan else self._points)

    async def _plan(self, cuts: Sequence[PricedCut]) -> "Plan | None":
        problem = self._problem
        in_typical_prices = np.where(self._settled, self._settled_move_cost, _MOVE_COST * self._tolerance)
        move_cost = problem.typical_price * in_typical_prices
        if not all(point.is_feasible for point in self._points):
            move_cost = _PROHIBITIVE_MOVE_COST * problem.typical_price * np.where(self._settled, _WEIGHT_OF_SETTLED, 1)
        far_move_cost = self._far_move_cost * problem.typical_price
        lp = replace(self._lp(cuts, np.zeros(len(cuts))), move_cost=move_cost, far_move_cost=far_move_cost)
        return await self._scheduler.solve(DispatchTask(lp, self._rules.scenario))

    def _lp(self, cuts: Sequence[PricedCut], raised_by: Floats) -> "DispatchLp":
        from ucli.units.plan import DispatchLp, SoftCut

        penalty = self._problem.typical_price * self._problem.raised_penalty(SHORTFALL_PRICE)
        soft_cuts = [
            SoftCut(cut.period, cut.price, cut.level + more, cut.contingency is not None, penalty * penalty_share)
            for (cut, _, _, penalty_share), more in zip(cuts, raised_by)
        ]
        return DispatchLp(self._on, self._reach, *stacked(self._points), soft_cuts, penalty)

    def _cuts(self) -> list[PricedCut]:
        cuts = [cut for period, point in self._sources for cut in priced_cuts(period, point)]
        latest = {period: point for period, point in self._sources if point.is_feasible}
        return [self._fitted(cut) for cut in cuts] + [cut for t in latest for cut in self._band(t, latest[t])]

    def _fitted(self, priced: PricedCut) -> PricedCut:
        """Shift a cut so that it just touches a point that holds, or has a margin against one that fails."""
        cut, problem = priced.cut, self._problem
        point = self._points[cut.period]
        if not point.is_feasible:
            margin = np.clip(-cut.slack(point.output, point.reach), 0, _MOST_MARGIN * problem.size_mw)
            return priced._replace(cut=cut._replace(level=cut.level + margin))
        snapshot, output = self._snapshots[cut.period], point.output.copy()
        is_free = self._rules.has_free_q
        output[is_free] = np.where(cut.price > 0, snapshot.high, snapshot.low)[is_free]
        slack = cut.slack(output, point.reach)
        return priced._replace(cut=cut._replace(level=cut.level + slack)) if slack < problem.tolerance_mw else priced

    def _band(self, period: int, point: Point) -> list[PricedCut]:
        """Keep the period's losses within a band, since a tangent bounds the outputs on one side at most."""
        problem, count = self._problem, len(self._on)
        made = point.output[:count] @ problem.may_serve_load
        width = _LOSS_BAND * abs(made - problem.total_load_mw[period])
        of_p, at_buses = np.r_[problem.may_serve_load, np.zeros(count)], np.repeat([1.0, 0], len(problem.network.buses))
        return [
            PricedCut(Cut(period, side * of_p, side * made - width), side * at_buses, None, _BAND_PENALTY_SHARE)
            for side in (1, -1)
        ]

    async def _solve_in_boxes(self, plan: "Plan", confirm: bool) -> bool:
        """Solve the periods that the plan moves, or that fail. Returns False if the solver gives up on one."""
        problem, count, (output, reserve_mw) = self._problem, len(self._on), stacked(self._points)
        reserve_moved = abs(plan.reserve_mw - reserve_mw).max(axis=(0, 1), initial=0)
        moved = np.maximum(abs(plan.output - output)[:count].max(axis=0), reserve_moved)
        is_failing = np.array([not point.is_feasible for point in self._points])
        is_wanted = is_failing | (moved > problem.solver_tolerance_mw / max(problem.periods.hours.sum(), 1))
        boxes = boxed(problem, self._on, self._snapshots, plan, is_wanted + _WEIGHT_OF_FAILING * is_failing)
        periods = np.flatnonzero(is_wanted).tolist()
        starts = {boxes[t].period: replace(self._points[t], output=plan.output[:, t]) for t in periods}
        results = await self._solver.apart(
            [boxes[t] for t in periods], starts, need_points=True, confirm=confirm, in_steps=problem.has_steps
        )
        found = {period: point for period, (_, point) in zip(periods, results) if point}
        if unsolved := [period for period in periods if period not in found]:
            self._unsolved = unsolved
            return False
        for period, point in found.items():
            self._points[period], self._settled[period] = point, False
        self._sources += found.items()
        return True

    def _cost_of(self, points: Sequence[Point]) -> float:
        return self._cost(*stacked(points))

    def _cost(self, output: Floats, reserve_mw: Floats) -> float:
        problem = self._problem
        p, hours = output[: len(self._on)], problem.periods.hours
        hourly = (self._on * problem.hourly_cost(output)).sum(axis=0)
        if problem.trajectories:
            hourly += (~self._on * problem.cost_on_trajectory(p)).sum(axis=0)
        if problem.reserves:
            hourly += problem.reserves.hourly_cost(reserve_mw, p)
        return float(hourly @ hours) + (problem.budgets.penalty_paid(p, hours) if problem.budgets else 0)
